"""The lasso with data-driven penalty loadings (Bai et al. 2023, equation 17 and Algorithm 5.1)."""

import math
import warnings

import numpy as np

_ROUNDS = 15


def lasso_predictions(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For all units, from the fit on `rows`. Each column's penalty follows the noise in its own score."""
    from scipy.special import ndtri
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    size = len(rows)
    width = x.shape[1]
    centred = x - x[rows].mean(axis=0)
    target = y[rows] - y[rows].mean()
    seen = centred[rows]
    residual = target
    slopes = np.zeros(width)
    log_size = math.log(max(size, 16))
    growing = math.sqrt(math.log(log_size))  # the paper leaves this factor open
    penalty = growing / math.sqrt(size) * ndtri(1 - 0.1 / (2 * log_size * max(width, 1)))
    for _ in range(_ROUNDS):
        loadings = np.sqrt(residual**2 @ seen**2 / size)
        if not loadings.any():
            break
        loadings[loadings == 0] = np.inf
        with warnings.catch_warnings():  # any predictions give valid inference
            warnings.simplefilter("ignore", ConvergenceWarning)
            scaled = np.asfortranarray(seen / loadings)
            path = lasso_path(
                scaled, target, alphas=[penalty / 2], precompute=False, check_input=False, tol=1e-8
            )
        slopes = path[1][:, 0] / loadings
        before = residual
        residual = target - seen @ slopes
        if np.abs(residual - before).max() <= 1e-4 * target.std():
            break
    return y[rows].mean() + centred @ slopes
