"""Complete randomization whose left-over units are randomized together, across blocks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netexp.designs.base import Scheme, distinct_rows, impossible
from netexp.designs.lotteries import Urn, Urns
from netexp.runtime.workers import stream
from netexp.wording.counting import show

_ENUMERATED_BLOCKS = 5  # with a remainder; the law of the counts goes through all their orders


@dataclass(frozen=True, eq=False)
class BalancedUrns(Scheme):
    """Given each block's counts this is plain complete randomization, and that is how it is analyzed."""

    apart: Urns  # the same design with independent remainders
    expected: np.ndarray  # blocks by arms

    @property
    def clusters(self) -> np.ndarray | None:
        return self.apart.clusters

    @property
    def blocks(self) -> np.ndarray | None:
        return self.apart.blocks

    @cached_property
    def atoms(self) -> np.ndarray:
        return self.apart.atoms

    @cached_property
    def _remainders(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The counts rounded down, the blocks that have more to give, and what they have left."""
        floor = self.apart.extremes[0]
        left = np.where(self.apart.extremes[1] > floor, self.expected - floor, 0.0)
        blocks = np.flatnonzero(left.any(axis=1))
        return floor, blocks, left[blocks]

    def _table(self, order: np.ndarray) -> np.ndarray:
        """What is left, in this order, above a row that makes each arm's total whole."""
        left = self._remainders[2]
        slack = -left.sum(axis=0) % 1
        return np.vstack([left[order], np.where((slack < 1e-7) | (slack > 1 - 1e-7), 0, slack)])

    def _counts(self, order: np.ndarray, rounded: np.ndarray) -> np.ndarray:
        counts = self._remainders[0].copy()
        blocks = self._remainders[1]
        counts[blocks[order]] += rounded[:-1].astype(np.int64)
        return counts

    def _draw_counts(self, rng: np.random.Generator) -> np.ndarray:
        from netexp.designs.kernels import round_together

        order = rng.permutation(len(self._remainders[1]))
        table = self._table(order)
        round_together(table, rng.random(table.size))
        return self._counts(order, table)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        from netexp.designs.kernels import deal

        blocks = len(self.expected)
        draws = np.empty((len(self.ids), size), dtype=np.int8)
        each = np.arange(blocks + 1)
        for draw in range(size):
            counts = self._draw_counts(rng)
            shuffles = rng.random((self.apart.atom_count, 1))
            dealt = deal(each[:-1], each, counts, np.ones(blocks), np.zeros((blocks, 1)), shuffles)
            draws[:, draw] = dealt[self.apart.slot, 0]
        return draws

    def read(self, arms: np.ndarray) -> np.ndarray:
        totals = self.apart.counts(self.apart.read(arms)).sum(axis=0)
        wanted = self.expected.sum(axis=0)
        arm = int(np.abs(totals - wanted).argmax())
        if abs(totals[arm] - wanted[arm]) > 1 - 1e-7:
            raise impossible(
                f"the arm {show(self.arms[arm])} has a total of {totals[arm]:,}, where balanced remainders "
                f"keep it within one of {wanted[arm]:,.6g}"
            )
        return arms

    def _with_counts(self, counts: np.ndarray, block: np.ndarray) -> Urns:
        rows, urn = distinct_rows(counts)
        return replace(
            self.apart, block=block, urns=tuple(Urn(row[None], np.ones(1)) for row in rows), urn=urn
        )

    def _given_counts(self, counts: np.ndarray) -> Urns:
        """Blocks of one with the same shares are exchangeable, so they are analyzed as one block."""
        alone = self.apart.block_sizes == 1
        kind = self.apart.urn
        _, first, merged = np.unique(
            np.where(alone, len(kind) + kind, np.arange(len(kind))), return_index=True, return_inverse=True
        )
        pooled = np.zeros((len(first), counts.shape[1]), dtype=np.int64)
        np.add.at(pooled, merged, counts)
        labels = self.apart.block_labels
        return replace(
            self._with_counts(pooled, merged[self.apart.block]),
            block_labels=None if labels is None else labels[first],
        )

    def as_analyzed(self, states: np.ndarray) -> Urns:
        return self._given_counts(self.apart.counts(states))

    @cached_property
    def stand_in(self) -> Urns:
        return self._given_counts(self._draw_counts(stream(0)))

    @property
    def same_margins(self) -> Urns:
        return self.apart

    def log_size(self) -> float:
        return self.apart.log_size() if len(self._remainders[1]) <= _ENUMERATED_BLOCKS else math.inf

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        orders = list(itertools.permutations(range(len(self._remainders[1]))))
        law = defaultdict[bytes, float](float)
        for order in map(np.array, orders):
            for rounded, chance in _roundings(self._table(order)):
                law[self._counts(order, rounded).tobytes()] += chance / len(orders)
        tables = (np.frombuffer(key, dtype=np.int64).reshape(self.expected.shape) for key in law)
        parts = [self._with_counts(counts, self.apart.block).support() for counts in tables]
        chances = [chance * weights for chance, (_, weights) in zip(law.values(), parts)]
        return np.hstack([states for states, _ in parts]), np.concatenate(chances)


def _roundings(table: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Every result of `round_together`, with its chance."""
    from netexp.designs.kernels import find_cycle, room, shift

    cycle = find_cycle(table, np.zeros(table.shape[1], dtype=np.int64))
    if not len(cycle):
        yield table, 1.0
        return
    up = room(table, cycle, 1)
    down = room(table, cycle, -1)
    for step, chance in ((up, down / (up + down)), (-down, up / (up + down))):
        shift(moved := table.copy(), cycle, step)
        yield from ((rounded, chance * rest) for rounded, rest in _roundings(moved))
