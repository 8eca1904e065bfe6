"""What every variance bound provides, and how its variance is estimated from one assignment."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netexp.errors import warn
from netexp.moments.patterns import PairMatrix
from netexp.variance.linearization import Linearization, Variance

_ROUNDING = 1e-11
Entrywise = Callable[[np.ndarray], np.ndarray]


class Bound(ABC):
    """The weights W of the variance estimate u'Wu, where u is an estimate's influence."""

    name: str
    diagonal: np.ndarray  # W's diagonal, units by levels
    bandwidth: int | None = None

    @cached_property
    def matrix(self) -> PairMatrix | None:
        """D̃, if this is a bound on D."""
        return None

    @abstractmethod
    def products(
        self, rows: Linearization, columns: np.ndarray, squares: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """W times the columns, and squares' (W ∘ W) squares, over the observed rows."""

    @abstractmethod
    def absolute(self, rows: Linearization, u: np.ndarray) -> float:
        """The sum of the absolute values of the terms of u'Wu."""

    def variance(self, rows: Linearization) -> Variance:
        """u'Wu, with tr(M)² / tr(M²) degrees of freedom for M = diag(w) W diag(w) and the rows' weights w."""
        u, diagonal = rows.influence, self.diagonal[rows.units, rows.levels]
        squares = np.square(rows.weights / (np.abs(rows.weights).max(initial=0) or 1.0))
        product, spread = self.products(rows, u[:, None], squares)
        df = max(np.einsum("i,i->", squares, diagonal) ** 2 / spread, 1.0) if spread > 0 else 1.0
        value, size = np.einsum("i,i->", u, product[:, 0]), np.einsum("i,i,i->", u, u, diagonal)
        if value < -_ROUNDING * size:
            warn(
                "The variance estimate was negative, as it can be when few units are observed. It was "
                "replaced by the sum of the absolute values of its terms, which is conservative."
            )
            value = self.absolute(rows, u)
        return Variance(float(value) if value > _ROUNDING * size else 0.0, float(df), self.name)


@dataclass(eq=False)
class PairBound(Bound):
    """A bound whose weights are stored pair by pair, as the moments are."""

    name: str
    transformed: Callable[[Entrywise], PairMatrix]  # gives W with a function applied to each entry
    diagonal: np.ndarray
    find_matrix: Callable[[], PairMatrix | None]
    bandwidth: int | None = None

    @cached_property
    def matrix(self) -> PairMatrix | None:
        return self.find_matrix()

    @cached_property
    def weights(self) -> PairMatrix:
        return self.transformed(lambda entries: entries)

    @cached_property
    def _squares(self) -> PairMatrix:
        return self.transformed(np.square)

    def products(
        self, rows: Linearization, columns: np.ndarray, squares: np.ndarray
    ) -> tuple[np.ndarray, float]:
        both = self.weights.among_observed(
            self._squares, rows.units, rows.levels, np.column_stack([columns, squares])
        )
        return both[:, :-1], float(np.einsum("i,i->", squares, both[:, -1]))

    def absolute(self, rows: Linearization, u: np.ndarray) -> float:
        sizes, u = self.transformed(np.abs), np.abs(u)
        return float(
            np.einsum("i,i->", u, sizes.among_observed(sizes, rows.units, rows.levels, u[:, None])[:, 0])
        )
