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
        first, last = starts[urn[block]], starts[urn[block] + 1] - 1
        for draw in range(draws):
            row, pick = first, picks[block, draw]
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
        centre[start], distance[start], queue[0] = start, 0, start
        head, tail = 0, 1
        while head < tail:
            unit = queue[head]
            head += 1
            for other in indices[indptr[unit] : indptr[unit + 1]]:
                if distance[unit] + 1 < distance[other]:
                    centre[other], distance[other], queue[tail] = start, distance[unit] + 1, other
                    tail += 1
    return centre
