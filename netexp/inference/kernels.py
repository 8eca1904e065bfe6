"""Compiled loops of the randomization tests."""

import numpy as np

from netexp.runtime.jit import inlined, kernel


@kernel
def choose_focal(
    order: np.ndarray, gain: np.ndarray, indptr: np.ndarray, indices: np.ndarray, cost: np.ndarray
) -> np.ndarray:
    """Sweep until stable, making each of `order` focal if its gain exceeds its costs with those that are."""
    focal = np.zeros(len(gain), dtype=np.bool_)
    changed = True
    while changed:
        changed = False
        for unit in order:
            lost = 0.0
            for entry in range(indptr[unit], indptr[unit + 1]):
                lost += cost[entry] * focal[indices[entry]]
            if abs(gain[unit] - lost) > 1e-9 * gain[unit] and (gain[unit] > lost) != focal[unit]:
                focal[unit] = not focal[unit]
                changed = True
    return focal


@inlined
def _move(
    unit: int, old: int, new: int, reached: tuple[np.ndarray, np.ndarray, np.ndarray], counts: np.ndarray
) -> None:
    for entry in range(reached[0][unit], reached[0][unit + 1]):
        counts[reached[1][entry], old] -= reached[2][entry]
        counts[reached[1][entry], new] += reached[2][entry]


@kernel
def swap_keeping_levels(
    arms: np.ndarray,
    counts: np.ndarray,
    picks: np.ndarray,
    free: np.ndarray,
    spans: np.ndarray,
    reached: tuple[np.ndarray, np.ndarray, np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    """Swap the arms of two free units of one block, for each row of `picks`, unless a focal unit's level
    changes.

    `free` is sorted by block, and `spans` has the start and the size of each one's block in it. `reached`
    lists the focal units that each unit reaches, with multiplicities. Their `counts` of each arm must stay
    within bounds.
    """
    for step in range(len(picks)):
        at = int(picks[step, 0] * len(free))
        one = free[at]
        other = free[spans[at, 0] + int(picks[step, 1] * spans[at, 1])]
        first = arms[one]
        second = arms[other]
        if first == second:
            continue
        _move(one, first, second, reached, counts)
        _move(other, second, first, reached, counts)
        kept = True
        for unit in (one, other):
            for focal in reached[1][reached[0][unit] : reached[0][unit + 1]]:
                for arm in (first, second):
                    kept &= low[focal, arm] <= counts[focal, arm] <= high[focal, arm]
        if kept:
            arms[one] = second
            arms[other] = first
        else:
            _move(one, second, first, reached, counts)
            _move(other, first, second, reached, counts)
