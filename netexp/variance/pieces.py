"""The tight bound's start for conflicts that no grouping holds, as between graph clusters in space.

Each conflict is shared among the atoms behind both of its units. Atom a's part Z_a has the top eigenpair
(λ, v), and S₀ = Σ_a 2λ v v'. That is positive semidefinite, and lies on the pattern of dependent pairs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from netexp.moments.base import Layer, Moments
from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.pairs import distinct
from netexp.moments.patterns import AllPairs, Pattern

_MOST_WORK = 1e7  # pairs of classes, counted once for each atom that they share
_POWER_STEPS = 12


@dataclass(frozen=True, eq=False)
class Pieces:
    """The repaired S: a block for each entry of the last layer, and what its diagonal gains."""

    moments: Moments  # the same moments, with a signature for each entry of the last layer
    blocks: np.ndarray
    repair: np.ndarray  # |E|1, units by levels
    own: np.ndarray  # the sum over units of the block of each with itself


def find_pieces(moments: Moments, shares: sparse.csr_array) -> Pieces | None:
    """`shares` has the part of each unit's neighbourhood in each atom. None if the work would be too much."""
    kinds = distinct(shares.indptr, shares.indices, shares.indices, np.zeros(shares.shape[0]))[1]
    if np.sum(np.bincount(shares[kinds].indices) ** 2.0) > _MOST_WORK:  # known before any pair is stored
        return None
    *coarser, last = moments.layers
    pattern = last.pattern
    levels = moments.probabilities.shape[1]
    members = np.bincount(pattern.label, minlength=pattern.classes)
    mean = 1 / members[pattern.label], (pattern.label, np.arange(len(pattern.label)))
    shares = sparse.csr_array(sparse.csr_array(mean, (pattern.classes, len(pattern.label))) @ shares)
    entries = pattern.classes**2 if isinstance(pattern, AllPairs) else len(pattern.indices)
    if max(entries, np.sum(np.bincount(shares.indices) ** 2.0)) > _MOST_WORK:
        return None
    pattern, ratio = pattern.listed(last.ratio) if isinstance(pattern, AllPairs) else (pattern, last.ratio)
    ratio = ratio[pattern.signature]
    parent = None if last.parent is None else last.parent[pattern.signature]
    pattern = replace(pattern, signature=np.arange(entries, dtype=np.int32))
    rows = np.repeat(np.arange(pattern.classes), np.diff(pattern.indptr))
    conflict = ratio <= 0
    start = _start(pattern, rows, conflict, shares, members)
    mended = PairMatrix.of_terms(
        [(pattern, conflict * (np.abs(1 - start) - 1))], (len(pattern.label), levels)
    )
    repair = np.maximum(moments.conflicts + mended.dot(np.ones(mended.extra.shape)), 0)
    blocks = np.where(conflict, 1, start)
    itself = rows == pattern.indices
    layers = [*coarser, Layer(pattern, ratio, parent)]
    own = np.tensordot(members[rows[itself]], blocks[itself], 1)
    return Pieces(replace(moments, find_layers=lambda: layers, find_stream=lambda: None), blocks, repair, own)


def _start(
    pattern: Pattern, rows: np.ndarray, conflict: np.ndarray, shares: sparse.csr_array, members: np.ndarray
) -> np.ndarray:
    """S₀ on the pattern's entries.

    All atoms' eigenvectors are found at once, a value for each share and level.
    """
    shares.sort_indices()
    place = sparse.csr_array((np.arange(1, shares.nnz + 1), shares.indices, shares.indptr), shares.shape)
    mine = place[rows]
    theirs = place[pattern.indices]
    left, right = (
        sparse.csr_array(a.multiply(b.astype(bool))).sorted_indices()
        for a, b in ((mine, theirs), (theirs, mine))
    )
    entry = np.repeat(np.arange(len(rows)), np.diff(left.indptr))
    first = left.data - 1
    second = right.data - 1
    part = shares.data[first] * shares.data[second]
    part /= np.bincount(entry, part)[entry]
    levels = conflict.shape[1]
    atom = shares.indices
    copies = np.repeat(members, np.diff(shares.indptr))[:, None]
    at, a, b = np.nonzero(conflict[entry])
    ends = first[at] * levels + a, second[at] * levels + b
    matrix = sparse.csr_array((part[at], ends), shape=(shares.nnz * levels,) * 2)

    def lengths(vector: np.ndarray) -> np.ndarray:
        return np.sqrt(np.bincount(atom, (copies * vector**2).sum(axis=1)))[atom, None]

    def unit(vector: np.ndarray) -> np.ndarray:
        return vector / np.maximum(lengths(vector), 1e-300)

    def times(vector: np.ndarray) -> np.ndarray:
        return (matrix @ (copies * vector).ravel()).reshape(vector.shape)

    vector = unit(np.sqrt(times(np.ones((shares.nnz, levels)))))
    for _ in range(_POWER_STEPS):  # adding the vector itself damps the eigenvalue -λ that two levels bring
        vector = unit(vector + unit(times(vector)))
    factor = vector * np.sqrt(2 * lengths(times(vector)))
    start = np.empty(conflict.shape)
    for a, b in np.ndindex(levels, levels):
        start[:, a, b] = np.bincount(entry, factor[first, a] * factor[second, b], len(rows))
    return start
