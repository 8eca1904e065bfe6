"""Sums over dependent pairs that lie on a cluster, with one task for each share of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from netexp.distributed.cluster import Cluster, Weighed
from netexp.distributed.conflicts import graph_from
from netexp.distributed.patches import Trial, moments_in_region
from netexp.distributed.regions import Region, Rows, members
from netexp.inputs.labels import renumbered
from netexp.moments.base import Entrywise, Moments, Stream, is_conflict
from netexp.moments.conflict_graph import ConflictGraph, GraphRows
from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.patterns import Entries
from netexp.moments.portion import Portion
from netexp.moments.tally import CountedTerm, LocalTally, Tally, conflicts_outside, graph_rows_of

_SUMMING = "Summing on the cluster"


class Share(NamedTuple):
    region: Region
    portion: Portion


@dataclass(frozen=True, eq=False)
class RemotePairs(Stream):
    cluster: Cluster
    trial: Any  # a future
    shares: list[Share]
    levels: tuple[int, ...]
    rows: np.ndarray  # of the units, rising
    size: int  # the number of all units
    apart: np.ndarray | None = None  # each row's group: no pair within one counts

    def among(self, rows: np.ndarray) -> "RemotePairs":
        if len(rows) == len(self.rows):
            return self
        return replace(self, rows=self.rows[rows], apart=None if self.apart is None else self.apart[rows])

    def terms(self, function: Entrywise) -> list[tuple[Entries, Any]]:
        return [(self, function)]

    def across(self, group: np.ndarray, table: Any, known: dict[Any, Any]) -> list[tuple[Entries, Any]]:
        return [(replace(self, apart=group), table)]

    def tally(self, group: np.ndarray) -> Tally:
        return _RemoteTally(self, group)

    def positions(self) -> Iterator[np.ndarray]:
        """For each of the `tasks`, those of its rows."""
        find = members(self.rows, self.size)
        return (found for share in self.shares if len(found := find(share.region)[1]))

    def tasks(self, work: Callable[..., Any], *arrays: np.ndarray | None) -> Iterator[tuple[Any, ...]]:
        """For each share that has some of the rows: `work` on its moments, and on those rows of the
        arrays.
        """
        find = members(self.rows, self.size)
        for region, portion in self.shares:
            kept, positions = find(region)
            if len(positions):
                own = (None if one is None else one.take(positions, axis=0) for one in arrays)
                given = _Given(work, np.packbits(kept), self.levels, portion, tuple(own))
                yield _on_share, self.trial, region.rows, given

    def _add(self, total: np.ndarray, work: Callable[..., np.ndarray], *arrays: np.ndarray | None) -> None:
        results = self.cluster.in_turn(self.tasks(work, self.apart, *arrays), len(self.shares), _SUMMING)
        for positions, values in zip(self.positions(), results, strict=True):
            total[positions] += values

    def product(self, table: Any, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        total = np.zeros(x.shape)
        self._add(total, partial(_product, table), x)
        return total

    def add_observed(
        self, tables: Any, units: np.ndarray, levels: np.ndarray, x: np.ndarray, total: np.ndarray
    ) -> None:
        if (units[1:] > units[:-1]).all():
            self.among(units)._add(total, partial(_among_observed, tables), levels.astype(np.int8), x)
            return
        seen, first, number = np.unique(units, return_index=True, return_inverse=True)
        sums = np.column_stack([np.bincount(number, column) for column in x.T])
        found = np.zeros(sums.shape)
        self.add_observed(tables, seen, levels[first], sums, found)
        total += found[number]


@dataclass(frozen=True, eq=False)
class _Given:
    """A task's own arguments. Dask passes an object on as it is, where it would search a tuple."""

    work: Callable[..., Any]
    kept: np.ndarray  # packed marks of the region's units
    levels: tuple[int, ...]
    portion: Portion
    arrays: tuple[np.ndarray | None, ...]


def _on_share(trial: Trial, region: Rows, given: _Given) -> Any:
    kept = np.unpackbits(given.kept, count=len(region.units)).astype(bool)
    return given.work(moments_in_region(trial, region, kept, given.levels, given.portion), *given.arrays)


def _matrices(moments: Moments, functions: Any, apart: np.ndarray | None) -> list[PairMatrix]:
    known: dict[Any, Any] = {}
    return [
        one if apart is None else one.across_groups(apart, known) for one in map(moments.matrix, functions)
    ]


def _product(function: Entrywise, moments: Moments, apart: np.ndarray | None, x: np.ndarray) -> np.ndarray:
    return _matrices(moments, [function], apart)[0].dot(x)


def _among_observed(
    functions: Any, moments: Moments, apart: np.ndarray | None, levels: np.ndarray, x: np.ndarray
) -> np.ndarray:
    matrix, twin = _matrices(moments, functions, apart)
    total = np.zeros(x.shape)
    matrix.add_observed(twin, np.arange(len(x)), levels.astype(np.intp), x, total)
    return total


@dataclass(frozen=True, eq=False)
class _Counted(Weighed):
    """The tally of one share, which numbers its groups by itself."""

    groups: np.ndarray  # their numbers among all groups, rising
    terms: list[CountedTerm]
    is_whole: bool  # false if some conflicts were too many to count by group

    @classmethod
    def of(cls, moments: Moments, group: np.ndarray) -> "_Counted":
        own, groups = renumbered(group)
        tally = moments.tally(own)
        assert isinstance(tally, LocalTally)
        return cls(groups, tally.counted, not tally.rest.terms)

    def graph_rows(self) -> GraphRows:
        rows = graph_rows_of(self.terms)
        return replace(rows, owner=self.groups[rows.owner], indices=self.groups[rows.indices])

    def outside(self, merged: np.ndarray) -> np.ndarray | int:
        return sum(term.outside(merged[self.groups]) for term in self.terms)


class _RemoteTally(Tally):
    def __init__(self, pairs: RemotePairs, group: np.ndarray) -> None:
        self._pairs = pairs
        self._group = group
        self._parts = [pairs.cluster.submit(*task) for task in pairs.tasks(_Counted.of, group)]

    def graph(self) -> ConflictGraph:
        cluster = self._pairs.cluster
        pieces = [cluster.submit(_Counted.graph_rows, part) for part in self._parts]
        return graph_from(cluster, pieces, int(self._group.max()) + 1, self._pairs.size)

    def outside(self, merged: np.ndarray) -> np.ndarray:
        pairs = self._pairs
        cluster = pairs.cluster
        total = np.zeros((len(pairs.rows), len(pairs.levels)))
        are_whole = [cluster.submit(getattr, part, "is_whole") for part in self._parts]
        if not all(cluster.results(are_whole, _SUMMING)):
            impossible = PairMatrix.of_terms(pairs.terms(is_conflict), total.shape)
            return conflicts_outside(impossible, merged[self._group])
        shared = cluster.put(merged)
        tasks = ((_Counted.outside, part, shared) for part in self._parts)
        for positions, values in zip(pairs.positions(), cluster.in_turn(tasks, len(self._parts), _SUMMING)):
            total[positions] += values
        return total
