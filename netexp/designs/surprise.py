"""Whether a count is one that a design would hardly ever give."""

import numpy as np

RARELY = 1e-4


def tail(count: np.ndarray, mean: np.ndarray, variance: np.ndarray, most: float) -> np.ndarray:
    """The two-sided chance of a count so far out, by the scaled binomial with this mean and variance.

    That is exact for equal coins, over units or over clusters of one size, and it keeps the skew of rare
    counts.
    """
    from scipy.special import betainc

    share = np.clip(mean / most, 1e-12, 1 - 1e-12)
    trials = np.minimum(share * (1 - share) * most**2 / np.maximum(variance, 1e-300), 1e12)
    above = count > mean
    hits = np.where(above, count, most - count) / most * trials
    share = np.where(above, share, 1 - share)
    chance = 2 * betainc(np.maximum(hits, 1e-9), trials - hits + 1, share)
    return np.where(np.abs(count - mean) < 0.5, 1.0, chance)
