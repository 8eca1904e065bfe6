"""The search for arm shares and a graph clustering that make the hardest contrast easiest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.level_estimand import why_it_fails
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Request
from netexp.contrasts import Contrast, parse_contrasts
from netexp.designs import Bernoulli, Complete
from netexp.designs.base import Design
from netexp.designs.clustering import Clustering, cluster_graph
from netexp.errors import NetexpError, TooMuchWork
from netexp.inputs.checks import check_choice, check_integer
from netexp.inputs.kinds import kind_of, stated_fields
from netexp.inputs.toml_text import toml_value
from netexp.inputs.units import STATED
from netexp.moments.setting import Setting
from netexp.planning.complexity import worst_case
from netexp.planning.goal import Goal, planned_for
from netexp.planning.power import anticipate
from netexp.planning.shares import STEPS, Shares
from netexp.results import Result, keeping_warnings
from netexp.runtime.progress import tracked
from netexp.wording.messages import collecting, note
from netexp.wording.phrases import either, option

_LOUVAIN_UP_TO = 20_000  # units; networkx is slow beyond
_COSTLY = 50_000  # kinds of pairs; then shares that cannot beat the best so far get only a lower bound
_MOST_EFFORT = 1_000_000  # kinds of pairs, over all the shares that are tried for one clustering
_PROMISING = 1.5  # a clustering gets a search of its own if it starts within this factor of the best


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """The best `design`, its `value`, and its `block` for a study file. `tidy()` ranks the candidates."""

    design: Design
    value: float
    block: str

    def _notes(self) -> list[str]:
        return ["", self.block]


class _Score(NamedTuple):
    value: float
    problem: str = ""
    effort: int = 0  # the kinds of dependent pairs that had to be solved


@dataclass(frozen=True, eq=False)
class _Candidate:
    name: str
    clusters: Any
    stated: Any  # as a study file gives it
    scores: dict[tuple[int, ...], _Score]

    @property
    def best(self) -> tuple[int, ...]:
        return min(self.scores, key=lambda counts: self.scores[counts].value)

    @property
    def value(self) -> float:
        return self.scores[self.best].value

    @property
    def effort(self) -> int:
        return max((score.effort for score in self.scores.values()), default=0)


def _least_norm(setting: Setting, contrast: Contrast) -> float:
    """D's largest diagonal entry, which needs no pairs, and which its norm cannot be under."""
    positivity = setting.positivity(contrast.levels)
    if positivity.zero.any():
        return np.inf
    return float((positivity.moments.diagonal[positivity.possible] * contrast.weights**2).max(initial=0))


def worst(protocol: Protocol, contrasts: list[Contrast], goal: Goal | None) -> float:
    """The largest norm over the contrasts or, with a goal, the largest minimum detectable effect."""
    if goal is None:
        return max(worst_case(protocol.setting, contrast) for contrast in contrasts)
    if any(why_it_fails(protocol.setting, contrast) for contrast in contrasts):
        return np.inf
    effects = [anticipate(protocol, estimand, goal)["mde"] for estimand in protocol.estimands]
    if np.isnan(effects).any():
        raise NetexpError(
            "No formula anticipates the errors of this estimator. Use another, or "
            + option("objective", "norm")
            + "."
        )
    return max(effects)


@keeping_warnings
def tune(
    data: ExperimentData,
    request: Request,
    shares: Shares,
    objective: str,
    goal: Goal | None,
    evaluations: int,
    seed: int,
) -> Tuning:
    """Start from the experiment's own design. `goal` is used for the objective "mde"."""
    check_choice("objective", objective, ("norm", "mde"))
    if objective == "mde" and goal is None:
        raise NetexpError(
            option("objective", "mde")
            + " needs outcome: "
            + either("a baseline column or an OutcomeModel", "a [power] section with baseline or sd")
            + "."
        )
    data = data.serving(request.contrasts)
    goal = goal if objective == "mde" else None
    parsed = parse_contrasts(request.contrasts, data.setting.mapper.levels)

    def score(design: Design, to_beat: float) -> _Score:
        candidate = data.under(design)
        setting = candidate.setting.planned
        least = max(_least_norm(setting, contrast) for contrast in parsed) if objective == "norm" else 0
        if np.inf > least > to_beat:
            return _Score(least)
        try:
            value = worst(planned_for(candidate, request, goal), parsed, goal)
        except TooMuchWork as cause:
            return _Score(np.inf, str(cause))
        problem = next(filter(None, (why_it_fails(setting, contrast) for contrast in parsed)), "")
        if not np.isfinite(value):
            return _Score(value, problem or "most assignments give no interval")
        return _Score(
            value, problem, sum(len(setting.moments(one.levels).layers[-1].ratio) for one in parsed)
        )

    return _search(data.design, data.setting, shares, score, objective, evaluations, seed)


