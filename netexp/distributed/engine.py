"""The exact engine on a Dask cluster.

A worker takes some rows with their neighbourhoods, and runs the ordinary engine on a portion of their pairs.
Under independent draws, that is one task for each region. Fixed counts can tie any two units, so there a sum
over all pairs is the sum within each block of rows plus that between every two.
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
from netexp.distributed.regions import Region, find_regions
from netexp.distributed.ties import RowBlocks
from netexp.exposures.base import Exposure, Mapper
from netexp.exposures.rule_table import RuleTable
from netexp.inputs.ties import Ties
from netexp.moments.base import Engine, Entrywise, Moments, Stream
from netexp.moments.exact.engine import ExactEngine
from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.pairs import Portion
from netexp.moments.patterns import Entries
from netexp.runtime.threads import Span

_MANY = 20_000  # rows
Shared = tuple[Exposure, Coins | Urns, tuple[int, ...]]  # the last are the levels


class RemoteEngine(Engine):
    """Moments for one use stay on the cluster. Those that are stored are the local engine's."""

    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        """Its rules ask for it themselves."""
        return False

    def __init__(self, scheme: Coins | Urns, rules: Any, population: np.ndarray) -> None:
        self._scheme = scheme
        self._rules = rules
        self._population = population
        self._gathered: ExactEngine | None = None
        self._untied = ExactEngine(scheme, rules.untied, population)
        self._moments = dict[tuple[int, ...], Moments]()

    def _gather(self) -> ExactEngine:
        self._gathered = self._gathered or ExactEngine(self._scheme, self._rules.gather(), self._population)
        return self._gathered

    @cached_property
    def _regions(self) -> list[Region] | None:
        return find_regions(self._rules.ties, self._scheme.atom) if isinstance(self._scheme, Coins) else None

    def moments(self, levels: tuple[int, ...]) -> Moments:
        return (self._gather() if self._rules.untied.looks_at_neighbours(levels) else self._untied).moments(
            levels
        )

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        return self.for_one_use(levels).probabilities

    def for_one_use(self, levels: tuple[int, ...]) -> Moments:
        if not self._rules.untied.looks_at_neighbours(levels):
            return self._untied.for_one_use(levels)
        if levels not in self._moments:
            ties = self._rules.ties
            pairs = RemotePairs(
                ties,
                ties.cluster.put((self._rules.exposure, self._scheme, levels)),
                self._population,
                len(levels),
                self._regions,
            )
            self._moments[levels] = Moments(
                np.vstack([values for _, values in pairs.each(_probabilities, crossed=False)]),
                lambda: self.moments(levels).layers,
                lambda: self.moments(levels).dependence,
                find_stream=lambda: pairs,
            )
        return self._moments[levels]


@dataclass(frozen=True, eq=False)
class RemotePairs(Stream):
    ties: RowBlocks
    shared: Any  # a future
    rows: np.ndarray  # of the units, rising
    levels: int
    regions: list[Region] | None
    apart: np.ndarray | None = None  # each row's group: no pair within one counts
    totals: np.ndarray | None = None  # the row sums of this term's matrix, where it is mostly zero

    def among(self, rows: np.ndarray) -> "RemotePairs":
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
        cluster = self.ties.cluster
        given = cluster.put(work), self.shared

        def side(ties: Any, rows: np.ndarray, positions: np.ndarray) -> tuple[Any, Any]:
            own = [None if one is None else one[positions] for one in arrays]
            return ties, cluster.put(
                (
                    rows.astype(np.int32),
                    positions.astype(np.int32),
                    self.rows[positions].astype(np.int32),
                    own,
                )
            )

        if crossed and self.regions is not None:
            position = np.full(self.ties.shape[0], -1, dtype=np.int32)
            position[self.rows[busy]] = busy
            tasks = []
            for region in self.regions:
                rows = np.flatnonzero(position[region.units] >= 0)
                if len(rows):
                    tasks.append(
                        cluster.submit(
                            _on_blocks,
                            *given,
                            region.atoms,
                            *side(region.ties, rows, position[region.units[rows]]),
                        )
                    )
        else:
            blocks = np.split(busy, np.searchsorted(self.rows[busy], [stop for _, stop in self.ties.spans]))
            sides = [
                side(block, self.rows[own] - span[0], own)
                for block, span, own in zip(self.ties.blocks, self.ties.spans, blocks)
                if len(own)
            ]
            tasks = [cluster.submit(_on_blocks, *given, None, *one) for one in sides]
            if crossed:
                tasks += [
                    cluster.submit(_on_blocks, *given, None, *one, *other)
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
        sums = np.column_stack([np.bincount(number, column) for column in x.T])
        pairs = self.among(seen)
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
    def of(
        cls, block: Ties, given: tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray | None]]
    ) -> "_Side":
        rows, positions, units, arrays = given
        return cls(units, positions, block.adjacency[rows], arrays)

    def links(self, scheme: Coins | Urns) -> np.ndarray:
        return scheme.linking(np.concatenate([self.units, self.ties.indices]))

    def meeting(self, mine: np.ndarray, theirs: np.ndarray) -> "_Side":
        """The rows that have one of the other side's links."""
        met = np.isin(mine, theirs, kind="table")
        kept = met[: len(self.units)]
        running = np.append(0, np.cumsum(met[len(self.units) :]))
        kept = kept | (np.diff(running[self.ties.indptr]) > 0)
        arrays = [None if one is None else one[kept] for one in self.arrays]
        return _Side(self.units[kept], self.positions[kept], self.ties[np.flatnonzero(kept)], arrays)


def _on_blocks(
    work: Callable[..., Any], shared: Shared, atoms: Span | None, *given: Any
) -> tuple[np.ndarray, Any] | None:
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
    result = work(_moments(shared, sides, atoms), *arrays)
    if len(sides[0].units) > _MANY:
        gc.collect()  # moments refer to their own engine, so their arrays would pile up until Python looks
    return np.concatenate([side.positions for side in sides]), result.tocoo() if sparse.issparse(
        result
    ) else result


def _moments(shared: Shared, sides: list[_Side], atoms: Span | None) -> Moments:
    """The moments within one side or between two, in an experiment of their neighbourhoods alone."""
    exposure, scheme, levels = shared
    rows = np.concatenate([side.units for side in sides])
    neighbours = np.concatenate([side.ties.indices for side in sides])
    used = np.zeros(len(scheme.ids), dtype=bool)
    used[rows] = used[neighbours] = True
    units = np.flatnonzero(used)
    place = np.empty(len(used), dtype=np.int32)
    place[units] = np.arange(len(units))
    portion = Portion(split=len(sides[0].units) if len(sides) == 2 else 0)
    drawn = scheme.atom[units]
    scheme = scheme.among(units)
    if atoms is not None:  # `among` numbers the atoms anew, in their order
        first, stop = (int(scheme.atom[drawn < limit].max(initial=-1)) + 1 for limit in atoms)
        portion = Portion(window=(first, stop))
    lengths = np.zeros(len(scheme.ids) + 1, dtype=np.int32)
    lengths[place[rows] + 1] = np.concatenate([np.diff(side.ties.indptr) for side in sides])
    entries = np.ones(len(neighbours), dtype=bool), place[neighbours], np.cumsum(lengths, dtype=np.int32)
    rules = exposure._bind(scheme, sparse.csr_array(entries, (len(scheme.ids),) * 2))
    assert isinstance(rules, RuleTable)
    return ExactEngine(scheme, rules, place[rows], portion).for_one_use(levels)
