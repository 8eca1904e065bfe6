"""The probability that unit i is at one level and unit j at another, by dynamic programming.

The atoms behind the two units are drawn group by group; a group's atoms have the same roles for
both. Only probabilities are ever added, so a zero is a true zero. Each is kept as
mass * 2**(-256 * scale), so none underflows.

Arms are merged into classes, with the T counted ones first. A state is a row of integers:
i's T counts, j's T counts, what is left of each class in the urn, the atoms of the current group
still to draw, and then two columns that do not identify it: its scale and its slot in the hash table.

These kernels share one file because numba's cache does not notice a change to a callee in another.
"""

import math

import numpy as np

from netexp.runtime.jit import inlined, kernel

DONE = -1  # a count whose test has passed whatever comes
_DEAD = -2
SCALE_BITS = 256
_TINY = 2.0**-SCALE_BITS
_HUGE = 2.0**SCALE_BITS
NO_SUCH_PAIR = -1.0  # the mass of two units that cannot help sharing an atom
_SOURCE, _ROLE_I, _ROLE_J, _COUNT = 0, 1, 2, 3  # the columns of a group


@inlined
def _settle(count: int, low: int, high: int, to_come: int) -> int:
    if count > high or count + to_come < low:
        return _DEAD
    return DONE if count >= low and count + to_come <= high else count


@inlined
def _rescaled(mass: float, scale: int) -> tuple[float, int]:
    while mass < _TINY:
        mass, scale = mass * _HUGE, scale + 1
    while mass > 1 and scale > 0:
        mass, scale = mass * _TINY, scale - 1
    return mass, scale


@inlined
def _added(mass: float, scale: int, other: float, other_scale: int) -> tuple[float, int]:
    if scale == other_scale:
        return mass + other, scale
    if scale < other_scale:
        return mass + math.ldexp(other, SCALE_BITS * max(scale - other_scale, -8)), scale
    return other + math.ldexp(mass, SCALE_BITS * max(other_scale - scale, -8)), other_scale


@kernel
def _keep(
    states: np.ndarray, masses: np.ndarray, slots: np.ndarray, row: int, mass: float, scale: int
) -> int:
    """Keep the state written at `row`, or add its mass to its twin. Give the next free row."""
    width = states.shape[1] - 2
    code = 0
    for column in range(width):
        code = (code + states[row, column]) * 0x2545F491
    slot = (code >> 11) & (len(slots) - 1)
    mass, scale = _rescaled(mass, scale)
    while slots[slot] >= 0:
        twin, same = slots[slot], True
        for column in range(width):
            same &= states[twin, column] == states[row, column]
        if same:
            masses[twin], states[twin, width] = _added(masses[twin], states[twin, width], mass, scale)
            return row
        slot = (slot + 1) & (len(slots) - 1)
    if row == len(states) - 1:
        masses[row] = np.nan  # the signal that the workspace is too small
        return row
    slots[slot], states[row, width], states[row, width + 1], masses[row] = row, scale, slot, mass
    return row + 1


@inlined
def _copy(states: np.ndarray, source: int, target: int) -> None:
    for column in range(states.shape[1] - 2):
        states[target, column] = states[source, column]


@kernel
def _advance(states: np.ndarray, masses: np.ndarray, slots: np.ndarray, live: int, free: int) -> int:
    """Make the states written after the `live` ones the live ones."""
    for row in range(live, free):
        slots[states[row, -1]] = -1
        masses[row - live] = masses[row]
        for column in range(states.shape[1] - 1):
            states[row - live, column] = states[row, column]
    return free - live


@kernel
def _fill_urn(
    states: np.ndarray,
    masses: np.ndarray,
    slots: np.ndarray,
    live: int,
    counted: int,
    table: np.ndarray,
    chances: np.ndarray,
    first: int,
    last: int,
) -> int:
    free = live
    for state in range(live):
        for option in range(first, last):
            _copy(states, state, free)
            for arm in range(table.shape[1]):
                states[free, 2 * counted + arm] = int(table[option, arm])
            free = _keep(states, masses, slots, free, masses[state] * chances[option], states[state, -2])
    return _advance(states, masses, slots, live, free)


@kernel
def _draw_own(
    states: np.ndarray,
    masses: np.ndarray,
    slots: np.ndarray,
    live: int,
    tests: np.ndarray,
    own: np.ndarray,
    role_i: int,
    role_j: int,
    table: np.ndarray,
    coin: int,
    last: bool,
) -> int:
    """Draw one atom that holds i or j itself, from the urn or (if `coin` is not negative) by a coin."""
    counted, classes = len(tests) // 2, own.shape[1]
    urn, free = 2 * counted, live
    for state in range(live):
        total = 0.0
        for arm in range(classes):
            total += states[state, urn + arm] if coin < 0 else table[coin, arm]
        for arm in range(classes):
            chance = (states[state, urn + arm] if coin < 0 else table[coin, arm]) / total
            if chance == 0 or (role_i & 1 and not own[0, arm]) or (role_j & 1 and not own[1, arm]):
                continue
            _copy(states, state, free)
            alive = True
            for test in range(2 * counted):
                if states[state, test] != DONE:
                    weight = (role_i if test < counted else role_j) >> 1
                    count = states[state, test] + weight * (test % counted == arm)
                    states[free, test] = _settle(count, tests[test, 0], tests[test, 1], tests[test, 2])
                    alive &= states[free, test] != _DEAD
            states[free, urn + arm] -= coin < 0
            for emptied in range(classes if last else 0):
                states[free, urn + emptied] = 0
            if alive:
                free = _keep(states, masses, slots, free, masses[state] * chance, states[state, -2])
    return _advance(states, masses, slots, live, free)


