"""The compiled search over a block's list of assignments. docs/methods.md states its objective.

For each unit, `tally` counts rows of its own block: those in which it is treated, and those in which no
neighbour there is treated while it is untreated (none) or treated (alone). `outside` is its chance of having
no treated neighbour in any other block. For each piece and row, `hits` counts the treated neighbours.
"""

import numpy as np

from netexp.runtime.jit import inlined, kernel

NONE = 0
ALONE = 1
TREATED = 2
LEAST_CHANCE = 0.1  # of either arm, for every unit
LEAST_BOTH = 0.03
_VARIANCE_WEIGHT = 0.6
_BALANCE_WEIGHT = 0.15
_NEARLY_NEVER = 0.02  # rows; it stands for zero, so that costs stay finite and the search can leave it
_FLOOR = 1e-12


@inlined
def _chances(
    none: float, alone: float, treated: float, outside: float, rows: int
) -> tuple[float, float, float, float]:
    """Of the levels none, direct, spillover and both."""
    untouched = outside * max(none, _NEARLY_NEVER) / rows
    direct = outside * max(alone, _NEARLY_NEVER) / rows
    floor = _NEARLY_NEVER / rows
    return (
        max(untouched, _FLOOR),
        max(direct, _FLOOR),
        max(1 - treated / rows - untouched, floor),
        max(treated / rows - direct, floor),
    )


@inlined
def _cost(
    none: float,
    alone: float,
    treated: float,
    outside: float,
    rows: int,
    wanted: np.ndarray,
    unit: int,
    price: float,
) -> float:
    chances = _chances(none, alone, treated, outside, rows)
    variance = (
        wanted[unit, 0] / chances[0]
        + wanted[unit, 1] / chances[1]
        + wanted[unit, 2] / chances[2]
        + wanted[unit, 3] / chances[3]
    )
    breach = max(LEAST_CHANCE - min(treated, rows - treated) / rows, 0.0)
    if wanted[unit, 3] > 0:
        breach += max(LEAST_BOTH - chances[3], 0.0)
    if breach > 0:
        breach += 0.5 / rows  # or a tiny breach would be cheap to keep
    return _VARIANCE_WEIGHT * variance + price * breach


