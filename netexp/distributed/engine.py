"""The exact engine on a Dask cluster.

A worker takes one block of rows with their neighbourhoods, or those rows of two blocks that are dependent on
the other, and runs the ordinary engine on them. A sum over all pairs is the sum within each block plus that
between every two.
"""

import gc
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.designs.lotteries import Coins, Urns
from netexp.exposures.base import Exposure, Mapper
from netexp.exposures.rule_table import RuleTable
from netexp.exposures.spread_rules import SpreadRules
from netexp.inputs.spread_ties import SpreadTies
from netexp.inputs.ties import Ties
from netexp.moments.base import Engine, Entrywise, Moments, Stream
from netexp.moments.exact.engine import ExactEngine
from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.patterns import Entries
from netexp.runtime.threads import Span

_MANY = 20_000  # rows
Shared = tuple[Exposure, Coins | Urns, tuple[int, ...]]  # the last are the levels


class SpreadEngine(Engine):
    """Moments for one use stay on the cluster. Those that are stored are the local engine's."""

    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        return isinstance(scheme, Coins | Urns) and isinstance(mapper, SpreadRules)

    def __init__(self, scheme: Coins | Urns, rules: SpreadRules, population: np.ndarray) -> None:
        self._scheme, self._rules, self._population = scheme, rules, population
        self._untied, self._moments = (
            ExactEngine(scheme, rules.untied, population),
            dict[tuple[int, ...], Moments](),
        )

    @cached_property
    def _gathered(self) -> ExactEngine:
        assert isinstance(self._rules.gathered, RuleTable)
        return ExactEngine(self._scheme, self._rules.gathered, self._population)

    def moments(self, levels: tuple[int, ...]) -> Moments:
        return (self._gathered if self._rules.untied.looks_at_neighbours(levels) else self._untied).moments(
            levels
        )

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        return self.for_one_use(levels).probabilities

    def for_one_use(self, levels: tuple[int, ...]) -> Moments:
        if not self._rules.untied.looks_at_neighbours(levels):
            return self._untied.for_one_use(levels)
        if levels not in self._moments:
            ties = self._rules.ties
            pairs = SpreadPairs(
                ties,
                ties.cluster.put((self._rules.exposure, self._scheme, levels)),
                self._population,
                len(levels),
            )
            self._moments[levels] = Moments(
                np.vstack([values for _, values in pairs.each(_probabilities, crossed=False)]),
                lambda: self.moments(levels).layers,
                lambda: self.moments(levels).dependence,
                find_stream=lambda: pairs,
            )
        return self._moments[levels]


