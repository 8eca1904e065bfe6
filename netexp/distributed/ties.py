"""Ties that stay on the workers of a Dask cluster, in blocks of consecutive rows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from netexp.distributed.cluster import Cluster, grouped_positions
from netexp.inputs.ties import Ties
from netexp.runtime.limits import require_memory
from netexp.runtime.threads import Span, even_spans

TIES_PER_BLOCK = 1_000_000


def row_spans(rows: int, ties: int) -> list[Span]:
    """The blocks depend on the sizes alone, so results do not depend on the number of workers."""
    return even_spans(rows, -(-rows // max(-(-ties // TIES_PER_BLOCK), 1)))


class RowBlocks(Ties):
    """Each of `blocks` is a future of the `Ties` of one span of rows.

    Work that is not written block by block must call `gather`, which brings them all to the client.
    """

    cluster: Cluster
    blocks: list[Any]
    spans: list[Span]
    shape: tuple[int, int]
    _count: int
    _weighted: bool

    def __init__(
        self, cluster: Cluster, blocks: list[Any], spans: list[Span], columns: int, count: int, weighted: bool
    ) -> None:
        shape = spans[-1][1], columns
        self.cluster = cluster
        self.blocks = blocks
        self.spans = spans
        self.shape = shape
        self._count = count
        self._weighted = weighted
        self._gathered: Ties | None = None

    @classmethod
    def of(cls, ties: Ties, cluster: Cluster) -> Self:
        matrix = ties.adjacency
        spans = row_spans(ties.adjacency.shape[0], ties.count)
        blocks = [
            cluster.put(
                Ties(matrix[start:stop], ties.weighted[start:stop].data if ties.is_weighted else None)
            )
            for start, stop in spans
        ]
        remote = cls(cluster, blocks, spans, matrix.shape[1], ties.count, ties.is_weighted)
        remote._gathered = ties
        remote.radius = ties.radius  # type: ignore[misc]
        return remote

    @property
    def is_remote(self) -> bool:
        return True

    @property
    def is_gathered(self) -> bool:
        return self._gathered is not None

    def gather(self) -> Ties:
        self._gathered = self._gathered or self._fetched()
        return self._gathered

    def _fetched(self) -> Ties:
        require_memory(
            30.0 * self._count,
            f"This work needs all {self._count:,} ties on one machine, which",
            "On a cluster, use hajek, qmle or horvitz_thompson with a rule exposure, or an effect other than "
            "rings.",
        )
        parts = list(self.cluster.results(self.blocks, "Gathering the ties"))
        values = np.concatenate([part.values for part in parts]) if self._weighted else None
        return Ties(sparse.csr_array(sparse.vstack([part.adjacency for part in parts], format="csr")), values)

    def __repr__(self) -> str:
        return f"{self._count:,} ties in {len(self.blocks):,} blocks on a cluster"

    __setattr__ = object.__setattr__  # unlike plain ties, these remember what was gathered

    def __reduce__(self) -> tuple[Any, ...]:
        return replace, (self.gather(),)

    @property
    def count(self) -> int:
        return self._count

    @property
    def is_weighted(self) -> bool:
        return self._weighted

    def each(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The futures of `work(block, span, *arguments)`."""
        return [
            self.cluster.submit(work, block, span, *arguments) for block, span in zip(self.blocks, self.spans)
        ]

    def is_directed(self) -> bool:
        """Not known without a shuffle, so each direction counts as a tie."""
        return True

    def degrees(self) -> np.ndarray:
        return np.concatenate(list(self.cluster.results(self.each(_degrees), "Counting ties")))

    def in_order(
        self, row_rank: np.ndarray, rank: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        if self.is_gathered:
            yield from self.gather().in_order(row_rank, rank)
            return
        ranks = self.cluster.put((row_rank, rank))
        pieces = self.cluster.shuffled(self.each(_by_rank, ranks, self.spans[0][1]), len(self.spans))
        tasks = ((_sorted, some, self._weighted) for some in pieces)
        yield from self.cluster.in_turn(tasks, len(pieces), "Hashing the ties")


def _by_rank(
    block: Ties, span: Span, ranks: tuple[np.ndarray, np.ndarray], rows_per_block: int
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    sources, targets = block.ends()
    rows = ranks[0][span[0] + sources].astype("<i8")
    keys = rows * len(ranks[1]) + ranks[1][targets]
    values = block.weighted.data
    return {at: (keys[some], values[some]) for at, some in grouped_positions(rows // rows_per_block).items()}


def _sorted(
    pieces: list[tuple[np.ndarray, np.ndarray]], is_weighted: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    keys = np.concatenate([np.empty(0, dtype="<i8"), *(piece[0] for piece in pieces)])
    if not is_weighted:
        return np.sort(keys), None
    order = np.argsort(keys)
    return keys[order], np.concatenate([np.empty(0), *(piece[1] for piece in pieces)])[order]


def _degrees(block: Ties, span: Span) -> np.ndarray:
    return block.degrees()
