"""The tight bound, which is netexp's own: D̃ = D + S, for a positive semidefinite S that is one wherever Z
is.

Any positive semidefinite start S₀ is repaired to such an S: with E = Z ∘ (1 - S₀), S = S₀ + E + diag(|E|1).
Of three starts (zero, groups and pieces), the one with the least expected slack is kept.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from netexp.moments.base import Entrywise, Moments
from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.patterns import Pattern, SameGroup
from netexp.moments.tally import conflicts_outside
from netexp.variance.base import PairBound
from netexp.variance.bounds import aronow_samii, over_ratio, plain_weights
from netexp.variance.grouping import find_groups
from netexp.variance.pieces import Pieces, find_pieces

_EFFECT_SPREAD = 1 / 8  # the variance of what a level adds to a unit's outcome, over that of the outcome


def tight(
    moments: Moments,
    weights: np.ndarray,
    start: np.ndarray,
    find_shares: Callable[[], sparse.csr_array | None],
) -> PairBound:
    """For a contrast's `weights`. `start` has the smallest groups; `find_shares` gives what pieces need."""
    size, levels = moments.probabilities.shape

    def slack(own: np.ndarray, repair: np.ndarray) -> float:
        """For independent outcomes: Σ c'S_i c + Σ c² S_i,aa / 8, over the blocks S_i of each unit with
        itself.
        """
        own = own + np.diag([column.sum() for column in repair.T])
        return float(weights @ own @ weights + _EFFECT_SPREAD * weights**2 @ np.diag(own))

    group, outside = find_groups(moments, start)
    choices: list[tuple[float, Callable[[], PairBound]]] = [
        (slack(np.full((levels, levels), size), outside), lambda: _of_groups(moments, group, outside))
    ]
    if levels == 1:  # with more, a unit's conflicts with itself cost as much as its group does
        choices.append((slack(np.zeros((1, 1)), moments.conflicts), lambda: aronow_samii(moments)))
    shares = find_shares() if outside.any() else None
    pieces = None if shares is None else find_pieces(moments, shares)
    if pieces is not None:
        choices.append((slack(pieces.own, pieces.repair), lambda: _of_pieces(pieces)))
    least = min(value for value, _ in choices)
    build = next(build for value, build in choices if value <= least * (1 + 1e-9))
    return replace(build(), name="tight", corrected=True)


def by_groups(moments: Moments, group: np.ndarray) -> PairBound:
    """The tight bound with the caller's own groups."""
    return _of_groups(moments, group, conflicts_outside(moments.impossible, group))


def _of_groups(moments: Moments, group: np.ndarray, outside: np.ndarray) -> PairBound:
    """S₀ is one within a group.

    So is W, and it is 1 - 1/ρ between groups. `outside` counts the conflicts left.
    """
    known: dict[Any, Any] = {}
    levels = outside.shape[1]
    ones = PairMatrix.of_terms([(SameGroup.of_labels(group), np.ones((1, levels, levels)))], outside.shape)

    def pairs(function: Entrywise) -> PairMatrix:
        between = plain_weights(moments, function).across_groups(group, known)
        return PairMatrix.of_terms(ones.terms + between.terms, outside.shape)

    def matrix() -> PairMatrix:
        return (moments.design + ones + moments.impossible.across_groups(group, known)).plus_diagonal(outside)

    def unobservable() -> PairMatrix:
        negated = PairMatrix.of_terms(((p, -table) for p, table in moments.impossible.terms), outside.shape)
        return negated + moments.impossible.across_groups(group, known)

    own = np.broadcast_to(1.0, outside.shape)
    return PairBound(
        "tight",
        pairs,
        own,
        matrix,
        moments.probabilities,
        outside,
        corrected=True,
        find_unobservable=unobservable,
    )


def _of_pieces(pieces: Pieces) -> PairBound:
    moments = pieces.moments
    added = [0.0] * (len(pieces.moments.layers) - 1) + [pieces.blocks]
    tables = [np.where(layer.ratio > 0, layer.ratio - 1 + s, 0) for layer, s in zip(moments.layers, added)]
    entries = [
        over_ratio(np.abs(layer.ratio) - 1 + s * (layer.ratio > 0), layer.ratio)
        for layer, s in zip(moments.layers, added)
    ]
    pattern = moments.layers[-1].pattern
    assert isinstance(pattern, Pattern)
    own = np.zeros((pattern.classes, pieces.repair.shape[1]))
    itself = np.flatnonzero(np.repeat(np.arange(pattern.classes), np.diff(pattern.indptr)) == pattern.indices)
    own[pattern.indices[itself]] = np.einsum("eaa->ea", entries[-1][itself])

    def pairs(function: Entrywise) -> PairMatrix:
        return moments.from_tables([function(table) for table in entries])

    def matrix() -> PairMatrix:
        return moments.from_tables(tables).plus_diagonal(pieces.repair)

    return PairBound("tight", pairs, own[pattern.label], matrix, moments.probabilities, pieces.repair)
