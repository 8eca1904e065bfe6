"""The test of the hypothesis that outcomes depend on the assignment only through the exposure's levels.

Focal units keep their arms and levels. The other assignments that allow this are reached by swaps, and Besag
and Clifford's (1989) walk to a hub and out again makes the test exact however slowly the swaps mix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.designs.base import Scheme
from netexp.errors import NetexpError
from netexp.exposures.rule_table import RuleTable
from netexp.inference.hypothesis import Trial, Verdict
from netexp.inference.residuals import indicators, residuals, roomy_blocks
from netexp.inputs.kinds import kind_name
from netexp.runtime.workers import stream
from netexp.wording.phrases import option

_FOCAL_SHARE = 0.4
_STEPS_PER_UNIT = 10


@dataclass(frozen=True, eq=False)
class _Walks(Scheme):
    """Assignments at the end of independent walks from one start."""

    start: np.ndarray
    counts: np.ndarray  # of each arm among each focal unit's neighbours, at the start
    arrays: tuple[Any, ...]  # the rest of what `swap_keeping_levels` takes

    def walk(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        from netexp.inference.kernels import swap_keeping_levels

        arms = self.start.copy()
        counts = self.counts.copy()
        for _ in range(_STEPS_PER_UNIT if len(self.arrays[0]) else 0):
            swap_keeping_levels(arms, counts, rng.random((len(arms), 2)), *self.arrays)
        return arms, counts

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.column_stack([self.walk(rng)[0] for _ in range(size)])


@dataclass(frozen=True, eq=False)
class _Scores:
    """Sums of focal residuals, weighted by the count of neighbours in each arm."""

    passed_on: np.ndarray  # for each unit, the sum of the residuals of the focal units that it reaches
    arms: np.ndarray

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return np.array([np.einsum("i,id->d", self.passed_on, states == arm) for arm in self.arms])


def right_exposure(trial: Trial, y: np.ndarray) -> Verdict:
    """`y` is over the population, with NaN for the units to leave out."""
    setting = trial.setting
    scheme = trial.setting.scheme
    arms = trial.states
    seed = trial.hypothesis.seed
    rules = setting.mapper.in_one_piece()
    strata = scheme.strata
    if (
        not isinstance(rules, RuleTable)
        or not rules.interference
        or strata is None
        or scheme.clusters is not None
    ):
        raise NetexpError(
            "The test of the exposure needs "
            + kind_name("AnyNeighbor")
            + ", Threshold or Rules on a network, under a Bernoulli or Complete design without clusters. "
            "Test " + option("null", "no_spillover") + " instead."
        )
    levels = rules.apply(arms[:, None])[:, 0]
    ties = rules.multiplicities
    is_focal = trial.focal
    if is_focal is None:
        is_focal = (stream(seed, 1).random(len(arms)) < _FOCAL_SHARE)[scheme.atoms]
    is_focal = is_focal & rules.always_has_level()  # which does not depend on the assignment
    used = is_focal[setting.population] & ~np.isnan(y)
    if not used.any():
        raise NetexpError(
            "No focal unit has an outcome and a level under every assignment, so there is nothing to test. "
            "Use rules that give every unit a level."
        )
    focal = np.flatnonzero(is_focal)
    measured = setting.population[used]
    free = np.flatnonzero(~is_focal)
    free = free[np.lexsort((scheme.atoms[free], strata[free]))]
    sizes = np.bincount(strata[free])
    reached = ties[focal].tocsc()
    arrays = (
        free,
        np.column_stack([np.cumsum(sizes) - sizes, sizes])[strata[free]],
        tuple(part.astype(np.int64) for part in (reached.indptr, reached.indices, reached.data)),
        *(bound[rules.row[focal], levels[focal]] for bound in (rules.low, rules.high)),
    )
    one_hot = np.eye(len(scheme.arms), dtype=np.int64)[arms]
    hub = _Walks(scheme.arms, scheme.ids, arms, ties[focal] @ one_hot, arrays).walk(stream(seed, 2))
    tested = rules.counted_arms(len(scheme.arms))
    rows = ties[measured]
    fixed = rows @ (one_hot[:, tested] * is_focal[:, None])
    known = np.column_stack(
        [indicators(levels[measured]), trial.covariates(measured), fixed, rows @ (1.0 - is_focal)]
    )
    residual = residuals(y[used], known, roomy_blocks(strata[measured])) / (
        (y[used] - y[used][0]).std() or np.inf
    )
    reference = trial.redraw(
        _Walks(scheme.arms, scheme.ids, *hub, arrays), _Scores(rows.T @ residual, tested), arms
    )
    return Verdict("all levels", reference, reference.largest_score("the exposure"), {"n": len(measured)})
