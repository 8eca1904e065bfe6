"""What an estimator returns: a `Fit` for one assignment, and a `Limit` for known potential outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netexp.estimators.problem import Problem, Sample
from netexp.variance.linearization import Linearization, Smoother, Variance


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate with its error: a linearization for the bound to judge, or a variance of its own."""

    estimate: float
    error: Linearization | Variance
    means: np.ndarray | None = None  # the mean at each level, where the estimator has them
    diagnostics: dict[str, Any] = field(default_factory=dict)
    unit_effects: np.ndarray | None = None

    def scaled(self, factor: float) -> "Fit":
        effects = None if self.unit_effects is None else factor * self.unit_effects
        return replace(
            self, estimate=factor * self.estimate, error=self.error.scaled(factor), unit_effects=effects
        )

    def minus(self, other: "Fit") -> "Fit":
        """Estimators with a variance of their own allow no interference, so theirs are added."""
        error: Any = other.error.scaled(-1)
        return Fit(self.estimate - other.estimate, self.error.plus(error))


@dataclass(frozen=True)
class Limit:
    """The variance for given potential outcomes, and what the variance estimate tends to."""

    variance: float = np.nan
    bound: float = np.nan
    exact: bool = False  # otherwise asymptotic


def linearized(
    problem: Problem,
    sample: Sample,
    means: np.ndarray,
    z: np.ndarray,
    find_smoother: Callable[[np.ndarray], Smoother | None],
) -> Fit:
    """The fit that has these means at the levels, and whose error is Σ z (R/π - 1) / n.

    z is given at the observed cells, and `find_smoother` is given their weights c / (nπ).
    """
    inverse = sample.stands_for(problem) / problem.size
    weights = inverse * problem.weights.take(sample.levels)
    rows = Linearization(sample.units, sample.levels, weights, inverse * z, lambda: find_smoother(weights))
    return Fit(float(problem.weights @ means), rows, means)


def limit_of(problem: Problem, z: np.ndarray) -> Limit:
    """Give the large-sample variance z'Dz / n², and its bound z'D̃z / n²."""
    z = problem.weighted(z)
    matrices = problem.moments.design, problem.bound.matrix
    variance, bound = (np.nan if m is None else max(m.quadratic(z), 0) / problem.size**2 for m in matrices)
    return Limit(variance, bound)
