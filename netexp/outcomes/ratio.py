"""The effect on a ratio of means."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.errors import NetexpError, Undefined
from netexp.outcomes.base import Estimating, Finding, Outcome, by_level
from netexp.wording.messages import doubt


@dataclass(frozen=True)
class Ratio(Outcome):
    """The contrast of the mean of `numerator` over the mean of `denominator`, such as revenue per visit.

    The interval is by the delta method. It is unbounded if some level's denominator cannot be told from zero.

    >>> result = experiment.estimate(outcomes.Ratio("savings", "opened_account"), "arm", ("direct", "none"))
    >>> result.tidy()["outcome"][0]
    'savings / opened_account'
    """

    numerator: Any
    denominator: Any

    _is_ratio = True

    @property
    def _sources(self) -> dict[str, Any]:
        return {"numerator": self.numerator, "denominator": self.denominator}

    def _name(self, names: list[str]) -> str:
        return f"{names[0]} / {names[1]}"

    def _find(self, estimating: Estimating, values: list[np.ndarray]) -> Finding:
        weights, (y, d) = estimating.coefficients, map(by_level, values)
        if len(weights) == 1 and estimating.fit(values[0]).means is None:
            raise NetexpError(
                f"Ratio needs a mean at each level, which {estimating.label} does not have. Choose another "
                "effect."
            )
        sizes = [estimating.fit(d * level) for level in np.diag(1 / weights)]
        tops, bottoms = _means(estimating, y), _means(estimating, d)
        if (np.abs(bottoms) <= 1e-12 * np.nanmax(np.abs(d))).any():
            raise Undefined("the denominator's mean is zero at some level, so there is nothing to divide by")
        ratios = tops / bottoms
        fit = replace(
            estimating.fit((y - ratios * d) / bottoms),
            estimate=float(weights @ ratios),
            means=ratios,
            unit_effects=None,
        )
        found = Finding.of(fit, estimating)
        if any(
            size.conf_low <= 0 <= size.conf_high for size in (Finding.of(one, estimating) for one in sizes)
        ):
            doubt(
                "unbounded",
                "The interval for {contrast:contrast} is unbounded, as the denominator's mean at some level "
                "cannot be told from zero.",
                contrast=estimating.label,
            )
            return replace(found.unbounded(), p_value=np.nan)
        return found

    def _truth(self, means: list[np.ndarray], coefficients: np.ndarray, first_stage: float) -> float:
        return float(coefficients @ (means[0] / means[1])) if means[1].all() else np.nan


def _means(estimating: Estimating, values: np.ndarray) -> np.ndarray:
    means = estimating.fit(values).means
    if means is not None:
        return means
    return np.array(
        [estimating.fit(values * level).estimate for level in np.diag(1 / estimating.coefficients)]
    )
