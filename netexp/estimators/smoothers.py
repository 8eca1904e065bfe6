"""How each kind of fit responds to the observed outcomes, for the small-sample correction."""

from dataclasses import dataclass

import numpy as np

from netexp.estimators.problem import Problem, Sample
from netexp.variance.linearization import Smoother


@dataclass(frozen=True, eq=False)
class Response:
    """Imputations that are linear in the observed outcomes y, at least near the fit: f = Jθ(y)."""

    basis: np.ndarray  # the Jacobian at the observed cells
    target: np.ndarray  # c'Σ of the Jacobian over all units, over n
    derivative: np.ndarray  # of θ: observed cells by coefficients

    @classmethod
    def of(cls, problem: Problem, sample: Sample, jacobian: np.ndarray, derivative: np.ndarray) -> "Response":
        """From the Jacobian as units by levels by coefficients."""
        totals = problem.weighted(np.ones(problem.size)) @ jacobian.reshape(problem.size, -1)
        target = problem.weights @ totals.reshape(len(problem.weights), -1) / problem.size
        return cls(jacobian.reshape(-1, jacobian.shape[2]).take(sample.cells, axis=0), target, derivative)

    def then(self, second: "Response") -> "Response":
        """With a second fit, which takes this one's residuals for its outcomes."""
        derivative = second.derivative - self.derivative @ (self.basis.T @ second.derivative)
        if np.array_equal(second.basis, self.basis):
            return Response(self.basis, self.target, self.derivative + derivative)
        both = zip((self.basis, self.target, self.derivative), (second.basis, second.target, derivative))
        return Response(*map(np.hstack, both))

    def smoother(self, residuals: np.ndarray, direct: np.ndarray) -> Smoother:
        """For the estimate c'Σf/n + direct'(y - f), where the second term is over the observed cells."""
        weights = direct + self.derivative @ (self.target - direct @ self.basis)
        return Smoother(weights, residuals, self.basis, self.derivative)


def of_means(problem: Problem, sample: Sample, residuals: np.ndarray) -> Smoother:
    """For each level's weighted mean. Its weights are 1/π over their realized sum."""
    count = len(problem.weights)
    levels = sample.cells % count
    inverse = sample.expansion(problem).ravel()[sample.cells]
    shares = inverse / np.bincount(levels, inverse, count)[levels]
    basis = np.eye(count).take(levels, axis=0)
    return Smoother(shares * problem.weights[levels], residuals, basis, basis * shares[:, None])
