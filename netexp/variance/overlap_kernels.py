"""Compiled products with a matrix of ones and zeros."""

import numpy as np

from netexp.runtime.jit import kernel


@kernel
def sum_listed(
    start: int, stop: int, indptr: np.ndarray, indices: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """out[i] is the sum of x over the columns that row i lists."""
    for row in range(start, stop):
        for column in range(x.shape[1]):
            total = 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                total += x[np.uint32(indices[entry]), column]
            out[row, column] = total


@kernel
def sum_overlapping(
    start: int,
    stop: int,
    indptr: np.ndarray,
    columns: np.ndarray,
    column_ptr: np.ndarray,
    members: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[i] is the sum of x over the rows that share a column with row i, each counted once."""
    seen_by = np.zeros(len(x), dtype=np.int32)
    for row in range(start, stop):
        for entry in range(indptr[row], indptr[row + 1]):
            for member in range(column_ptr[columns[entry]], column_ptr[columns[entry] + 1]):
                other = np.uint32(members[member])
                if seen_by[other] <= row:
                    seen_by[other] = row + 1
                    for column in range(x.shape[1]):
                        out[row, column] += x[other, column]
