"""Which draws decide each unit's level, and so which units are dependent."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.lotteries import Coins, Urns
from netexp.moments.base import Dependence
from netexp.moments.pairs import PairFinder, Pairs, distinct, with_sorted_rows
from netexp.moments.portion import EVERY_COLUMN, Portion
from netexp.runtime.threads import Span
from netexp.wording.counting import show

_LARGE = 3e7  # ties; from here on, the memory that single bytes save is worth compiling for them
_SMALL_BLOCK = 12  # atoms


class AtomMap:
    """The atoms (units or clusters) behind each unit of the population.

    `roles` has a row for each unit and a column for each atom: twice the number of the unit's
    neighbours in the atom, up to `cap`, plus one for its own atom. Atoms are sorted by block. Units of
    the same *kind* have the same probabilities. Two units are *near* if they share an atom, and
    *far* if they share only a block.
    """

    has_stored_pairs = False

    def __init__(
        self,
        scheme: Coins | Urns,
        sources: sparse.csr_array,
        population: np.ndarray,
        rule: np.ndarray,
        cap: np.ndarray,
        portion: Portion | None = None,
    ) -> None:
        self.scheme = scheme
        self.rule = rule.astype(np.int32)
        self._portion = portion
        if isinstance(scheme, Urns):
            source = scheme.block
            self._atoms = np.argsort(scheme.block, kind="stable")
        else:
            source = scheme.coin
            self._atoms = np.arange(scheme.atom_count, dtype=np.int32)
        column = np.empty(scheme.atom_count, dtype=np.int32)
        column[self._atoms] = np.arange(scheme.atom_count)
        self.source = source[self._atoms].astype(np.int32)  # each column's block, or its coin

        size = sources.shape[0]
        role = (
            np.int8
            if sources.nnz > _LARGE and sources.dtype == bool and scheme.clusters is None
            else np.int32
        )
        rows = len(population)
        sources = sources if rows == size else _rows_of(sources, population)
        ties = np.multiply(sources.data, 2, dtype=role), sources.indices, sources.indptr
        own = np.ones(rows, dtype=role), population.astype(np.int32), np.arange(rows + 1, dtype=np.int32)
        roles = sparse.csr_array(ties, (rows, size)) + sparse.csr_array(own, (rows, size))
        shape = len(population), scheme.atom_count
        self.roles = sparse.csr_array((roles.data, column[scheme.atom][roles.indices], roles.indptr), shape)
        self.roles.sum_duplicates()
        if scheme.clusters is not None:
            most = 2 * np.repeat(np.maximum(cap, 1), np.diff(self.roles.indptr))
            self.roles.data = np.minimum(self.roles.data, most + (self.roles.data & 1)).astype(np.int32)

    @cached_property
    def pointer(self) -> np.ndarray:
        """Where each row of `roles` begins, in the type that the kernels take."""
        return self.roles.indptr.astype(np.int64)

    @cached_property
    def _blocks(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Units by blocks, holding a number for the unit's roles there; and that number for each role."""
        assert isinstance(self.scheme, Urns)
        block = self.source[self.roles.indices]
        opens = np.concatenate([[True], block[1:] != block[:-1]])
        opens[self.roles.indptr[:-1]] = True
        starts = np.append(np.flatnonzero(opens), len(block))
        profile = distinct(starts, self.roles.data, self.roles.data, self.scheme.urn[block[opens]])[0]
        indptr = np.searchsorted(starts, self.roles.indptr)
        matrix = sparse.csr_array(
            (profile, block[opens], indptr), (self.roles.shape[0], len(self.scheme.urn))
        )
        return matrix, np.repeat(profile, np.diff(starts))

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's kind, and a unit of each kind."""
        if isinstance(self.scheme, Coins):
            return distinct(self.roles.indptr, self._sources(), self.roles.data, self.rule)
        blocks = self._blocks[0]
        return distinct(blocks.indptr, blocks.data, blocks.data, self.rule)

    @cached_property
    def far(self) -> Pairs | None:
        """All pairs that share a block, described as if they shared no atom."""
        if not isinstance(self.scheme, Urns):
            return None
        blocks = self._blocks[0]
        labels = self.scheme.block_labels
        finder = PairFinder(
            blocks,
            distinct(blocks.indptr, blocks.indices, blocks.data, self.rule),
            lambda block: "The design's one block" if labels is None else f"The block {show(labels[block])}",
            self.kinds[0],
            np.zeros(blocks.shape[1]),
            window=self._window(is_far=True),
        )
        return with_sorted_rows(finder.stored(bytes_per_pair=32))

    @cached_property
    def finder(self) -> PairFinder:
        """What finds the near pairs."""
        roles = self.roles
        in_blocks = isinstance(self.scheme, Urns)
        finder = PairFinder(
            sparse.csr_array((self._tags(), roles.indices, roles.indptr), roles.shape),
            distinct(roles.indptr, roles.indices, roles.data, self.rule),
            partial(_name_atom, self.scheme, self._atoms),
            self.kinds[0],
            self.source,
            in_blocks and bool(self.source.any()),
            self.far,
            self._window(is_far=False),
        )
        if len(finder.example) == roles.shape[0]:
            self.pointer = finder.pointer  # one copy is enough
        return finder

    @cached_property
    def near(self) -> Pairs:
        pairs = self.finder.stored()
        self.has_stored_pairs = True
        del self.finder  # it is as large as the ties, and has done its work
        return pairs

    def _window(self, is_far: bool) -> Span:
        portion = self._portion
        return portion.window if portion is not None and portion.is_far == is_far else EVERY_COLUMN

    def _tags(self) -> np.ndarray:
        """A number for each entry's role and, in blocks, for all that its unit has in that block."""
        if not isinstance(self.scheme, Urns):
            return self.roles.data
        tags = self._blocks[1].astype(np.int64) * (int(self.roles.data.max()) + 1) + self.roles.data
        is_compact = tags.max() < max(len(tags), 2**16)  # each number up to the largest gets a code
        return (tags if is_compact else pd.factorize(tags)[0]).astype(np.int32)

    def _sources(self) -> np.ndarray:
        """The coin behind each entry of `roles`, or a stand-in that tells as much if there is one coin."""
        return self.source[self.roles.indices] if self.source.any() else self.roles.data

    def dependence(self) -> Dependence:
        """Everyone who shares a block, unless blocks are so large that this is most of the population."""
        if self.far is None:
            return Dependence(self.near.pattern, complete=True)
        assert isinstance(self.scheme, Urns)
        size = self.roles.shape[0]
        sizes = self.scheme.block_sizes
        share = self.far.pattern.sum_over_pairs(np.ones(size)).mean() / size
        if share <= 0.5 or (len(sizes) > 1 and sizes.max() <= _SMALL_BLOCK):
            return Dependence(self.far.pattern, complete=True)
        return Dependence(self.near.pattern, complete=False)


def _name_atom(scheme: Coins | Urns, atoms: np.ndarray, column: int) -> str:
    atom = atoms[column]
    if scheme.cluster_labels is not None:
        return f"The cluster {show(scheme.cluster_labels[atom])}"
    return f"The hub {show(scheme.ids[np.argmax(scheme.atom == atom)])}"


def _rows_of(matrix: sparse.csr_array, rows: np.ndarray) -> sparse.csr_array:
    """Some rows, which rise. If the others are empty, the entries are not copied."""
    starts = matrix.indptr[rows]
    if np.sum(matrix.indptr[rows + 1] - starts) < matrix.nnz:
        return matrix[rows]
    pointer = np.append(starts, matrix.indptr[-1:])
    return sparse.csr_array((matrix.data, matrix.indices, pointer), (len(rows), matrix.shape[1]))
