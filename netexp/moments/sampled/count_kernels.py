"""Compiled counts of how often two (unit, level) are realized together, from bit-packed draws."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from netexp.runtime.jit import inlined, kernel


@intrinsic
def _popcount(context: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@inlined
def _together(first: np.ndarray, second: np.ndarray) -> np.uint64:
    total = np.uint64(0)
    for word in range(len(first)):
        total += _popcount(first[word] & second[word])
    return total


@kernel
def count_listed(
    start: int, stop: int, indptr: np.ndarray, indices: np.ndarray, bits: np.ndarray, counts: np.ndarray
) -> None:
    """Add to `counts` (entries by levels by levels) for the entries on and above the diagonal."""
    for unit in range(start, stop):
        for entry in range(indptr[unit], indptr[unit + 1]):
            if indices[entry] >= unit:
                for a in range(bits.shape[1]):
                    for b in range(bits.shape[1]):
                        counts[entry, a, b] += _together(bits[unit, a], bits[indices[entry], b])


@kernel
def count_all(start: int, stop: int, bits: np.ndarray, counts: np.ndarray) -> None:
    """Add to the lower triangle of `counts`. Four rows share each pass over the others."""
    size, words = bits.shape
    for other in range(start, size):  # the outer loop, so that the few rows of this call stay in the cache
        theirs = bits[other]
        for row in range(start, stop, 4):
            last = stop - 1
            one = bits[row]
            two = bits[min(row + 1, last)]
            three = bits[min(row + 2, last)]
            four = bits[min(row + 3, last)]
            first = second = third = fourth = np.uint64(0)
            for word in range(words):
                shared = theirs[word]
                first += _popcount(one[word] & shared)
                second += _popcount(two[word] & shared)
                third += _popcount(three[word] & shared)
                fourth += _popcount(four[word] & shared)
            for offset, total in enumerate((first, second, third, fourth)):
                if row + offset < stop:
                    counts[other, row + offset] += total


@kernel
def mirrored(counts: np.ndarray, draws: int) -> np.ndarray:
    """Shares of the draws from the lower triangle, with minus one sighting where there was none."""
    size = len(counts)
    joint = np.empty((size, size))
    for top in range(0, size, 32):  # in tiles, as the mirror image is written against the grain
        for left in range(0, top + 1, 32):
            for row in range(top, min(top + 32, size)):
                for column in range(left, min(left + 32, row + 1)):
                    share = counts[row, column] / draws if counts[row, column] else -1 / draws
                    joint[row, column] = joint[column, row] = share
    return joint


@kernel
def count_ones(bits: np.ndarray) -> np.ndarray:
    counts = np.empty(bits.shape[:2], dtype=np.int64)
    for unit in range(bits.shape[0]):
        for level in range(bits.shape[1]):
            counts[unit, level] = _together(bits[unit, level], bits[unit, level])
    return counts
