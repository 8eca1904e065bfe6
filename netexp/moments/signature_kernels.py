"""Compiled loops that find dependent pairs and tell which of them have the same answer.

Things are compared by keys of 128 bits, sums of hashes that ignore order. Among a billion different
things, two share a key with a chance of about 1e-21.
"""

import numpy as np

from netexp.runtime.jit import inlined, kernel, lean

_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_OTHER = np.uint64(0xD6E8FEB86659FD93)


@inlined
def _mix(value: np.uint64) -> np.uint64:
    """The finalizer of SplitMix64."""
    value += _ODD
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inlined
def _slot_of(left: np.uint64, right: np.uint64, slots: np.ndarray, keys: np.ndarray) -> np.uint64:
    """Where the hash table has this key, or else room for it."""
    mask = np.uint64(len(slots) - 1)
    slot = (left ^ (right >> np.uint64(17))) & mask
    while slots[slot] >= 0 and (keys[slots[slot], 0] != left or keys[slots[slot], 1] != right):
        slot = (slot + np.uint64(1)) & mask
    return slot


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
        keys[row, 0] = first
        keys[row, 1] = second
    return keys


@kernel
def intern(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct keys in order of appearance. Also give the first position of each."""
    number = np.empty(len(keys), dtype=np.int32)
    first = np.empty(len(keys), dtype=np.int64)
    distinct = np.empty((len(keys), 2), dtype=np.uint64)
    count = 0
    at = 0
    size = 1024
    while at < len(keys):  # one round for each size of the table
        size *= 8
        slots = np.full(size, -1, dtype=np.int32)
        for old in range(count):
            slots[_slot_of(distinct[old, 0], distinct[old, 1], slots, distinct)] = old
        while at < len(keys) and 2 * count < size:
            left = keys[at, 0]
            right = keys[at, 1]
            slot = _slot_of(left, right, slots, distinct)
            if slots[slot] < 0:
                slots[slot] = count
                first[count] = at
                distinct[count, 0] = left
                distinct[count, 1] = right
                count += 1
            number[at] = slots[slot]
            at += 1
    return number, first[:count].copy()


@kernel
def count_partners(
    rows: np.ndarray,
    indptr: np.ndarray,
    columns: np.ndarray,
    column_ptr: np.ndarray,
    members: np.ndarray,
    split: int,
) -> np.ndarray:
    """For each of `rows`, the number of rows that share a column with it."""
    seen_by = np.zeros(len(indptr) - 1, dtype=np.int32)
    counts = np.empty(len(rows), dtype=np.int64)
    for at in range(len(rows)):
        count = 0
        stamp = at + 1
        for entry in range(indptr[rows[at]], indptr[rows[at] + 1]):
            for member in range(column_ptr[columns[entry]], column_ptr[columns[entry] + 1]):
                other = np.uint32(members[member])
                count += (seen_by[other] != stamp) & ((split == 0) | ((other < split) != (rows[at] < split)))
                seen_by[other] = stamp
        counts[at] = count
    return counts


@inlined
def _coarse_signature(coarse: tuple[np.ndarray, ...], row: int, other: int) -> int:
    label, indptr, indices, signature, _ = coarse
    first = indptr[label[row]]
    span = indptr[label[row] + 1] - indptr[label[row]]
    while span > 1:
        half = span >> 1
        first += half * (indices[first + half] <= label[other])
        span -= half
    return signature[first]


@lean
def list_partners(
    start: int,
    stop: int,
    by_row: tuple[np.ndarray, np.ndarray, np.ndarray],
    by_column: tuple[np.ndarray, np.ndarray, np.ndarray],
    setting: np.ndarray,
    grouped: bool,
    split: int,
    window: tuple[int, int],
    coarse: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    place: np.ndarray,
    sums: np.ndarray,
    slots: np.ndarray,
    keys: np.ndarray,
    examples: np.ndarray,
    pointer: np.ndarray,
    partners: np.ndarray,
    signature: np.ndarray,
) -> int:
    """List the partners of a run of rows, with a signature for what each two share. Give the number of
    signatures, or -1 if `keys` and `examples` (row, partner and coarse signature) have too little room.

    A pair's key holds both rows' kinds, and their tags in each shared column with that column's `setting`. If
    columns are `grouped`, the setting is their group, and the key knows only which of them lie together. The
    key of (j, i) is that of (i, j) with its halves swapped. `coarse` is a sorted pattern, with its labels and
    mirror, whose signature is folded in. `place` has, for each row, scratch (zero, or -1 to pass the row
    over) and its kind. With a `split`, rows before it pair only with those from it on. A pair is
    listed only if its first shared column lies in the `window`.
    """
    (indptr, columns, tags) = by_row
    (column_ptr, members, member_tags) = by_column
    count = found = 0
    for row in range(start, stop):
        pointer[row - start] = count
        met = 0
        if place[row, 0] < 0:
            continue
        before = within = 0  # the partners that were first met before the window, and up to its end
        for entry in range(indptr[row], indptr[row + 1]):
            column = columns[entry]
            mine = np.uint64(tags[entry])
            salt = np.uint64(0) if grouped else _mix(np.uint64(setting[column]))
            here = np.uint64(setting[column] if grouped else 0)
            for member in range(column_ptr[column], column_ptr[column + 1]):
                other = np.uint32(members[member])
                theirs = np.uint64(member_tags[member])
                at = place[other, 0] - 1
                if at < -1 or (split and (other < split) == (row < split)):
                    continue
                left = _mix(salt + (mine << _HALF) + theirs)
                right = _mix(salt + (theirs << _HALF) + mine)
                if at < 0:
                    partners[count + met] = other
                    place[other, 0] = met + 1
                    sums[met, 0] = left
                    sums[met, 1] = right
                    sums[met, 2] = 0
                    sums[met, 3] = 0
                    sums[met, 4] = here
                    met += 1
                elif sums[at, 4] == here:
                    sums[at, 0] += left
                    sums[at, 1] += right
                else:
                    sums[at, 2] += _mix(sums[at, 0])
                    sums[at, 3] += _mix(sums[at, 1])
                    sums[at, 0] = left
                    sums[at, 1] = right
                    sums[at, 4] = here
            if column < window[0]:
                before = met
            if column < window[1]:
                within = met
        for at in range(met):
            place[np.uint32(partners[count + at]), 0] = 0
        for at in range(before, within):
            partners[count] = partners[count + before]
            left = sums[at, 0]
            right = sums[at, 1]
            if grouped:
                left = _mix(left) + sums[at, 2]
                right = _mix(right) + sums[at, 3]
            mine = np.uint64(place[row, 1])
            theirs = np.uint64(place[np.uint32(partners[count]), 1])
            left += _mix(((mine << _HALF) + theirs) * _OTHER + _ODD)
            right += _mix(((theirs << _HALF) + mine) * _OTHER + _ODD)
            if grouped and len(coarse[0]):  # with one group, the two kinds tell the coarse signature
                parent = _coarse_signature(coarse, row, partners[count])
                left = _mix(left) + np.uint64(parent)
                right = _mix(right) + np.uint64(coarse[4][parent])
            slot = _slot_of(left, right, slots, keys)
            if slots[slot] < 0:
                if found == len(keys):
                    return -1
                parent = _coarse_signature(coarse, row, partners[count]) if len(coarse[0]) else 0
                slots[slot] = found
                keys[found, 0] = left
                keys[found, 1] = right
                examples[found, 0] = row
                examples[found, 1] = partners[count]
                examples[found, 2] = parent
                found += 1
            signature[count] = slots[slot]
            count += 1
    pointer[stop - start] = count
    return found
