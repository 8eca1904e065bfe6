"""The probability that unit i is at one level and unit j at another, by dynamic programming.

The atoms behind the two units are drawn group by group; a group's atoms have the same roles for both.
`state_kernels` describes the states, and `draw_kernels` holds the steps.
"""

import numpy as np

from netexp.moments.exact.draw_kernels import draw_group, draw_own, fill_urn
from netexp.moments.exact.state_kernels import DEAD, settle
from netexp.runtime.jit import lean, step

NO_SUCH_PAIR = -1.0  # the mass of two units that cannot help sharing an atom
_SOURCE, _ROLE_I, _ROLE_J, _COUNT = 0, 1, 2, 3  # the columns of a group


@step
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
    at_i = indptr[i]
    at_j = indptr[j]
    found = 0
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
        origin = source[min(atom_i, atom_j)]
        match = found
        for group in range(max(found - 16, 0), found):  # a missed match costs only time
            if (
                groups[group, _SOURCE] == origin
                and groups[group, _ROLE_I] == role_i
                and groups[group, _ROLE_J] == role_j
            ):
                match = group
        if match == found:
            groups[found, _SOURCE] = origin
            groups[found, _ROLE_I] = role_i
            groups[found, _ROLE_J] = role_j
            groups[found, _COUNT] = 0
            found += 1
        groups[match, _COUNT] += 1
    return found


@lean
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
    counted = ranges.shape[2]
    in_urn = len(urn) > 0
    for pair in range(len(pairs)):
        i = pairs[pair, 0]
        j = pairs[pair, 1]
        counts_i = counts_j = counted < 0  # false; a literal would have the next step compiled twice
        for test in range(2 * counted):  # a row of `tests` is low, high and the weight still to come
            side = test // counted
            for end in range(2):
                tests[test, end] = ranges[side, rule[pairs[pair, side]], test % counted, end]
            binding = tests[test, 0] > 0 or tests[test, 1] < 2**30
            counts_i |= binding and side == 0
            counts_j |= binding and side == 1
        found = _find_groups(i, j, apart, indptr, atoms, roles, source, counts_i, counts_j, groups)
        live = 1
        masses[0] = 1.0
        for column in range(states.shape[1]):
            states[0, column] = 0
        for test in range(2 * counted):
            tests[test, 2] = 0
            for group in range(found):
                tests[test, 2] += (groups[group, _ROLE_I + test // counted] >> 1) * groups[group, _COUNT]
            states[0, test] = settle(0, tests[test, 0], tests[test, 1], tests[test, 2])
            live *= states[0, test] != DEAD
        first = 0
        possible = True
        while first < found and possible:
            stop = first
            needed = 0
            while stop < found and (not in_urn or groups[stop, _SOURCE] == groups[first, _SOURCE]):
                needed += groups[stop, _COUNT]
                stop += 1
            if in_urn:
                kind = urn[groups[first, _SOURCE]]
                for arm in range(table.shape[1]):
                    needed -= int(table[starts[kind], arm])
                possible = needed <= 0
                live = fill_urn(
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
                    role_i = groups[group, _ROLE_I]
                    role_j = groups[group, _ROLE_J]
                    size = groups[group, _COUNT]
                    if turn != (
                        0 if (role_i | role_j) & 1 else 1 if role_i and role_j else 2 if role_i else 3
                    ):
                        continue
                    to_draw -= 1
                    coin = -1 if in_urn else groups[group, _SOURCE]
                    for test in range(2 * counted):
                        tests[test, 2] -= ((role_i if test < counted else role_j) >> 1) * size
                    if turn == 0:
                        live = draw_own(
                            states, masses, slots, live, tests, own, role_i, role_j, table, coin, not to_draw
                        )
                    for arm in range(counted if turn else 0):
                        live = draw_group(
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
