"""What every variance bound provides, and how its variance is estimated from one assignment."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netexp.moments.base import Entrywise
from netexp.moments.pair_matrix import PairMatrix
from netexp.variance.linearization import Linearization, Smoother, Variance
from netexp.variance.small_sample import traces
from netexp.wording.messages import doubt

_ROUNDING = 1e-11
_LEFT_OUT = -1.5  # -1 would mend left-out means; simulation shows that a left-out regression needs more
_VANISHING = 1e-9  # of tr M


class Bound(ABC):
    """The weights W of the variance estimate u'Wu, where u is an estimate's influence."""

    name: str
    bandwidth: int | None = None
    corrected: bool = False  # whether it allows for the fit, as matters in small samples

    @cached_property
    def matrix(self) -> PairMatrix | None:
        """D̃, if this is a bound on D."""
        return None

    @abstractmethod
    def diagonal_at(self, rows: Linearization) -> np.ndarray:
        """The diagonal of W, at the observed rows."""

    @abstractmethod
    def products(self, rows: Linearization, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Over the observed rows: W times all columns of x but the last, s, and then s'(W ∘ W)s."""

    @abstractmethod
    def absolute(self, rows: Linearization, u: np.ndarray) -> float:
        """The sum of the absolute values of the terms of u'Wu."""

    def variance(self, rows: Linearization, mend: bool = True) -> Variance:
        """u'Wu and its degrees of freedom, with the small-sample correction if this bound has it.

        A negative value is mended, unless it is only a step towards a covariance.
        """
        w, gram, x, power = _columns(rows, rows.find_smoother() if self.corrected else None)
        u, diagonal = x[:, 0], self.diagonal_at(rows)
        whole, size = float(np.einsum("i,i->", x[:, -1], diagonal)), np.einsum("i,i,i->", u, u, diagonal)
        del diagonal
        product, spread = self.products(rows, x)
        inner = x[:, 1:-1].T @ product[:, 1:]
        product[:, 1:] *= w
        trace, spread = traces(gram, inner, product[:, 1:].T @ product[:, 1:], whole, spread)
        if power and trace <= _VANISHING * whole:
            doubt(
                "no_variance",
                "No variance can be estimated: the fit leaves nothing over to measure it by, as when a level "
                "has a single unit or cluster.",
                "A randomization test still applies.",
            )
            return Variance(np.nan, np.nan, self.name)
        factor = (whole / trace) ** power if power else 1.0
        df = max(trace**2 / spread, 1.0) if spread > 0 else 1.0
        value = self.form(rows, u, product[:, 0])
        if value < -_ROUNDING * size and mend:
            doubt(
                "negative_variance",
                "The variance estimate was negative, as it can be when few units are observed.",
                "It was replaced by the sum of the absolute values of its terms, which is conservative.",
            )
            value = self.absolute(rows, u)
        return Variance(factor * value if abs(value) > _ROUNDING * size else 0.0, df, self.name)

    def form(self, rows: Linearization, u: np.ndarray, product: np.ndarray) -> float:
        """Give the variance estimate u'Wu from the product Wu."""
        return float(np.einsum("i,i->", u, product))


def _columns(
    rows: Linearization, smoother: Smoother | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The scaled weights w, the response's Gram matrix, the columns [u, w ∘ span, w²] and the
    correction's power.
    """
    nothing = np.empty((len(rows.units), 0))
    fit = smoother or Smoother(rows.weights, nothing, nothing, nothing)
    w, width = (fit.weights / (np.abs(fit.weights).max(initial=0) or 1.0))[:, None], fit.basis.shape[1]
    x = np.empty((len(w), 2 * width + 2))
    x[:, 0], x[:, -1] = (
        rows.influence if smoother is None else fit.weights * fit.residuals,
        np.square(w[:, 0]),
    )
    np.multiply(w, fit.basis, out=x[:, 1 : 1 + width])
    np.multiply(w, fit.response, out=x[:, 1 + width : -1])
    return (
        w,
        fit.response.T @ fit.response,
        x,
        0.0 if smoother is None else _LEFT_OUT if fit.left_out else 1.0,
    )


@dataclass(eq=False)
class PairBound(Bound):
    """A bound whose weights are stored pair by pair, as the moments are."""

    name: str
    transformed: Callable[[Entrywise], PairMatrix]  # gives W with a function applied to each entry
    diagonal: np.ndarray  # W's diagonal, units by levels
    find_matrix: Callable[[], PairMatrix | None]
    bandwidth: int | None = None
    corrected: bool = False
    find_unobservable: Callable[[], PairMatrix] | None = (
        None  # what zeroes W on impossible pairs, if it is not
    )

    @cached_property
    def matrix(self) -> PairMatrix | None:
        return self.find_matrix()

    @cached_property
    def weights(self) -> PairMatrix:
        return self.transformed(lambda entries: entries)

    def diagonal_at(self, rows: Linearization) -> np.ndarray:
        return self.diagonal[rows.units, rows.levels]

    @property
    def full_weights(self) -> PairMatrix:
        """W with zeros for the impossible pairs. No estimate needs those, but a norm does."""
        return self.weights if self.find_unobservable is None else self.weights + self.find_unobservable()

    @cached_property
    def _squares(self) -> PairMatrix:
        return self.transformed(np.square)

    def products(self, rows: Linearization, x: np.ndarray) -> tuple[np.ndarray, float]:
        both = self.weights.among_observed(self._squares, rows.units, rows.levels, x)
        return both[:, :-1], float(np.einsum("i,i->", x[:, -1], both[:, -1]))

    def absolute(self, rows: Linearization, u: np.ndarray) -> float:
        sizes, u = self.transformed(np.abs), np.abs(u)
        return float(
            np.einsum("i,i->", u, sizes.among_observed(sizes, rows.units, rows.levels, u[:, None])[:, 0])
        )