@inlined
def _fewest(left: int, mine: float, others: float, in_urn: bool) -> tuple[int, float, int]:
    """The fewest of `left` atoms that a class can get, and the chance of that."""
    least = max(left - int(others), 0) if in_urn else (left if others == 0 else 0)
    mass, scale = 1.0, 0
    for step in range(int(others) if least else left):
        if in_urn:
            mass *= ((left if least else others) - step) / (mine + others - step)
        else:
            mass *= others / (mine + others) if others else 1.0
        if mass < _TINY:
            mass, scale = _rescaled(mass, scale)
    return least, mass, scale


@kernel
def _draw_group(
    states: np.ndarray,
    masses: np.ndarray,
    slots: np.ndarray,
    live: int,
    tests: np.ndarray,
    arm: int,
    size: int,
    weight_i: int,
    weight_j: int,
    table: np.ndarray,
    coin: int,
    last: bool,
) -> int:
    """Draw how many of a group's atoms get the counted class `arm`: binomial or hypergeometric."""
    counted, classes = len(tests) // 2, table.shape[1]
    urn, free, in_urn = 2 * counted, live, coin < 0
    test_i, test_j, final = arm, counted + arm, arm == counted - 1
    for state in range(live):
        matters, rest_done = False, True
        for test in range(2 * counted):
            if states[state, test] != DONE:
                matters |= (weight_i if test < counted else weight_j) > 0
                rest_done &= test in (test_i, test_j)
        left = states[state, urn + classes] if arm else size * matters  # undrawn atoms change nothing
        mine, others = (float(states[state, urn + arm]) if in_urn else table[coin, arm]), 0.0
        for later in range(arm + 1, classes):
            others += states[state, urn + later] if in_urn else table[coin, later]
        old_i, old_j = states[state, test_i], states[state, test_j]
        drawn, chance, chance_scale = _fewest(left, mine, others, in_urn)
        most = min(left, int(mine)) if in_urn else (left if mine > 0 else 0)
        run_i, run_j, run, run_scale = _DEAD, _DEAD, 0.0, 0  # draws that lead to one state are summed first
        while True:
            new_i = new_j = _DEAD
            if drawn <= most:
                new_i, new_j = old_i, old_j
                if old_i != DONE:
                    new_i = _settle(
                        old_i + drawn * weight_i, tests[test_i, 0], tests[test_i, 1], tests[test_i, 2]
                    )
                if old_j != DONE:
                    new_j = _settle(
                        old_j + drawn * weight_j, tests[test_j, 0], tests[test_j, 1], tests[test_j, 2]
                    )
            forget = (final and (last or not in_urn)) or (rest_done and new_i == DONE and new_j == DONE)
            if run and not (forget and new_i == run_i and new_j == run_j):
                free = _keep(states, masses, slots, free, masses[state] * run, states[state, -2] + run_scale)
                run = 0.0
                if (run_i != DONE and old_i + drawn * weight_i > tests[test_i, 1] and old_i != DONE) or (
                    run_j != DONE and old_j + drawn * weight_j > tests[test_j, 1] and old_j != DONE
                ):
                    break
            if drawn > most:
                break
            if run:
                run, run_scale = _added(run, run_scale, chance, chance_scale)
            elif new_i != _DEAD and new_j != _DEAD:
                run_i, run_j, run, run_scale = new_i, new_j, chance, chance_scale
                _copy(states, state, free)
                states[free, test_i], states[free, test_j] = new_i, new_j
                states[free, urn + classes] = 0 if final else left - drawn
                if forget:
                    for column in range(urn, urn + classes + 1):
                        states[free, column] = 0
                elif in_urn:
                    states[free, urn + arm] -= drawn
                    if final and classes > counted:  # the classes that are not counted merge from here on
                        for column in range(urn + counted, urn + classes):
                            states[free, column] = 0
                        states[free, urn + counted] = int(others) - (left - drawn)
            if drawn < most:
                odds = (mine - drawn) / (others - left + drawn + 1) if in_urn else mine / others
                chance, chance_scale = _rescaled(chance * odds * (left - drawn) / (drawn + 1), chance_scale)
            drawn += 1
    return _advance(states, masses, slots, live, free)


