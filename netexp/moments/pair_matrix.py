"""Matrices over pairs of units, as sums of patterns with their tables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.moments.patterns import AllPairs


@dataclass(frozen=True, eq=False)
class PairMatrix:
    """A symmetric matrix over (unit, level): a sum of patterns with their tables, plus a diagonal."""

    terms: tuple[tuple[Any, Any], ...]  # each is `Entries` with their table
    extra: np.ndarray  # added to the diagonal; units by levels

    @classmethod
    def of_terms(cls, terms: Iterable[tuple[Any, Any]], shape: tuple[int, ...]) -> "PairMatrix":
        """With nothing added to the diagonal, which then takes no memory."""
        return cls(tuple(terms), np.broadcast_to(0.0, shape))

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

    def add_observed(
        self, twin: "PairMatrix", units: np.ndarray, levels: np.ndarray, x: np.ndarray, total: np.ndarray
    ) -> None:
        """Add to `total` the terms' product with x, which has a row for each observed (unit, level),
        restricted to those rows.

        The last column is multiplied by `twin` instead, a matrix on the same patterns, in the same pass.
        """
        for (pattern, table), (_, other) in zip(self.terms, twin.terms):
            pattern.add_observed((table, other), units, levels, x, total)

    def plus_diagonal(self, values: np.ndarray) -> "PairMatrix":
        return replace(self, extra=self.extra + values)

    def within_groups(self, group: np.ndarray, weights: np.ndarray) -> float:
        """The sum of weights' @ block @ weights over all pairs of units in the same group. Weights are by
        level, or by unit and level.
        """
        terms = tuple(
            (p, table * p.same_group(group)) if isinstance(p, AllPairs) else (p.within(group), table)
            for p, table in self.terms
        )
        return PairMatrix(terms, self.extra).quadratic(np.broadcast_to(weights, self.extra.shape))

    def across_groups(self, group: np.ndarray, known: dict[Any, Any]) -> "PairMatrix":
        """Only the entries between units of different groups. `known` keeps patterns for the next call."""
        terms = (term for pattern, table in self.terms for term in pattern.across(group, table, known))
        return PairMatrix.of_terms(terms, self.extra.shape)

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
