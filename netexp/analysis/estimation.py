"""An estimand with its estimator, fixed before assignment, and what it makes of one assignment."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netexp.estimators.fit import Fit
from netexp.moments.setting import Setting
from netexp.runtime.memo import Remembering
from netexp.variance.base import Bound
from netexp.variance.linearization import Variance


@dataclass(frozen=True, eq=False)
class Assignment(Remembering):
    """One assignment, fielded or simulated. It keeps the work that estimators of it can share."""

    setting: Setting
    states: np.ndarray  # over all units

    @classmethod
    def drawn(cls, setting: Setting, rng: np.random.Generator, count: int) -> Iterator["Assignment"]:
        """Random assignments. Their levels are found together, which is many times quicker."""
        states = setting.scheme.draw(rng, count)
        for own, levels in zip(
            *(np.ascontiguousarray(part.T) for part in (states, setting.levels_of(states)))
        ):
            assignment = cls(setting, own)
            assignment.__dict__["levels"] = levels
            yield assignment

    @cached_property
    def levels(self) -> np.ndarray:
        """The level of each unit of the population."""
        return self.setting.levels_of(self.states[:, None])[:, 0]


class Estimation(ABC):
    """Outcomes are given over the population: a value for each unit, or one for each unit and level."""

    label: str  # names the contrast or effect
    estimator_label: str
    included: np.ndarray  # marks the units of the estimand among the population
    method: str  # how the probabilities were found

    @property
    @abstractmethod
    def bound(self) -> Bound: ...

    @abstractmethod
    def fit(self, assignment: Assignment, outcome: np.ndarray) -> Fit:
        """Raises `Undefined` where this assignment gives no estimate."""

    def variance(self, fit: Fit) -> Variance:
        return fit.error if isinstance(fit.error, Variance) else self.bound.variance(fit.error)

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
        total = len(self.included)
        noun = "unit" if total == 1 else "units"
        return f"all {total:,} {noun}" if self.size == total else f"{self.size:,} of the {total:,} {noun}"
