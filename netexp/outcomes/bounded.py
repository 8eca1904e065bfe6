"""Bounds on an effect when some outcomes are missing, perhaps because of the treatment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.errors import NetexpError, Undefined
from netexp.estimators.fit import Fit
from netexp.inputs.argument_types import ColumnLike
from netexp.inputs.checks import check_choice, check_number
from netexp.outcomes.base import Drawn, Estimating, Finding, Outcome, require_difference
from netexp.variance.intervals import critical_value, imbens_manski, lower_tail
from netexp.wording import works
from netexp.wording.counting import show
from netexp.wording.phrases import Phrase, cite, option
from netexp.wording.words import Description


@dataclass(frozen=True)
class Bounded(Outcome):
    """Bounds on the effect on `outcome` under attrition, in the added columns `effect_low` and `effect_high`.

    `method="lee"` bounds the effect on those who would be measured at both levels, if treatment moves
    response in one direction only. `"manski"` bounds the effect on everyone, if outcomes lie within `limits`,
    by default their observed range. The interval is Imbens and Manski's. Bounds have no `estimate` or
    `std_error`.

    Args:
        outcome: A column with missing values.
        method: "lee" or "manski".
        limits: The least and the greatest possible outcome.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> bounded = ne.outcomes.Bounded("savings", "manski", limits=(-100, 400))
    >>> result = experiment.estimate(bounded, "arm", ("direct", "none"))
    >>> result.tidy()["outcome"][0]
    'savings (Manski bounds)'
    """

    outcome: ColumnLike
    method: str = "lee"
    limits: Sequence[float] | None = None

    _keeps_missing = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("lee", "manski"))
        if self.limits is None:
            return
        if self.method != "manski" or not isinstance(self.limits, list | tuple) or len(self.limits) != 2:
            raise NetexpError(
                "limits are the least and the greatest outcome, and go with "
                + option("method", "manski")
                + f", not {show(self.limits)}."
            )
        check_number("The lower limit", self.limits[0])
        check_number("The upper limit", self.limits[1], self.limits[0])
        object.__setattr__(self, "limits", tuple(self.limits))

    @property
    def _sources(self) -> dict[str, Any]:
        return {"outcome": self.outcome}

    @property
    def _needs_hajek(self) -> bool:
        return self.method == "lee"

    def _name(self, names: list[str]) -> str:
        return f"{names[0]} ({self.method.capitalize()} bounds)"

    def _describe(self, columns: list[Phrase]) -> Description:
        name = columns[0] + f" ({self.method.capitalize()} bounds)"
        method = "Intervals around bounds cover the effect itself" + cite(works.IMBENS_MANSKI) + "."
        if self.method != "lee":
            return Description(name, method)
        return Description(
            name,
            "Bounds under attrition trim the level with more respondents" + cite(works.LEE) + ". " + method,
            "Lee's bounds are for the units that would be measured at both levels, and assume that treatment "
            "moves response in one direction only.",
        )

    def _find(self, estimation: Estimating, assignment: Drawn, values: list[np.ndarray]) -> Finding:
        y = values[0]
        weights = estimation.inverse_probabilities(assignment)
        if not weights[~np.isnan(y)].any(axis=0).all():
            raise Undefined("no unit has an outcome at one of the levels")
        if self.method == "lee":
            require_difference(estimation, "Lee's method")
            return _interval(estimation, *_lee(estimation, assignment, y, weights))
        limits = self._limits(y)
        rising = estimation.coefficients > 0
        fits = (
            estimation.fit(assignment, np.where(np.isnan(y)[:, None], np.where(rising, *ends), y[:, None]))
            for ends in (limits, limits[::-1])
        )
        found = _interval(estimation, *fits)
        assumption = (
            f"Manski's bounds assume that the missing outcomes lie between {limits[0]:g} and {limits[1]:g}."
        )
        return replace(found, diagnostics=found.diagnostics | {"assumption": assumption})

    def _limits(self, y: np.ndarray) -> tuple[float, float]:
        seen = float(np.nanmin(y)), float(np.nanmax(y))
        low, high = self.limits or seen
        if seen[0] < low or seen[1] > high:
            raise NetexpError(
                f"The outcome runs from {seen[0]:g} to {seen[1]:g}, beyond its limits of {low:g} and "
                f"{high:g}. Widen them."
            )
        return low, high

    def _difference(self, estimation: Estimating, first: Finding, second: Finding) -> Finding:
        return _interval(estimation, first.fits[0].minus(second.fits[1]), first.fits[1].minus(second.fits[0]))


def _lee(estimation: Estimating, assignment: Drawn, y: np.ndarray, weights: np.ndarray) -> list[Fit]:
    """The level with more respondents loses its highest outcomes for one bound, and its lowest for the
    other.
    """
    seen = ~np.isnan(y)
    scale = estimation.coefficients[0]
    y = np.nan_to_num(y)
    shares = weights / weights.sum(axis=0)
    rates = seen @ shares
    full = int(rates[1] > rates[0])
    other = 1 - full
    kept = rates.min() / rates.max()
    sign = 1 - 2 * full
    rows = np.flatnonzero(seen & (shares[:, full] > 0))
    rows = rows[np.argsort(y[rows])]
    cumulative = np.cumsum(shares[rows, full]) / rates[full]
    fits = []
    for quantile, part in ((kept, np.minimum), (1 - kept, np.maximum)):
        cut = y[rows[min(np.searchsorted(cumulative, quantile - 1e-12), len(rows) - 1)]]
        terms = np.empty(weights.shape)
        terms[:, full] = seen * part(y - cut, 0)
        terms[:, other] = seen * (y - cut)
        bound = (terms[:, full] @ shares[:, full] - terms[:, other] @ shares[:, other]) / rates[other]
        terms[:, other] += seen * bound
        fits.append(
            replace(
                estimation.fit(assignment, terms / rates[other]), estimate=sign * scale * bound, means=None
            )
        )
    return fits[::sign]


def _interval(estimation: Estimating, lower: Fit, upper: Fit) -> Finding:
    low, high = (Finding.of(fit, estimation) for fit in (lower, upper))
    df = min(low.df, high.df)
    error = max(low.std_error, high.std_error)
    width = max(high.estimate - low.estimate, 0) / error if error > 0 else 0.0
    factor = imbens_manski(width, df, estimation.level)
    null = estimation.null_value
    nearest = low if low.estimate > null else high if high.estimate < null else None
    p = 1.0
    if (
        estimation.alternative != "two-sided"
    ):  # only one bound can then be missed, as if the other were not there
        factor = float(critical_value(df, estimation.level))
        p = (low if estimation.alternative == "greater" else high).p_value
    elif nearest is not None:
        distance = abs(nearest.estimate - null) / nearest.std_error if nearest.std_error > 0 else np.nan
        p = lower_tail(-distance, df) + lower_tail(-distance - width, df)
    return Finding(
        df=df,
        p_value=p,
        conf_low=low.estimate - factor * low.std_error,
        conf_high=high.estimate + factor * high.std_error,
        bound=low.bound,
        fits=(replace(lower, means=None), upper),
        columns={"effect_low": low.estimate, "effect_high": high.estimate},
        diagnostics={"effect_low_se": low.std_error, "effect_high_se": high.std_error},
    )
