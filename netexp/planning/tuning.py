"""The search for the design that makes the hardest contrast easiest."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.level_estimand import why_it_fails
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Request
from netexp.contrasts import Contrast, parse_contrasts
from netexp.designs import Bernoulli, Complete, FromDraws, TwoStage
from netexp.designs.base import Design
from netexp.errors import NetexpError, TooMuchWork
from netexp.files.csv_output import csv_text
from netexp.files.writing import check_outputs, write_files
from netexp.inputs.checks import check_choice, check_flag, check_integer
from netexp.inputs.labels import find_label
from netexp.inputs.toml_text import toml_value
from netexp.moments.setting import Setting
from netexp.planning import construction
from netexp.planning.candidates import (
    Candidate,
    Score,
    candidate_of,
    tuned_saturations,
    tuned_shares,
)
from netexp.planning.complexity import worst_case
from netexp.planning.goal import NEEDS_OUTCOME, Goal, planned_for
from netexp.planning.plausible import PlausibleOutcome
from netexp.planning.power import anticipate
from netexp.planning.shares import Shares
from netexp.results import Result, keeping_warnings
from netexp.runtime.workers import stream
from netexp.wording.counting import listed
from netexp.wording.messages import collecting, doubt, note
from netexp.wording.phrases import option

_NORMS_UP_TO = 20_000  # units; beyond, norms that rank nothing are not worth their pairs
_ROUNDING = 1e-6  # of a score, which is no more exact than its eigenvalue
DRAWS_FILE = "draws.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """The best `design`, its `value`, and its `block` for a study file. `tidy()` ranks the candidates."""

    design: Design
    value: float
    block: str
    _sentences: tuple[str, ...] = ()
    _is_constructed: bool = False

    def write_draws(self, path: str | os.PathLike[str]) -> None:
        """Write a constructed design's draws and blocks to a new CSV file, which `block` names as `draws`."""
        if not self._is_constructed or not isinstance(self.design, FromDraws):
            raise NetexpError("The best design is not a constructed one, so it has no draws to write.")
        check_outputs([Path(path)], (), overwrite=False)
        write_files({Path(path): csv_text(self.design._by_unit())}, overwrite=False)

    def _notes(self) -> list[str]:
        return [*self._sentences, "", self.block]


def sentences_of(tuning: Tuning) -> tuple[str, ...]:
    return tuning._sentences


def is_constructed(tuning: Tuning) -> bool:
    return tuning._is_constructed


@dataclass(frozen=True, eq=False)
class Task:
    """What `tune` is asked to do."""

    request: Request
    shares: Shares
    objective: str
    goal: Goal | None
    evaluations: int
    seed: int
    construct: bool = False
    declared: Mapping[str, tuple[Design, Mapping[str, Any]]] = field(
        default_factory=dict
    )  # each with its table
    from_declared: bool = False  # whether those are starting points too
    draws_file: str = DRAWS_FILE

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, ("norm", "mde"))
        check_integer("evaluations", self.evaluations, 1)
        check_integer("seed", self.seed)
        check_flag("construct", self.construct)
        if self.objective == "mde" and self.goal is None:
            raise NetexpError(option("objective", "mde") + " needs outcome: " + NEEDS_OUTCOME)

    @property
    def measure(self) -> str:
        return "variance" if self.construct and self.objective == "norm" else self.objective


