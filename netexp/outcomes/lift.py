"""A relative effect."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.outcomes.base import Estimating, Finding, Outcome, by_level, require_difference
from netexp.outcomes.fieller import ratio_of


@dataclass(frozen=True)
class Lift(Outcome):
    """The mean of `outcome` at a contrast's first level over that at its second, minus one, with Fieller's
    interval.

    >>> result = experiment.estimate(outcomes.Lift("savings"), "arm", ("direct", "none"))
    >>> result.tidy()["outcome"][0]
    'savings (lift)'
    """

    outcome: Any

    _is_ratio = True

    @property
    def _sources(self) -> dict[str, Any]:
        return {"outcome": self.outcome}

    def _name(self, names: list[str]) -> str:
        return f"{names[0]} (lift)"

    def _find(self, estimating: Estimating, values: list[np.ndarray]) -> Finding:
        require_difference(estimating, "Lift")
        y = by_level(values[0])
        return ratio_of(estimating, y * [1, 1], estimating, y * [0, -1], "the mean at the second level")[0]

    def _truth(self, means: list[np.ndarray], coefficients: np.ndarray, first_stage: float) -> float:
        return float(means[0][0] / means[0][-1] - 1) if means[0][-1] else np.nan
