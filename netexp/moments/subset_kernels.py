"""Compiled loops that pick some of a pattern's entries."""

import numpy as np

from netexp.runtime.jit import kernel


@kernel
def flagged_entries(
    start: int, stop: int, indptr: np.ndarray, indices: np.ndarray, signature: np.ndarray, flags: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a run of rows: how many entries of each have a flagged signature, and their columns and
    signatures.
    """
    lengths = np.empty(stop - start, dtype=np.int64)
    count = 0
    columns, kept = np.empty((2, indptr[-1] - indptr[0] + 1), dtype=np.int32)
    for row in range(start, stop):
        before = count
        for entry in range(indptr[row - start], indptr[row - start + 1]):
            columns[count] = indices[entry]
            kept[count] = signature[entry]
            count += flags[np.uint32(signature[entry])]
        lengths[row - start] = count - before
    return lengths, columns[:count].copy(), kept[:count].copy()


@kernel
def entries_within_groups(
    group_ptr: np.ndarray, parent: np.ndarray, indptr: np.ndarray, indices: np.ndarray, signature: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pattern over parts of classes that keeps only the pairs within a group.

    A part is what one class has in one group. Parts are sorted by group, and `parent` is each one's class.
    """
    slot = np.full(len(indptr) - 1, -1, dtype=np.int64)
    ordered = True
    for row in range(len(slot)):
        for entry in range(indptr[row] + 1, indptr[row + 1]):
            ordered &= indices[entry - 1] < indices[entry]
    pointer = np.zeros(len(parent) + 1, dtype=np.int64)
    found = np.empty((2, len(parent)), dtype=np.int32)
    count = 0
    for group in range(len(group_ptr) - 1):
        first = group_ptr[group]
        last = group_ptr[group + 1]
        for part in range(first, last):
            slot[parent[part]] = part
        for part in range(first, last):
            if count + last - first > found.shape[1]:
                fuller = found
                found = np.empty((2, 2 * found.shape[1]), dtype=np.int32)
                for at in range(count):
                    found[0, at] = fuller[0, at]
                    found[1, at] = fuller[1, at]
            start = indptr[parent[part]]
            stop = indptr[parent[part] + 1]
            if ordered and stop - start > 8 * (last - first):  # a long row and a small group
                for other in range(first, last):
                    entry = start
                    span = stop - start
                    while span > 1:
                        entry += (span >> 1) * (indices[entry + (span >> 1)] <= parent[other])
                        span -= span >> 1
                    if indices[entry] == parent[other]:
                        found[0, count] = other
                        found[1, count] = signature[entry]
                        count += 1
            else:
                for entry in range(start, stop):
                    if slot[indices[entry]] >= first:
                        found[0, count] = slot[indices[entry]]
                        found[1, count] = signature[entry]
                        count += 1
            pointer[part + 1] = count
    return pointer, found[0, :count].copy(), found[1, :count].copy()
