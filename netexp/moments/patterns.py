"""Where a matrix over pairs of units has entries.

Units that behave alike form a *class*. A pattern lists pairs of classes, each with a *signature*:
the row of a small table that holds the pair's block of levels by levels.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from netexp.runtime.threads import Span, run_spans, weighted_spans

NO_GROUPS = np.empty(0, dtype=np.int32)
_SUMMING = "Summing over dependent pairs"
Tables = tuple[np.ndarray, np.ndarray]


Visit = Callable[..., Any]  # takes start, stop, a run's pointer, indices and signatures, and then the tables


class Entries(Protocol):
    """Where one term of a `PairMatrix` has entries. What a `table` is, it alone knows."""

    def product(self, table: Any, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray: ...

    def add_observed(
        self, tables: Any, units: np.ndarray, levels: np.ndarray, x: np.ndarray, total: np.ndarray
    ) -> None:
        """Add to `total` the product with x among the observed cells.

        The second table takes x's last column.
        """

    def across(self, group: np.ndarray, table: Any, known: dict[Any, Any]) -> list[tuple["Entries", Any]]:
        """Terms whose sum has only the pairs in different groups. `known` keeps work for the next call."""


@dataclass(eq=False)
class _Observed:
    """The cells of a pattern, each a class at a level, at which some unit is observed."""

    asked: tuple[Any, ...]  # the tables, units and levels
    cell: np.ndarray  # classes by levels: the number of each, or -1
    number: np.ndarray  # of each observed row's cell
    count: int
    entries: tuple[np.ndarray, ...] | None = None  # those among the cells, if they are few enough to keep


class OfClasses(ABC):
    """The products of a pattern whose rows are classes, and can be visited a run at a time."""

    label: np.ndarray
    apart: np.ndarray

    @property
    @abstractmethod
    def classes(self) -> int: ...

    @abstractmethod
    def each_run(
        self, tables: Sequence[Any], wanted: np.ndarray | None, visit: Visit, label: str
    ) -> list[Any]:
        """Visit all runs of rows, on all cores. Pairs with a class that is not `wanted` may be left out."""

    @cached_property
    def _one_each(self) -> bool:
        return np.array_equal(self.label, np.arange(self.classes))

    def product(self, table: Any, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        """The product with x, units by levels by columns. Only the `wanted` units' rows need be right."""
        from netexp.moments.product_kernels import block_product, sum_by_class

        totals = x if self._one_each else sum_by_class(self.label, x, self.classes)
        rows = np.full(self.classes, wanted is None)
        if wanted is not None:
            rows[self.label[wanted]] = True
        out = np.zeros(totals.shape)
        product: Visit = block_product
        self.each_run([table], None, lambda *run: product(*run, self.apart, totals, rows, out), _SUMMING)
        return out if self._one_each else out.take(self.label, axis=0)

    def add_observed(
        self, tables: Any, units: np.ndarray, levels: np.ndarray, x: np.ndarray, total: np.ndarray
    ) -> None:
        from netexp.moments import product_kernels

        list_entries: Visit = product_kernels.observed_entries
        add_entries: Visit = product_kernels.add_entries
        observed = self._observed(tables, units, levels)
        is_merged = observed.count < len(x)
        sums = (
            product_kernels.sum_by_class(observed.number, x[:, None], observed.count)[:, 0]
            if is_merged
            else x
        )
        out = np.zeros(sums.shape) if is_merged else total

        def add(*run: Any) -> None:
            *_, table, last_table = run
            entries = *list_entries(*run, self.apart, observed.cell), table.ravel(), last_table.ravel()
            add_entries(*entries, sums, out)
            if self._is_one_run:
                observed.entries = entries

        if observed.entries is None:
            self.each_run(tables, self.label[units], add, _SUMMING)
        else:
            add_entries(*observed.entries, sums, out)
        if is_merged:
            total += out.take(observed.number, axis=0)

    def _observed(self, tables: Any, units: np.ndarray, levels: np.ndarray) -> _Observed:
        """The last one is kept if the pattern is a single run, as estimators of one sample ask for
        the same.
        """
        from netexp.moments.product_kernels import number_cells

        asked = *tables, units, levels
        for latest in self._latest[:1]:
            if latest.entries is not None and all(map(operator.is_, latest.asked, asked)):
                return latest
        cell = np.full((self.classes, self._level_count(tables)), -1, dtype=np.int32)
        observed = _Observed(asked, cell, *number_cells(self.label[units], levels, cell))
        if self._is_one_run:
            self._latest[:] = [observed]
        return observed

    @cached_property
    def _latest(self) -> list[_Observed]:
        return []

    @property
    def _is_one_run(self) -> bool:
        return False

    def _level_count(self, tables: Any) -> int:
        return int(tables[0].shape[1])


