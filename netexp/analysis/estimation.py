"""An estimand with its estimator, fixed before assignment, and what it makes of one assignment."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netexp.analysis.options import Options
from netexp.estimators.fit import Fit
from netexp.moments.setting import Setting
from netexp.runtime.memo import Remembering
from netexp.variance.base import Bound
from netexp.variance.linearization import Variance
from netexp.wording.counting import counted


@dataclass(frozen=True, eq=False)
class Assignment(Remembering):
    """One assignment, fielded or simulated. It keeps the work that estimators of it can share."""

    setting: Setting
    states: np.ndarray  # over all units

    @classmethod
    def drawn(cls, setting: Setting, rng: np.random.Generator, count: int) -> Iterator["Assignment"]:
        """Random assignments. Their levels are found together, which is many times quicker."""
        states = setting.scheme.draw(rng, count)
        levels = np.ascontiguousarray(setting.levels_of(states).T) if setting.outcome_ids is None else None
        for draw, own in enumerate(np.ascontiguousarray(states.T)):
            assignment = cls(setting, own)
            if levels is not None:
                assignment.__dict__["levels"] = levels[draw]
            yield assignment

    @cached_property
    def levels(self) -> np.ndarray:
        """The level of each unit of the population."""
        return self.setting.levels_of(self.states[:, None])[:, 0]


class Estimation(ABC):
    """Outcomes are given over the population: a value for each unit, or one for each unit and level."""

    label: str  # names the contrast or effect
    estimator_label: str
    coefficients: np.ndarray  # the weight of each level
    included: np.ndarray  # marks the units of the estimand among the population, or its sites among all
    method: str  # how the probabilities were found
    is_linear: bool = True  # in the outcome
    noun: str = "unit"

    @property
    @abstractmethod
    def bound(self) -> Bound: ...

    @property
    def first_stage(self) -> "Estimation":
        """What estimates the effect on take-up, by which a complier effect is divided."""
        return self

    @abstractmethod
    def within(self, subgroup: np.ndarray) -> "Estimation | None":
        """The same for a subgroup of the population, fitted apart but judged by the same bound; None if
        it is empty.
        """

    @abstractmethod
    def fit(self, assignment: Assignment, outcome: np.ndarray) -> Fit:
        """Raises `Undefined` where this assignment gives no estimate."""

    def variance(self, fit: Fit, mend: bool = True) -> Variance:
        return fit.error if isinstance(fit.error, Variance) else self.bound.variance(fit.error, mend)

    @abstractmethod
    def inverse_probabilities(self, assignment: Assignment) -> np.ndarray:
        """The population by levels: 1/π where a unit of the estimand is at the level, and zero elsewhere."""

    @abstractmethod
    def check(self, assignment: Assignment, outcome: np.ndarray, name: str) -> None:
        """Warn of whatever in a fielded study makes the interval doubtful."""

    @abstractmethod
    def level_rows(
        self, assignment: Assignment, outcome: np.ndarray, fit: Fit | None
    ) -> list[dict[str, Any]]:
        """The mean, count and effective size of each level."""

    @abstractmethod
    def facts(self, assignment: Assignment, fit: Fit | None) -> dict[str, Any]:
        """The diagnostics of an estimate, such as whether it is exactly unbiased."""

    def columns(self, fit: Fit | None) -> dict[str, Any]:
        """What this kind of estimate adds to the usual columns."""
        return {}

    @cached_property
    def size(self) -> int:
        return int(self.included.sum())

    @property
    def population(self) -> str:
        total = counted(len(self.included), self.noun)
        return f"all {total}" if self.included.all() else f"{self.size:,} of the {total}"


@dataclass(frozen=True, eq=False)
class Applied:
    """An estimation on one assignment, as the kinds of outcome see it."""

    estimation: Estimation
    assignment: Assignment
    options: Options

    @property
    def label(self) -> str:
        return self.estimation.label

    @property
    def coefficients(self) -> np.ndarray:
        return self.estimation.coefficients

    @property
    def level(self) -> float:
        return self.options.level

    @property
    def first_stage(self) -> "Applied":
        other = self.estimation.first_stage
        return self if other is self.estimation else replace(self, estimation=other)

    def fit(self, outcome: np.ndarray) -> Fit:
        return self.estimation.fit(self.assignment, outcome)

    def variance(self, fit: Fit, mend: bool = True) -> Variance:
        variance = self.estimation.variance(fit, mend)
        return replace(variance, df=np.inf) if self.options.interval == "normal" else variance

    def inverse_probabilities(self) -> np.ndarray:
        return self.estimation.inverse_probabilities(self.assignment)
