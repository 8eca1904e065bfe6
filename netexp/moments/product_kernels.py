"""Compiled products with a sparse pattern whose entries are small blocks looked up in a table."""

import numpy as np

from netexp.runtime.jit import kernel, lean

_1, _2, _3, _4 = np.arange(1, 5, dtype=np.uint64)  # indices without a sign need no check for wrapping around


@kernel
def block_product(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    signature: np.ndarray,
    table: np.ndarray,
    apart: np.ndarray,
    x: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[i] += Σ_j table[signature[i, j]] @ x[j] for the wanted rows; x is rows by levels by columns.

    `indptr` is for this run of rows. If `apart` is not empty, it has a group for each row, and pairs within a
    group are passed over.
    """
    masked = len(apart) > 0
    levels = x.shape[1]
    columns = x.shape[2]
    values = table.ravel()
    flat = x.ravel()
    for row in range(start, stop):
        if not wanted[row]:
            continue
        if levels == 2 and columns == 1:  # nearly every call; unrolled it is several times faster
            first = second = 0.0
            for entry in range(np.uint64(indptr[row - start]), np.uint64(indptr[row - start + 1])):
                other = np.uint32(indices[entry])
                if masked and apart[other] == apart[row]:
                    continue
                at = _4 * np.uint64(np.uint32(signature[entry]))
                one = flat[_2 * other]
                two = flat[_2 * other + _1]
                first += values[at] * one + values[at + _1] * two
                second += values[at + _2] * one + values[at + _3] * two
            out[row, 0, 0] = first
            out[row, 1, 0] = second
            continue
        for entry in range(indptr[row - start], indptr[row - start + 1]):
            other = np.uint32(indices[entry])
            block = np.uint32(signature[entry])
            if masked and apart[other] == apart[row]:
                continue
            for a in range(levels):
                for b in range(levels):
                    value = table[block, a, b]
                    for column in range(columns):
                        out[row, a, column] += value * x[other, b, column]


@kernel
def sum_by_class(label: np.ndarray, x: np.ndarray, classes: int) -> np.ndarray:
    totals = np.zeros((classes, x.shape[1], x.shape[2]))
    for unit in range(len(label)):
        for level in range(x.shape[1]):
            for column in range(x.shape[2]):
                totals[label[unit], level, column] += x[unit, level, column]
    return totals


@kernel
def number_cells(label: np.ndarray, levels: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the observed (class, level) in `cell`, which starts at -1.

    Give each row's number, and the count.
    """
    number = np.empty(len(label), dtype=np.int32)
    count = 0
    for row in range(len(label)):
        if cell[label[row], levels[row]] < 0:
            cell[label[row], levels[row]] = count
            count += 1
        number[row] = cell[label[row], levels[row]]
    return number, count


@kernel
def observed_entries(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    signature: np.ndarray,
    table: np.ndarray,
    last_table: np.ndarray,
    apart: np.ndarray,
    cell: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries of a run of rows that join two observed cells, and are not zero in both tables.

    Give those cells of the run, a pointer, and for each entry the other cell and its place in a flat table.
    """
    levels = np.uint64(cell.shape[1])
    values = table.ravel()
    last_values = last_table.ravel()
    cells = cell.ravel()
    room = rows = 0
    for row in range(start, stop):
        for a in range(levels):
            rows += cell[row, a] >= 0
            room += (cell[row, a] >= 0) * (indptr[row - start + 1] - indptr[row - start])
    own = np.empty(rows, dtype=np.uint32)
    pointer = np.zeros(rows + 1, dtype=np.uint64)
    entries = np.empty((room * cell.shape[1] + 1, 2), dtype=np.uint32)
    count = np.uint64(0)
    rows = 0
    for row in range(start, stop):
        for a in range(levels):
            if cell[row, a] < 0:
                continue
            for entry in range(np.uint64(indptr[row - start]), np.uint64(indptr[row - start + 1])):
                other = np.uint64(np.uint32(indices[entry]))
                block = (np.uint64(signature[entry]) * levels + a) * levels
                counts = len(apart) == 0 or apart[other] != apart[row]
                for b in range(levels):  # without a branch, as what is observed cannot be predicted
                    theirs = cells[other * levels + b]
                    entries[count, 0] = theirs
                    entries[count, 1] = block + b
                    is_entry = (values[block + b] != 0) | (last_values[block + b] != 0)
                    count += np.uint64(counts & (theirs >= 0) & is_entry)
            own[rows] = cell[row, a]
            rows += 1
            pointer[rows] = count
    return own, pointer, entries[:count]


@lean
def add_entries(
    own: np.ndarray,
    pointer: np.ndarray,
    entries: np.ndarray,
    values: np.ndarray,
    last_values: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the product of `observed_entries` with x. Its last column is multiplied by the `last_values`."""
    last = np.uint64(x.shape[1] - 1)
    for row in range(len(own)):
        mine = own[row]
        begin = pointer[row]
        end = pointer[row + 1]
        if begin == end:
            continue
        column = np.uint64(0)
        while column + _4 <= last:  # four sums at once do not wait for each other
            first = second = third = fourth = 0.0
            for at in range(begin, end):
                value = values[entries[at, 1]]
                other = entries[at, 0]
                first += value * x[other, column]
                second += value * x[other, column + _1]
                third += value * x[other, column + _2]
                fourth += value * x[other, column + _3]
            out[mine, column] += first
            out[mine, column + _1] += second
            out[mine, column + _2] += third
            out[mine, column + _3] += fourth
            column += _4
        for at in range(begin, end):
            other = entries[at, 0]
            for single in range(column, last):
                out[mine, single] += values[entries[at, 1]] * x[other, single]
            out[mine, last] += last_values[entries[at, 1]] * x[other, last]


@kernel
def add_group_sums(
    group: np.ndarray, count: int, values: tuple[float, float], x: np.ndarray, out: np.ndarray
) -> None:
    """Add to each row its group's sum of x, times the first value or, in the last column, the second."""
    width = np.uint64(x.shape[1])
    sums = np.zeros((count, x.shape[1]))
    for row in range(np.uint64(len(x))):
        own = np.uint32(group[row])
        for column in range(width):
            sums[own, column] += x[row, column]
    for each in range(np.uint32(count)):
        for column in range(width):
            sums[each, column] *= values[1] if column + _1 == width else values[0]
    for row in range(np.uint64(len(x))):
        own = np.uint32(group[row])
        for column in range(width):
            out[row, column] += sums[own, column]


@kernel
def scaled_rows(factors: np.ndarray, last_factors: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each row of x times its factor, which in the last column is one of `last_factors`."""
    out = np.empty_like(x)
    last = np.uint64(x.shape[1] - 1)
    for row in range(np.uint64(len(x))):
        for column in range(last):
            out[row, column] = factors[row] * x[row, column]
        out[row, last] = last_factors[row] * x[row, last]
    return out