@dataclass(frozen=True, eq=False)
class Pattern(OfClasses):
    label: np.ndarray  # the class of each unit
    indptr: np.ndarray
    indices: np.ndarray
    signature: np.ndarray
    apart: np.ndarray = field(
        default_factory=lambda: NO_GROUPS
    )  # each class's group: no pair within one counts

    @classmethod
    def of(cls, label: np.ndarray, pairs: sparse.csr_array, signature: np.ndarray) -> "Pattern":
        indptr = pairs.indptr.astype(np.int64)
        indices = pairs.indices.astype(np.int32, copy=False)
        return cls(label.astype(np.int32), indptr, indices, signature.astype(np.int32, copy=False))

    @property
    def classes(self) -> int:
        return len(self.indptr) - 1

    @cached_property
    def spans(self) -> list[Span]:
        return weighted_spans(self.indptr, 2**20)

    @property
    def _is_one_run(self) -> bool:
        return len(self.spans) == 1

    def among(self, rows: np.ndarray) -> "Pattern":
        return replace(self, label=self.label[rows])

    def each_run(
        self, tables: Sequence[Any], wanted: np.ndarray | None, visit: Visit, label: str
    ) -> list[Any]:
        return run_spans(
            lambda start, stop: visit(
                start, stop, self.indptr[start : stop + 1], self.indices, self.signature, *tables
            ),
            self.spans,
        )

    def nonzero(self, table: np.ndarray) -> "Pattern":
        """Without the entries whose block is zero, if that saves much."""
        from netexp.moments.subset_kernels import flagged_entries

        flags = np.asarray(table.any(axis=(1, 2)))
        if flags[self.signature[:: len(self.signature) // 1_000 + 1]].mean() > 0.3:
            return self
        parts = self.each_run([flags], None, flagged_entries, _SUMMING)
        lengths, indices, signature = (np.concatenate(part) for part in zip(*parts))
        return replace(self, indptr=np.append(0, np.cumsum(lengths)), indices=indices, signature=signature)

    def within(self, group: np.ndarray) -> "Pattern":
        """Only the pairs whose units share a group."""
        from netexp.moments.subset_kernels import entries_within_groups

        keys, label = np.unique(group.astype(np.int64) * self.classes + self.label, return_inverse=True)
        owner, parent = np.divmod(keys, self.classes)
        group_ptr = np.append(np.flatnonzero(np.diff(owner, prepend=-1)), len(keys))
        entries = entries_within_groups(group_ptr, parent, self.indptr, self.indices, self.signature)
        return Pattern(label.astype(np.int32), *entries, self.apart[parent] if len(self.apart) else NO_GROUPS)

    def across(self, group: np.ndarray, table: Any, known: dict[Any, Any]) -> list[tuple[Entries, Any]]:
        if self not in known:
            apart = np.zeros(self.classes, dtype=np.int32)
            apart[self.label] = group
            whole = (apart[self.label] == group).all()
            known[self] = (
                [(replace(self, apart=apart), 1)] if whole else [(self, 1), (self.within(group), -1)]
            )
        return [(part, sign * table) for part, sign in known[self]]

    def sum_over_pairs(self, values: np.ndarray) -> np.ndarray:
        """For each unit, the sum of `values` over the units paired with it."""
        single = replace(self, signature=np.zeros_like(self.signature))
        return single.product(np.ones((1, 1, 1)), values.astype(float)[:, None, None], None).ravel()


class SameGroup(Pattern):
    """All pairs within each group, for tables that hold one value throughout."""

    @classmethod
    def of_labels(cls, group: np.ndarray) -> "SameGroup":
        steps = np.arange(int(group.max()) + 2)
        return cls(
            group.astype(np.int32, copy=False),
            steps,
            steps[:-1].astype(np.int32),
            np.zeros(len(steps) - 1, np.int32),
        )

    def add_observed(
        self, tables: Any, units: np.ndarray, levels: np.ndarray, x: np.ndarray, total: np.ndarray
    ) -> None:
        from netexp.moments.product_kernels import add_group_sums

        values = float(tables[0].flat[0]), float(tables[1].flat[0])
        add_group_sums(self.label[units], self.classes, values, x, total)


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

    def add_observed(
        self, tables: Tables, units: np.ndarray, levels: np.ndarray, x: np.ndarray, total: np.ndarray
    ) -> None:
        size = self.classes * tables[0].shape[1]
        cells = self.label[units] * tables[0].shape[1] + levels
        first, last = (table.reshape(size, size)[np.ix_(cells, cells)] for table in tables)
        total += np.column_stack([first @ x[:, :-1], last @ x[:, -1]])

    def nonzero(self, table: np.ndarray) -> "AllPairs":
        return self

    def across(self, group: np.ndarray, table: Any, known: dict[Any, Any]) -> list[tuple[Entries, Any]]:
        return [(self, table * ~self.same_group(group))]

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
