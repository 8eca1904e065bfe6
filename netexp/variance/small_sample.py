"""Bell and McCaffrey's correction and degrees of freedom, for any bound and any linear fit.

For weights w, M = diag(w) W diag(w) is the matrix of the variance estimate in the residuals, and
M̃ = (I - H)'M(I - H) is its matrix in the outcomes. For independent outcomes of one variance, the estimate's
mean is off by tr M̃ / tr M, and it varies like a chi-square with (tr M̃)² / tr(M̃²) degrees of freedom.
"""

import numpy as np

from netexp.variance.linearization import Smoother

_MOST_LEVERAGE = 0.9


def traces(
    gram: np.ndarray, inner: np.ndarray, outer: np.ndarray, trace: float, square: float
) -> tuple[float, float]:
    """tr M̃ and tr(M̃²), from response'response, S'MS, S'M²S, tr M and tr(M²), where S = [basis, response].

    (I - H)(I - H)' = I + S C S' for a small matrix C, so no matrix of rows by rows is needed.
    """
    if not len(gram):
        return trace, square
    identity = np.eye(len(gram))
    core = np.block([[gram, -identity], [-identity, 0 * identity]])
    inner = core @ inner
    return trace + float(np.trace(inner)), square + 2 * float(np.sum(core * outer)) + float(
        np.sum(inner * inner.T)
    )


def equivalent_count(sizes: np.ndarray) -> float:
    """The number of equal clusters that would tell as much as clusters of these sizes."""
    return float(np.sum(sizes) ** 2 / np.sum(np.square(sizes, dtype=float)))


def cluster_factors(cluster: np.ndarray, smoother: Smoother) -> np.ndarray:
    """For each row, 1 / (1 - h), as in the jackknife. h is its cluster's leverage along the estimate's
    weights.
    """
    weights = smoother.weights
    count = int(cluster.max(initial=0)) + 1
    fitted = np.zeros(count)
    for basis, response in zip(smoother.basis.T, smoother.response.T):
        fitted += np.bincount(cluster, weights * basis, count) * np.bincount(
            cluster, weights * response, count
        )
    squares = np.bincount(cluster, weights**2, count)
    leverage = np.divide(fitted, squares, out=np.zeros(count), where=squares > 0)
    return (1 / (1 - np.clip(leverage, 0, _MOST_LEVERAGE)))[cluster]
