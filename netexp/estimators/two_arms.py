"""What the estimators for two arms without interference share. The contrast's first level is "treated"."""

from abc import abstractmethod
from typing import Any

import numpy as np

from netexp.errors import NetexpError, Undefined
from netexp.estimators.base import Estimator
from netexp.estimators.fit import Fit, Limit
from netexp.estimators.problem import Problem, Sample
from netexp.wording.counting import show, some

FULL_LEVERAGE = 1 - 1e-9


class TwoArms(Estimator):
    _own_variance = True

    def _prepare(self, problem: Problem) -> None:
        structure = problem.structure
        weights = problem.weights
        if not structure.independent and structure.block is None:
            raise self._refusal(
                "Bernoulli or Complete designs without interference or clusters", "network_loora or qmle"
            )
        if len(weights) != 2 or weights.sum():
            raise self._refusal("the difference of two arms", "network_loora")
        if problem.moments.draws is not None:
            raise self._refusal('exact probabilities (method="auto")', "qmle")

    def _refusal(self, needs: str, instead: str) -> NetexpError:
        return NetexpError(
            f"{self._label} does not cover this case: it needs {needs}. Use {instead} instead."
        )

    @abstractmethod
    def _difference(self, problem: Problem, sample: Sample, arms: np.ndarray, y: np.ndarray) -> Fit:
        """`arms` marks the units in each of the two arms, and `y` is zero for those in any other."""

    def _variances(self, problem: Problem, everything: Sample) -> Limit:
        return Limit()

    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        fit = self._difference(problem, sample, sample.seen > 0, sample.outcome[:, 0] + sample.outcome[:, 1])
        return fit.scaled(float(problem.weights[0]))

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        limit = Limit() if has_other_arms(problem) else self._variances(problem, everything)
        square = float(problem.weights[0]) ** 2
        return Limit(square * limit.variance, square * limit.bound, limit.exact)


def is_one_block(problem: Problem) -> bool:
    block = problem.structure.block
    return block is not None and bool((block == block[0]).all())


def has_other_arms(problem: Problem) -> bool:
    return bool(np.abs(problem.probabilities.sum(axis=1) - 1).max() > 1e-9)


def require_in_each_arm(problem: Problem, arms: np.ndarray, least: int, way_out: str = "") -> tuple[int, int]:
    counts = int(arms[:, 0].sum()), int(arms[:, 1].sum())
    if min(counts) < least:
        name = problem.contrast.names[counts.index(min(counts))]
        raise Undefined(
            f"too few units are in the arm {show(name)}: {min(counts)}, where it needs {least}{way_out}"
        )
    return counts


def full_leverage(ids: Any) -> str:
    return f"The covariates single out the ids {some(ids)}, which have a leverage of one."


def unestimable_part(effects: np.ndarray) -> float:
    """What a variance estimate adds because the spread of the units' effects cannot be seen."""
    return float(effects.var(ddof=1)) / len(effects)


def welch_df(variances: np.ndarray, dfs: np.ndarray) -> float:
    if not variances.any():
        return float(dfs.sum())
    shares = variances / variances.sum()
    return float(1 / (shares**2 / dfs).sum())


def chances(problem: Problem, sample: Sample) -> np.ndarray:
    """Each unit's chance of being observed in each of the two arms."""
    if sample.response is None:
        return problem.probabilities
    adjusted = problem.probabilities * sample.response
    return adjusted * (problem.probabilities.sum(axis=1) / adjusted.sum(axis=1))[:, None]
