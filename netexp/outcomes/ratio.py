"""The effect on a ratio of means."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.errors import NetexpError, Undefined
from netexp.inputs.argument_types import ColumnLike
from netexp.outcomes.base import Drawn, Estimating, Finding, Outcome, by_level
from netexp.wording.messages import doubt
from netexp.wording.phrases import Phrase
from netexp.wording.words import Description


@dataclass(frozen=True)
class Ratio(Outcome):
    """The contrast of the mean of `numerator` over the mean of `denominator`, such as revenue per visit.

    The interval is by the delta method. It is unbounded if some level's denominator cannot be told from zero.

    Args:
        numerator: The column above the line.
        denominator: The column below it.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> result = experiment.estimate(
    ...     ne.outcomes.Ratio("savings", "opened_account"), "arm", ("direct", "none")
    ... )
    >>> result.tidy()["outcome"][0]
    'savings / opened_account'
    """

    numerator: ColumnLike
    denominator: ColumnLike

    _is_ratio = True

    @property
    def _sources(self) -> dict[str, Any]:
        return {"numerator": self.numerator, "denominator": self.denominator}

    def _name(self, names: list[str]) -> str:
        return f"{names[0]} / {names[1]}"

    def _describe(self, columns: list[Phrase]) -> Description:
        return Description(
            columns[0] + " / " + columns[1], "Ratios of means have intervals by the delta method."
        )

    def _find(
        self, estimation: Estimating, assignment: Drawn, values: list[np.ndarray], as_lift: bool = False
    ) -> Finding:
        weights = estimation.coefficients
        (y, d) = map(by_level, values)
        if len(weights) == 1 and estimation.fit(assignment, values[0]).means is None:
            raise NetexpError(
                f"Ratio needs a mean at each level, which {estimation.label} does not have. Choose another "
                "effect."
            )
        sizes = [estimation.fit(assignment, d * level) for level in np.diag(1 / weights)]
        tops = _means(estimation, assignment, y)
        bottoms = _means(estimation, assignment, d)
        if (np.abs(bottoms) <= 1e-12 * np.nanmax(np.abs(d))).any():
            raise Undefined("the denominator's mean is zero at some level, so there is nothing to divide by")
        ratios = tops / bottoms
        estimate = float(weights @ ratios)
        slopes = np.ones(len(ratios))
        if as_lift:
            if not ratios[1] > 0:
                raise Undefined(
                    "the ratio at the second level is not positive, so a lift from it has no meaning"
                )
            estimate = float(ratios[0] / ratios[1] - 1)
            slopes = np.array([1, 1 + estimate]) / (ratios[1] * weights[0])
            sizes.append(estimation.fit(assignment, y * [0, -1]))
        fit = replace(
            estimation.fit(assignment, slopes * (y - ratios * d) / bottoms),
            estimate=estimate,
            means=ratios,
            unit_effects=None,
        )
        found = Finding.of(fit, estimation)
        if any(
            size.conf_low <= 0 <= size.conf_high for size in (Finding.of(one, estimation) for one in sizes)
        ):
            doubt(
                "unbounded",
                "The interval for {contrast:contrast} is unbounded, as the denominator's mean at some level "
                "cannot be told from zero.",
                contrast=estimation.label,
            )
            return replace(found.unbounded(), p_value=np.nan)
        return found

    def _truth(self, means: list[np.ndarray], coefficients: np.ndarray, first_stage: float) -> float:
        return float(coefficients @ (means[0] / means[1])) if means[1].all() else np.nan


def _means(estimation: Estimating, assignment: Drawn, values: np.ndarray) -> np.ndarray:
    means = estimation.fit(assignment, values).means
    if means is not None:
        return means
    return np.array(
        [
            estimation.fit(assignment, values * level).estimate
            for level in np.diag(1 / estimation.coefficients)
        ]
    )
