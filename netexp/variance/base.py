"""What every variance bound provides, and how its variance is estimated from one assignment."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netexp.moments.base import Entrywise
from netexp.moments.pair_matrix import PairMatrix
from netexp.variance.linearization import Linearization, Smoother, Variance
from netexp.variance.small_sample import cluster_factors, fit_traces
from netexp.wording.messages import doubt

_ROUNDING = 1e-11
_VANISHING = 1e-9  # of tr M


class Bound(ABC):
    """The weights W of the variance estimate u'Wu, where u is an estimate's influence."""

    name: str
    bandwidth: int | None = None
    corrected: bool = False  # whether it allows for the fit, as matters in small samples
    clusters: np.ndarray | None = None  # of each unit, if each cluster gets a correction of its own
    most_df: float = np.inf  # the number of independent draws, less one

    @cached_property
    def matrix(self) -> PairMatrix | None:
        """D̃, if this is a bound on D."""
        return None

    @abstractmethod
    def diagonal_at(self, rows: Linearization) -> np.ndarray:
        """The diagonal of W, at the observed rows."""

    @abstractmethod
    def products(self, rows: Linearization, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Over the observed rows: W times x, and s'(W ∘ W)s for its last column s, whose own
        product is void.
        """

    @abstractmethod
    def absolute(self, rows: Linearization, u: np.ndarray) -> float:
        """The sum of the absolute values of the terms of u'Wu."""

    def variance(self, rows: Linearization, mend: bool = True) -> Variance:
        """u'Wu and its degrees of freedom, with the small-sample correction if this bound has it.

        A negative value is mended, unless it is only a step towards a covariance.
        """
        from netexp.variance.small_sample_kernels import weighted_squares

        smoother = rows.find_smoother() if self.corrected else None
        fit = smoother or Smoother.without_fit(rows.weights)
        shrinks_residuals = smoother is not None and not smoother.left_out
        influence = fit.weights * fit.residuals if shrinks_residuals else rows.influence
        weights = fit.weights / (np.abs(fit.weights).max(initial=0) or 1.0)
        diagonal = self.diagonal_at(rows)
        expected = weighted_squares(weights, diagonal)  # tr M
        if shrinks_residuals and self.clusters is not None:
            factors = cluster_factors(self.clusters[rows.units], fit)
            influence = influence * factors
            weights = weights * factors
        value, trace, square = self._sums(rows, influence, weights, diagonal, fit)
        if smoother is not None and trace <= _VANISHING * expected:
            doubt(
                "no_variance",
                "No variance can be estimated: the fit leaves nothing over to measure it by, as when a level "
                "has a single unit or cluster.",
                "A randomization test still applies.",
            )
            return Variance(np.nan, np.nan, self.name)
        correction = expected / trace if shrinks_residuals else 1.0
        df = max(min(trace**2 / square, self.most_df), 1.0) if square > 0 else 1.0
        rounding = _ROUNDING * weighted_squares(influence, diagonal)
        if value < -rounding and mend:
            return replace(self.mended(rows, influence).scaled(np.sqrt(correction)), df=df)
        return Variance(correction * value if abs(value) > rounding else 0.0, df, self.name)

    def _sums(
        self,
        rows: Linearization,
        influence: np.ndarray,
        weights: np.ndarray,
        diagonal: np.ndarray,
        fit: Smoother,
    ) -> tuple[float, float, float]:
        """u'Wu, tr M̃ and tr(M̃²), from one pass over the dependent pairs."""
        from netexp.variance.small_sample_kernels import side_by_side, weighted_squares

        basis = np.ascontiguousarray(fit.basis.T)
        columns = side_by_side(influence, weights, basis, np.ascontiguousarray(fit.response.T))
        products, plain_square = self.products(rows, columns)
        added_trace, added_square = fit_traces(fit, weights, columns, products)
        plain_trace = weighted_squares(weights, diagonal)
        value = self.form(rows, influence, products[:, 0])
        return value, plain_trace + added_trace, plain_square + added_square

    def mended(self, rows: Linearization, influence: np.ndarray) -> Variance:
        """A conservative stand-in for an estimate that came out negative."""
        doubt(
            "negative_variance",
            "The variance estimate was negative, as it can be when few units are observed.",
            "It was replaced by the sum of the absolute values of its terms, which is conservative.",
        )
        return Variance(self.absolute(rows, influence), np.nan, self.name)

    def form(self, rows: Linearization, u: np.ndarray, product: np.ndarray) -> float:
        """Give the variance estimate u'Wu from the product Wu."""
        return float(np.einsum("i,i->", u, product))


