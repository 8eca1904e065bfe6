"""Compiled loops on the tall, thin matrices of the small-sample correction."""

import numpy as np

from netexp.runtime.jit import kernel, lean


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


@lean
def weighted_squares(values: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for row in range(len(values)):
        total += weights[row] * values[row] * values[row]
    return total


@lean
def small_traces(
    gram: np.ndarray, inner: np.ndarray, top: np.ndarray, outer: np.ndarray
) -> tuple[float, float, float]:
    """tr A, tr(A²) and tr(gram outer), for A = [[gram, -I], [-I, 0]] inner. `top` is gram times inner's first
    rows.
    """
    width = len(gram)
    trace = square = through_outer = 0.0
    for a in range(2 * width):
        for b in range(2 * width):
            entry = top[a, b] - inner[width + a, b] if a < width else -inner[a - width, b]
            mirror = top[b, a] - inner[width + b, a] if b < width else -inner[b - width, a]
            trace += entry * (a == b)
            square += entry * mirror
            if a < width and b < width:
                through_outer += gram[a, b] * outer[a, b]
    return trace, square, through_outer
