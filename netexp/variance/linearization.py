"""An estimate's error as a weighted sum of residuals, which is all that a variance bound needs to see."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Variance:
    """An estimated variance with its degrees of freedom, and the name of its method."""

    value: float
    df: float
    name: str


@dataclass(frozen=True, eq=False)
class Smoother:
    """How an estimator uses the observed outcomes y, which the small-sample correction allows for.

    The estimate is weights'y and the fitted values are Hy, with the hat matrix H = basis @ response'.
    """

    weights: np.ndarray
    residuals: np.ndarray
    basis: np.ndarray  # observed rows by the columns of the fit
    response: np.ndarray  # likewise
    left_out: bool = (
        False  # each residual is from a fit without its own group, and so is stretched, not shrunk
    )


@dataclass(frozen=True, eq=False)
class Linearization:
    """One row for each observed unit."""

    units: np.ndarray  # positions among the units of the estimand
    levels: np.ndarray  # positions among the levels of the contrast
    weights: np.ndarray  # c / (nπ)
    influence: np.ndarray  # z / (nπ), which is the weight times the residual for most estimators
    find_smoother: Callable[[], Smoother | None] = lambda: None  # None where H = 0
