"""An estimate's error as a weighted sum of residuals, which is all that a variance bound needs to see."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Variance:
    """An estimated variance with its degrees of freedom, and the name of its method."""

    value: float
    df: float
    name: str

    def scaled(self, factor: float) -> "Variance":
        """The variance of the estimate times the factor."""
        return replace(self, value=factor**2 * self.value)

    def plus(self, other: "Variance") -> "Variance":
        """The variance of a sum of independent estimates, with Welch's degrees of freedom."""
        total = self.value + other.value
        spread = self.value**2 / self.df + other.value**2 / other.df
        return Variance(total, total**2 / spread if spread else self.df + other.df, self.name)


@dataclass(frozen=True, eq=False)
class Smoother:
    """How an estimator uses the observed outcomes y, which the small-sample correction allows for.

    The estimate is weights'y and the fitted values are Hy, with the hat matrix H = basis @ response'.
    """

    weights: np.ndarray
    residuals: np.ndarray
    basis: np.ndarray  # observed rows by the columns of the fit
    response: np.ndarray  # likewise
    left_out: bool = (
        False  # residuals come from fits without their own units, so only the degrees of freedom count
    )

    @classmethod
    def without_fit(cls, weights: np.ndarray) -> "Smoother":
        """H = 0."""
        nothing = np.empty((len(weights), 0))
        return cls(weights, nothing, nothing, nothing)


@dataclass(frozen=True, eq=False)
class Linearization:
    """One row for each observed unit."""

    units: np.ndarray  # positions among the units of the estimand
    levels: np.ndarray  # positions among the levels of the contrast
    weights: np.ndarray  # c / (nπ)
    influence: np.ndarray  # z / (nπ), which is the weight times the residual for most estimators
    find_smoother: Callable[[], Smoother | None] = lambda: None  # None where H = 0

    def scaled(self, factor: float) -> "Linearization":
        """The linearization of the estimate times the factor."""

        def find_smoother() -> Smoother | None:
            smoother = self.find_smoother()
            return smoother and replace(smoother, weights=factor * smoother.weights)

        return Linearization(
            self.units, self.levels, factor * self.weights, factor * self.influence, find_smoother
        )

    def plus(self, other: "Linearization") -> "Linearization":
        """The linearization of a sum of two estimates that were fitted apart, but may be dependent."""

        def find_smoother() -> Smoother | None:
            from scipy.linalg import block_diag

            one = self.find_smoother()
            two = other.find_smoother()
            if one is None or two is None:
                return None
            weights = np.append(one.weights, two.weights)
            residuals = np.append(one.residuals, two.residuals)
            return Smoother(
                weights,
                residuals,
                block_diag(one.basis, two.basis),
                block_diag(one.response, two.response),
                one.left_out,
            )

        units, levels, weights, influence = (
            np.append(getattr(self, name), getattr(other, name))
            for name in ("units", "levels", "weights", "influence")
        )
        return Linearization(units, levels, weights, influence, find_smoother)
