"""The exact engine on a Dask cluster.

A worker takes one block of rows with their neighbourhoods, or those rows of two blocks that are dependent on
the other, and runs the ordinary engine on them. A sum over all pairs is the sum within each block plus, for
every two blocks, that over both less that over each.
"""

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

    def _counts(self, levels: tuple[int, ...]) -> bool:
        return bool(self._rules.untied.tested[list(levels)].any())

    def moments(self, levels: tuple[int, ...]) -> Moments:
        return (self._gathered if self._counts(levels) else self._untied).moments(levels)

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        return self.for_one_use(levels).probabilities

    def for_one_use(self, levels: tuple[int, ...]) -> Moments:
        if not self._counts(levels):
            return self._untied.for_one_use(levels)
        if levels not in self._moments:
            ties = self._rules.ties
            pairs = SpreadPairs(
                ties, ties.cluster.put((self._rules.exposure, self._scheme, levels)), self._population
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
    apart: np.ndarray | None = None  # each row's group: no pair within one counts

    def among(self, rows: np.ndarray) -> "SpreadPairs":
        return replace(self, rows=self.rows[rows], apart=None if self.apart is None else self.apart[rows])

    def terms(self, function: Entrywise) -> list[tuple[Entries, Any]]:
        return [(self, function)]

    def across(self, group: np.ndarray, table: Any, known: dict[Any, Any]) -> list[tuple[Entries, Any]]:
        return [(replace(self, apart=group), table)]

    def each(
        self, work: Callable[..., Any], *arrays: np.ndarray | None, crossed: bool = True
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Positions among the rows, with `work(moments, *arrays)` for them: an array by row, or a sparse
        matrix.

        Added up, they are the work for all pairs.
        """
        cluster, cuts = self.ties.cluster, np.searchsorted(self.rows, self.ties.spans)
        sides = [
            (
                block,
                cluster.put(
                    (
                        span,
                        first,
                        self.rows[first:last],
                        [None if one is None else one[first:last] for one in arrays],
                    )
                ),
            )
            for block, span, (first, last) in zip(self.ties.blocks, self.ties.spans, cuts)
            if last > first
        ]
        given = cluster.put(work), self.shared
        tasks = [cluster.submit(_on_blocks, *given, *side) for side in sides]
        if crossed:
            tasks += [
                cluster.submit(_on_blocks, *given, *one, *other)
                for one, other in itertools.combinations(sides, 2)
            ]
        return (result for result in cluster.results(tasks, "Summing on the cluster") if result is not None)

    def summed(self, work: Callable[..., sparse.csr_array], *arrays: np.ndarray) -> sparse.csr_array:
        parts = [matrix for _, matrix in self.each(work, *arrays)]
        ends = tuple(np.concatenate([part.coords[side] for part in parts]) for side in (0, 1))
        return sparse.csr_array((np.concatenate([part.data for part in parts]), ends), parts[0].shape)

    def product(self, table: Any, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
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
    def of(cls, block: Ties, given: tuple[Span, int, np.ndarray, list[np.ndarray | None]]) -> "_Side":
        span, first, units, arrays = given
        return cls(units, first + np.arange(len(units)), block.adjacency[units - span[0]], arrays)

    def links(self, scheme: Coins | Urns) -> np.ndarray:
        return scheme.linking(np.concatenate([self.units, self.ties.indices]))

    def meeting(self, mine: np.ndarray, theirs: np.ndarray) -> "_Side":
        """The rows that have one of the other side's links."""
        met = np.isin(mine, theirs)
        kept, running = met[: len(self.units)], np.append(0, np.cumsum(met[len(self.units) :]))
        kept = kept | (np.diff(running[self.ties.indptr]) > 0)
        arrays = [None if one is None else one[kept] for one in self.arrays]
        return _Side(self.units[kept], self.positions[kept], self.ties[np.flatnonzero(kept)], arrays)


def _on_blocks(work: Callable[..., Any], shared: Shared, *given: Any) -> tuple[np.ndarray, Any] | None:
    sides = [_Side.of(*given[at : at + 2]) for at in range(0, len(given), 2)]
    if len(sides) == 1:
        return sides[0].positions, _compact(work(_moments(shared, sides), *sides[0].arrays))
    links = [side.links(shared[1]) for side in sides]
    sides = [sides[0].meeting(*links), sides[1].meeting(*links[::-1])]
    if not len(sides[0].units):
        return None
    moments, positions = _moments(shared, sides), np.concatenate([side.positions for side in sides])
    second = np.arange(len(positions)) >= len(sides[0].units)
    joined = (
        None if one is None else np.concatenate([one, two])
        for one, two in zip(sides[0].arrays, sides[1].arrays)
    )
    both = work(moments, *joined)
    own = [work(moments.among(rows), *side.arrays) for rows, side in zip((~second, second), sides)]
    return positions, _compact(both - (own[0] + own[1] if sparse.issparse(both) else np.concatenate(own)))


def _compact(result: Any) -> Any:
    return result.tocoo() if sparse.issparse(result) else result


def _moments(shared: Shared, sides: list[_Side]) -> Moments:
    """The moments of these rows, in an experiment of their neighbourhoods alone."""
    exposure, scheme, levels = shared
    rows, ties = (
        np.concatenate([side.units for side in sides]),
        sparse.vstack([side.ties for side in sides], format="csr"),
    )
    units, place = np.unique(np.concatenate([rows, ties.indices]), return_inverse=True)
    population, scheme = place[: len(rows)], scheme.among(units)
    adjacency = Ties.listed(
        np.repeat(population, np.diff(ties.indptr)), place[len(rows) :], (len(units),) * 2
    ).adjacency
    rules = exposure._bind(scheme, adjacency)
    assert isinstance(rules, RuleTable)
    return ExactEngine(scheme, rules, population).for_one_use(levels)
