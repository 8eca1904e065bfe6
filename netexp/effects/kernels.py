"""The compiled loop of the effects' weights."""

import numpy as np

from netexp.runtime.jit import kernel


@kernel
def symmetric_sums(indptr: np.ndarray, indices: np.ndarray, x: np.ndarray, order: int) -> np.ndarray:
    """For each row, the sum of the elementary symmetric polynomials up to `order` in the x that it lists."""
    sums = np.empty(len(indptr) - 1)
    terms = np.empty(order + 1)
    for row in range(len(sums)):
        length = indptr[row + 1] - indptr[row]
        if length <= order:  # all of them together are a product, in which nothing cancels
            sums[row] = 1.0
            for entry in range(indptr[row], indptr[row + 1]):
                sums[row] *= 1 + x[indices[entry]]
            continue
        terms[:] = 0.0
        terms[0] = 1.0
        for entry in range(indptr[row], indptr[row + 1]):
            for degree in range(order, 0, -1):
                terms[degree] += x[indices[entry]] * terms[degree - 1]
        sums[row] = terms.sum()
    return sums
