"""The simulation of Bai et al. (2023), section 6: its models and one replication."""

import warnings

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import ndtr

import netexp as ne
from netexp import designs
from netexp.estimators import Paired

# Rejections in percent, for 100 pairs: size, then power at 1/4. Columns: unadj, naive, naive2, pfe, refit.
TABLE = {
    1: ((5.47, 5.57, 5.63, 5.76, 5.84), (22.48, 43.89, 43.95, 43.91, 43.92)),
    2: ((4.96, 5.26, 5.30, 5.47, 5.32), (23.32, 28.02, 27.96, 37.21, 33.12)),
    3: ((4.99, 5.28, 5.24, 5.48, 5.27), (32.19, 27.88, 27.96, 37.34, 36.29)),
    4: ((5.31, 5.28, 5.28, 5.48, 5.79), (11.78, 27.88, 28.03, 37.34, 43.28)),
    5: ((5.43, 5.09, 5.08, 5.49, 5.78), (11.87, 27.72, 27.88, 36.69, 43.08)),
    6: ((5.28, 5.43, 5.41, 5.58, 5.79), (11.78, 26.67, 26.72, 34.71, 40.29)),
    7: ((5.64, 5.63, 5.62, 5.98, 6.04), (9.24, 34.55, 34.65, 37.96, 42.08)),
    8: ((5.63, 5.54, 5.51, 6.03, 6.17), (9.28, 34.11, 34.42, 37.22, 41.29)),
    9: ((5.74, 5.69, 5.76, 6.19, 5.89), (8.99, 32.39, 32.30, 35.42, 38.75)),
    10: ((5.24, 5.78, 5.73, 6.05, 6.04), (14.27, 30.80, 30.75, 32.02, 32.51)),
    11: ((5.19, 5.78, 5.72, 6.07, 5.95), (14.36, 30.60, 30.49, 32.21, 32.81)),
    12: ((5.35, 6.12), (22.01, 42.56)),  # Table 2: unadj and refit
    13: ((5.31, 6.11), (21.47, 42.47)),
    14: ((5.24, 6.07), (21.39, 41.14)),
    15: ((5.31, 6.23), (20.73, 38.67)),
}
SIZE, RHO = 200, 0.2


def draw_model(model: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """X, W, the control mean, what treatment adds to it, and the spread."""
    width = 2 if model <= 6 else 4 if model <= 9 else 6 if model <= 11 else 80
    covariance = toeplitz(0.5 ** np.arange(80)) if model >= 12 else RHO + (1 - RHO) * np.eye(width)
    v, zero = rng.normal(size=(SIZE, width)) @ np.linalg.cholesky(covariance).T, np.zeros(SIZE)
    if model == 1:
        return ndtr(v[:, :1]), ndtr(v[:, 1:]), 4 * (ndtr(v[:, 1]) - 0.5), zero, zero + 1
    if model <= 9:
        half = width // 2
        w = v[:, :half] * v[:, half:]
        a, b, c = {2: (1, 0, 2), 3: (0.25, 1, 2)}.get(model, (2, 1, 2 if model <= 6 else 1))
        mean = (a * (w - RHO) + b * (ndtr(w) - 0.5)).sum(axis=1) + c * (v[:, 0] ** 2 - 1)
        shift, spread = (
            (model in (5, 6, 8, 9)) * (ndtr(v[:, 0]) - 0.5),
            ndtr(v[:, 0]) + 0.5 if model in (6, 9) else zero + 1,
        )
        return ndtr(v[:, :1]) if model <= 3 else v[:, :half], w, mean, shift, spread
    x = ndtr(v[:, :4])
    if model <= 11:
        w = v[:, :2] * v[:, 4:]
        mean = (w - RHO + (ndtr(w) - 0.5) / 2 + (v[:, :2] ** 2 - 1) / 2).sum(axis=1)
        return x, w, mean, (model == 11) * (x - 0.5).mean(axis=1), zero + 1
    w, fading = v[:, :40] * v[:, 40:], 1 / np.arange(1, 41) ** 2
    mean = (w + (model > 12) * (ndtr(w) - 0.5) / 8) @ fading + (v[:, :4] ** 2 - 1).sum(axis=1) / 8
    return x, w, mean, (model >= 14) * (x - 0.5) @ fading[:4], x[:, 0] + 0.5 if model == 15 else zero + 1


def lasso_terms(model: int, x: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Their appendix C."""
    both = np.hstack([x, w])
    if model >= 12:
        return both
    above = np.maximum(both - np.median(both, axis=0), 0)
    products = x * np.tile(w, 2) if model >= 10 else (x[:, :, None] * w[:, None, :]).reshape(SIZE, -1)
    return np.hstack([both, both**2, products, above, above**2])


def replicate(model: int, seed: int) -> np.ndarray:
    """Whether each estimator rejects, with no effect and with one of 1/4, which only shifts it."""
    rng = np.random.default_rng([model, seed])
    x, w, mean, shift, spread = draw_model(model, rng)
    parts = {
        name: pd.DataFrame(values).add_prefix(name)
        for name, values in (("x", x), ("w", w), ("l", lasso_terms(model, x, w)))
    }
    units, names = pd.concat(parts.values(), axis=1), {name: list(part) for name, part in parts.items()}
    experiment = ne.Experiment(
        units, designs.Complete({0: 1, 1: 1}, blocks=designs.match_pairs(units, names["x"]))
    )
    arms = experiment.assign(seed).to_numpy()
    y = mean + arms * shift + spread * rng.normal(size=SIZE)
    runs = [
        ("none", []),
        ("ols", names["w"]),
        ("ols", names["x"] + names["w"]),
        ("fixed_effects", names["w"]),
        ("refit", names["l"]),
    ]
    with warnings.catch_warnings(action="ignore", category=ne.NetexpWarning):
        rows = pd.concat(
            experiment.estimate(
                y, arms, (1, 0), estimator=Paired(adjustment), covariates=covariates, interval="normal"
            ).tidy()
            for adjustment, covariates in (runs if model <= 11 else runs[::4])
        )
    return np.array(
        [(rows["conf_low"] + effect > 0) | (rows["conf_high"] + effect < 0) for effect in (0, 0.25)]
    )