@dataclass(eq=False)
class _Judge:
    data: ExperimentData
    task: Task
    contrasts: list[Contrast]
    _figures: dict[int, tuple[Design, list[float]]] = field(default_factory=dict)

    @cached_property
    def protocol(self) -> Protocol:
        return planned_for(self.data, self.task.request, None)

    @cached_property
    def _plausible(self) -> PlausibleOutcome:
        return PlausibleOutcome.on(self.protocol, self.task.seed)

    def figures(self, design: Design) -> list[float]:
        """Its latest figure for each contrast."""
        return self._figures[id(design)][1]

    def score(
        self,
        design: Design,
        to_beat: float = np.inf,
        growth: Mapping[str, float] | None = None,
        measure: str = "",
    ) -> Score:
        """By the search's own measure, unless another is named. `growth` has a factor for the size of some
        contrasts.
        """
        measure = measure or self.task.measure
        with collecting(repeat=False):
            data = self.data.under(design)
            setting = data.setting.planned
            least = (
                max(_least_norm(setting, contrast) for contrast in self.contrasts)
                if measure == "norm" and not growth
                else 0
            )
            if np.inf > least > to_beat:
                return Score(least)
            problem = next(filter(None, (why_it_fails(setting, contrast) for contrast in self.contrasts)), "")
            try:
                figures = self._by_contrast(data, measure, bool(problem))
            except TooMuchWork as cause:
                return Score(np.inf, str(cause))
        if measure == self.task.measure:
            self._figures[id(design)] = design, figures
        power = 1 if measure == "mde" else 2
        value = max(
            figure / (growth or {}).get(one.label, 1) ** power for figure, one in zip(figures, self.contrasts)
        )
        if not np.isfinite(value):
            return Score(value, problem or "most assignments give no interval")
        has_pairs = measure in ("norm", "mde")
        return Score(
            value,
            problem,
            sum(len(setting.moments(one.levels).layers[-1].ratio) for one in self.contrasts)
            if has_pairs
            else 0,
        )

    def _by_contrast(self, data: ExperimentData, measure: str, fails: bool) -> list[float]:
        setting = data.setting.planned
        if measure == "norm":
            return [worst_case(setting, contrast) for contrast in self.contrasts]
        if measure != "mde":
            return self._plausible.variances(setting, self.contrasts, noise_only=measure == "noise")
        if fails:
            return [np.inf] * len(self.contrasts)
        goal = self.task.goal
        assert goal is not None
        protocol = planned_for(data, self.task.request, goal)
        effects = [anticipate(protocol, estimand, goal)[0]["mde"] for estimand in protocol.estimands]
        if np.isnan(effects).any():
            raise NetexpError(
                "No formula anticipates the errors of this estimator. Use another, or "
                + option("objective", "norm")
                + "."
            )
        return effects


def _least_norm(setting: Setting, contrast: Contrast) -> float:
    """D's largest diagonal entry, which needs no pairs, and which its norm cannot be under."""
    positivity = setting.positivity(contrast.levels)
    if positivity.zero.any():
        return np.inf
    return float((positivity.moments.diagonal[positivity.possible] * contrast.weights**2).max(initial=0))


@keeping_warnings
def tune(data: ExperimentData, task: Task) -> Tuning:
    """Start from the experiment's own design."""
    data = data.serving(task.request.contrasts)
    judge = _Judge(
        data,
        task,
        list(dict.fromkeys(parse_contrasts(task.request.contrasts, data.setting.mapper.levels))),
    )
    if task.construct:
        construction.require_constructible(judge.protocol)
    declared = [_as_declared(judge, name, design, stated) for name, (design, stated) in task.declared.items()]
    candidates = [*declared, *_tuned(judge)]
    if task.construct:
        candidates.append(_constructed(judge))
    # A declared design stays ahead of its equal.
    candidates.sort(key=lambda one: one.score.value * (1 - _ROUNDING * (one in declared)))
    winner = candidates[0]
    if not np.isfinite(winner.score.value):
        causes = "; ".join(
            f"with clusters {one.clusters}, {one.score.problem.rstrip('.')}"
            for one in candidates
            if one.blocks == candidates[0].blocks
        )
        raise NetexpError(
            f"Every design that was tried fails: {causes}. Start from a Bernoulli design, use larger blocks, "
            f"or drop the contrast that compare shows as failing."
        )
    sentences = (
        [f"The declared design {winner.name} is the best that was found."] if winner in declared else []
    )
    table = pd.DataFrame([_row(one, task.measure) for one in candidates])
    if task.construct:
        built = next(one for one in candidates if one.name == "constructed" and one not in declared)
        sentences += _about_construction(judge, built, winner, declared)
        if task.measure == "variance" and len(data.units) <= _NORMS_UP_TO:
            shown = [built, *declared, next(one for one in candidates if one is not built)]
            norms = [
                judge.score(one.design, measure="norm").value
                if one in shown and np.isfinite(one.score.value)
                else np.nan
                for one in candidates
            ]
            table.insert(table.columns.get_loc("variance") + 1, "norm", norms)
    wins = task.construct and winner is built
    return Tuning(table, (), winner.design, winner.score.value, _block(winner.stated), tuple(sentences), wins)


def _as_declared(judge: _Judge, name: str, design: Design, stated: Mapping[str, Any]) -> Candidate:
    shares = judge.task.shares
    try:
        scheme = judge.data.under(design).setting.scheme
        score = judge.score(design)
        if shares.most < 1:
            costly: list[Any] = [
                find_label(arm, scheme.arms) for arm in itertools.compress(shares.arms, shares.costly)
            ]
            treated = np.isin(scheme.arms_of(scheme.draw(stream(0), 16)), costly).mean(axis=0)
            if treated.mean() - treated.std() > shares.most + 1e-9:  # beyond the chance in these draws
                score = Score(np.inf, f"it treats about {treated.mean():.0%}, which is over the budget")
    except NetexpError as cause:
        score = Score(np.inf, str(cause))
    return candidate_of(name, design, stated, score)


