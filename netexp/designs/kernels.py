"""Compiled loops of the designs."""

import numpy as np

from netexp.runtime.jit import kernel


@kernel
def deal(
    urn: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    chances: np.ndarray,
    picks: np.ndarray,
    shuffles: np.ndarray,
) -> np.ndarray:
    """Arms for atoms sorted by block: pick each block's counts, then draw without replacement."""
    draws = shuffles.shape[1]
    arms = np.empty(shuffles.shape, dtype=np.int8)
    left = np.empty((counts.shape[1], draws), dtype=np.int32)
    ticket = np.empty(draws, dtype=np.int32)
    atom = 0
    for block in range(len(urn)):
        first = starts[urn[block]]
        last = starts[urn[block] + 1] - 1
        for draw in range(draws):
            row = first
            pick = picks[block, draw]
            while row < last and pick >= chances[row]:
                pick -= chances[row]
                row += 1
            for arm in range(counts.shape[1]):
                left[arm, draw] = counts[row, arm]
        for remaining in range(counts[first].sum(), 0, -1):
            for draw in range(draws):
                ticket[draw] = min(int(shuffles[atom, draw] * remaining), remaining - 1)
                arms[atom, draw] = 0
            for arm in range(counts.shape[1]):  # without branches, so that draws run side by side
                for draw in range(draws):
                    here = left[arm, draw]
                    left[arm, draw] = here - ((ticket[draw] >= 0) & (ticket[draw] < here))
                    arms[atom, draw] += ticket[draw] >= here
                    ticket[draw] -= here
            atom += 1
    return arms


@kernel
def epsilon_net(indptr: np.ndarray, indices: np.ndarray, order: np.ndarray, radius: int) -> np.ndarray:
    """Each unit's nearest centre. A unit becomes a centre if no earlier one is within `radius` ties."""
    size = len(order)
    centre = np.full(size, -1, dtype=np.int64)
    distance = np.full(size, radius + 1, dtype=np.int64)
    queue = np.empty(size, dtype=np.int64)
    for start in order:
        if centre[start] >= 0:
            continue
        centre[start] = start
        distance[start] = 0
        queue[0] = start
        head = 0
        tail = 1
        while head < tail:
            unit = queue[head]
            head += 1
            for other in indices[indptr[unit] : indptr[unit + 1]]:
                if distance[unit] + 1 < distance[other]:
                    centre[other] = start
                    distance[other] = distance[unit] + 1
                    queue[tail] = other
                    tail += 1
    return centre


@kernel
def find_cycle(fractions: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Rows of (row, column) for a cycle of fractional cells that runs along columns and rows in turn.

    Every row and column sums to a whole number, so one with a fractional cell has two. The cycle is empty if
    none is left. `first` remembers, for each column, a row above which nothing is fractional.
    """
    rows, columns = fractions.shape
    path = np.empty((2 * columns + 2, 2), dtype=np.int64)
    count = 0
    entered = np.full(columns, -1)
    row = -1
    column = 0
    while True:
        while first[column] < rows and fractions[first[column], column] in (0.0, 1.0):
            first[column] += 1
        below = first[column]
        while below < rows and (below == row or fractions[below, column] in (0.0, 1.0)):
            below += 1
        beside = 0
        while (
            below < rows and beside < columns and (beside == column or fractions[below, beside] in (0.0, 1.0))
        ):
            beside += 1
        if below == rows and not count:
            if column + 1 == columns:
                return path[:0]
            column += 1
        elif below == rows or beside == columns:  # rounding has left a cell alone: settle it and start again
            stray = row if below == rows else below
            fractions[stray, column] = round(fractions[stray, column])
            entered[:] = -1
            count = 0
            row = -1
            column = 0
        else:
            entered[column] = count
            path[count, 0] = below
            path[count, 1] = column
            for earlier in range(0, count, 2):
                if path[earlier, 0] == below:
                    return path[earlier + 1 : count + 1]
            path[count + 1, 0] = below
            path[count + 1, 1] = beside
            count = count + 2
            row = below
            column = beside
            if entered[column] >= 0:
                return path[entered[column] : count]


@kernel
def room(fractions: np.ndarray, cycle: np.ndarray, sign: int) -> float:
    """How far the cycle's cells can move, up and down in turn, before one is whole."""
    most = 1.0
    for at in range(len(cycle)):
        value = fractions[cycle[at, 0], cycle[at, 1]]
        most = min(most, 1 - value if sign * (1 - 2 * (at % 2)) > 0 else value)
    return most


@kernel
def shift(fractions: np.ndarray, cycle: np.ndarray, step: float) -> None:
    for at in range(len(cycle)):
        value = fractions[cycle[at, 0], cycle[at, 1]] + step * (1 - 2 * (at % 2))
        fractions[cycle[at, 0], cycle[at, 1]] = 0.0 if value < 1e-9 else 1.0 if value > 1 - 1e-9 else value


@kernel
def round_together(fractions: np.ndarray, picks: np.ndarray) -> None:
    """Round every cell in place, keeping its mean and the sums of all rows and columns (Cox 1987)."""
    first = np.zeros(fractions.shape[1], dtype=np.int64)
    for pick in picks:
        cycle = find_cycle(fractions, first)
        if not len(cycle):
            return
        up = room(fractions, cycle, 1)
        down = room(fractions, cycle, -1)
        shift(fractions, cycle, up if pick * (up + down) < down else -down)
