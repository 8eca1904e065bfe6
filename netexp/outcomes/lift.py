"""A relative effect."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.outcomes.base import Drawn, Estimating, Finding, Outcome, by_level, require_difference
from netexp.outcomes.fieller import FIELLER_METHOD, ratio_of
from netexp.wording.messages import doubt
from netexp.wording.phrases import Phrase
from netexp.wording.words import Description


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
    _measured_in = " of the comparison mean"

    @property
    def _sources(self) -> dict[str, Any]:
        return {"outcome": self.outcome}

    def _name(self, names: list[str]) -> str:
        return f"{names[0]} (lift)"

    def _describe(self, columns: list[Phrase]) -> Description:
        return Description(columns[0] + " (lift)", FIELLER_METHOD)

    def _find(self, estimation: Estimating, assignment: Drawn, values: list[np.ndarray]) -> Finding:
        require_difference(estimation, "Lift")
        y = by_level(values[0])
        found, baseline, _ = ratio_of(
            estimation, assignment, y * [1, 1], estimation, y * [0, -1], "the mean at the second level"
        )
        if baseline > 0:
            return found
        doubt(
            "negative_baseline",
            "The lift of {contrast:contrast} is from a negative mean, {mean:.4g}.",
            "Its sign is then the opposite of the effect's: a negative lift is a rise. Report the plain "
            "effect too.",
            contrast=estimation.label,
            mean=baseline / estimation.coefficients[0],
        )
        return replace(found, is_reversed=True)

    def _truth(self, means: list[np.ndarray], coefficients: np.ndarray, first_stage: float) -> float:
        return float(means[0][0] / means[0][-1] - 1) if means[0][-1] else np.nan
