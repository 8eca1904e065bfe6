"""Compiled loops on the tall, thin matrices of the small-sample correction."""

import numpy as np

from netexp.runtime.jit import kernel


@kernel
def side_by_side(
    influence: np.ndarray, weights: np.ndarray, basis: np.ndarray, response: np.ndarray
) -> np.ndarray:
    """Rows of [influence, w ∘ basis, w ∘ response, w²]. `basis` and `response` come transposed."""
    width = len(basis)
    columns = np.empty((len(weights), 2 * width + 2))
    for row in range(len(weights)):
        weight = weights[row]
        columns[row, 0] = influence[row]
        for at in range(width):
            columns[row, 1 + at] = weight * basis[at, row]
            columns[row, 1 + width + at] = weight * response[at, row]
        columns[row, 2 * width + 1] = weight * weight
    return columns


@kernel
def weighted_halves(products: np.ndarray, weights: np.ndarray, width: int) -> tuple[np.ndarray, float]:
    """From W times `side_by_side`: M basis, and the sum of its products with M response, entry by entry."""
    of_basis = np.empty((len(weights), width))
    crossed = 0.0
    for row in range(len(weights)):
        total = 0.0
        for at in range(width):
            of_basis[row, at] = weights[row] * products[row, 1 + at]
            total += of_basis[row, at] * products[row, 1 + width + at]
        crossed += weights[row] * total
    return of_basis, crossed