class _Diagonal(NamedTuple):
    """W's diagonal at the observed rows."""

    whole: np.ndarray
    added: np.ndarray  # what the repair adds to it
    added_to_square: np.ndarray


@dataclass(eq=False)
class PairBound(Bound):
    """A bound whose weights are stored pair by pair, as the moments are.

    W is the matrix of `pairs` plus diag(π ∘ repair), where the repair is what D̃'s diagonal pays for
    conflicts.
    """

    name: str
    pairs: Callable[[Entrywise], PairMatrix]  # gives that matrix with a function applied to each entry
    own: np.ndarray  # its diagonal, units by levels
    find_matrix: Callable[[], PairMatrix | None]
    probabilities: np.ndarray
    repair: np.ndarray
    bandwidth: int | None = None
    corrected: bool = False
    clusters: np.ndarray | None = None
    most_df: float = np.inf
    find_unobservable: Callable[[], PairMatrix] | None = (
        None  # what zeroes W on impossible pairs, if it is not
    )

    @cached_property
    def matrix(self) -> PairMatrix | None:
        return self.find_matrix()

    @property
    def diagonal(self) -> np.ndarray:
        return self.own + self.probabilities * self.repair

    def transformed(self, function: Entrywise) -> PairMatrix:
        """W with the function applied to each entry."""
        return self.pairs(function).plus_diagonal(function(self.diagonal) - function(self.own))

    @cached_property
    def weights(self) -> PairMatrix:
        return self.transformed(np.positive)

    @property
    def full_weights(self) -> PairMatrix:
        """W with zeros for the impossible pairs. No estimate needs those, but a norm does."""
        return self.weights if self.find_unobservable is None else self.weights + self.find_unobservable()

    def _diagonals_at(self, rows: Linearization) -> _Diagonal:
        """That of the last rows is kept, for other estimators of the same sample."""
        for units, levels, found in self._latest[:1]:
            if units is rows.units and levels is rows.levels:
                return found
        at = rows.units, rows.levels
        own = self.own[at]
        added = self.probabilities[at] * self.repair[at]
        found = _Diagonal(own + added, added, added * (2 * own + added))
        self._latest[:] = [(*at, found)]
        return found

    @cached_property
    def _latest(self) -> list[tuple[np.ndarray, np.ndarray, _Diagonal]]:
        return []

    def diagonal_at(self, rows: Linearization) -> np.ndarray:
        return self._diagonals_at(rows).whole

    @cached_property
    def _pairs_and_squares(self) -> tuple[PairMatrix, PairMatrix]:
        return self.pairs(np.positive), self.pairs(np.square)

    def products(self, rows: Linearization, x: np.ndarray) -> tuple[np.ndarray, float]:
        from netexp.moments.product_kernels import scaled_rows

        diagonal = self._diagonals_at(rows)
        total = scaled_rows(diagonal.added, diagonal.added_to_square, x)
        pairs, squares = self._pairs_and_squares
        pairs.add_observed(squares, rows.units, rows.levels, x, total)
        return total, float(np.einsum("i,i->", x[:, -1], total[:, -1]))

    def absolute(self, rows: Linearization, u: np.ndarray) -> float:
        diagonal, added, _ = self._diagonals_at(rows)
        own = diagonal - added
        x = np.abs(u)[:, None]
        total = (np.abs(diagonal) - np.abs(own))[:, None] * x
        sizes = self.pairs(np.abs)
        sizes.add_observed(sizes, rows.units, rows.levels, x, total)
        return float(np.einsum("ia,ia->", x, total))
