"""A relative effect."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.errors import NetexpError
from netexp.inputs.argument_types import ColumnLike
from netexp.outcomes.base import Drawn, Estimating, Finding, Outcome, by_level, require_difference
from netexp.outcomes.fieller import FIELLER_METHOD, ratio_of
from netexp.outcomes.ratio import Ratio
from netexp.wording.messages import doubt
from netexp.wording.phrases import Phrase
from netexp.wording.words import Description


@dataclass(frozen=True)
class Lift(Outcome):
    """The mean of `outcome` at a contrast's first level over that at its second, minus one, with Fieller's
    interval. `outcome` may be a `Ratio`, such as revenue per visit; the interval is then by the delta method.

    Args:
        outcome: A column, or a `Ratio`.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> result = experiment.estimate(ne.outcomes.Lift("savings"), "arm", ("direct", "none"))
    >>> result.tidy()["outcome"][0]
    'savings (lift)'
    """

    outcome: "ColumnLike | Ratio"

    _is_ratio = True
    _measured_in = " of the comparison mean"

    @property
    def _sources(self) -> dict[str, Any]:
        return self.outcome._sources if isinstance(self.outcome, Ratio) else {"outcome": self.outcome}

    def __post_init__(self) -> None:
        if isinstance(self.outcome, Outcome) and not isinstance(self.outcome, Ratio):
            raise NetexpError(f"Lift takes a column or a Ratio, not {type(self.outcome).__name__}.")

    def _with_sources(self, sources: dict[str, Any]) -> Outcome:
        return Lift(
            self.outcome._with_sources(sources) if isinstance(self.outcome, Ratio) else sources["outcome"]
        )

    def _name(self, names: list[str]) -> str:
        return " / ".join(names) + " (lift)"

    def _describe(self, columns: list[Phrase]) -> Description:
        inner = (
            self.outcome._describe(columns)
            if isinstance(self.outcome, Ratio)
            else Description(columns[0], FIELLER_METHOD)
        )
        return replace(inner, name=inner.name + " (lift)")

    def _find(self, estimation: Estimating, assignment: Drawn, values: list[np.ndarray]) -> Finding:
        require_difference(estimation, "Lift")
        if isinstance(self.outcome, Ratio):
            return self.outcome._find(estimation, assignment, values, as_lift=True)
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
        if not all(column[-1] for column in means):
            return np.nan
        levels = means[0] / means[1] if len(means) > 1 else means[0]
        return float(levels[0] / levels[-1] - 1)
