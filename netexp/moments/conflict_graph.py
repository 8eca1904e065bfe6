"""The number of conflicts between every two groups of units."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from netexp.runtime.limits import require_memory
from netexp.wording.phrases import option


def require_room_to_group(entries: int) -> None:
    require_memory(
        40.0 * entries,
        f"Grouping {entries:,} conflicts for the tight bound",
        "Name a column of groups as cluster, or use " + option("bound", "aronow_samii") + ".",
    )


@dataclass(frozen=True, eq=False)
class GraphRows:
    """Some of a graph's entries, as the arrays of a CSR matrix. Rows with one owner are to be added up."""

    owner: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    counts: np.ndarray

    @classmethod
    def stacked(cls, parts: list["GraphRows"]) -> "GraphRows":
        if len(parts) == 1:
            return parts[0]
        nothing = np.empty(0, dtype=np.int32)
        return cls(
            np.concatenate([nothing, *(part.owner for part in parts)]),
            np.cumsum(np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])),
            np.concatenate([nothing, *(part.indices for part in parts)]),
            np.concatenate([nothing.astype(np.int64), *(part.counts for part in parts)]),
        )

    def merged(self, joins: np.ndarray | None = None) -> "GraphRows":
        """One row for each owner with entries, in their order. Groups may first be renamed, as
        `joins` says.
        """
        from netexp.moments.conflict_kernels import merged_rows

        owner = np.ascontiguousarray(self.owner) if joins is None else joins[self.owner]
        joins = np.empty(0, dtype=np.int32) if joins is None else joins
        return GraphRows(*merged_rows(owner, self.indptr, self.indices, self.counts, joins))

    def trimmed(self) -> "GraphRows":
        """A copy, which lets go of the room that merging did not use."""
        return GraphRows(self.owner.copy(), self.indptr.copy(), self.indices.copy(), self.counts.copy())

    def between(self, first: int, stop: int) -> "GraphRows":
        entries = slice(self.indptr[first], self.indptr[stop])
        pointer = self.indptr[first : stop + 1] - entries.start
        return GraphRows(self.owner[first:stop], pointer, self.indices[entries], self.counts[entries])

    def dot(self, values: np.ndarray) -> np.ndarray:
        """The product of each row with a whole number for each group."""
        from netexp.moments.conflict_kernels import row_products

        return row_products(self.indptr, self.indices, self.counts, values)

    def __sizeof__(self) -> int:  # a cluster goes by it, to move what does not fit to disk
        return sum(part.nbytes for part in (self.owner, self.indptr, self.indices, self.counts))


class ConflictGraph(ABC):
    """A symmetric matrix of whole numbers, with an empty diagonal."""

    @property
    @abstractmethod
    def in_conflict(self) -> np.ndarray:
        """The groups that have entries, rising."""

    @abstractmethod
    def dot(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def pair_off(self, groups: np.ndarray, most: float) -> np.ndarray:
        """For each group, the first of it and its partner. Those with most conflicts for their sizes pair
        first, and no pair has over `most` units. `groups` has the size of each, and a mark that breaks ties.
        """

    @abstractmethod
    def merged(self, joins: np.ndarray) -> "ConflictGraph":
        """The graph of the groups that `joins` numbers."""


@dataclass(frozen=True, eq=False)
class LocalGraph(ConflictGraph):
    rows: GraphRows  # merged ones

    @property
    def in_conflict(self) -> np.ndarray:
        return self.rows.owner

    def dot(self, values: np.ndarray) -> np.ndarray:
        product = np.zeros_like(values)
        product[self.rows.owner] = self.rows.dot(values)
        return product

    def pair_off(self, groups: np.ndarray, most: float) -> np.ndarray:
        from netexp.moments.conflict_kernels import pair_off

        rows = self.rows
        return pair_off(rows.owner, rows.indptr, rows.indices, rows.counts, groups, most)

    def merged(self, joins: np.ndarray) -> "LocalGraph":
        return LocalGraph(self.rows.merged(joins))
