"""What every estimator provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from netexp.designs.base import DesignProperties
from netexp.errors import NetexpError, counted, some, warn
from netexp.estimators.problem import Fit, Limit, Problem, Sample, from_linearization, level_sums, limit_of
from netexp.inputs.kinds import kind_of, stated_fields


@dataclass(frozen=True, eq=False)
class Candidates:
    """The units of the population, from which an estimand is chosen."""

    ids: pd.Index
    structure: DesignProperties
    eligible: np.ndarray  # likely enough at every level of the contrast
    missing: np.ndarray  # without an outcome
    outcome: str  # as messages name it
    drop_missing: bool


def without_missing(
    eligible: np.ndarray, missing: np.ndarray, ids: pd.Index, outcome: str, drop: bool
) -> np.ndarray:
    lacking = eligible & missing
    if lacking.any():
        cause = f"{outcome} is missing for {counted(int(lacking.sum()), 'unit')}"
        if not drop:
            raise NetexpError(
                f'{cause}: {some(ids[lacking])}. Fill it in, or set missing="drop" to leave them out of the '
                "estimand while they still expose their neighbours."
            )
        warn(
            f"{cause}, left out of the estimand. That is safe only if treatment does not decide who is "
            "missing."
        )
    return eligible & ~lacking


class Estimator(ABC):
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

    def _estimand(self, candidates: Candidates) -> np.ndarray:
        """Which units the estimate is about."""
        return without_missing(
            candidates.eligible,
            candidates.missing,
            candidates.ids,
            candidates.outcome,
            candidates.drop_missing,
        )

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
        return from_linearization(problem, sample, means, residual * problem.weights)

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        return limit_of(problem, (everything.outcome - self._impute(problem, everything)) * problem.weights)
