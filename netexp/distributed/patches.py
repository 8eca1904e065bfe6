"""What a worker makes of some rows of ties: an experiment of their neighbourhoods alone.

Its time and memory follow those rows, and not the number of all units.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netexp.designs.lotteries import Coins, Lottery, Urns
from netexp.distributed.regions import Linked, Rows
from netexp.exposures.base import Exposure
from netexp.exposures.rule_table import RuleTable
from netexp.inputs.labels import renumbered
from netexp.inputs.ties import Ties
from netexp.moments.base import Moments
from netexp.moments.exact.engine import moments_of_portion
from netexp.moments.pairs import distinct
from netexp.moments.portion import Portion
from netexp.runtime.threads import Span


class Trial(NamedTuple):
    """What every worker holds."""

    exposure: Exposure
    scheme: Coins | Urns
    rank: np.ndarray | None  # of each atom, when they are sorted by block; None if they are already

    @classmethod
    def of(cls, exposure: Exposure, scheme: Coins | Urns) -> "Trial":
        if isinstance(scheme, Coins) or len(scheme.urn) == 1:
            return cls(exposure, scheme, None)
        rank = np.empty(scheme.atom_count, dtype=np.int32)
        rank[np.argsort(scheme.block, kind="stable")] = np.arange(len(rank))
        return cls(exposure, scheme, rank)

    def ranked(self, atoms: np.ndarray) -> np.ndarray:
        return atoms if self.rank is None else self.rank[atoms]


@dataclass(frozen=True, eq=False)
class Patch:
    units: np.ndarray  # those whose rows it has, and their neighbours; rising
    rows: np.ndarray  # the positions of the former
    scheme: Coins | Urns
    rules: RuleTable

    @classmethod
    def of(cls, trial: Trial, owners: np.ndarray, ties: sparse.csr_array) -> "Patch":
        """`ties` has a row for each of the `owners`, which rise."""
        place, units = renumbered(np.concatenate([owners, ties.indices]))
        rows = place[: len(owners)]
        lengths = np.zeros(len(units) + 1, dtype=np.int32)
        lengths[rows + 1] = np.diff(ties.indptr)
        entries = ties.data, place[len(owners) :], np.cumsum(lengths, dtype=np.int32)
        scheme = trial.scheme.among(units)
        rules = trial.exposure._bind(scheme, sparse.csr_array(entries, (len(units), len(units))))
        assert isinstance(rules, RuleTable)
        return cls(units, rows, scheme, rules)

    @classmethod
    def of_block(cls, trial: Trial, block: Ties, span: Span) -> "Patch":
        return cls.of(trial, np.arange(*span, dtype=np.int32), block.adjacency)


def moments_in_region(
    trial: Trial, region: Rows, kept: np.ndarray, levels: tuple[int, ...], portion: Portion
) -> Moments:
    """The portion's moments for the region's units that are marked as `kept`."""
    if region.row is None:
        owners = region.units[kept]
        patch = Patch.of(trial, owners, region.matrix if kept.all() else region.matrix[np.flatnonzero(kept)])
        atom_rank = np.empty(patch.scheme.atom_count, dtype=np.int64)
        atom_rank[patch.scheme.atom] = trial.ranked(trial.scheme.atom[patch.units])
        first, stop = (int(np.count_nonzero(atom_rank < edge)) for edge in portion.window)
        own = portion._replace(window=(first, stop))
        return moments_of_portion(patch.scheme, patch.rules, patch.rows, levels, own)
    first_units = region.units[np.unique(region.row, return_index=True)[1]]
    patch = Patch.of(trial, first_units, region.matrix)
    return moments_of_portion(patch.scheme, patch.rules, patch.rows, levels, portion).at_rows(
        region.row[kept]
    )


def linked_by_atoms(block: Ties, span: Span, trial: Trial) -> Linked:
    units = np.arange(*span, dtype=np.int32)
    roles = _roles(units, block.adjacency, trial.scheme)
    links = sparse.csr_array((roles.data > 0, trial.ranked(roles.indices), roles.indptr), roles.shape)
    return Linked(Rows(units, block.adjacency), links)


def linked_by_blocks(block: Ties, span: Span, trial: Trial) -> Linked:
    """Units with the same roles in the same blocks share the first one's row, so a large block needs few."""
    scheme = trial.scheme
    assert isinstance(scheme, Urns)
    units = np.arange(*span, dtype=np.int32)
    roles = _roles(units, block.adjacency, scheme)
    blocks = scheme.block[roles.indices]
    row, first = distinct(roles.indptr, blocks, roles.data, np.zeros(len(units)))
    links = sparse.csr_array((roles.data > 0, blocks, roles.indptr), (len(units), len(scheme.urn)))
    return Linked(Rows(units, block.adjacency[first], row), links[first])


def pairs_to_visit(region: Rows, trial: Trial) -> float:
    """Roughly, in a region of atoms, counting a pair once for each atom that it shares."""
    atoms = region.matrix.indices
    if trial.scheme.clusters is not None:  # units with the same roles are visited as one
        roles = _roles(region.units, region.matrix, trial.scheme)
        atoms = roles[distinct(roles.indptr, roles.indices, roles.data, np.zeros(roles.shape[0]))[1]].indices
    return float(np.sum(np.unique(atoms, return_counts=True)[1] ** 2.0))


def _roles(units: np.ndarray, ties: sparse.csr_array, scheme: Lottery) -> sparse.csr_array:
    """Units by atoms: twice the number of the unit's neighbours in the atom, plus one for its own."""
    starts = ties.indptr[:-1]
    atoms = scheme.atom[np.insert(ties.indices, starts, units)].astype(np.int32)
    values = np.insert(np.full(ties.nnz, 2, dtype=np.int32), starts, 1)
    pointer = ties.indptr + np.arange(len(units) + 1, dtype=ties.indptr.dtype)
    roles = sparse.csr_array((values, atoms, pointer), (len(units), scheme.atom_count))
    if scheme.clusters is not None:
        roles.sum_duplicates()
    return roles
