"""Bell and McCaffrey's correction and degrees of freedom, for any bound and any linear fit.

For weights w, M = diag(w) W diag(w) is the matrix of the variance estimate in the residuals, and
M̃ = (I - H)'M(I - H) is its matrix in the outcomes. For independent outcomes of one variance, the estimate's
mean is off by tr M̃ / tr M, and it varies like a chi-square with (tr M̃)² / tr(M̃²) degrees of freedom.
"""

import numpy as np

from netexp.variance.linearization import Smoother

_MOST_LEVERAGE = 0.9


def fit_traces(
    smoother: Smoother, weights: np.ndarray, columns: np.ndarray, products: np.ndarray
) -> tuple[float, float]:
    """What the fit adds to tr M to give tr M̃, and to tr(M²) to give tr(M̃²).

    `columns` is `side_by_side`, and `products` is W times it. With B the basis and Q the response,
    (I - H)(I - H)' = I + B(Q'Q)B' - BQ' - QB', so no matrix of rows by rows is needed.
    """
    from netexp.variance.small_sample_kernels import small_traces, weighted_halves

    width = smoother.basis.shape[1]
    if not width:
        return 0.0, 0.0
    gram = smoother.response.T @ smoother.response
    both = slice(1, 1 + 2 * width)
    inner = columns[:, both].T @ products[:, both]  # [B, Q]'M[B, Q]
    of_basis, crossed = weighted_halves(products, weights, width)
    trace, square, through_basis = small_traces(gram, inner, gram @ inner[:width], of_basis.T @ of_basis)
    return trace, square + 2 * (through_basis - 2 * crossed)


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
