"""Rows, regrouped so that any two that are linked meet in one task.

A *link* is what makes rows dependent: an atom, or a block. The links are cut into windows. A *region* holds
every row that has a link in its window, and counts the pairs whose first shared link lies there. So the work
follows the ties, however many regions there are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from netexp.distributed.cluster import Cluster
from netexp.moments.portion import EVERY_COLUMN
from netexp.runtime.threads import Span

_SAMPLE = 1_000  # links of each block, by which the windows are evened out


class Rows(NamedTuple):
    """Rows of a matrix, and whose they are."""

    units: np.ndarray  # rising
    matrix: sparse.csr_array
    row: np.ndarray | None = None  # of each unit, if units that are alike share one

    def only(self, rows: np.ndarray) -> "Rows":
        """These rows, which rise, with their units."""
        if self.row is None:
            return Rows(self.units[rows], self.matrix[rows])
        number = np.full(self.matrix.shape[0], -1, dtype=np.int32)
        number[rows] = np.arange(len(rows))
        row = number[self.row]
        return Rows(self.units[row >= 0], self.matrix[rows], row[row >= 0])


class Linked(NamedTuple):
    rows: Rows
    links: sparse.csr_array  # the matrix's rows by links


@dataclass(frozen=True, eq=False)
class Region:
    rows: Any  # the future of its `Rows`
    units: np.ndarray
    window: Span


def find_regions(cluster: Cluster, blocks: list[Any]) -> list[Region]:
    """From futures of `Linked` rows, in the order of their units: at most as many regions, with about equally
    many links.
    """
    samples, counts = zip(
        *cluster.results([cluster.submit(_sampled, one) for one in blocks], "Sampling the ties")
    )
    cuts = _even_cuts(samples, counts)
    edges = [0, *cuts.tolist(), EVERY_COLUMN[1]]
    pieces = cluster.shuffled([cluster.submit(_by_region, one, cuts) for one in blocks], len(cuts) + 1)
    blocks.clear()  # so that the workers may let go of them
    stacked = [cluster.submit(_stacked, some) for some in pieces]
    del pieces
    units = cluster.results([cluster.submit(_units, one) for one in stacked], "Regrouping the ties")
    regions = (Region(*parts) for parts in zip(stacked, units, zip(edges, edges[1:])))
    return [region for region in regions if len(region.units)]


def members(units: np.ndarray, size: int) -> Callable[[Region], tuple[np.ndarray, np.ndarray]]:
    """A function that marks a region's units which are among these, and gives their positions among them."""
    position = np.full(size, -1, dtype=np.int32)
    position[units] = np.arange(len(units), dtype=np.int32)

    def find(region: Region) -> tuple[np.ndarray, np.ndarray]:
        found = position.take(region.units)
        return found >= 0, found[found >= 0]

    return find


def _sampled(block: Linked) -> tuple[np.ndarray, int]:
    links = block.links.indices
    return links[np.linspace(0, len(links) - 1, min(_SAMPLE, len(links))).astype(int)], len(links)


def _even_cuts(samples: tuple[np.ndarray, ...], counts: tuple[int, ...]) -> np.ndarray:
    links = np.concatenate(samples)
    weights = np.concatenate(
        [np.full(len(one), count / max(len(one), 1)) for one, count in zip(samples, counts)]
    )
    if not len(links):
        return links
    order = np.argsort(links, kind="stable")
    running = np.cumsum(weights[order])
    cuts = links[order][np.searchsorted(running, running[-1] * np.arange(1, len(samples)) / len(samples))]
    return np.unique(cuts[cuts > links.min()])


def _by_region(block: Linked, cuts: np.ndarray) -> dict[int, Rows]:
    links = block.links
    region = np.searchsorted(cuts, links.indices, side="right").astype(np.int32)
    marks = np.ones(len(region), dtype=bool)
    held = sparse.csr_array((marks, region, links.indptr), (links.shape[0], len(cuts) + 1)).tocsc()
    held.sum_duplicates()
    parts = enumerate(np.split(held.indices, held.indptr[1:-1]))
    return {number: block.rows.only(rows) for number, rows in parts if len(rows)}


def _stacked(pieces: list[Rows]) -> Rows:
    if not pieces:
        return Rows(np.empty(0, dtype=np.int32), sparse.csr_array((0, 1), dtype=bool))
    units = np.concatenate([piece.units for piece in pieces])
    matrix = sparse.csr_array(sparse.vstack([piece.matrix for piece in pieces], format="csr"))
    if pieces[0].row is None:
        return Rows(units, matrix)
    starts = np.cumsum([0, *(piece.matrix.shape[0] for piece in pieces)])
    return Rows(units, matrix, np.concatenate([start + piece.row for start, piece in zip(starts, pieces)]))


def _units(rows: Rows) -> np.ndarray:
    return rows.units
