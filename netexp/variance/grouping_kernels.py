"""Compiled loops that find which groups of units conflict, and pair them off."""

import numpy as np

from netexp.runtime.jit import kernel


@kernel
def conflicts_between(
    start: int,
    stop: int,
    by_group: tuple[np.ndarray, np.ndarray, np.ndarray],
    by_class: tuple[np.ndarray, np.ndarray, np.ndarray],
    indptr: np.ndarray,
    indices: np.ndarray,
    signature: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Rows of (group, a later group, their conflicts), for a run of groups.

    `by_group` and `by_class` hold the number of units of each group in each class, as the CSR arrays of
    that matrix and of its transpose. `counts` has the conflicts of each signature.
    """
    groups = len(by_group[0]) - 1
    totals = np.zeros(groups, dtype=np.int64)
    seen_by = np.zeros(groups, dtype=np.int32)
    found = np.empty((1_024, 3), dtype=np.int64)
    count = 0
    partners = np.empty(groups, dtype=np.int32)
    for group in range(start, stop):
        met = 0
        for at in range(by_group[0][group], by_group[0][group + 1]):
            row = by_group[1][at]
            mine = by_group[2][at]
            for entry in range(indptr[row], indptr[row + 1]):
                weight = mine * counts[np.uint32(signature[entry])]
                other = np.uint32(indices[entry])
                if not weight:
                    continue
                for member in range(by_class[0][other], by_class[0][other + 1]):
                    partner = np.uint32(by_class[1][member])
                    if seen_by[partner] <= group:
                        seen_by[partner] = group + 1
                        totals[partner] = 0
                        partners[met] = partner
                        met += 1
                    totals[partner] += weight * by_class[2][member]
        while count + met > len(found):
            fuller = found
            found = np.empty((2 * len(found), 3), dtype=np.int64)
            for at in range(3 * count):
                found[at // 3, at % 3] = fuller[at // 3, at % 3]
        for partner in partners[:met]:
            found[count, 0] = group
            found[count, 1] = partner
            found[count, 2] = totals[partner]
            count += partner > group
    return found[:count].copy()


@kernel
def pair_off(first: np.ndarray, second: np.ndarray, order: np.ndarray, groups: int) -> np.ndarray:
    """The group that each one joins, when edges are taken in this order and each group merges once."""
    joins = np.arange(groups)
    free = np.ones(groups, dtype=np.bool_)
    for edge in order:
        if free[first[edge]] and free[second[edge]]:
            joins[second[edge]] = first[edge]
            free[first[edge]] = free[second[edge]] = False
    return joins
