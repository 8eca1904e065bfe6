"""Compiled loops for designs in which each block draws a row of a list.

A *piece* is the part of a unit's closed neighbourhood in one block. A *mask* has a bit for each row, in
bytes. `counts[e, k]` marks the rows in which k of the piece's neighbours are in the counted arm; its last k
stands for that many or more. The last piece is an empty one. Probabilities are only added, so a zero is a
true zero.
"""

import numpy as np

from netexp.runtime.jit import kernel, step


@kernel
def count_masks(
    piece_pointer: np.ndarray,
    neighbours: np.ndarray,
    times: np.ndarray,
    is_counted: np.ndarray,
    counts: np.ndarray,
) -> None:
    for piece in range(len(piece_pointer) - 1):
        for row in range(is_counted.shape[1]):
            count = 0
            for at in range(piece_pointer[piece], piece_pointer[piece + 1]):
                count += times[at] * is_counted[neighbours[at], row]
            counts[piece, min(count, counts.shape[1] - 1), row >> 3] |= 1 << (row & 7)


@step
def _add_block(
    counts: np.ndarray,
    chance_of: np.ndarray,
    first: int,
    second: int,
    own_first: np.ndarray,
    own_second: np.ndarray,
    state: np.ndarray,
    after: np.ndarray,
) -> None:
    """Convolve the joint distribution of two units' counts with what one more block adds to them."""
    top = len(state) - 1
    for s in range(top + 1):
        for t in range(top + 1):
            after[s, t] = 0.0
    for k in range(top + 1 if first < len(counts) - 1 else 1):
        for m in range(top + 1 if second < len(counts) - 1 else 1):
            chance = 0.0
            for byte in range(counts.shape[2]):
                chance += chance_of[
                    byte,
                    counts[first, k, byte] & counts[second, m, byte] & own_first[byte] & own_second[byte],
                ]
            if chance > 0:
                for s in range(top + 1):
                    for t in range(top + 1):
                        after[min(s + k, top), min(t + m, top)] += state[s, t] * chance


@kernel
def joint_chances(
    firsts: np.ndarray,
    seconds: np.ndarray,
    pieces: tuple,
    masks: tuple,
    ranges: np.ndarray,
    joint: np.ndarray,
) -> None:
    """Fill in, for each pair of units and of levels, the chance that they hold together."""
    pointer, piece_block, own_block = pieces
    counts, own, chance_of = masks
    empty = len(counts) - 1
    every_row = counts[empty, 0]
    state = np.empty((counts.shape[1], counts.shape[1]))
    after = np.empty_like(state)
    for pair in range(len(firsts)):
        i = firsts[pair]
        j = seconds[pair]
        for a in range(joint.shape[1]):
            for b in range(joint.shape[2]):
                state[:] = 0.0
                state[0, 0] = 1.0
                e = pointer[i]
                f = pointer[j]
                while e < pointer[i + 1] or f < pointer[j + 1]:
                    has_first = e < pointer[i + 1] and (
                        f == pointer[j + 1] or piece_block[e] <= piece_block[f]
                    )
                    has_second = f < pointer[j + 1] and (
                        e == pointer[i + 1] or piece_block[f] <= piece_block[e]
                    )
                    block = piece_block[e] if has_first else piece_block[f]
                    own_first = own[i, a] if own_block[i] == block else every_row
                    own_second = own[j, b] if own_block[j] == block else every_row
                    _add_block(
                        counts,
                        chance_of,
                        e if has_first else empty,
                        f if has_second else empty,
                        own_first,
                        own_second,
                        state,
                        after,
                    )
                    state, after = after, state
                    e += has_first
                    f += has_second
                total = 0.0
                for s in range(ranges[i, a, 0], ranges[i, a, 1] + 1):
                    for t in range(ranges[j, b, 0], ranges[j, b, 1] + 1):
                        total += state[s, t]
                joint[pair, a, b] = total
