"""The table of states that the dynamic program for joint probabilities works on.

Only probabilities are ever added, so a zero is a true zero. Each is kept as mass * 2**(-256 * scale),
so none underflows.

Arms are merged into classes, with the T counted ones first. A state of the units i and j is a row of
integers: i's T counts, j's T counts, what is left of each class in the urn, the atoms of the current group
still to draw, and then two columns that do not identify it: its scale and its slot in the hash table.
"""

import math

import numpy as np

from netexp.runtime.jit import inlined, step

DONE = -1  # a count whose test has passed whatever comes
DEAD = -2  # a count whose test has failed whatever comes
SCALE_BITS = 256
TINY = 2.0**-SCALE_BITS
_HUGE = 2.0**SCALE_BITS


@inlined
def settle(count: int, low: int, high: int, to_come: int) -> int:
    if count > high or count + to_come < low:
        return DEAD
    return DONE if count >= low and count + to_come <= high else count


@inlined
def rescaled(mass: float, scale: int) -> tuple[float, int]:
    while mass < TINY:
        mass = mass * _HUGE
        scale = scale + 1
    while mass > 1 and scale > 0:
        mass = mass * TINY
        scale = scale - 1
    return mass, scale


@inlined
def added(mass: float, scale: int, other: float, other_scale: int) -> tuple[float, int]:
    if scale == other_scale:
        return mass + other, scale
    if scale < other_scale:
        return mass + math.ldexp(other, SCALE_BITS * max(scale - other_scale, -8)), scale
    return other + math.ldexp(mass, SCALE_BITS * max(other_scale - scale, -8)), other_scale


@step
def keep(states: np.ndarray, masses: np.ndarray, slots: np.ndarray, row: int, mass: float, scale: int) -> int:
    """Keep the state written at `row`, or add its mass to its twin. Give the next free row."""
    width = states.shape[1] - 2
    code = 0
    for column in range(width):
        code = (code + states[row, column]) * 0x2545F491
    slot = (code >> 11) & (len(slots) - 1)
    mass, scale = rescaled(mass, scale)
    while slots[slot] >= 0:
        twin = slots[slot]
        same = True
        for column in range(width):
            same &= states[twin, column] == states[row, column]
        if same:
            masses[twin], states[twin, width] = added(masses[twin], states[twin, width], mass, scale)
            return row
        slot = (slot + 1) & (len(slots) - 1)
    if row == len(states) - 1:
        masses[row] = np.nan  # the signal that the workspace is too small
        return row
    slots[slot] = row
    states[row, width] = scale
    states[row, width + 1] = slot
    masses[row] = mass
    return row + 1


@inlined
def copy_state(states: np.ndarray, source: int, target: int) -> None:
    for column in range(states.shape[1] - 2):
        states[target, column] = states[source, column]


@step
def advance(states: np.ndarray, masses: np.ndarray, slots: np.ndarray, live: int, free: int) -> int:
    """Make the states written after the `live` ones the live ones."""
    for row in range(live, free):
        slots[states[row, -1]] = -1
        masses[row - live] = masses[row]
        for column in range(states.shape[1] - 1):
            states[row - live, column] = states[row, column]
    return free - live
