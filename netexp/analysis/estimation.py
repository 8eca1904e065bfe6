"""An estimand with its estimator, fixed before assignment, and what it makes of one assignment."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from netexp.analysis.request import Options
from netexp.estimators.fit import Fit, Limit
from netexp.moments.setting import Setting
from netexp.runtime.memo import Remembering
from netexp.variance.base import Bound
from netexp.variance.linearization import Variance
from netexp.wording.counting import counted
from netexp.wording.words import Description


@dataclass(frozen=True, eq=False)
class Assignment(Remembering):
    """One assignment, fielded or simulated. It keeps the work that estimators of it can share."""

    setting: Setting
    states: np.ndarray  # over all units
    find_levels: Callable[[], np.ndarray] | None = None  # where they are found for many assignments at once

    @classmethod
    def drawn(cls, setting: Setting, rng: np.random.Generator, count: int) -> Iterator["Assignment"]:
        """Random assignments. Their levels are found together, which is many times quicker."""
        states = setting.scheme.draw(rng, count)

        @cache
        def all_levels() -> np.ndarray:
            return np.ascontiguousarray(setting.levels_of(states).T)

        def levels_of(draw: int) -> np.ndarray:
            return all_levels()[draw]

        for draw, own in enumerate(np.ascontiguousarray(states.T)):
            yield cls(setting, own, partial(levels_of, draw))

    @cached_property
    def levels(self) -> np.ndarray:
        """The level of each unit of the population."""
        if self.find_levels is not None:
            return self.find_levels()
        return self.setting.levels_of(self.states[:, None])[:, 0]


class Flow(NamedTuple):
    """How the units at one level, or all those of an effect, got into an estimate or failed to."""

    level: Any  # None for an effect
    total: int
    outside: int  # the population
    impossible: int
    unlikely: int
    unmeasured: int
    analyzed: int


class Estimation(ABC):
    """Outcomes are given over the population: a value for each unit, or one for each unit and level."""

    label: str  # names the contrast or effect
    description: Description  # of that; its method says what is averaged
    estimator_label: str
    estimator_words: Description
    options: Options
    coefficients: np.ndarray  # the weight of each level
    included: np.ndarray  # marks the units of the estimand among the population, or its sites among all
    method: str  # how the probabilities were found
    is_linear: bool = True  # in the outcome
    noun: str = "unit"
    baseline: Any = None  # the level with which the others are compared, if there is a single one
    estimator_kind: str = ""
    term: str | None = None  # the moderator whose slope it estimates; None for the mean effect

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

    @property
    def level(self) -> float:
        """Of a two-sided interval. A one-sided one keeps one of its ends."""
        return self.options.two_sided_level

    @property
    def null_value(self) -> float:
        return self.options.null_value

    @property
    def alternative(self) -> str:
        return self.options.alternative

    @cached_property
    def against_zero(self) -> "Estimation":
        """The same with two-sided tests of zero."""
        if self.alternative == "two-sided" and not self.null_value:
            return self
        plain = copy.copy(self)
        plain.options = self.options.against_zero
        return plain

    @abstractmethod
    def along(self, term: str) -> "Estimation":
        """The same for the slope of the units' effects on one moderator."""

    @abstractmethod
    def average(self, values: np.ndarray) -> np.ndarray:
        """The estimand's own mean of true values, which have a row for each of the `included` and
        the others.
        """

    @property
    @abstractmethod
    def variance_choice(self) -> tuple[str, Description]:
        """The name and the description of its variance, which are known before any assignment."""

    def variance(self, fit: Fit, mend: bool = True) -> Variance:
        found = fit.error if isinstance(fit.error, Variance) else self.bound.variance(fit.error, mend)
        return replace(found, df=np.inf) if self.options.interval == "normal" else found

    @abstractmethod
    def flow(self, assignment: Assignment, outcome: np.ndarray) -> list[Flow]: ...

    @abstractmethod
    def entered(self, assignment: Assignment, outcome: np.ndarray) -> int:
        """The number of units whose outcomes enter the estimate."""

    @abstractmethod
    def contraster(self) -> Callable[[np.ndarray], np.ndarray]:
        """For randomization tests: from states, units by draws, to weights that contrast the
        included units.
        """

    def limit(self, potential: np.ndarray | None) -> Limit:
        """The variance by formula, if there is one, for a table of the population's potential outcomes."""
        return Limit()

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