def _search(
    start: Design,
    setting: Setting,
    shares: Shares,
    score: Callable[[Design, float], _Score],
    objective: str,
    evaluations: int,
    seed: int,
) -> Tuning:
    """`score` gives a design's worst value over the contrasts, or a lower bound that passes the value to
    beat.

    The kind and blocks of `start` are kept."""
    from scipy.optimize import minimize

    check_integer("evaluations", evaluations, 1)
    check_integer("seed", seed)
    if not isinstance(start, Bernoulli | Complete):
        raise NetexpError(f"tune starts from a Bernoulli or Complete design, not {type(start).__name__}.")
    blocks = {key: value for key, value in stated_fields(start) if key in ("blocks", "remainders")}

    def design(candidate: _Candidate, counts: tuple[int, ...]) -> Design:
        arms = {arm: count / STEPS for arm, count in zip(shares.arms, counts)}
        return type(start)(arms, clusters=candidate.clusters, **blocks)

    def evaluate(position: np.ndarray, candidate: _Candidate) -> float:
        counts = shares.at(position)
        if counts not in candidate.scores:
            next(ticks)
            to_beat = candidate.value if candidate.effort > _COSTLY else np.inf
            with collecting(repeat=False):
                candidate.scores[counts] = score(design(candidate, counts), to_beat)
        return min(float(np.log(max(candidate.scores[counts].value, 1e-300))), 1e3)

    def search(candidate: _Candidate, origin: np.ndarray) -> np.ndarray:
        if evaluate(origin, candidate) == 1e3:  # some level is impossible, and other shares rarely mend that
            return origin
        simplex = origin + np.vstack([0 * origin, -1.5 * np.eye(len(origin))])
        options = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": 0.05, "fatol": 2e-3}

        def within_effort(position: np.ndarray) -> None:
            if candidate is not first and sum(one.effort for one in candidate.scores.values()) > _MOST_EFFORT:
                raise StopIteration

        return minimize(
            evaluate, origin, (candidate,), "Nelder-Mead", callback=within_effort, options=options
        ).x

    ticks = tracked(iter(int, 1), None, "Searching designs")
    try:
        first, *others = candidates = list(_candidates(start, setting, seed))
        equal = np.zeros(len(shares.arms) - 1)
        found = search(first, equal)
        origins = [min((found, equal), key=lambda origin: evaluate(origin, other)) for other in others]
        leading = min(candidate.value for candidate in candidates)
        for other, origin in zip(others, origins):
            if other.value <= _PROMISING * leading:
                search(other, origin)
    finally:
        ticks.close()
    candidates.sort(key=lambda candidate: candidate.value)
    winner = candidates[0]
    if not np.isfinite(winner.value):
        causes = "; ".join(
            f"with clusters {c.name}, {c.scores[c.best].problem.rstrip('.')}" for c in candidates
        )
        raise NetexpError(
            f"Every design that was tried fails: {causes}. Start from a "
            "Bernoulli design, use larger blocks, or drop the contrast that compare shows as failing."
        )
    chosen = design(winner, winner.best)
    rows = [
        {
            "clusters": c.name,
            objective: c.value,
            "arms": {str(a): n / STEPS for a, n in zip(shares.arms, c.best)},
            "problem": c.scores[c.best].problem,
        }
        for c in candidates
    ]
    stated = {"kind": kind_of(type(start)), "arms": rows[0]["arms"], **blocks, "clusters": winner.stated}
    return Tuning(pd.DataFrame(rows), (), chosen, winner.value, _block(stated))


def _candidates(start: Bernoulli | Complete, setting: Setting, seed: int) -> Iterator[_Candidate]:
    """Clusters that the caller chose are kept: treatment may have to be given to them whole."""
    if start.clusters is not None:
        name = start.clusters if isinstance(start.clusters, str) else "as given"
        yield _Candidate(name, start.clusters, start.clusters, {})
        return
    yield _Candidate("none", None, None, {})
    if (
        setting.adjacency is None
        or not setting.mapper.interference
        or getattr(start, "blocks", None) is not None
    ):
        return
    options: list[dict[str, Any]] = [{"method": "epsilon_net", "radius": radius} for radius in (1, 2, 3)]
    if len(setting.scheme.ids) <= _LOUVAIN_UP_TO:
        options += [{"method": "louvain", "resolution": resolution} for resolution in (1.0, 10.0)]
    for choice in options:
        clusters = cluster_graph(setting.adjacency, setting.scheme.ids, Clustering(**choice), seed)
        name = "{}, {} {:g}".format(choice["method"], *list(choice.items())[1])
        yield _Candidate(name, clusters, {"kind": "graph_clusters", **choice, "seed": seed}, {})


def _block(stated: dict[str, Any]) -> str:
    lines = ["[designs.tuned]"]
    for key, value in stated.items():
        value = getattr(value, "attrs", {}).get(STATED, value)
        if (
            value is not None
            and not isinstance(value, str | dict)
            and not (isinstance(value, list) and len(value) < 10)
        ):
            note(
                "unsaved_column",
                "{key} is not a column of the units. Save it as the column {key!r} before pasting the block.",
                key=key,
            )
            value = key
        if value is not None:
            lines.append(f"{key} = {toml_value(value)}")
    return "\n".join(lines) + "\n"