@dataclass(frozen=True, eq=False)
class SpreadPairs(Stream):
    ties: SpreadTies
    shared: Any  # a future
    rows: np.ndarray  # of the units, rising
    levels: int
    apart: np.ndarray | None = None  # each row's group: no pair within one counts
    totals: np.ndarray | None = None  # the row sums of this term's matrix, where it is mostly zero

    def among(self, rows: np.ndarray) -> "SpreadPairs":
        return replace(self, rows=self.rows[rows], apart=None if self.apart is None else self.apart[rows])

    def terms(self, function: Entrywise) -> list[tuple[Entries, Any]]:
        return [(self, function)]

    def sparse_terms(self, function: Entrywise) -> list[tuple[Entries, Any]]:
        """For a function that is never negative. Later sums pass over the rows that it leaves empty."""
        return [
            (
                replace(self, totals=self.product(function, np.ones((len(self.rows), self.levels, 1)), None)),
                function,
            )
        ]

    def across(self, group: np.ndarray, table: Any, known: dict[Any, Any]) -> list[tuple[Entries, Any]]:
        return [(replace(self, apart=group), table)]

    def each(
        self, work: Callable[..., Any], *arrays: np.ndarray | None, crossed: bool = True
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Positions among the rows, with `work(moments, *arrays)` for them: an array by row, or a sparse
        matrix.

        Added up, they are the work for all pairs.
        """
        busy = (
            np.arange(len(self.rows)) if self.totals is None else np.flatnonzero(self.totals.any(axis=(1, 2)))
        )
        cluster, blocks = (
            self.ties.cluster,
            np.split(busy, np.searchsorted(self.rows[busy], [stop for _, stop in self.ties.spans])),
        )
        sides = [
            (
                block,
                cluster.put(
                    (span, own, self.rows[own], [None if one is None else one[own] for one in arrays])
                ),
            )
            for block, span, own in zip(self.ties.blocks, self.ties.spans, blocks)
            if len(own)
        ]
        given = cluster.put(work), self.shared
        tasks = [cluster.submit(_on_blocks, *given, *side) for side in sides]
        if crossed:
            tasks += [
                cluster.submit(_on_blocks, *given, *one, *other)
                for one, other in itertools.combinations(sides, 2)
            ]
        return (result for result in cluster.results(tasks, "Summing on the cluster") if result is not None)

    def summed(self, work: Callable[..., sparse.csr_array], *arrays: np.ndarray) -> sparse.csr_array | None:
        parts = [matrix for _, matrix in self.each(work, *arrays)]
        if not parts:
            return None
        ends = tuple(np.concatenate([part.coords[side] for part in parts]) for side in (0, 1))
        return sparse.csr_array((np.concatenate([part.data for part in parts]), ends), parts[0].shape)

    def product(self, table: Any, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        if self.totals is not None and self.apart is None and x.shape[2] == 1 and (x == 1).all():
            return self.totals
        total = np.zeros(x.shape)
        for rows, values in self.each(partial(_product, table), self.apart, x):
            total[rows] += values
        return total

    def add_observed(
        self, tables: Any, units: np.ndarray, levels: np.ndarray, x: np.ndarray, total: np.ndarray
    ) -> None:
        seen, first, number = np.unique(units, return_index=True, return_inverse=True)
        sums, pairs = np.column_stack([np.bincount(number, column) for column in x.T]), self.among(seen)
        found = np.zeros(sums.shape)
        for rows, values in pairs.each(partial(_among_observed, tables), pairs.apart, levels[first], sums):
            found[rows] += values
        total += found[number]


def _probabilities(moments: Moments) -> np.ndarray:
    return moments.probabilities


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
    return matrix.among_observed(twin, np.arange(len(x)), levels, x)


@dataclass(frozen=True, eq=False)
class _Side:
    """Some rows of one block."""

    units: np.ndarray
    positions: np.ndarray
    ties: sparse.csr_array
    arrays: list[np.ndarray | None]

    @classmethod
    def of(cls, block: Ties, given: tuple[Span, np.ndarray, np.ndarray, list[np.ndarray | None]]) -> "_Side":
        span, positions, units, arrays = given
        return cls(units, positions, block.adjacency[units - span[0]], arrays)

    def links(self, scheme: Coins | Urns) -> np.ndarray:
        return scheme.linking(np.concatenate([self.units, self.ties.indices]))

    def meeting(self, mine: np.ndarray, theirs: np.ndarray) -> "_Side":
        """The rows that have one of the other side's links."""
        met = np.isin(mine, theirs, kind="table")
        kept, running = met[: len(self.units)], np.append(0, np.cumsum(met[len(self.units) :]))
        kept = kept | (np.diff(running[self.ties.indptr]) > 0)
        arrays = [None if one is None else one[kept] for one in self.arrays]
        return _Side(self.units[kept], self.positions[kept], self.ties[np.flatnonzero(kept)], arrays)


def _on_blocks(work: Callable[..., Any], shared: Shared, *given: Any) -> tuple[np.ndarray, Any] | None:
    sides = [_Side.of(*given[at : at + 2]) for at in range(0, len(given), 2)]
    if len(sides) == 2:
        links = [side.links(shared[1]) for side in sides]
        sides = [sides[0].meeting(*links), sides[1].meeting(*links[::-1])]
        del links
    if not len(sides[0].units):
        return None
    arrays = (
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*(side.arrays for side in sides))
    )
    result = work(_moments(shared, sides), *arrays)
    if len(sides[0].units) > _MANY:
        gc.collect()  # moments refer to their own engine, so their arrays would pile up until Python looks
    return np.concatenate([side.positions for side in sides]), result.tocoo() if sparse.issparse(
        result
    ) else result


def _moments(shared: Shared, sides: list[_Side]) -> Moments:
    """The moments within one side or between two, in an experiment of their neighbourhoods alone."""
    exposure, scheme, levels = shared
    rows, neighbours = (
        np.concatenate([side.units for side in sides]),
        np.concatenate([side.ties.indices for side in sides]),
    )
    used = np.zeros(len(scheme.ids), dtype=bool)
    used[rows] = used[neighbours] = True
    place, scheme = np.cumsum(used, dtype=np.int32) - 1, scheme.among(np.flatnonzero(used))
    lengths = np.zeros(len(scheme.ids) + 1, dtype=np.int32)
    lengths[place[rows] + 1] = np.concatenate([np.diff(side.ties.indptr) for side in sides])
    entries = np.ones(len(neighbours), dtype=bool), place[neighbours], np.cumsum(lengths, dtype=np.int32)
    rules = exposure._bind(scheme, sparse.csr_array(entries, (len(scheme.ids),) * 2))
    assert isinstance(rules, RuleTable)
    return ExactEngine(scheme, rules, place[rows], len(sides[0].units) * (len(sides) - 1)).for_one_use(levels)
