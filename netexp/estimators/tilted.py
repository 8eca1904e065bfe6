"""The mean of the units' effects times fixed factors, as for a moderator's slope. The factors may be
negative.
"""

import numpy as np

from netexp.errors import Undefined
from netexp.estimators.base import Imputing
from netexp.estimators.fit import Fit
from netexp.estimators.problem import Problem, Sample
from netexp.variance.linearization import Linearization, Smoother


def tilted_fit(
    estimator: Imputing, problem: Problem, sample: Sample, factors: np.ndarray, regressors: np.ndarray
) -> Fit:
    """The mean of factors × c'[f + R(y - f)/π].

    Horvitz-Thompson keeps f = 0, and so stays unbiased. Any other estimator's f is refitted at each level on
    the `regressors`, whose span holds the factors. For Hájek's that gives weighted least squares.
    """
    imputed = estimator._impute(problem, sample)
    units = sample.units
    levels = sample.levels
    expansion = sample.stands_for(problem)
    residuals = sample.values - imputed.take(sample.cells)
    scaled = problem.weighted(factors) / problem.size
    estimate = scaled @ imputed @ problem.weights
    weights = expansion * factors[units] * problem.weights[levels] / problem.size
    if not imputed.any():
        return Fit(
            float(estimate + weights @ residuals), Linearization(units, levels, weights, weights * residuals)
        )
    basis = (np.eye(len(problem.weights))[levels, :, None] * regressors[units, None, :]).reshape(
        len(units), -1
    )
    if sample.counts.min() <= np.linalg.matrix_rank(regressors.T @ regressors):
        raise Undefined("too few units are observed at some level for its slopes")
    response = (basis * expansion[:, None]) @ np.linalg.pinv(
        (basis.T * expansion) @ basis, 1e-12, hermitian=True
    )
    realized = response @ np.outer(problem.weights, scaled @ regressors).ravel()
    left = residuals - basis @ (residuals @ response)
    smoother = Smoother(realized, left, basis, response)
    return Fit(
        float(estimate + realized @ residuals),
        Linearization(units, levels, weights, weights * left, lambda: smoother),
    )
