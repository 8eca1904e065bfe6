"""The search for arm shares and a graph clustering that make the hardest contrast easiest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.plan import Analysis
from netexp.contrasts import Contrast, parse_contrasts
from netexp.designs import Bernoulli, Complete
from netexp.designs.base import Design
from netexp.designs.clustering import Clustering, cluster_graph
from netexp.errors import NetexpError, collecting, warn
from netexp.inputs.checks import check_choice, check_integer
from netexp.inputs.kinds import kind_of, stated_fields
from netexp.inputs.toml_text import toml_value
from netexp.inputs.units import STATED, Units
from netexp.moments.setting import Setting
from netexp.planning.complexity import why_it_fails, worst_case
from netexp.planning.power import Goal, anticipate
from netexp.planning.shares import STEPS, Shares
from netexp.results import Result
from netexp.runtime.progress import tracked

_LOUVAIN_UP_TO = 20_000  # units; networkx is slow beyond
_PROMISING = 1.5  # a clustering gets a search of its own if it starts within this factor of the best


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """The best `design`, its `value`, and its `block` for a study file. `tidy()` ranks the candidates."""

    design: Design
    value: float
    block: str

    def _notes(self) -> list[str]:
        return ["", self.block]


@dataclass(frozen=True, eq=False)
class _Candidate:
    name: str
    clusters: Any
    stated: Any  # as a study file gives it
    scores: dict[tuple[int, ...], float]

    @property
    def best(self) -> tuple[int, ...]:
        return min(self.scores, key=self.scores.__getitem__)

    @property
    def value(self) -> float:
        return self.scores[self.best]


def worst(analysis: Analysis, units: Units, contrasts: list[Contrast], goal: Goal | None) -> float:
    """The largest norm over the contrasts or, with a goal, the largest minimum detectable effect."""
    if goal is None:
        return max(worst_case(analysis.setting, contrast) for contrast in contrasts)
    if any(why_it_fails(analysis.setting, contrast) for contrast in contrasts):
        return np.inf
    effects = [anticipate(analysis, units, contrast, goal)["mde"] for contrast in contrasts]
    if np.isnan(effects).any():
        raise NetexpError(
            'No formula anticipates the errors of this estimator. Use another, or objective="norm".'
        )
    return max(effects)


def tune(
    data: ExperimentData,
    analysis: Analysis,
    contrasts: Any,
    shares: Shares,
    objective: str,
    goal: Goal | None,
    evaluations: int,
    seed: int,
) -> Tuning:
    """Start from the experiment's own design. `goal` is used for the objective "mde"."""
    check_choice("objective", objective, ("norm", "mde"))
    if objective == "mde" and goal is None:
        raise NetexpError('objective="mde" needs outcome: a baseline column or an OutcomeModel.')
    parsed = parse_contrasts(contrasts, data.setting.mapper.levels)

    def score(design: Design) -> float:
        return worst(
            replace(analysis, setting=data.under(design).setting.planned),
            data.units,
            parsed,
            goal if objective == "mde" else None,
        )

    return _search(data.design, data.setting, shares, score, objective, evaluations, seed)


def _search(
    start: Design,
    setting: Setting,
    shares: Shares,
    score: Callable[[Design], float],
    objective: str,
    evaluations: int,
    seed: int,
) -> Tuning:
    """`score` gives a design's worst value over the contrasts. The kind and blocks of `start` are kept."""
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
            with collecting(repeat=False):
                candidate.scores[counts] = score(design(candidate, counts))
        return min(float(np.log(max(candidate.scores[counts], 1e-300))), 1e3)

    def search(candidate: _Candidate, origin: np.ndarray) -> np.ndarray:
        if evaluate(origin, candidate) == 1e3:  # some level is impossible, and other shares rarely mend that
            return origin
        simplex = origin + np.vstack([0 * origin, -1.5 * np.eye(len(origin))])
        options = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": 0.05, "fatol": 2e-3}
        return minimize(evaluate, origin, (candidate,), "Nelder-Mead", options=options).x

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
        raise NetexpError(
            "Every design that was tried leaves some unit without a chance of some level. Start from a "
            "Bernoulli design, use larger blocks, or drop the contrast that compare shows as failing."
        )
    chosen = design(winner, winner.best)
    rows = [
        {
            "clusters": c.name,
            objective: c.value,
            "arms": {str(a): n / STEPS for a, n in zip(shares.arms, c.best)},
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
    for option in options:
        clusters = cluster_graph(setting.adjacency, setting.scheme.ids, Clustering(**option), seed)
        name = "{}, {} {:g}".format(option["method"], *list(option.items())[1])
        yield _Candidate(name, clusters, {"kind": "graph_clusters", **option, "seed": seed}, {})


def _block(stated: dict[str, Any]) -> str:
    lines = ["[designs.tuned]"]
    for key, value in stated.items():
        value = getattr(value, "attrs", {}).get(STATED, value)
        if (
            value is not None
            and not isinstance(value, str | dict)
            and not (isinstance(value, list) and len(value) < 10)
        ):
            warn(
                f"{key} is not a column of the units. Save it as the column {key!r} before pasting the block."
            )
            value = key
        if value is not None:
            lines.append(f"{key} = {toml_value(value)}")
    return "\n".join(lines) + "\n"