@kernel
def _find_groups(
    i: int,
    j: int,
    apart: bool,
    indptr: np.ndarray,
    atoms: np.ndarray,
    roles: np.ndarray,
    source: np.ndarray,
    counts_i: bool,
    counts_j: bool,
    groups: np.ndarray,
) -> int:
    """Merge the two units' sorted atoms into groups with the same source and roles."""
    at_i, at_j, found = indptr[i], indptr[j], 0
    while at_i < indptr[i + 1] or at_j < indptr[j + 1]:
        atom_i = atoms[at_i] if at_i < indptr[i + 1] else len(source)
        atom_j = atoms[at_j] if at_j < indptr[j + 1] else len(source)
        role_i = role_j = 0
        if atom_i <= atom_j:
            role_i = roles[at_i] if counts_i else roles[at_i] & 1
            at_i += 1
        if atom_j < atom_i or (atom_j == atom_i and not apart):
            role_j = roles[at_j] if counts_j else roles[at_j] & 1
            at_j += 1
        if role_i == 0 and role_j == 0:
            continue
        origin, match = source[min(atom_i, atom_j)], found
        for group in range(max(found - 16, 0), found):  # a missed match costs only time
            if (
                groups[group, _SOURCE] == origin
                and groups[group, _ROLE_I] == role_i
                and groups[group, _ROLE_J] == role_j
            ):
                match = group
        if match == found:
            groups[found, _SOURCE], groups[found, _ROLE_I], groups[found, _ROLE_J] = origin, role_i, role_j
            groups[found, _COUNT] = 0
            found += 1
        groups[match, _COUNT] += 1
    return found


@kernel
def joint_probabilities(
    pairs: np.ndarray,
    apart: bool,
    indptr: np.ndarray,
    atoms: np.ndarray,
    roles: np.ndarray,
    source: np.ndarray,
    urn: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    chances: np.ndarray,
    own: np.ndarray,
    rule: np.ndarray,
    ranges: np.ndarray,
    states: np.ndarray,
    masses: np.ndarray,
    slots: np.ndarray,
    groups: np.ndarray,
    tests: np.ndarray,
    out_mass: np.ndarray,
    out_scale: np.ndarray,
) -> bool:
    """Fill in each pair's probability; false if the workspace (`states` to `tests`) was too small.

    `source` is an atom's block if there are urns, else its row of `table`. `ranges` is the two sides by
    rules by counted classes by (low, high). With `apart`, the units are taken to share no atom.
    """
    counted, in_urn = ranges.shape[2], len(urn) > 0
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        counts_i = counts_j = False
        for test in range(2 * counted):  # a row of `tests` is low, high and the weight still to come
            side = test // counted
            for end in range(2):
                tests[test, end] = ranges[side, rule[pairs[pair, side]], test % counted, end]
            binding = tests[test, 0] > 0 or tests[test, 1] < 2**30
            counts_i |= binding and side == 0
            counts_j |= binding and side == 1
        found = _find_groups(i, j, apart, indptr, atoms, roles, source, counts_i, counts_j, groups)
        live, masses[0] = 1, 1.0
        for column in range(states.shape[1]):
            states[0, column] = 0
        for test in range(2 * counted):
            tests[test, 2] = 0
            for group in range(found):
                tests[test, 2] += (groups[group, _ROLE_I + test // counted] >> 1) * groups[group, _COUNT]
            states[0, test] = _settle(0, tests[test, 0], tests[test, 1], tests[test, 2])
            live *= states[0, test] != _DEAD
        first, possible = 0, True
        while first < found and possible:
            stop, needed = first, 0
            while stop < found and (not in_urn or groups[stop, _SOURCE] == groups[first, _SOURCE]):
                needed += groups[stop, _COUNT]
                stop += 1
            if in_urn:
                kind = urn[groups[first, _SOURCE]]
                for arm in range(table.shape[1]):
                    needed -= int(table[starts[kind], arm])
                possible = needed <= 0
                live = _fill_urn(
                    states,
                    masses,
                    slots,
                    live * possible,
                    counted,
                    table,
                    chances,
                    starts[kind],
                    starts[kind + 1],
                )
            to_draw = stop - first
            for turn in range(4):  # own atoms must be first; shared ones next keeps the states few
                for group in range(first, stop):
                    role_i, role_j, size = (
                        groups[group, _ROLE_I],
                        groups[group, _ROLE_J],
                        groups[group, _COUNT],
                    )
                    if turn != (
                        0 if (role_i | role_j) & 1 else 1 if role_i and role_j else 2 if role_i else 3
                    ):
                        continue
                    to_draw -= 1
                    coin = -1 if in_urn else groups[group, _SOURCE]
                    for test in range(2 * counted):
                        tests[test, 2] -= ((role_i if test < counted else role_j) >> 1) * size
                    if turn == 0:
                        live = _draw_own(
                            states, masses, slots, live, tests, own, role_i, role_j, table, coin, not to_draw
                        )
                    for arm in range(counted if turn else 0):
                        live = _draw_group(
                            states,
                            masses,
                            slots,
                            live,
                            tests,
                            arm,
                            size,
                            role_i >> 1,
                            role_j >> 1,
                            table,
                            coin,
                            not to_draw,
                        )
            first = stop
        if np.isnan(masses[-1]):
            return False
        out_mass[pair] = NO_SUCH_PAIR if not possible else masses[0] * live  # all states have merged into one
        out_scale[pair] = states[0, -2] * live
    return True
