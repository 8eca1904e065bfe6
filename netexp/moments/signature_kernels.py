"""Compiled loops that find dependent pairs and tell which of them have the same answer.

Things are compared by keys of 128 bits, sums of hashes that ignore order. Among a billion different
things, two share a key with a chance of about 1e-21.
"""

from typing import Any

import numpy as np

from netexp.runtime.jit import inlined, kernel, lean

_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_0, _1, _2 = np.arange(3, dtype=np.uint64)  # indices without a sign need no check for wrapping around
_UNMET = _0
_PASSED_OVER = _1
_FIRST_SLOT = _2
_SUMS = np.uint64(4)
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
    slot = ((left >> _HALF) ^ (right >> np.uint64(17))) & mask
    while slots[slot] >= 0:
        known = np.uint32(slots[slot])
        if keys[known, 0] == left and keys[known, 1] == right:
            break
        slot = (slot + _1) & mask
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
def random_codes(count: int, salt: int) -> np.ndarray:
    """Two odd numbers for each of `count` things, one after the other."""
    codes = np.empty(2 * count, dtype=np.uint64)
    for at in range(len(codes)):
        codes[at] = _mix(np.uint64(at) * _OTHER + _mix(np.uint64(salt))) | _1
    return codes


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
    window: tuple[int, int],
) -> np.ndarray:
    """For each of `rows`, the number of rows whose first shared column with it lies in the `window`."""
    seen_by = np.zeros(len(indptr) - 1, dtype=np.int32)
    counts = np.empty(len(rows), dtype=np.int64)
    for at in range(len(rows)):
        count = 0
        stamp = at + 1
        for entry in range(indptr[rows[at]], indptr[rows[at] + 1]):
            is_inside = window[0] <= columns[entry] < window[1]
            for member in range(column_ptr[columns[entry]], column_ptr[columns[entry] + 1]):
                other = np.uint32(members[member])
                count += (seen_by[other] != stamp) & is_inside
                seen_by[other] = stamp
        counts[at] = count
    return counts


@inlined
def _coarse_signature(coarse: tuple[np.ndarray, ...], row: Any, other: Any) -> int:
    label, indptr, indices, signature, _ = coarse
    first = indptr[label[row]]
    span = indptr[label[row] + 1] - indptr[label[row]]
    while span > 1:
        half = span >> 1
        first += half * (indices[first + half] <= label[other])
        span -= half
    return signature[first]


@inlined
def _close_group(
    columns: np.ndarray, by_column: tuple[np.ndarray, ...], place: np.ndarray, sums: np.ndarray
) -> None:
    """Fold what each partner shares in one group of `columns` into its last two sums."""
    (column_ptr, members, _) = by_column
    for column in columns:
        for member in range(column_ptr[column], column_ptr[column + 1]):
            own = _SUMS * np.uint64(place[2 * np.int64(members[member])])
            if sums[own] or sums[own + _1]:
                sums[own + _2] += _mix(sums[own])
                sums[own + _2 + _1] += _mix(sums[own + _1])
                sums[own] = sums[own + _1] = 0


