"""The Aronow–Samii and Neyman bounds."""

from functools import partial

import numpy as np

from netexp.errors import NetexpError
from netexp.moments.base import Entrywise, Moments
from netexp.moments.pair_matrix import PairMatrix
from netexp.variance.base import PairBound
from netexp.wording.phrases import option


def over_ratio(bound: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    return np.divide(bound, np.maximum(np.abs(ratio), 1e-150), out=np.zeros(ratio.shape), where=ratio != 0)


def plain_weights(moments: Moments, function: Entrywise) -> PairMatrix:
    """A function of D/ρ = 1 - 1/ρ, which is taken as zero for an impossible pair."""
    return moments.matrix(lambda ratio: function(over_ratio(np.abs(ratio) - 1, ratio)))


def aronow_samii(moments: Moments) -> PairBound:
    """D̃ = D + Z + diag(Z1), where Z marks the pairs that are never realized together.

    A pair that the sampler never saw counts as impossible, which is conservative. If it is observed
    all the same, it is weighted as if seen once.
    """
    probabilities = moments.probabilities

    def matrix() -> PairMatrix:
        return moments.matrix(lambda ratio: np.where(ratio > 0, ratio - 1, 0)).plus_diagonal(
            moments.conflicts
        )

    return PairBound(
        "aronow_samii",
        partial(plain_weights, moments),
        1 - probabilities,
        matrix,
        probabilities,
        moments.conflicts,
    )


def neyman(moments: Moments) -> PairBound:
    """D̃ = D + A for every two levels, where A is N/(N - 1) times the centring matrix of a block of N."""
    blocks = moments.neyman
    if blocks is None or not blocks.eligible.all():
        raise NetexpError(
            "The Neyman bound needs exact moments of complete randomization without interference, with two "
            "or more units for each arm in every block. Use "
            + option("bound", "aronow_samii")
            + ' or "tight".'
        )
    additions = -1 / np.maximum(blocks.sizes - 1, 1)[:, None, None], 1.0
    tables = [layer.ratio - 1 + added for layer, added in zip(moments.layers, additions)]

    def pairs(function: Entrywise) -> PairMatrix:
        return moments.from_tables(
            [function(over_ratio(t, layer.ratio)) for t, layer in zip(tables, moments.layers)]
        )

    own, repair = (np.broadcast_to(value, moments.probabilities.shape) for value in (1.0, 0.0))
    return PairBound("neyman", pairs, own, lambda: moments.from_tables(tables), moments.probabilities, repair)
