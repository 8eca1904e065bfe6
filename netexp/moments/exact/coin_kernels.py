"""Joint probabilities for independent coins and one counted arm, as most studies have them.

The two counts then fit a small dense table, which is many times quicker than the general table of states. As
there, only probabilities are added, so a zero is a true zero.
"""

import numpy as np

from netexp.runtime.jit import inlined, lean

MOST_COUNTED = 24  # pairs whose rules tell larger counts apart are left to the general program
_NEAR_UNDERFLOW = 1e-280


@inlined
def _cap(low: int, high: int) -> int:
    """The count from which on a rule tells no two apart."""
    return high + 1 if high < 2**30 else low


@inlined
def _sides(
    chances: np.ndarray, coin: int, own: np.ndarray, role_i: int, role_j: int, counted: int
) -> tuple[float, float]:
    """An atom's chances of the counted arm and of another, of those that suit any unit whose own
    atom it is.
    """
    hit = miss = total = 0.0
    for arm in range(chances.shape[1]):
        total += chances[coin, arm]
        if (own[0, arm] or not role_i & 1) and (own[1, arm] or not role_j & 1):
            hit += chances[coin, arm] * (arm == counted)
            miss += chances[coin, arm] * (arm != counted)
    return hit / total, miss / total


@inlined
def _draw(masses: np.ndarray, cap: int, weight: int, hit: float, miss: float) -> None:
    for count in range(cap, -1, -1):
        mass = masses[np.uint32(count)]
        masses[np.uint32(count)] = mass * miss
        masses[np.uint32(min(count + weight, cap))] += mass * hit


@inlined
def _chance_to_pass(masses: np.ndarray, cap: int, start: int, low: int, high: int) -> float:
    total = 0.0
    for count in range(cap + 1):
        total += masses[count] * (low <= min(start + count, cap) <= high)
    return total


@lean
def joint_of_coins(
    pairs: np.ndarray,
    indptr: np.ndarray,
    atoms: np.ndarray,
    roles: np.ndarray,
    coin: np.ndarray,
    chances: np.ndarray,
    own: np.ndarray,
    counted: int,
    rule: np.ndarray,
    ranges: np.ndarray,
    of_i: np.ndarray,
    of_j: np.ndarray,
    shared: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill in each pair's probability, or NaN if it is left to the general program.

    `chances` is coins by arms, and `own` marks the arms that each of the two units may have. `ranges` is the
    two units by rules by (low, high). `of_i`, `of_j` and `shared` are room for the chances of the counts from
    the atoms of i alone, of j alone, and of both.
    """
    latest = -1
    plain = 0.0, 0.0
    for pair in range(len(pairs)):
        i = pairs[pair, 0]
        j = pairs[pair, 1]
        low_i, high_i = ranges[0, rule[i], 0], ranges[0, rule[i], 1]
        low_j, high_j = ranges[1, rule[j], 0], ranges[1, rule[j], 1]
        cap_i = _cap(low_i, high_i)
        cap_j = _cap(low_j, high_j)
        out[pair] = np.nan
        if not (0 <= cap_i <= MOST_COUNTED and 0 <= cap_j <= MOST_COUNTED):
            continue
        for count in range(max(cap_i, cap_j) + 1):
            of_i[count] = of_j[count] = count == 0
            for other in range(cap_j + 1):
                shared[count, other] = count + other == 0
        least = 1.0  # no mass is smaller
        at_i = indptr[i]
        at_j = indptr[j]
        while at_i < indptr[i + 1] or at_j < indptr[j + 1]:
            atom_i = atoms[np.uint64(at_i)] if at_i < indptr[i + 1] else len(coin)
            atom_j = atoms[np.uint64(at_j)] if at_j < indptr[j + 1] else len(coin)
            role_i = roles[np.uint64(at_i)] if atom_i <= atom_j else 0
            role_j = roles[np.uint64(at_j)] if atom_j <= atom_i else 0
            at_i += atom_i <= atom_j
            at_j += atom_j <= atom_i
            drawn = coin[np.uint32(min(atom_i, atom_j))]
            if (role_i | role_j) & 1:
                hit, miss = _sides(chances, drawn, own, role_i, role_j, counted)
            else:
                if drawn != latest:  # most designs have one coin
                    latest = drawn
                    plain = _sides(chances, drawn, own, role_i, role_j, counted)
                hit, miss = plain
            least *= min(hit or 1.0, miss or 1.0)
            if role_j < 2:
                _draw(of_i, cap_i, role_i >> 1, hit, miss)
            elif role_i < 2:
                _draw(of_j, cap_j, role_j >> 1, hit, miss)
            else:
                for count in range(cap_i, -1, -1):
                    for other in range(cap_j, -1, -1):
                        mass = shared[count, other]
                        shared[count, other] = mass * miss
                        shared[min(count + (role_i >> 1), cap_i), min(other + (role_j >> 1), cap_j)] += (
                            mass * hit
                        )
        if least < _NEAR_UNDERFLOW:
            continue
        total = 0.0
        for count in range(cap_i + 1):
            passing = _chance_to_pass(of_i, cap_i, count, low_i, high_i)
            for other in range(cap_j + 1):
                if shared[count, other]:
                    total += (
                        shared[count, other] * passing * _chance_to_pass(of_j, cap_j, other, low_j, high_j)
                    )
        out[pair] = total