def _tuned(judge: _Judge) -> list[Candidate]:
    task = judge.task
    own = judge.data.design
    if isinstance(own, TwoStage):
        return [
            tuned_saturations(
                own,
                judge.contrasts,
                task.shares.most,
                lambda design, growth: judge.score(design, growth=growth),
            )
        ]
    if not isinstance(own, Bernoulli | Complete):
        raise NetexpError(
            f"tune starts from a Bernoulli, Complete or TwoStage design, not {type(own).__name__}."
        )
    others = [
        design
        for design, _ in task.declared.values()
        if task.from_declared and isinstance(design, Bernoulli | Complete)
    ]
    starts = [own, *others]
    if task.measure != "variance":
        return tuned_shares(starts, judge.data.setting, task.shares, judge.score, task.evaluations, task.seed)
    by_noise = partial(judge.score, measure="noise")  # it is exact and smooth, as a search needs
    found = tuned_shares(
        starts, judge.data.setting, task.shares, by_noise, task.evaluations, task.seed, each_apart=False
    )
    return [
        replace(one, score=judge.score(one.design)) if np.isfinite(one.score.value) else one for one in found
    ]


def _constructed(judge: _Judge) -> Candidate:
    task = judge.task
    stated = {"kind": "from_draws", "draws": task.draws_file, "blocks": "block"}
    try:
        design = construction.construct(judge.protocol, judge.contrasts, task.shares.most, task.seed)
    except TooMuchWork as cause:
        return Candidate("constructed", judge.data.design, stated, Score(np.inf, str(cause)))
    breach = construction.breach(judge.data.under(design), task.shares.most)
    return Candidate(
        "constructed",
        design,
        stated,
        Score(np.inf, breach) if breach else judge.score(design),
        blocks="its own",
    )


def _about_construction(
    judge: _Judge, built: Candidate, winner: Candidate, declared: list[Candidate]
) -> list[str]:
    if built is not winner:
        cause = (
            built.score.problem
            or f"its {judge.task.measure} is {built.score.value / winner.score.value:.2f} times that of "
            f"the best"
        )
        doubt(
            "not_constructed",
            "The constructed design is not used: {cause}.",
            "The best other design is given instead.",
            cause=cause.rstrip("."),
        )
        return []
    chances = construction.chances_of_treatment(judge.data.under(built.design))
    sentences = []
    rival = min(declared, key=lambda one: one.score.value, default=None)
    if rival is not None and np.isfinite(rival.score.value):
        power = 2 if judge.task.measure == "mde" else 1
        changes = []
        for contrast, own, other in zip(
            judge.contrasts, judge.figures(built.design), judge.figures(rival.design)
        ):
            saved = 1 - (own / other) ** power
            changes.append(
                f"{abs(saved):.0%} {'fewer' if saved >= 0 else 'more'} units "
                f"({abs(saved) * len(chances):,.0f}) for {contrast.label}"
            )
        sentences.append(
            f"For the same precision as the best declared design, {rival.name}, the constructed one needs "
            f"{listed(changes)}."
        )
        if judge.task.measure == "variance":
            sentences.append(
                "That is without adjustment, for an outcome that is partly alike among neighbours and tied "
                "to their number and to any covariates. Regression also gains some of it."
            )
    sentences.append(
        f"It treats {chances.mean():.0%} of the units, whose chances run from {chances.min():.2f} to "
        f"{chances.max():.2f}. All its probabilities are exact."
    )
    return [*sentences, construction.LIMITS]


def _row(candidate: Candidate, measure: str) -> dict[str, Any]:
    arms = candidate.stated.get("saturations", candidate.stated.get("arms"))
    return {
        "design": candidate.name,
        "kind": candidate.stated["kind"],
        "clusters": candidate.clusters,
        "blocks": candidate.blocks,
        measure: candidate.score.value,
        "arms": {str(arm): share for arm, share in arms.items()} if isinstance(arms, Mapping) else None,
        "problem": candidate.score.problem,
    }


def _block(stated: Mapping[str, Any]) -> str:
    lines = ["[designs.tuned]"]
    for key, value in stated.items():
        is_short_list = isinstance(value, list | tuple) and len(value) < 10
        if hasattr(value, "__len__") and not isinstance(value, str | dict) and not is_short_list:
            note(
                "unsaved_column",
                "{key} is not a column of the units. Save it as the column {key!r} before pasting the block.",
                key=key,
            )
            value = key
        if value is not None:
            lines.append(f"{key} = {toml_value(list(value) if is_short_list else value)}")
    return "\n".join(lines) + "\n"
