"""The kernel K, which is one for two units that depend on a common atom, as an operator.

It is stored where that is cheap. Where many units share each atom, as buyers share sellers, it is applied by
inclusion and exclusion over the sets of atoms that two or more units have in common, which is exact and no
larger than the ties. Where neither fits, it is computed anew for each product.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from netexp.moments.pairs import distinct
from netexp.runtime.limits import fits_in_memory
from netexp.runtime.threads import run_spans, weighted_spans

_MOST_STORED = 4e8  # pairs, counted once for each atom that they share
_MOST_SETS = 6e7


class Kernel(ABC):
    size: int

    @abstractmethod
    def dot(self, x: np.ndarray) -> np.ndarray:
        """The product with x, which is units by columns."""

    def upper_bound(self, u: np.ndarray) -> float | None:
        """A conservative stand-in for u'K⁺u, where products are too slow to find that; otherwise None."""
        return None


class Stored(Kernel):
    def __init__(self, pairs: sparse.csr_array) -> None:
        self.size = pairs.shape[0]
        self._indptr = pairs.indptr.astype(np.int64)
        self._indices = pairs.indices.astype(np.int32, copy=False)
        self._spans = weighted_spans(self._indptr, 2**21)

    def dot(self, x: np.ndarray) -> np.ndarray:
        from netexp.variance.overlap_kernels import sum_listed

        x, out = np.ascontiguousarray(x, dtype=float), np.empty(x.shape)
        run_spans(
            lambda start, stop: sum_listed(start, stop, self._indptr, self._indices, x, out), self._spans
        )
        return out


class _BySets(Kernel):
    def __init__(self, sets: sparse.csr_array, signs: np.ndarray) -> None:
        self.size = sets.shape[0]
        self._sets = sets
        self._signs = signs[:, None]
        self._own = (
            1 - sets @ self._signs
        )  # sets that one unit alone has were left out, and touch only the diagonal

    def dot(self, x: np.ndarray) -> np.ndarray:
        return self._sets @ (self._signs * (self._sets.T @ x)) + self._own * x


class _Recomputed(Kernel):
    def __init__(self, support: sparse.csr_array, work: np.ndarray) -> None:
        by_atom = support.tocsc()
        self.size = support.shape[0]
        self._support = support
        self._arrays = support.indptr, support.indices, by_atom.indptr, by_atom.indices
        self._spans = weighted_spans(work, max(2**23, self.size))

    def dot(self, x: np.ndarray) -> np.ndarray:
        from netexp.variance.overlap_kernels import sum_overlapping

        x, out = np.ascontiguousarray(x, dtype=float), np.zeros(x.shape)
        run_spans(
            lambda start, stop: sum_overlapping(start, stop, *self._arrays, x, out),
            self._spans,
            "Summing over dependent pairs",
        )
        return out

    def upper_bound(self, u: np.ndarray) -> float:
        """Each pair counts once for each atom that it shares.

        By Efron and Stein's inequality that is enough.
        """
        return float(np.sum((self._support.T @ u) ** 2))


class _OfClasses(Kernel):
    """Units that depend on the same atoms are taken together."""

    def __init__(self, label: np.ndarray, inner: Kernel) -> None:
        self.size = len(label)
        self._label = label
        self._inner = inner

    def _totals(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(self._label, column) for column in x.T])

    def dot(self, x: np.ndarray) -> np.ndarray:
        return self._inner.dot(self._totals(x))[self._label]

    def upper_bound(self, u: np.ndarray) -> float | None:
        return self._inner.upper_bound(np.bincount(self._label, u))


def overlap(support: sparse.csr_array) -> Kernel:
    """From units by atoms. A unit without any atom depends on itself alone."""
    lonely = np.flatnonzero(np.diff(support.indptr) == 0)
    own = sparse.csr_array(
        (np.ones(len(lonely), dtype=bool), (lonely, np.arange(len(lonely)))), (support.shape[0], len(lonely))
    )
    support = sparse.csr_array(
        sparse.hstack([support, own], format="csr") if len(lonely) else support, dtype=bool
    )
    support.sum_duplicates()
    label, example = distinct(
        support.indptr, support.indices, support.indices, np.zeros(support.shape[0], dtype=np.int32)
    )
    if len(example) < 0.9 * len(label):
        return _OfClasses(label, overlap(support[example]))
    work = np.append(0, np.cumsum(np.bincount(support.indices)[support.indices]))[support.indptr]
    crowded = work[-1] > 100 * support.nnz
    if crowded and (by_sets := _by_sets(support, min(_MOST_SETS, work[-1] / 10))) is not None:
        return by_sets
    if work[-1] <= _MOST_STORED and fits_in_memory(10.0 * work[-1]):
        return Stored(sparse.csr_array(support @ support.T))
    return _Recomputed(support, work)


def _by_sets(support: sparse.csr_array, most: float) -> Kernel | None:
    """Two units that share k atoms share Σ_t (-1)^(t+1) C(k, t) = 1 signed sets.

    None if there are too many sets.
    """
    rows = np.repeat(np.arange(support.shape[0]), np.diff(support.indptr))
    last = np.arange(support.nnz)
    keys = support.indices.astype(np.int64)
    total = 0
    parts: list[sparse.csr_array] = []
    while len(keys):  # each round has the sets of one more atom; `last` is the entry of a set's last atom
        number, holders = np.unique(keys, return_inverse=True, return_counts=True)[1:]
        shared = holders[number] > 1
        last = last[shared]
        number = (np.cumsum(holders > 1) - 1)[number[shared]]
        shape = support.shape[0], int((holders > 1).sum())
        parts.append(
            sparse.csr_array(
                (np.ones(len(last)), (rows[last].astype(np.int32), number.astype(np.int32))), shape
            )
        )
        later = support.indptr[rows[last] + 1] - last - 1
        total += int(later.sum())
        if total > most:
            return None
        last = np.repeat(last + 1 - (np.cumsum(later) - later), later) + np.arange(later.sum())
        keys = np.repeat(number, later) * support.shape[1] + support.indices[last]
    signs = np.concatenate([np.full(part.shape[1], (-1.0) ** size) for size, part in enumerate(parts)])
    return _BySets(sparse.csr_array(sparse.hstack(parts, format="csr")), signs)
