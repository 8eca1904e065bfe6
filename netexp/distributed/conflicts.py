"""The graph of conflicts between groups, in blocks of rows that stay on the workers while they are large.

It merges the same groups as the graph of one machine does.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.distributed import ties
from netexp.distributed.cluster import Cluster
from netexp.moments.conflict_graph import ConflictGraph, GraphRows, LocalGraph, require_room_to_group

_MERGING = "Grouping on the cluster"
_HEADWAY = 0.9  # the most of its entries that a step may leave, for another step to be worth taking


def graph_from(cluster: Cluster, pieces: list[Any], groups: int, units: int) -> ConflictGraph:
    """From futures of `GraphRows` that add up to the graph. It comes to the client once it has no more
    entries than a block has ties, or than there are `units`.
    """
    entries = sum(cluster.results([cluster.submit(_entries, piece) for piece in pieces], _MERGING))
    if entries <= max(ties.TIES_PER_BLOCK, units):
        return _gathered(cluster, pieces, entries)
    spans = ties.row_spans(groups, entries)
    parcels = [cluster.submit(_by_block, piece, spans[0][1], len(spans)) for piece in pieces]
    blocks = [cluster.submit(_joined, some) for some in cluster.shuffled(parcels, len(spans))]
    return _RemoteGraph(cluster, blocks, units)


def _gathered(cluster: Cluster, pieces: list[Any], entries: int) -> LocalGraph:
    require_room_to_group(entries)
    return LocalGraph(_joined(list(cluster.results(pieces, _MERGING))))


@dataclass(frozen=True, eq=False)
class _RemoteGraph(ConflictGraph):
    cluster: Cluster
    blocks: list[Any]  # futures of merged `GraphRows`, whose owners rise from block to block
    units: int

    def _each(self, work: Any, *arguments: Any) -> list[Any]:
        return [self.cluster.submit(work, block, *arguments) for block in self.blocks]

    def _joined_results(self, work: Any, *arguments: Any) -> np.ndarray:
        return np.concatenate(list(self.cluster.results(self._each(work, *arguments), _MERGING)), axis=-1)

    @property
    def in_conflict(self) -> np.ndarray:
        return self._joined_results(getattr, "owner")

    def dot(self, values: np.ndarray) -> np.ndarray:
        product = np.zeros_like(values)
        product[self.in_conflict] = self._joined_results(GraphRows.dot, self.cluster.put(values))
        return product

    def pair_off(self, groups: np.ndarray, most: float) -> np.ndarray:
        """Two groups that are each other's best partner merge, whatever the others do.

        Such steps go on until few entries are left, or until many ties, as on a lattice, slow them down.
        """
        cluster = self.cluster
        partner = np.arange(len(groups), dtype=np.int32)
        groups = groups.copy()
        left = self
        before = np.inf
        while True:
            steps = left._each(_open_entries, cluster.put(groups), most)
            left = _RemoteGraph(
                cluster, [cluster.submit(tuple.__getitem__, step, 0) for step in steps], self.units
            )
            entries = sum(cluster.results(left._each(_entries), _MERGING))
            if entries <= max(ties.TIES_PER_BLOCK, self.units) or entries > _HEADWAY * before:
                return np.minimum(partner, _gathered(cluster, left.blocks, entries).pair_off(groups, most))
            before = entries
            choices = cluster.results(
                [cluster.submit(tuple.__getitem__, step, 1) for step in steps], _MERGING
            )
            best = np.full(len(groups), -1, dtype=np.int32)
            for owner, choice in choices:
                best[owner] = choice
            paired = np.flatnonzero((best >= 0) & (best[best] == np.arange(len(best))))
            partner[paired] = np.minimum(paired, best[paired])
            groups[paired, 0] = np.inf  # too large to merge again

    def merged(self, joins: np.ndarray) -> ConflictGraph:
        pieces = self._each(_renamed, self.cluster.put(joins))
        return graph_from(self.cluster, pieces, int(joins.max()) + 1, self.units)


def _entries(rows: GraphRows) -> int:
    return len(rows.indices)


def _renamed(rows: GraphRows, joins: np.ndarray) -> GraphRows:
    return rows.merged(joins).trimmed()


def _by_block(rows: GraphRows, groups_per_block: int, count: int) -> dict[int, GraphRows]:
    edges = np.searchsorted(rows.owner, groups_per_block * np.arange(count + 1))
    return {
        block: rows.between(first, stop)
        for block, (first, stop) in enumerate(zip(edges, edges[1:]))
        if stop > first
    }


def _joined(pieces: list[GraphRows]) -> GraphRows:
    return GraphRows.stacked(pieces).merged().trimmed()


def _open_entries(
    rows: GraphRows, groups: np.ndarray, most: float
) -> tuple[GraphRows, tuple[np.ndarray, np.ndarray]]:
    """The entries whose groups may still merge; and the owners, with the best partner of each."""
    from netexp.moments.conflict_kernels import best_partners

    best, kept = best_partners(rows.owner, rows.indptr, rows.indices, rows.counts, groups, most)
    pointer = np.append(0, np.cumsum(kept))[rows.indptr]
    return GraphRows(rows.owner, pointer, rows.indices[kept], rows.counts[kept]), (rows.owner, best)
