"""Rows of ties, regrouped so that every dependent pair meets in one task.

The atoms are cut into ranges. A *region* holds every row that has an atom in its range, and counts the pairs
whose first shared atom lies there. So the work follows the ties, however many regions there are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.distributed.ties import RowBlocks
from netexp.inputs.ties import Ties
from netexp.runtime.threads import Span, even_spans


@dataclass(frozen=True, eq=False)
class Region:
    ties: Any  # the future of its rows
    units: np.ndarray  # whose rows they are, rising
    atoms: Span


def find_regions(ties: RowBlocks, atom: np.ndarray) -> list[Region]:
    cluster = ties.cluster
    count = int(atom.max()) + 1
    ranges = even_spans(count, -(-count // len(ties.blocks)))
    region_of = cluster.put((atom // ranges[0][1]).astype(np.min_scalar_type(len(ranges))))
    pieces = cluster.shuffled(ties.each(_by_region, region_of), len(ranges))
    units = cluster.results([cluster.submit(_units, one) for one in pieces], "Regrouping the ties")
    stacked = [cluster.submit(_stacked, one) for one in pieces]
    return [Region(*parts) for parts in zip(stacked, units, ranges)]


def _by_region(
    block: Ties, span: Span, region_of: np.ndarray
) -> dict[int, tuple[np.ndarray, sparse.csr_array]]:
    matrix = block.adjacency
    own = region_of[span[0] : span[1]]
    rows, neighbours = block.ends()
    regions = region_of[neighbours]
    is_foreign = regions != own[rows]
    shape = int(max(own.max(), regions.max(initial=0))) + 1, len(own)
    ends = (
        np.append(own, regions[is_foreign]).astype(np.int32),
        np.append(np.arange(len(own)), rows[is_foreign]),
    )
    members = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), ends), shape)
    parts = enumerate(np.split(members.indices, members.indptr[1:-1]))
    return {region: ((span[0] + held).astype(np.int32), matrix[held]) for region, held in parts if len(held)}


def _units(pieces: list[tuple[np.ndarray, sparse.csr_array]]) -> np.ndarray:
    return np.concatenate([units for units, _ in pieces])


def _stacked(pieces: list[tuple[np.ndarray, sparse.csr_array]]) -> Ties:
    return Ties(sparse.csr_array(sparse.vstack([rows for _, rows in pieces], format="csr")))
