"""Compiled products with a sparse pattern whose entries are small blocks looked up in a table."""

import numpy as np

from netexp.runtime.jit import kernel, lean


@lean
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
    for row in range(start, stop):
        if not wanted[row]:
            continue
        if levels == 2 and columns == 1:  # nearly every call; unrolled it is several times faster
            first = second = 0.0
            for entry in range(indptr[row - start], indptr[row - start + 1]):
                other = np.uint32(indices[entry])
                block = np.uint32(signature[entry])
                if masked and apart[other] == apart[row]:
                    continue
                first += table[block, 0, 0] * x[other, 0, 0] + table[block, 0, 1] * x[other, 1, 0]
                second += table[block, 1, 0] * x[other, 0, 0] + table[block, 1, 1] * x[other, 1, 0]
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
def observed_product(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    signature: np.ndarray,
    table: np.ndarray,
    last_table: np.ndarray,
    apart: np.ndarray,
    cell: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the product over the observed cells alone. The last column of x is multiplied by `last_table`."""
    levels = cell.shape[1]
    last = x.shape[1] - 1
    longest = 0
    for row in range(start, stop):
        longest = max(longest, indptr[row - start + 1] - indptr[row - start])
    partners, places = np.empty((2, longest * levels + 1), dtype=np.uint32)
    values = table.ravel()
    last_values = last_table.ravel()
    for row in range(start, stop):
        for a in range(levels):
            mine = cell[row, a]
            count = 0
            if mine < 0:
                continue
            for entry in range(indptr[row - start], indptr[row - start + 1]):
                other = np.uint32(indices[entry])
                block = (signature[entry] * levels + a) * levels
                counts = len(apart) == 0 or apart[other] != apart[row]
                for b in range(levels):  # without a branch, as what is observed cannot be predicted
                    partners[count] = cell[other, b]
                    places[count] = block + b
                    count += counts & (cell[other, b] >= 0)
            wide = last if last > 16 else 0  # many columns go row by row, as they lie in memory
            for at in range(count if wide else 0):
                value = values[places[at]]
                source = x[partners[at]]
                target = out[mine]
                for column in range(wide):
                    target[column] += value * source[column]
            done = wide + (last - wide) // 4 * 4
            for column in range(wide, done, 4):  # four sums at once do not wait for each other
                first = second = third = fourth = 0.0
                for at in range(count):
                    value = values[places[at]]
                    partner = partners[at]
                    first += value * x[partner, column]
                    second += value * x[partner, column + 1]
                    third += value * x[partner, column + 2]
                    fourth += value * x[partner, column + 3]
                out[mine, column] += first
                out[mine, column + 1] += second
                out[mine, column + 2] += third
                out[mine, column + 3] += fourth
            for column in range(done, last + 1):
                entries = last_values if column == last else values
                total = 0.0
                for at in range(count):
                    total += entries[places[at]] * x[partners[at], column]
                out[mine, column] += total
