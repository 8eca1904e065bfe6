"""An estimate's error as a weighted sum of residuals, which is all that a variance bound needs to see."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Variance:
    """An estimated variance with its degrees of freedom, and the name of its method."""

    value: float
    df: float
    name: str


@dataclass(frozen=True, eq=False)
class Linearization:
    """One row for each observed unit."""

    units: np.ndarray  # positions among the units of the estimand
    levels: np.ndarray  # positions among the levels of the contrast
    weights: np.ndarray  # c / (nπ)
    influence: np.ndarray  # z / (nπ), which is the weight times the residual for most estimators
