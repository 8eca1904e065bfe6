"""The steps of the dynamic program: each draws some atoms, and turns the live states into the next ones."""

import numpy as np

from netexp.moments.exact.state_kernels import (
    DEAD,
    DONE,
    TINY,
    added,
    advance,
    copy_state,
    keep,
    rescaled,
    settle,
)
from netexp.runtime.jit import inlined, step


@step
def fill_urn(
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
            copy_state(states, state, free)
            for arm in range(table.shape[1]):
                states[free, 2 * counted + arm] = int(table[option, arm])
            free = keep(states, masses, slots, free, masses[state] * chances[option], states[state, -2])
    return advance(states, masses, slots, live, free)


@step
def draw_own(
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
    counted = len(tests) // 2
    classes = own.shape[1]
    urn = 2 * counted
    free = live
    for state in range(live):
        total = 0.0
        for arm in range(classes):
            total += states[state, urn + arm] if coin < 0 else table[coin, arm]
        for arm in range(classes):
            chance = (states[state, urn + arm] if coin < 0 else table[coin, arm]) / total
            if chance == 0 or (role_i & 1 and not own[0, arm]) or (role_j & 1 and not own[1, arm]):
                continue
            copy_state(states, state, free)
            alive = True
            for test in range(2 * counted):
                if states[state, test] != DONE:
                    weight = (role_i if test < counted else role_j) >> 1
                    count = states[state, test] + weight * (test % counted == arm)
                    states[free, test] = settle(count, tests[test, 0], tests[test, 1], tests[test, 2])
                    alive &= states[free, test] != DEAD
            states[free, urn + arm] -= coin < 0
            for emptied in range(classes if last else 0):
                states[free, urn + emptied] = 0
            if alive:
                free = keep(states, masses, slots, free, masses[state] * chance, states[state, -2])
    return advance(states, masses, slots, live, free)


@inlined
def _fewest(left: int, mine: float, others: float, in_urn: bool) -> tuple[int, float, int]:
    """The fewest of `left` atoms that a class can get, and the chance of that."""
    least = max(left - int(others), 0) if in_urn else (left if others == 0 else 0)
    mass = 1.0
    scale = 0
    for drawn in range(int(others) if least else left):
        if in_urn:
            mass *= ((left if least else others) - drawn) / (mine + others - drawn)
        else:
            mass *= others / (mine + others) if others else 1.0
        if mass < TINY:
            mass, scale = rescaled(mass, scale)
    return least, mass, scale


@step
def draw_group(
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
    counted = len(tests) // 2
    classes = table.shape[1]
    urn = 2 * counted
    free = live
    in_urn = coin < 0
    test_i = arm
    test_j = counted + arm
    final = arm == counted - 1
    for state in range(live):
        matters = False
        rest_done = True
        for test in range(2 * counted):
            if states[state, test] != DONE:
                matters |= (weight_i if test < counted else weight_j) > 0
                rest_done &= test in (test_i, test_j)
        left = states[state, urn + classes] if arm else size * matters  # undrawn atoms change nothing
        mine = float(states[state, urn + arm]) if in_urn else table[coin, arm]
        others = 0.0
        for later in range(arm + 1, classes):
            others += states[state, urn + later] if in_urn else table[coin, later]
        old_i = states[state, test_i]
        old_j = states[state, test_j]
        drawn, chance, chance_scale = _fewest(left, mine, others, in_urn)
        most = min(left, int(mine)) if in_urn else (left if mine > 0 else 0)
        run_i, run_j, run, run_scale = DEAD, DEAD, 0.0, 0  # draws that lead to one state are summed first
        while True:
            new_i = new_j = DEAD
            if drawn <= most:
                new_i = old_i
                new_j = old_j
                if old_i != DONE:
                    new_i = settle(
                        old_i + drawn * weight_i, tests[test_i, 0], tests[test_i, 1], tests[test_i, 2]
                    )
                if old_j != DONE:
                    new_j = settle(
                        old_j + drawn * weight_j, tests[test_j, 0], tests[test_j, 1], tests[test_j, 2]
                    )
            forget = (final and (last or not in_urn)) or (rest_done and new_i == DONE and new_j == DONE)
            if run and not (forget and new_i == run_i and new_j == run_j):
                free = keep(states, masses, slots, free, masses[state] * run, states[state, -2] + run_scale)
                run = 0.0
                if (run_i != DONE and old_i + drawn * weight_i > tests[test_i, 1] and old_i != DONE) or (
                    run_j != DONE and old_j + drawn * weight_j > tests[test_j, 1] and old_j != DONE
                ):
                    break
            if drawn > most:
                break
            if run:
                run, run_scale = added(run, run_scale, chance, chance_scale)
            elif new_i != DEAD and new_j != DEAD:
                run_i = new_i
                run_j = new_j
                run = chance
                run_scale = chance_scale
                copy_state(states, state, free)
                states[free, test_i] = new_i
                states[free, test_j] = new_j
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
                chance, chance_scale = rescaled(chance * odds * (left - drawn) / (drawn + 1), chance_scale)
            drawn += 1
    return advance(states, masses, slots, live, free)
