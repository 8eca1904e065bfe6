"""Closed neighbourhoods, cut along the borders of blocks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class BlockPieces:
    """A piece is the part of one unit's closed neighbourhood in one block. They are sorted by unit, then by
    block.
    """

    unit_pointer: np.ndarray  # where each unit's pieces begin
    block: np.ndarray  # of each piece
    pointer: np.ndarray  # where each piece's neighbours begin
    neighbours: np.ndarray
    times: np.ndarray  # how often each of those counts

    @classmethod
    def of(cls, adjacency: sparse.csr_array, block: np.ndarray, rows: np.ndarray) -> "BlockPieces":
        """For the units at `rows`, which are numbered from zero."""
        ties = sparse.csr_array(adjacency[rows])
        count = int(block.max()) + 1
        units = np.arange(len(rows))
        keys = np.repeat(units, np.diff(ties.indptr)) * count + block[ties.indices]
        order = np.argsort(keys, kind="stable")
        pieces = np.sort(np.concatenate([keys, units * count + block[rows]]))
        pieces = pieces[np.append(True, np.diff(pieces) > 0)]
        return cls(
            np.searchsorted(pieces, np.arange(len(rows) + 1) * count),
            pieces % count,
            np.append(np.searchsorted(keys[order], pieces), len(keys)),
            ties.indices[order].astype(np.int32),
            ties.data[order].astype(np.int32),
        )

    @property
    def unit(self) -> np.ndarray:
        """Of each piece."""
        return np.repeat(np.arange(len(self.unit_pointer) - 1), np.diff(self.unit_pointer))
