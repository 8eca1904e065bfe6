"""How each kind of fit responds to the observed outcomes, for the small-sample correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netexp.estimators.problem import Problem, Sample
from netexp.variance.linearization import Smoother


@dataclass(frozen=True, eq=False)
class Response:
    """Imputations that are linear in the observed outcomes y, at least near the fit: f = Jθ(y).

    θ moves by y'(moments @ inverse). The tall matrices are best stored column by column.
    """

    basis: np.ndarray  # the Jacobian at the observed cells
    target: np.ndarray  # c'Σ of the Jacobian over all units, over n
    moments: np.ndarray  # observed cells by coefficients
    inverse: np.ndarray  # coefficients by coefficients, and symmetric

    @cached_property
    def derivative(self) -> np.ndarray:
        return times(self.moments, self.inverse)

    def coefficients(self, outcomes: np.ndarray) -> np.ndarray:
        return outcomes @ self.moments @ self.inverse

    def weights(self, direct: np.ndarray) -> np.ndarray:
        """Of the outcomes in the estimate c'Σf/n + direct'(y - f), whose second term is over the observed
        cells.
        """
        return direct + self.moments @ (self.inverse @ (self.target - direct @ self.basis))

    def smoother(self, residuals: np.ndarray, direct: np.ndarray) -> Smoother:
        return Smoother(self.weights(direct), residuals, self.basis, self.derivative)

    def hat_with(self, second: "Response") -> tuple[np.ndarray, np.ndarray]:
        """A smoother's basis and response, with a second fit that takes this one's residuals for its
        outcomes.
        """
        overlap = self.basis.T @ second.derivative
        if second.basis is self.basis:
            return self.basis, second.derivative + times(self.derivative, np.eye(len(overlap)) - overlap)
        derivative = second.derivative - times(self.derivative, overlap)
        return np.concatenate([self.basis.T, second.basis.T]).T, np.concatenate(
            [self.derivative.T, derivative.T]
        ).T


def times(columns: np.ndarray, small: np.ndarray) -> np.ndarray:
    """Their product, stored column by column."""
    return (small.T @ columns.T).T


def of_means(problem: Problem, sample: Sample, residuals: np.ndarray) -> Smoother:
    """For each level's weighted mean. Its weights are 1/π over their realized sum."""
    count = len(problem.weights)
    levels = sample.levels
    inverse = sample.stands_for(problem)
    shares = inverse / sample.level_sums(inverse)[levels]
    basis = np.eye(count).take(levels, axis=1).T
    return Smoother(shares * problem.weights[levels], residuals, basis, basis * shares[:, None])
