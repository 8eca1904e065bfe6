"""Groups of units that hold most of a design's conflicts, for the tight bound.

All counts are whole numbers, and ties between mergers are broken by where the groups lie among the conflicts.
So the result depends neither on the order of the rows nor, unless two groups lie exactly alike, on the ids.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.moments.base import Moments, Stream
from netexp.moments.patterns import AllPairs, Pattern
from netexp.runtime.threads import run_spans, weighted_spans

_LEAST_GROUPS = 40  # no merger passes this share of the units, so that enough degrees of freedom are left
_MOST_ROUNDS = 32  # twenty would do, but for a hub that takes in one small group a round
_MARKS = 2**22
_NUDGE = 2.0**-50  # of a score, for each step of a mark: enough to break a tie, and no more
_REFINEMENTS = 3
_MOST_PAIRS = 3e7  # of groups; conflicts that are spread more widely than this fit no grouping


def numbered(labels: np.ndarray) -> np.ndarray:
    """The same partition, numbered from zero in the order of the labels."""
    used = np.zeros(labels.max() + 1, dtype=bool)
    used[labels] = True
    return (np.cumsum(used, dtype=np.int32) - 1)[labels]


def find_groups(moments: Moments, start: np.ndarray) -> np.ndarray:
    """Merge the groups of `start` in rounds, those with most conflicts for their sizes first."""
    from netexp.variance.grouping_kernels import pair_off

    group = numbered(start)
    sizes = np.bincount(group)
    most = len(group) / _LEAST_GROUPS
    if 2 * sizes.min() > most:
        return group
    graph = _conflict_graph(moments, group, len(sizes))
    merged = np.arange(len(sizes))
    marks = _structural_marks(graph, sizes)
    for _ in range(_MOST_ROUNDS):
        edges = graph.tocoo()
        fits = (sizes[edges.row] + sizes[edges.col] <= most) & (edges.row != edges.col) & (edges.data > 0)
        first = edges.row[fits]
        second = edges.col[fits]
        counts = edges.data[fits]
        if not len(counts):
            break
        order = np.argsort(
            counts / (sizes[first] * sizes[second]) * (_NUDGE * (marks[first] + marks[second]) - 1),
            kind="stable",
        )
        joins = numbered(pair_off(first, second, order, len(sizes)))
        merged = joins[merged]
        sizes = np.bincount(joins, sizes)
        marks = np.bincount(joins, marks) % _MARKS
        ends = joins[first], joins[second]
        graph = sparse.csr_array((counts, (np.minimum(*ends), np.maximum(*ends))), shape=(len(sizes),) * 2)
    return merged[group]


def _structural_marks(graph: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
    """A number for each group that hashes its size and its surroundings, as colour refinement does."""
    in_conflict = np.flatnonzero(np.diff(graph.indptr) + np.bincount(graph.indices, minlength=len(sizes)))
    if len(in_conflict) < len(sizes) / 2:  # the others never merge
        marks = np.zeros(len(sizes))
        if len(in_conflict):
            marks[in_conflict] = _structural_marks(graph[in_conflict][:, in_conflict], sizes[in_conflict])
        return marks
    marks = sizes.astype(np.int64)
    for _ in range(_REFINEMENTS):
        mixed = (3 * marks + 7 * (graph @ marks + graph.T @ marks)).astype(np.uint64)
        marks = (pd.util.hash_array(mixed) % _MARKS).astype(np.int64)
    return marks.astype(float)


def _conflict_graph(moments: Moments, group: np.ndarray, count: int) -> sparse.csr_array:
    """The number of conflicts between every two of `count` groups, above the diagonal."""
    edges = [np.empty((0, 3), dtype=np.int64)]
    for pattern, table in moments.impossible.terms:
        summed = (
            pattern.summed(partial(_conflict_graph, count=count), group)
            if isinstance(pattern, Stream)
            else None
        )
        if summed is not None:
            return summed
        if isinstance(pattern, AllPairs):
            pattern, table = pattern.listed(table)
        if isinstance(pattern, Pattern):  # conflicts that are too many to store fit no grouping
            edges += _edges(pattern, table, group)
    first, second, counts = np.vstack(edges).T
    ends = first.astype(np.int32), second.astype(np.int32)
    return sparse.csr_array((counts, ends), shape=(count, count))


def _edges(pattern: Pattern, table: np.ndarray, group: np.ndarray) -> list[np.ndarray]:
    from netexp.variance.grouping_kernels import conflicts_between

    shape = group.max() + 1, pattern.classes
    members = sparse.csr_array((np.ones(len(group), dtype=np.int32), (group, pattern.label)), shape=shape)
    holders = members.tocsc()
    spread = np.diff(holders.indptr).astype(float)
    if spread.max() > 1 and spread @ np.diff(pattern.indptr) * spread.mean() > _MOST_PAIRS:
        return []
    both = [
        (m.indptr.astype(np.int64), m.indices.astype(np.int32, copy=False), m.data)
        for m in (members, holders)
    ]
    arrays: Any = (
        *both,
        pattern.indptr,
        pattern.indices,
        pattern.signature,
        table.sum(axis=(1, 2)).astype(np.int64),
    )
    work = np.append(0, np.cumsum(np.diff(pattern.indptr)[members.indices]))[members.indptr]
    spans = weighted_spans(work, max(2**20, shape[0]))
    return run_spans(lambda start, stop: conflicts_between(start, stop, *arrays), spans)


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
