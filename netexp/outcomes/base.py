"""What every kind of outcome provides: from its columns and a way to estimate a contrast, to a finding."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from netexp.errors import NetexpError
from netexp.estimators.fit import Fit
from netexp.variance.intervals import critical_value, p_value
from netexp.variance.linearization import Variance
from netexp.wording.phrases import Phrase, either
from netexp.wording.words import Description

Drawn = Any  # an assignment, which a kind of outcome only hands back to the estimation


class Estimating(Protocol):
    """One estimator of one contrast or effect.

    Outcomes are over the population: a value for each unit, or one for each unit and level, of which only
    that at the unit's own level is used.
    """

    @property
    def label(self) -> str: ...

    @property
    def coefficients(self) -> np.ndarray: ...

    @property
    def level(self) -> float: ...

    @property
    def null_value(self) -> float: ...

    @property
    def alternative(self) -> str: ...

    @property
    def first_stage(self) -> "Estimating":
        """What estimates the effect on take-up; nearly always this itself."""

    def fit(self, assignment: Drawn, outcome: np.ndarray) -> Fit: ...

    def variance(self, fit: Fit, mend: bool = True) -> Variance: ...

    def inverse_probabilities(self, assignment: Drawn) -> np.ndarray:
        """The population by levels: 1/π where a unit of the estimand is at the level, and zero elsewhere."""


@dataclass(frozen=True, eq=False)
class Finding:
    """An estimate with its interval. All is missing, but for the `cause`, where the assignment gives none."""

    estimate: float = np.nan
    std_error: float = np.nan
    df: float = np.nan
    p_value: float = np.nan
    conf_low: float = np.nan
    conf_high: float = np.nan
    bound: str | None = None
    fits: tuple[Fit, ...] = ()  # the estimate with its error; for bounds, the lower and the upper one
    columns: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    cause: str | None = None
    is_reversed: bool = False  # a positive estimate stands for a fall, as a lift from a negative mean does

    @classmethod
    def of(cls, fit: Fit, estimation: Estimating) -> "Finding":
        variance = estimation.variance(fit)
        value = float(fit.estimate)
        error = float(np.sqrt(variance.value))
        df = float(variance.df)
        margin = float(critical_value(df, estimation.level)) * error
        return cls(
            value,
            error,
            df,
            p_value(value - estimation.null_value, error, df),
            value - margin,
            value + margin,
            variance.name,
            (fit,),
        )

    def sided(self, estimation: Estimating) -> "Finding":
        """From a two-sided finding, the one for the estimation's alternative."""
        if estimation.alternative == "two-sided" or not self.fits:
            return self
        is_greater = estimation.alternative == "greater"
        favourable = self.fits[0 if is_greater else -1].estimate > estimation.null_value
        p = self.p_value / 2 if favourable == is_greater else 1 - self.p_value / 2
        return (
            replace(self, p_value=p, conf_high=np.inf)
            if is_greater
            else replace(self, p_value=p, conf_low=-np.inf)
        )

    def unbounded(self) -> "Finding":
        return replace(self, conf_low=-np.inf, conf_high=np.inf)


class Outcome(ABC):
    """A function of contrasts of one or more columns."""

    _is_ratio: ClassVar[bool] = False  # then it needs an estimator that is linear in the outcome
    _keeps_missing: ClassVar[bool] = False  # then units without an outcome stay in the estimand
    _measured_in: ClassVar[str] = ""  # what follows an estimate that is not in the outcome's own units

    @property
    @abstractmethod
    def _sources(self) -> dict[str, Any]:
        """The columns that it reads, by their fields' names."""

    @abstractmethod
    def _name(self, names: list[str]) -> str:
        """How results call it, given the names of those columns."""

    def _describe(self, columns: list[Phrase]) -> Description:
        """Given its columns' names: its own name, a sentence on its method, and what it assumes."""
        return Description(Phrase(self._name(list(map(str, columns)))))

    @property
    def _take_up(self) -> Any:
        """The column of take-up, if it has one. The report then shows how far the assignment moved that."""
        return None

    @abstractmethod
    def _find(self, estimation: Estimating, assignment: Drawn, values: list[np.ndarray]) -> Finding: ...

    @property
    def _needs_hajek(self) -> bool:
        return False

    def _with_sources(self, sources: dict[str, Any]) -> "Outcome":
        return replace(self, **sources)  # type: ignore[type-var]

    def _difference(self, estimation: Estimating, first: Finding, second: Finding) -> Finding:
        """The first subgroup's finding less the second's."""
        found = Finding.of(first.fits[0].minus(second.fits[0]), estimation)
        return (
            replace(found.unbounded(), p_value=np.nan)
            if np.isinf([first.conf_low, second.conf_low]).any()
            else found
        )

    def _truth(self, means: list[np.ndarray], coefficients: np.ndarray, first_stage: float) -> float:
        """From each column's true mean at each level, and the true effect of the first stage on the
        last column.
        """
        raise NetexpError(
            f"simulate does not take {type(self).__name__}. Simulate the plain outcome instead."
        )


@dataclass(frozen=True)
class Plain(Outcome):
    """A column as it is."""

    outcome: Any

    @property
    def _sources(self) -> dict[str, Any]:
        return {"outcome": self.outcome}

    def _name(self, names: list[str]) -> str:
        return names[0]

    def _describe(self, columns: list[Phrase]) -> Description:
        return Description(columns[0])

    def _find(self, estimation: Estimating, assignment: Drawn, values: list[np.ndarray]) -> Finding:
        return Finding.of(estimation.fit(assignment, values[0]), estimation)

    def _truth(self, means: list[np.ndarray], coefficients: np.ndarray, first_stage: float) -> float:
        return float(means[0] @ coefficients)


def by_level(values: np.ndarray) -> np.ndarray:
    """An outcome with an axis for the levels."""
    return values.reshape(len(values), -1)


def require_difference(estimation: Estimating, what: str) -> None:
    weights = estimation.coefficients
    if len(weights) != 2 or weights[0] != -weights[1] or weights[0] < 0:
        raise NetexpError(
            f"{what} compares the means at two levels, which {estimation.label} does not. Use a contrast "
            f"such as " + either("(a, b)", '["a", "b"]') + "."
        )
