"""Where a matrix over pairs of units has entries.

Units that behave alike form a *class*. A pattern lists pairs of classes, each with a *signature*:
the row of a small table that holds the pair's block of levels by levels.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp.runtime.threads import Span, run_spans, weighted_spans

Tables = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Pattern:
    label: np.ndarray  # the class of each unit
    indptr: np.ndarray
    indices: np.ndarray
    signature: np.ndarray

    @classmethod
    def of(cls, label: np.ndarray, pairs: sparse.csr_array, signature: np.ndarray) -> "Pattern":
        indptr, indices = pairs.indptr.astype(np.int64), pairs.indices.astype(np.int32, copy=False)
        return cls(label.astype(np.int32), indptr, indices, signature.astype(np.int32, copy=False))

    @property
    def classes(self) -> int:
        return len(self.indptr) - 1

    @cached_property
    def _one_each(self) -> bool:
        return np.array_equal(self.label, np.arange(self.classes))

    @cached_property
    def spans(self) -> list[Span]:
        return weighted_spans(self.indptr, 2**20)

    def among(self, rows: np.ndarray) -> "Pattern":
        return replace(self, label=self.label[rows])

    def product(self, table: np.ndarray, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        """The product with x, units by levels by columns. Only the `wanted` units' rows need be right."""
        from netexp.moments.product_kernels import block_product, sum_by_class

        totals = x if self._one_each else sum_by_class(self.label, x, self.classes)
        rows = np.full(self.classes, wanted is None)
        if wanted is not None:
            rows[self.label[wanted]] = True
        out = np.zeros(totals.shape)
        arrays = self.indptr, self.indices, self.signature, table, totals, rows, out
        run_spans(lambda start, stop: block_product(start, stop, *arrays), self.spans)
        return out if self._one_each else out.take(self.label, axis=0)

    def among_observed(
        self, tables: Tables, units: np.ndarray, levels: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        from netexp.moments.product_kernels import observed_product, sum_by_cell

        cell = np.full((self.classes, tables[0].shape[1]), -1, dtype=np.int32)
        number, totals = sum_by_cell(self.label[units], levels, x, cell)
        out = np.zeros(totals.shape)
        arrays = self.indptr, self.indices, self.signature, *tables, cell, totals, out
        run_spans(lambda start, stop: observed_product(start, stop, *arrays), self.spans)
        return out if len(out) == len(x) else out.take(number, axis=0)

    def collapsed(self, table: np.ndarray, weights: np.ndarray) -> Any:
        """The matrix of classes by classes whose entries are weights' @ block @ weights."""
        values = (table @ weights @ weights)[self.signature]
        return sparse.csr_array((values, self.indices, self.indptr), shape=(self.classes,) * 2)

    def sum_over_pairs(self, values: np.ndarray) -> np.ndarray:
        """For each unit, the sum of `values` over the units paired with it."""
        single = replace(self, signature=np.zeros_like(self.signature))
        return single.product(np.ones((1, 1, 1)), values.astype(float)[:, None, None], None).ravel()


@dataclass(frozen=True, eq=False)
class AllPairs:
    """The pattern of a design whose dependence is unknown. Its table is units by levels, twice."""

    label: np.ndarray
    classes: int

    def among(self, rows: np.ndarray) -> "AllPairs":
        return replace(self, label=self.label[rows])

    def product(self, table: np.ndarray, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        full = np.zeros((self.classes, *x.shape[1:]))
        full[self.label] = x
        size = self.classes * x.shape[1]
        return (table.reshape(size, size) @ full.reshape(size, -1)).reshape(full.shape)[self.label]

    def among_observed(
        self, tables: Tables, units: np.ndarray, levels: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        size, cells = self.classes * tables[0].shape[1], self.label[units] * tables[0].shape[1] + levels
        first, last = (table.reshape(size, size)[np.ix_(cells, cells)] for table in tables)
        return np.column_stack([first @ x[:, :-1], last @ x[:, -1]])

    def collapsed(self, table: np.ndarray, weights: np.ndarray) -> Any:
        return np.einsum("iaj,a->ij", table @ weights, weights)


@dataclass(frozen=True, eq=False)
class PairMatrix:
    """A symmetric matrix over (unit, level): a sum of patterns with their tables, plus a diagonal."""

    terms: tuple[tuple[Pattern | AllPairs, np.ndarray], ...]
    extra: np.ndarray  # added to the diagonal; units by levels

    def dot(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """The product with x, which is units by levels, or units by levels by columns."""
        columns = np.ascontiguousarray(x, dtype=float).reshape(*self.extra.shape, -1)
        total = self.extra[:, :, None] * columns
        for pattern, table in self.terms:
            total += pattern.product(table, columns, wanted)
        return total.reshape(x.shape)

    def quadratic(self, x: np.ndarray, wanted: np.ndarray | None = None) -> float:
        """x'Mx, where x is zero outside the `wanted` units."""
        return float(np.einsum("ia,ia->", x, self.dot(x, wanted)))

    def among_observed(
        self, twin: "PairMatrix", units: np.ndarray, levels: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        """The product with x, which has a row for each observed (unit, level), restricted to those rows.

        The last column is multiplied by `twin` instead, a matrix on the same patterns, in the same pass.
        """
        x = np.ascontiguousarray(x)
        total = self.extra[units, levels][:, None] * x
        total[:, -1] = twin.extra[units, levels] * x[:, -1]
        for (pattern, table), (_, other) in zip(self.terms, twin.terms):
            total += pattern.among_observed((table, other), units, levels, x)
        return total

    def plus_diagonal(self, values: np.ndarray) -> "PairMatrix":
        return replace(self, extra=self.extra + values)

    def within_groups(self, group: np.ndarray, weights: np.ndarray) -> float:
        """The sum of weights' @ block @ weights over all pairs of units in the same group."""
        total = float((self.extra @ weights**2).sum())
        for pattern, table in self.terms:
            shape = pattern.classes, group.max() + 1
            members = sparse.csr_array((np.ones(len(group)), (pattern.label, group)), shape=shape)
            pairs = pattern.collapsed(table, weights)
            if np.diff(members.indptr).max() > 32:  # few large classes: pair them before multiplying
                total += (members @ members.T).multiply(pairs).sum()
            else:
                total += members.multiply(pairs @ members).sum()
        return total

    def toarray(self) -> np.ndarray:
        """The dense matrix, stacked level by level."""
        size, levels = self.extra.shape
        dense = np.empty((levels * size, levels * size))
        for start in range(0, len(dense), 256):
            basis = np.eye(len(dense), min(256, len(dense) - start), -start)
            product = self.dot(basis.reshape(levels, size, -1).transpose(1, 0, 2))
            dense[:, start : start + 256] = product.transpose(1, 0, 2).reshape(len(dense), -1)
        return dense