@lean
def list_partners(
    start: int,
    stop: int,
    by_row: tuple[np.ndarray, np.ndarray, np.ndarray],
    by_column: tuple[np.ndarray, np.ndarray, np.ndarray],
    codes: tuple[np.ndarray, np.ndarray],
    setting: np.ndarray,
    grouped: bool,
    window: tuple[int, int],
    coarse: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    place: np.ndarray,
    sums: np.ndarray,
    met_rows: np.ndarray,
    slots: np.ndarray,
    keys: np.ndarray,
    examples: np.ndarray,
    pointer: np.ndarray,
    partners: np.ndarray,
    signature: np.ndarray,
) -> np.int64:
    """List the partners of a run of rows, with a signature for what each two share. Give the number of
    signatures, or -1 if `keys` and `examples` (row, partner and coarse signature) have too little room.

    A pair's key holds both rows' kinds, and their tags in each shared column with that column's `setting`. It
    is a sum of products of their `codes`, so the key of (j, i) is that of (i, j) with its halves swapped. If
    columns are `grouped`, the setting is their group, and the key knows only which of them lie together.
    `coarse` is a sorted pattern, with its labels and mirror, whose signature is folded in. A pair is listed
    only if its first shared column lies in the `window`.

    `place` has two numbers for each row: its slot in `sums`, and its kind. A row that was not met yet has the
    slot _UNMET, and one that is passed over has the slot _PASSED_OVER, which is never read. `sums` has _SUMS
    numbers for each slot, and is zero between rows.
    """
    (indptr, columns, tags) = by_row
    (column_ptr, members, member_tags) = by_column
    (tag_codes, kind_codes) = codes
    count = found = _0
    for row in range(np.uint64(start), np.uint64(stop)):
        pointer[row - np.uint64(start)] = count
        if place[_2 * row] == _PASSED_OVER:
            continue
        met = before = within = _0  # all partners, those first met before the window, and up to its end
        opened = np.uint64(indptr[row])  # the first entry of the current group
        end = np.uint64(indptr[row + _1])
        for entry in range(opened, end):
            column = np.uint64(columns[entry])
            salt = _1 if grouped else _mix(np.uint64(setting[column])) | _1
            my_left = salt * tag_codes[_2 * np.uint64(tags[entry])]
            my_right = salt * tag_codes[_2 * np.uint64(tags[entry]) + _1]
            for member in range(np.uint64(column_ptr[column]), np.uint64(column_ptr[column + _1])):
                other = np.uint64(np.uint32(members[member]))
                theirs = _2 * np.uint64(member_tags[member])
                slot = np.uint64(place[_2 * other])
                if slot == _UNMET:
                    slot = _FIRST_SLOT + met
                    place[_2 * other] = slot
                    met_rows[met] = other
                    met += _1
                sums[_SUMS * slot] += my_left * tag_codes[theirs + _1]
                sums[_SUMS * slot + _1] += my_right * tag_codes[theirs]
            if columns[entry] < window[0]:
                before = met
            if columns[entry] < window[1]:
                within = met
            if grouped and (entry + _1 == end or setting[column] != setting[columns[entry + _1]]):
                _close_group(columns[opened : entry + _1], by_column, place, sums)
                opened = entry + _1
        my_left = kind_codes[_2 * np.uint64(place[_2 * row + _1])]
        my_right = kind_codes[_2 * np.uint64(place[_2 * row + _1]) + _1]
        for at in range(met):
            other = np.uint64(met_rows[at])
            place[_2 * other] = _UNMET
            own = _SUMS * (_FIRST_SLOT + at) + (_2 if grouped else _0)
            theirs = _2 * np.uint64(place[_2 * other + _1])
            left = sums[own] + my_left * kind_codes[theirs + _1]
            right = sums[own + _1] + my_right * kind_codes[theirs]
            sums[own] = sums[own + _1] = 0
            if at < before or at >= within:
                continue
            if grouped and len(coarse[0]):  # with one group, the two kinds tell the coarse signature
                parent = _coarse_signature(coarse, row, other)
                left = _mix(left) + np.uint64(parent)
                right = _mix(right) + np.uint64(coarse[4][parent])
            slot = _slot_of(left, right, slots, keys)
            if slots[slot] < 0:
                if found == len(keys):
                    return np.int64(-1)
                slots[slot] = found
                keys[found, 0] = left
                keys[found, 1] = right
                examples[found, 0] = row
                examples[found, 1] = other
                examples[found, 2] = _coarse_signature(coarse, row, other) if len(coarse[0]) else 0
                found += _1
            partners[count] = other
            signature[count] = slots[slot]
            count += _1
    pointer[stop - start] = count
    return np.int64(found)
