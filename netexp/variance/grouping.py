"""Groups of units that hold most of a design's conflicts, for the tight bound.

All counts are whole numbers, and ties between mergers are broken by where the groups lie among the conflicts.
So the result depends neither on the order of the rows nor, unless two groups lie exactly alike, on the ids.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.inputs.labels import renumbered
from netexp.moments.base import Moments
from netexp.moments.conflict_graph import ConflictGraph
from netexp.moments.patterns import AllPairs
from netexp.moments.tally import conflicts_outside

_LEAST_GROUPS = 40  # no merger passes this share of the units, so that enough degrees of freedom are left
_MOST_ROUNDS = 32  # twenty would do, but for a hub that takes in one small group a round
_MARKS = 2**22
_REFINEMENTS = 3


def numbered(labels: np.ndarray) -> np.ndarray:
    """The same partition, numbered from zero in the order of the labels."""
    return renumbered(labels)[0]


def find_groups(moments: Moments, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge the groups of `start`. Give each unit's group, and its conflicts outside that at each level."""
    group = numbered(start)
    sizes = np.bincount(group)
    most = len(group) / _LEAST_GROUPS
    if 2 * sizes.min() > most:
        return group, conflicts_outside(moments.impossible, group)
    tally = moments.tally(group)
    merged = merge_groups(tally.graph(), sizes, most)
    return merged[group], tally.outside(merged)


def merge_groups(graph: ConflictGraph, sizes: np.ndarray, most: float) -> np.ndarray:
    """Merge in rounds, those with most conflicts for their sizes first, up to `most` units. Give the new
    number of each group.
    """
    from netexp.moments.conflict_kernels import paired_groups

    active = graph.in_conflict  # the others never merge
    if len(active) < len(sizes):
        position = np.zeros(len(sizes), dtype=np.int32)
        position[active] = np.arange(len(active))
        graph = graph.merged(position)
    groups = np.column_stack([sizes[active], _structural_marks(graph, sizes[active])]).astype(float)
    rounds: list[np.ndarray] = []
    while len(rounds) < _MOST_ROUNDS:
        joins, groups = paired_groups(graph.pair_off(groups, most), groups, _MARKS)
        if len(groups) == len(joins):
            break
        rounds.append(joins)
        graph = graph.merged(joins)
    merged = np.arange(len(groups))
    for joins in reversed(rounds):
        merged = merged.take(joins)
    first = np.full(len(groups), len(sizes))  # of the groups that each merged one holds
    np.minimum.at(first, merged, active.astype(first.dtype))
    leader = np.arange(len(sizes))
    leader[active] = first[merged]
    return numbered(leader)


def _structural_marks(graph: ConflictGraph, sizes: np.ndarray) -> np.ndarray:
    """A number for each group that hashes its size and its surroundings, as colour refinement does."""
    marks = sizes.astype(np.int64)
    for _ in range(_REFINEMENTS):
        mixed = (3 * marks + 7 * graph.dot(marks)).astype(np.uint64)
        marks = (pd.util.hash_array(mixed) % _MARKS).astype(np.int64)
    return marks


def with_hidden_clusters(moments: Moments, group: np.ndarray) -> np.ndarray:
    """Join units whose exposures decide each other, as in the clusters or pairs of a custom design."""
    from scipy.sparse import csgraph

    if moments.stream is not None or not isinstance((layer := moments.layers[0]).pattern, AllPairs):
        return group
    rows = layer.pattern.label
    chance = moments.probabilities[:, 0]
    odds = np.sqrt(chance / np.maximum(1 - chance, 1e-12))
    correlation = (np.maximum(layer.ratio[:, 0, :, 0][np.ix_(rows, rows)], 0) - 1) * np.outer(odds, odds)
    first, second = np.nonzero(np.abs(correlation) > 1 - 1e-9)
    links = sparse.csr_array((np.ones(len(first)), (group[first], group[second])), (group.max() + 1,) * 2)
    return csgraph.connected_components(links, directed=False)[1][group]