@kernel
def _freeze(
    pieces: np.ndarray, layout: tuple, state: tuple, contrasts: np.ndarray, features: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each piece adds to each contrast's error, by own arm and by whether it is clear; and their sums by
    row.
    """
    piece_unit, own_piece = layout
    bits, hits, clear_rows, tally, outside = state
    rows = bits.shape[1]
    values = np.zeros((len(pieces), 2, 2, len(contrasts)))
    sums = np.zeros((rows, len(contrasts), features.shape[1]))
    for at, piece in enumerate(pieces):
        unit = piece_unit[piece]
        is_own = own_piece[unit] == piece
        none, direct, spillover, both = _chances(
            tally[unit, NONE], tally[unit, ALONE], tally[unit, TREATED], outside[unit], rows
        )
        for arm in range(2):
            for clear in range(2):
                # Each event's chance given this row, over its chance.
                w = a = clear * rows / max(clear_rows[piece], 1)
                v = t = 1.0
                if is_own:
                    w = clear * (1 - arm) * rows / max(tally[unit, NONE], 1)
                    a = clear * arm * rows / max(tally[unit, ALONE], 1)
                    v = (1 - arm) * rows / max(rows - tally[unit, TREATED], 1)
                    t = arm * rows / max(tally[unit, TREATED], 1)
                by_level = w, a, v + (v - w) * none / spillover, t + (t - a) * direct / both
                for c in range(len(contrasts)):
                    for level in range(4):
                        values[at, arm, clear, c] += contrasts[c, level] * by_level[level]
        for row in range(rows):
            arm = bits[unit, row] if is_own else 0
            for c in range(len(contrasts)):
                value = values[at, arm, int(hits[piece, row] == 0), c]
                for k in range(features.shape[1]):
                    sums[row, c, k] += value * features[unit, k]
    return values, sums


@kernel
def sweep(
    start: int, stop: int, blocks: tuple, layout: tuple, state: tuple, aims: tuple, price: float
) -> None:
    """Offer every bit of these blocks a flip, and keep those that lower the objective."""
    member_pointer, members, piece_pointer, block_pieces, place, reach_pointer, reached = blocks
    piece_unit, own_piece = layout
    bits, hits, clear_rows, tally, outside = state
    contrasts, wanted, features, most_treated = aims
    rows = bits.shape[1]
    width = features.shape[1]
    change = np.empty((len(contrasts), width))
    for block in range(start, stop):
        values, sums = _freeze(
            block_pieces[piece_pointer[block] : piece_pointer[block + 1]], layout, state, contrasts, features
        )
        own_members = members[member_pointer[block] : member_pointer[block + 1]]
        excess = -np.floor(most_treated * len(own_members) * rows)
        for unit in own_members:
            excess += tally[unit, TREATED]
        for unit in own_members:
            own = own_piece[unit]
            for row in range(rows):
                arm = bits[unit, row]
                sign = 1 - 2 * arm
                clear = int(hits[own, row] == 0)
                none = tally[unit, NONE]
                alone = tally[unit, ALONE]
                treated = tally[unit, TREATED]
                gain = price * (max(excess + sign, 0) - max(excess, 0)) / rows
                gain += _cost(
                    none - sign * clear,
                    alone + sign * clear,
                    treated + sign,
                    outside[unit],
                    rows,
                    wanted,
                    unit,
                    price,
                )
                gain -= _cost(none, alone, treated, outside[unit], rows, wanted, unit, price)
                for c in range(len(contrasts)):
                    moved = values[place[own], 1 - arm, clear, c] - values[place[own], arm, clear, c]
                    for k in range(width):
                        change[c, k] = moved * features[unit, k]
                for piece in reached[reach_pointer[unit] : reach_pointer[unit + 1]]:
                    if hits[piece, row] != arm:  # another treated neighbour hides this flip
                        continue
                    other = piece_unit[piece]
                    none = tally[other, NONE]
                    alone = tally[other, ALONE]
                    treated = tally[other, TREATED]
                    gain -= _cost(none, alone, treated, outside[other], rows, wanted, other, price)
                    other_arm = 0
                    chance = outside[other]
                    if own_piece[other] == piece:
                        other_arm = bits[other, row]
                        none -= sign * (1 - other_arm)
                        alone -= sign * other_arm
                    else:
                        chance *= max(clear_rows[piece] - sign, _NEARLY_NEVER) / max(
                            clear_rows[piece], _NEARLY_NEVER
                        )
                    gain += _cost(none, alone, treated, chance, rows, wanted, other, price)
                    for c in range(len(contrasts)):
                        moved = (
                            values[place[piece], other_arm, arm, c]
                            - values[place[piece], other_arm, 1 - arm, c]
                        )
                        for k in range(width):
                            change[c, k] += moved * features[other, k]
                imbalance = 0.0
                for c in range(len(contrasts)):
                    for k in range(width):
                        imbalance += change[c, k] * (2 * sums[row, c, k] + change[c, k])
                if gain + _BALANCE_WEIGHT * imbalance / rows >= 0:
                    continue
                for c in range(len(contrasts)):
                    for k in range(width):
                        sums[row, c, k] += change[c, k]
                excess += sign
                flip(unit, row, reach_pointer, reached, layout, state)


@inlined
def flip(
    unit: int, row: int, reach_pointer: np.ndarray, reached: np.ndarray, layout: tuple, state: tuple
) -> None:
    piece_unit, own_piece = layout
    bits, hits, clear_rows, tally, outside = state
    arm = bits[unit, row]
    sign = 1 - 2 * arm
    bits[unit, row] = 1 - arm
    tally[unit, TREATED] += sign
    if hits[own_piece[unit], row] == 0:
        tally[unit, NONE] -= sign
        tally[unit, ALONE] += sign
    for at in range(reach_pointer[unit], reach_pointer[unit + 1]):
        piece = reached[at]
        if hits[piece, row] == arm:
            other = piece_unit[piece]
            if own_piece[other] == piece:
                tally[other, bits[other, row]] -= sign
            else:
                outside[other] *= max(clear_rows[piece] - sign, _NEARLY_NEVER) / max(
                    clear_rows[piece], _NEARLY_NEVER
                )
            clear_rows[piece] -= sign
        hits[piece, row] += sign


@kernel
def begin(
    treated: np.ndarray, reach_pointer: np.ndarray, reached: np.ndarray, layout: tuple, state: tuple
) -> None:
    """From a state in which nobody is treated, treat the marked units in each row."""
    for unit in range(treated.shape[0]):
        for row in range(treated.shape[1]):
            if treated[unit, row]:
                flip(unit, row, reach_pointer, reached, layout, state)
