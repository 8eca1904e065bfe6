"""Compiled loops that find dependent pairs and tell which of them have the same answer.

Things are compared by keys of 128 bits, sums of hashes that ignore order. Among a billion different
things, two share a key with a chance of about 1e-21.
"""

import numpy as np

from netexp.runtime.jit import inlined, kernel

_ODD = np.uint64(0x9E3779B97F4A7C15)
_OTHER = np.uint64(0xD6E8FEB86659FD93)


@inlined
def _mix(value: np.uint64) -> np.uint64:
    """The finalizer of SplitMix64."""
    value += _ODD
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def row_keys(indptr: np.ndarray, high: np.ndarray, low: np.ndarray, salt: np.ndarray) -> np.ndarray:
    """A key for each row's salt and its multiset of (high, low), both under 2**32."""
    keys = np.empty((len(salt), 2), dtype=np.uint64)
    for row in range(len(salt)):
        first = _mix(_mix(np.uint64(salt[row])))
        second = _mix(first)
        for entry in range(indptr[row], indptr[row + 1]):
            value = (np.uint64(high[entry]) << np.uint64(32)) | np.uint64(low[entry])
            first += _mix(value)
            second += _mix(value * _OTHER + _ODD)
        keys[row, 0], keys[row, 1] = first, second
    return keys


@kernel
def entry_tags(indptr: np.ndarray, kind: np.ndarray, high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """A hash of each entry's (high, low) together with its row's kind."""
    tags = np.empty(len(low), dtype=np.uint64)
    for row in range(len(kind)):
        base = _mix(np.uint64(kind[row]))
        for entry in range(indptr[row], indptr[row + 1]):
            tags[entry] = _mix(base + ((np.uint64(high[entry]) << np.uint64(32)) | np.uint64(low[entry])))
    return tags


@kernel
def intern(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct keys in order of appearance. Also give the first position of each."""
    number = np.empty(len(keys), dtype=np.int32)
    first = np.empty(len(keys), dtype=np.int64)
    distinct = np.empty((len(keys), 2), dtype=np.uint64)
    count, at, size = 0, 0, 1024
    while at < len(keys):  # one round for each size of the table
        size *= 8
        mask, slots = np.uint64(size - 1), np.full(size, -1, dtype=np.int32)
        for old in range(count):
            slot = (distinct[old, 0] ^ (distinct[old, 1] >> np.uint64(17))) & mask
            while slots[slot] >= 0:
                slot = (slot + np.uint64(1)) & mask
            slots[slot] = old
        while at < len(keys) and 2 * count < size:
            left, right = keys[at, 0], keys[at, 1]
            slot = (left ^ (right >> np.uint64(17))) & mask
            while slots[slot] >= 0 and (
                distinct[slots[slot], 0] != left or distinct[slots[slot], 1] != right
            ):
                slot = (slot + np.uint64(1)) & mask
            if slots[slot] < 0:
                slots[slot], first[count], distinct[count, 0], distinct[count, 1] = count, at, left, right
                count += 1
            number[at] = slots[slot]
            at += 1
    return number, first[:count].copy()


@kernel
def count_partners(
    rows: np.ndarray, indptr: np.ndarray, columns: np.ndarray, column_ptr: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """For each of `rows`, the number of rows that share a column with it."""
    seen_by = np.zeros(len(indptr) - 1, dtype=np.int32)
    counts = np.empty(len(rows), dtype=np.int64)
    for at in range(len(rows)):
        count, stamp = 0, at + 1
        for entry in range(indptr[rows[at]], indptr[rows[at] + 1]):
            for member in range(column_ptr[columns[entry]], column_ptr[columns[entry] + 1]):
                other = np.uint32(members[member])
                count += seen_by[other] != stamp
                seen_by[other] = stamp
        counts[at] = count
    return counts


@kernel
def list_partners(
    start: int,
    stop: int,
    indptr: np.ndarray,
    columns: np.ndarray,
    tags: np.ndarray,
    group: np.ndarray,
    column_ptr: np.ndarray,
    members: np.ndarray,
    member_tags: np.ndarray,
    partners: np.ndarray,
) -> np.ndarray:
    """Fill `partners` for a run of rows, and give each pair a key for what the two share.

    Shared columns are summed within their `group` and hashed again, so the key knows which of them
    lie together. The key of (j, i) is that of (i, j) with its halves swapped.
    """
    place = np.zeros(len(indptr) - 1, dtype=np.int32)  # one more than the partner's position
    keys = np.zeros((len(partners), 2), dtype=np.uint64)
    inner = np.zeros((len(partners), 2), dtype=np.uint64)
    open_group = np.empty(len(partners), dtype=np.int32)
    count = 0
    for row in range(start, stop):
        row_start = count
        for entry in range(indptr[row], indptr[row + 1]):
            column, mine = columns[entry], tags[entry]
            here = group[column]
            for member in range(column_ptr[column], column_ptr[column + 1]):
                other, theirs = np.uint32(members[member]), member_tags[member]
                if place[other] <= row_start:
                    partners[count], open_group[count] = other, here
                    count += 1
                    place[other] = count
                at = np.uint32(place[other] - 1)
                if open_group[at] != here:
                    keys[at, 0] += _mix(inner[at, 0])
                    keys[at, 1] += _mix(inner[at, 1])
                    inner[at, 0], inner[at, 1], open_group[at] = 0, 0, here
                inner[at, 0] += _mix(mine * _OTHER + theirs)
                inner[at, 1] += _mix(theirs * _OTHER + mine)
        for entry in range(row_start, count):
            keys[entry, 0] += _mix(inner[entry, 0])
            keys[entry, 1] += _mix(inner[entry, 1])
    return keys


@kernel
def add_parents(
    start: int,
    stop: int,
    pair_ptr: np.ndarray,
    partners: np.ndarray,
    label: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    signature: np.ndarray,
    mirror: np.ndarray,
    keys: np.ndarray,
) -> np.ndarray:
    """Look each pair up in a coarser pattern with sorted rows, and fold that signature into its key."""
    parents = np.empty(len(keys), dtype=np.int32)
    at = 0
    for row in range(start, stop):
        first, length = indptr[label[row]], indptr[label[row] + 1] - indptr[label[row]]
        for entry in range(pair_ptr[row], pair_ptr[row + 1]):
            target, found, span = label[partners[entry]], first, length
            while span > 1:
                half = span >> 1
                found += half * (indices[found + half] <= target)
                span -= half
            parents[at] = signature[found]
            keys[at, 0] += _mix(np.uint64(parents[at]))
            keys[at, 1] += _mix(np.uint64(mirror[parents[at]]))
            at += 1
    return parents
