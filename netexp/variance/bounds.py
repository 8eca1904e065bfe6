"""The Aronow–Samii and Neyman bounds, and the estimate of any bound."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netexp.errors import NetexpError, warn
from netexp.moments.base import Moments
from netexp.moments.patterns import PairMatrix

_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Bound:
    name: str
    transformed: Callable[[Callable[[np.ndarray], np.ndarray]], PairMatrix]  # a function of W's entries
    diagonal: np.ndarray  # of W
    find_matrix: Callable[[], PairMatrix | None]
    bandwidth: int | None = None

    @cached_property
    def matrix(self) -> PairMatrix | None:
        """D̃, if this is a bound on D."""
        return self.find_matrix()

    @cached_property
    def weights(self) -> PairMatrix:
        return self.transformed(lambda entries: entries)

    @cached_property
    def _squares(self) -> PairMatrix:
        return self.transformed(np.square)

    def estimate(self, u: np.ndarray, observed: np.ndarray) -> float:
        """u'Wu / n². If that is negative, every term is counted by its absolute value, with a warning."""
        value, size = self.weights.quadratic(u, observed), np.einsum("ia,ia,ia->", u, u, self.diagonal)
        if value < -_ROUNDING * size:
            warn(
                "The variance estimate was negative, as it can be when few units are observed. It was "
                "replaced by the sum of the absolute values of its terms, which is conservative."
            )
            value = self.transformed(np.abs).quadratic(np.abs(u), observed)
        return value / len(u) ** 2 if value > _ROUNDING * size else 0.0

    def degrees_of_freedom(self, u: np.ndarray, observed: np.ndarray) -> float:
        """tr(M)² / tr(M²) for M = diag(u) W diag(u), where u = Rc/π."""
        squares = np.square(u / (np.abs(u).max() or 1.0))
        spread = self._squares.quadratic(squares, observed)
        return max(np.einsum("ia,ia->", squares, self.diagonal) ** 2 / spread, 1.0) if spread > 0 else 1.0


def _over_ratio(bound: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    return np.divide(bound, np.maximum(np.abs(ratio), 1e-150), out=np.zeros(ratio.shape), where=ratio != 0)


def aronow_samii(moments: Moments) -> Bound:
    """D̃ = D + Z + diag(Z1), where Z marks the pairs that are never realized together.

    A pair that the sampler never saw counts as impossible, which is conservative. If it is observed
    all the same, it is weighted as if seen once.
    """
    plain = 1 - moments.probabilities
    diagonal = plain + moments.probabilities * moments.conflicts

    def transformed(function: Callable[[np.ndarray], np.ndarray]) -> PairMatrix:
        tables = [function(_over_ratio(np.abs(layer.ratio) - 1, layer.ratio)) for layer in moments.layers]
        return moments.from_tables(tables).plus_diagonal(function(diagonal) - function(plain))

    def matrix() -> PairMatrix:
        tables = [np.where(layer.ratio > 0, layer.ratio - 1, 0) for layer in moments.layers]
        return moments.from_tables(tables).plus_diagonal(moments.conflicts)

    return Bound("aronow_samii", transformed, diagonal, matrix)


def neyman(moments: Moments) -> Bound:
    """D̃ = D + A for every two levels, where A is N/(N - 1) times the centring matrix of a block of N."""
    blocks = moments.neyman
    if blocks is None or not blocks.eligible.all():
        raise NetexpError(
            "The Neyman bound needs exact moments of complete randomization without interference, with two "
            'or more units for each arm in every block. Use bound="aronow_samii".'
        )
    additions = -1 / np.maximum(blocks.sizes - 1, 1)[:, None, None], 1.0
    tables = [layer.ratio - 1 + added for layer, added in zip(moments.layers, additions)]

    def transformed(function: Callable[[np.ndarray], np.ndarray]) -> PairMatrix:
        return moments.from_tables(
            [function(_over_ratio(t, layer.ratio)) for t, layer in zip(tables, moments.layers)]
        )

    return Bound(
        "neyman", transformed, np.ones(moments.probabilities.shape), lambda: moments.from_tables(tables)
    )


def choose_bound(name: str, moments: Moments) -> Bound:
    if name == "auto":
        blocks = moments.neyman
        name = "neyman" if blocks and blocks.eligible.all() and not blocks.clustered else "aronow_samii"
    return moments.remember(name, lambda: {"neyman": neyman, "aronow_samii": aronow_samii}[name](moments))
