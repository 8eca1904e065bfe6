"""What every estimator provides."""

from abc import ABC, abstractmethod
from numbers import Real
from typing import ClassVar

import numpy as np

from netexp.designs.base import DesignProperties
from netexp.estimators.fit import Fit, Limit, limit_of, linearized
from netexp.estimators.problem import Problem, Sample, level_sums
from netexp.inputs.kinds import kind_of, stated_fields


class Estimator(ABC):
    """A way to estimate a contrast of exposure levels: arrays in, a fit out."""

    _adjusts: ClassVar[bool] = True  # for covariates
    _own_variance: ClassVar[bool] = False  # instead of the bound that the caller chose
    _superpopulation: ClassVar[bool] = False

    @property
    def _label(self) -> str:
        shown = [
            f"{name}={value if isinstance(value, str | Real) else ' '.join(repr(value).split())}"
            for name, value in stated_fields(self)
            if name != "n_jobs"
        ]
        return kind_of(type(self)) + (f"({', '.join(shown)})" if shown else "")

    def _whole_groups(
        self, structure: DesignProperties, eligible: np.ndarray, missing: np.ndarray, outcome: str, drop: bool
    ) -> np.ndarray | None:
        """The units to keep, for an estimator that keeps or drops whole groups; None for any other.

        `missing` marks the units without the `outcome`, and `drop` says whether they may be left out.
        """
        return None

    def _prepare(self, problem: Problem) -> None:
        """Refuse a design that is not covered, warn of a doubtful one, and do what all assignments share."""
        return None

    def _unbiased(self, problem: Problem) -> bool:
        return False

    @abstractmethod
    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        """Raises `Undefined` where this assignment gives no estimate."""

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        """`everything` holds all potential outcomes, seen in the shares π."""
        return Limit()


class Imputing(Estimator):
    """Generalized regression: c'[f + R(y - f)/π] / n for imputations f (Chang 2023, section 4)."""

    @abstractmethod
    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        """Units by levels."""

    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        imputed = self._impute(problem, sample)
        residual = sample.outcome - imputed
        means = level_sums(imputed + sample.expansion(problem) * residual) / problem.size
        return linearized(problem, sample, means, residual * problem.weights)

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        return limit_of(problem, (everything.outcome - self._impute(problem, everything)) * problem.weights)
