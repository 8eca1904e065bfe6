"""Where a matrix over pairs of units has entries.

Units that behave alike form a *class*. A pattern lists pairs of classes, each with a *signature*:
the row of a small table that holds the pair's block of levels by levels.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp.runtime.threads import Span, run_spans, weighted_spans

_NO_GROUPS = np.empty(0, dtype=np.int32)
Tables = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Pattern:
    label: np.ndarray  # the class of each unit
    indptr: np.ndarray
    indices: np.ndarray
    signature: np.ndarray
    apart: np.ndarray = field(
        default_factory=lambda: _NO_GROUPS
    )  # each class's group: no pair within one counts

    @classmethod
    def of(cls, label: np.ndarray, pairs: sparse.csr_array, signature: np.ndarray) -> "Pattern":
        indptr, indices = pairs.indptr.astype(np.int64), pairs.indices.astype(np.int32, copy=False)
        return cls(label.astype(np.int32), indptr, indices, signature.astype(np.int32, copy=False))

    @classmethod
    def of_groups(cls, group: np.ndarray) -> "Pattern":
        """All pairs within each group, with one signature. It has one entry for each group."""
        count = int(group.max()) + 1
        return cls.of(group, sparse.eye_array(count, format="csr"), np.zeros(count, dtype=np.int32))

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
        arrays = self.indptr, self.indices, self.signature, self.apart, table, totals, rows, out
        run_spans(lambda start, stop: block_product(start, stop, *arrays), self.spans)
        return out if self._one_each else out.take(self.label, axis=0)

    def among_observed(
        self, tables: Tables, units: np.ndarray, levels: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        from netexp.moments.product_kernels import observed_product, sum_by_cell

        cell = np.full((self.classes, tables[0].shape[1]), -1, dtype=np.int32)
        number, totals = sum_by_cell(self.label[units], levels, x, cell)
        out = np.zeros(totals.shape)
        arrays = self.indptr, self.indices, self.signature, self.apart, *tables, cell, totals, out
        run_spans(lambda start, stop: observed_product(start, stop, *arrays), self.spans)
        return out if len(out) == len(x) else out.take(number, axis=0)

    def nonzero(self, table: np.ndarray) -> "Pattern":
        """Without the entries whose block is zero, if that saves much."""
        from netexp.moments.subset_kernels import flagged_entries

        flags = np.asarray(table.any(axis=(1, 2)))
        if flags[self.signature[:: len(self.signature) // 1_000 + 1]].mean() > 0.3:
            return self
        arrays = self.indptr, self.indices, self.signature, flags
        parts = run_spans(lambda start, stop: flagged_entries(start, stop, *arrays), self.spans)
        lengths, indices, signature = (np.concatenate(part) for part in zip(*parts))
        return replace(self, indptr=np.append(0, np.cumsum(lengths)), indices=indices, signature=signature)

    def within(self, group: np.ndarray) -> "Pattern":
        """Only the pairs whose units share a group."""
        from netexp.moments.subset_kernels import entries_within_groups

        keys, label = np.unique(group.astype(np.int64) * self.classes + self.label, return_inverse=True)
        owner, parent = np.divmod(keys, self.classes)
        group_ptr = np.append(np.flatnonzero(np.diff(owner, prepend=-1)), len(keys))
        entries = entries_within_groups(group_ptr, parent, self.indptr, self.indices, self.signature)
        return Pattern(
            label.astype(np.int32), *entries, self.apart[parent] if len(self.apart) else _NO_GROUPS
        )

    def across(self, group: np.ndarray) -> list[tuple["Pattern", int]]:
        """Patterns with signs, whose sum has only the pairs of units in different groups."""
        apart = np.zeros(self.classes, dtype=np.int32)
        apart[self.label] = group
        if (apart[self.label] == group).all():
            return [(replace(self, apart=apart), 1)]
        return [(self, 1), (self.within(group), -1)]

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

    def nonzero(self, table: np.ndarray) -> "AllPairs":
        return self

    def listed(self, table: np.ndarray) -> tuple[Pattern, np.ndarray]:
        """The same matrix as a pattern that lists every pair, with its table."""
        size, levels = table.shape[:2]
        indices = np.tile(np.arange(size, dtype=np.int32), size)
        pattern = Pattern(
            self.label.astype(np.int32),
            size * np.arange(size + 1),
            indices,
            np.arange(size**2, dtype=np.int32),
        )
        return pattern, table.transpose(0, 2, 1, 3).reshape(-1, levels, levels)

    def same_group(self, group: np.ndarray) -> np.ndarray:
        """Whether two units share a group, in a shape that multiplies a table."""
        full = np.full(self.classes, -1)
        full[self.label] = group
        return (full[:, None] == full)[:, None, :, None]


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
        terms = tuple(
            (p, table * p.same_group(group)) if isinstance(p, AllPairs) else (p.within(group), table)
            for p, table in self.terms
        )
        return PairMatrix(terms, self.extra).quadratic(np.tile(weights, (len(group), 1)))

    def across_groups(self, group: np.ndarray, known: dict[Any, Any]) -> "PairMatrix":
        """Only the entries between units of different groups. `known` keeps patterns for the next call."""
        terms: list[tuple[Pattern | AllPairs, np.ndarray]] = []
        for pattern, table in self.terms:
            if isinstance(pattern, AllPairs):
                terms.append((pattern, table * ~pattern.same_group(group)))
                continue
            if pattern not in known:
                known[pattern] = pattern.across(group)
            terms += [(part, sign * table) for part, sign in known[pattern]]
        return PairMatrix(tuple(terms), np.zeros(self.extra.shape))

    def __add__(self, other: "PairMatrix") -> "PairMatrix":
        return PairMatrix(self.terms + other.terms, self.extra + other.extra)

    def toarray(self) -> np.ndarray:
        """The dense matrix, stacked level by level."""
        size, levels = self.extra.shape
        dense = np.empty((levels * size, levels * size))
        for start in range(0, len(dense), 256):
            basis = np.eye(len(dense), min(256, len(dense) - start), -start)
            product = self.dot(basis.reshape(levels, size, -1).transpose(1, 0, 2))
            dense[:, start : start + 256] = product.transpose(1, 0, 2).reshape(len(dense), -1)
        return dense
