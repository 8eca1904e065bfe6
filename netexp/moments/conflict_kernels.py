"""Compiled loops that count conflicts by group, and pair the groups off."""

from typing import Any

import numpy as np

from netexp.runtime.jit import inlined, kernel

_NUDGE = 2.0**-50  # of a score, for each step of a mark: enough to break a tie, and no more


@inlined
def _table_size(entries: int) -> int:
    size = 4
    while size < 4 * entries:
        size *= 2
    return size


@inlined
def _slot_of(group: int, slots: np.ndarray, partners: np.ndarray, first: int) -> np.uint64:
    """Where the hash table has this group's position among the `partners`, or else room for it.

    Positions before the `first` belong to earlier rows and count as empty, so the table is never cleared.
    """
    mask = np.uint64(len(slots) - 1)
    slot = (np.uint64(group) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
    while slots[slot] >= first and partners[np.uint64(slots[slot])] != group:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def count_by_group(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    signature: np.ndarray,
    conflicts: np.ndarray,
    has_conflicts: np.ndarray,
    classes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a run of classes: a pointer, the other groups that each conflicts with, and levels by those entries
    with the conflicts of one of its units.

    `conflicts` is signatures by levels. `classes` has the group of each, and its number of units.
    """
    levels = np.uint64(conflicts.shape[1])
    longest = 0
    for row in range(stop - start):
        longest = max(longest, indptr[row + 1] - indptr[row])
    slots = np.full(_table_size(longest), -1, dtype=np.int64)
    pointer = np.zeros(stop - start + 1, dtype=np.int64)
    partners = np.empty(indptr[-1] - indptr[0], dtype=np.int32)
    counts = np.empty((len(partners), conflicts.shape[1]), dtype=np.int32)
    found = 0
    for row in range(stop - start):
        first = pointer[row + 1] = found
        if classes[start + row, 1] == 0:
            continue
        own = latest = classes[start + row, 0]
        at = np.uint64(0)
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            block = np.uint32(signature[entry])
            if not has_conflicts[block]:
                continue
            other = np.uint32(indices[entry])
            group = classes[other, 0]
            if group == own or classes[other, 1] == 0:
                continue
            if group != latest:  # the members of a cluster tend to follow each other
                latest = group
                slot = _slot_of(group, slots, partners, first)
                if slots[slot] < first:
                    slots[slot] = found
                    partners[found] = group
                    for level in range(levels):
                        counts[np.uint64(found), level] = 0
                    found += 1
                at = np.uint64(slots[slot])
            for level in range(levels):
                counts[at, level] += classes[other, 1] * conflicts[block, level]
        pointer[row + 1] = found
    return pointer, partners[:found].copy(), counts[:found].copy()


@kernel
def count_outside(
    pointer: np.ndarray,
    partners: np.ndarray,
    counts: np.ndarray,
    own: np.ndarray,
    merged: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to each row of `out` its counts with the groups that were not `merged` with its `own`."""
    for row in range(len(own)):
        mine = merged[own[row]]
        for level in range(counts.shape[1]):
            total = 0
            for entry in range(np.uint64(pointer[row]), np.uint64(pointer[row + 1])):
                total += counts[entry, level] * (merged[np.uint32(partners[entry])] != mine)
            out[row, level] = total


@kernel
def _busy_rows_by_owner(owner: np.ndarray, indptr: np.ndarray) -> np.ndarray:
    """The rows that have entries, in the order of their owners, by a radix sort."""
    order = np.empty(len(owner), dtype=np.int32)
    count = largest = 0
    for row in range(len(owner)):
        order[count] = row
        count += indptr[row + 1] > indptr[row]
        largest = max(largest, owner[row])
    order = order[:count]
    digits = min(_table_size(count), 2**16)
    unit = 1
    while unit <= largest:
        starts = np.zeros(digits + 1, dtype=np.int32)
        for at in range(count):
            starts[((owner[order[at]] // unit) & (digits - 1)) + 1] += 1
        for digit in range(digits):
            starts[digit + 1] += starts[digit]
        placed = np.empty(count, dtype=np.int32)
        for at in range(count):
            digit = (owner[order[at]] // unit) & (digits - 1)
            placed[starts[digit]] = order[at]
            starts[digit] += 1
        order = placed
        unit *= digits
    return order


@kernel
def merged_rows(
    owner: np.ndarray, indptr: np.ndarray, indices: np.ndarray, counts: np.ndarray, joins: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Add up the rows that have one `owner`, and the columns that have one number in `joins`, or else are the
    same.

    Leave out the diagonal. Give the owners that had entries, rising, and the arrays of their CSR matrix.
    """
    order = _busy_rows_by_owner(owner, indptr)
    longest = length = 0
    for at in range(len(order)):
        length *= at > 0 and owner[order[at]] == owner[order[at - 1]]
        length += indptr[order[at] + 1] - indptr[order[at]]
        longest = max(longest, length)
    slots = np.full(_table_size(min(longest, len(joins) or longest)), -1, dtype=np.int64)
    owners = np.empty(len(order), dtype=np.int32)
    pointer = np.zeros(len(order) + 1, dtype=np.int64)
    partners = np.empty(len(indices), dtype=np.int32)
    totals = np.empty(len(indices), dtype=np.int64)
    rows = found = 0
    for row in order:
        own = owner[row]
        if rows == 0 or owners[rows - 1] != own:
            owners[rows] = own
            rows += 1
        first = pointer[rows - 1]
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            group = joins[np.uint32(indices[entry])] if len(joins) else indices[entry]
            if group == own:
                continue
            slot = _slot_of(group, slots, partners, first)
            if slots[slot] < first:
                slots[slot] = found
                partners[np.uint64(found)] = group
                totals[np.uint64(found)] = counts[entry]
                found += 1
            else:
                totals[np.uint64(slots[slot])] += counts[entry]
        pointer[rows] = found
    return owners[:rows], pointer[: rows + 1], partners[:found], totals[:found]


@kernel
def row_products(
    indptr: np.ndarray, indices: np.ndarray, counts: np.ndarray, values: np.ndarray
) -> np.ndarray:
    products = np.zeros(len(indptr) - 1, dtype=np.int64)
    for row in range(len(products)):
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            products[row] += counts[entry] * values[np.uint32(indices[entry])]
    return products


@inlined
def _score(count: int, groups: np.ndarray, one: int, other: Any, most: float) -> float:
    """Conflicts for the product of the two sizes; not positive for groups that may not merge."""
    if groups[one, 0] + groups[other, 0] > most:
        return 0.0
    return count / (groups[one, 0] * groups[other, 0]) * (1 - _NUDGE * (groups[one, 1] + groups[other, 1]))


@kernel
def pair_off(
    owner: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    counts: np.ndarray,
    groups: np.ndarray,
    most: float,
) -> np.ndarray:
    """The group that each one joins, if mergers are taken from the best score down and each group merges
    once. `groups` has the size and the mark of each. Of equal mergers, that with the first groups is taken.

    The suitor algorithm of Manne and Halappanavar (2014) finds these mergers without sorting them.
    """
    suitor = np.full(len(groups), -1, dtype=np.int32)
    offer = np.zeros(len(groups))
    row_of = np.empty(len(groups), dtype=np.int32)
    for row in range(len(owner)):
        seeking = owner[row]
        row_of[seeking] = row
        while seeking >= 0:
            best = -1
            top = 0.0
            for entry in range(np.uint64(indptr[row_of[seeking]]), np.uint64(indptr[row_of[seeking] + 1])):
                other = np.uint32(indices[entry])
                score = _score(counts[entry], groups, seeking, other, most)
                is_better = (score > top) | ((score == top) & (other < best))
                is_welcome = (score > offer[other]) | ((score == offer[other]) & (seeking < suitor[other]))
                if is_better & is_welcome:
                    best = indices[entry]
                    top = score
            if best < 0:
                break
            rejected = suitor[best]
            suitor[best] = seeking
            offer[best] = top
            seeking = rejected
    for group in range(len(groups)):
        if not 0 <= suitor[group] < group:
            suitor[group] = group
    return suitor


@kernel
def best_partners(
    owner: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    counts: np.ndarray,
    groups: np.ndarray,
    most: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For some rows of the graph: the partner that `pair_off` would try first, or -1. Also mark the entries
    that may merge.
    """
    best = np.full(len(owner), -1, dtype=np.int32)
    may_merge = np.empty(len(indices), dtype=np.bool_)
    for row in range(len(owner)):
        top = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            score = _score(counts[entry], groups, owner[row], indices[entry], most)
            may_merge[entry] = score > 0
            if score > top or (score == top and indices[entry] < best[row]):
                best[row] = indices[entry]
                top = score
    return best, may_merge


@kernel
def paired_groups(partner: np.ndarray, groups: np.ndarray, marks: int) -> tuple[np.ndarray, np.ndarray]:
    """From `pair_off`: each group's new number, and the size and the mark, which stays under `marks`, of each
    new one.
    """
    joins = np.empty(len(partner), dtype=np.int32)
    paired = np.zeros(groups.shape)
    count = 0
    for group in range(len(partner)):
        joins[group] = count if partner[group] == group else joins[partner[group]]
        count += partner[group] == group
        paired[joins[group], 0] += groups[group, 0]
        mark = paired[joins[group], 1] + groups[group, 1]
        paired[joins[group], 1] = mark - marks * (mark >= marks)
    return joins, paired[:count]
