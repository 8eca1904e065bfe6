"""A ratio θ of two contrasts, with Fieller's set: all θ for which the contrast of y - θd could be zero."""

from dataclasses import replace

import numpy as np

from netexp.errors import Undefined
from netexp.estimators.fit import Fit
from netexp.outcomes.base import Drawn, Estimating, Finding
from netexp.variance.intervals import critical_value, p_value
from netexp.wording import works
from netexp.wording.messages import doubt
from netexp.wording.phrases import cite

FIELLER_METHOD = "Ratios of effects have Fieller's intervals" + cite(works.FIELLER) + "."


def ratio_of(
    estimation: Estimating,
    assignment: Drawn,
    y: np.ndarray,
    below: Estimating,
    d: np.ndarray,
    denominator: str,
) -> tuple[Finding, float, float]:
    """The finding, and the denominator with its standard error. `denominator` names it in messages."""
    top = estimation.fit(assignment, y)
    bottom = below.fit(assignment, d)
    if abs(bottom.estimate) <= 1e-12 * np.nanmax(np.abs(d)):
        raise Undefined(f"{denominator} is zero, so there is nothing to divide by")
    ratio = top.estimate / bottom.estimate

    def less(theta: float) -> Fit:
        return (
            estimation.fit(assignment, y - theta * d)
            if below is estimation
            else top.minus(bottom.scaled(theta))
        )

    centred = less(ratio)
    found = Finding.of(
        replace(centred.scaled(1 / bottom.estimate), estimate=ratio, means=top.means, unit_effects=None),
        estimation,
    )
    ee = (found.std_error * bottom.estimate) ** 2
    dd = estimation.variance(bottom).value
    ed = 0.0
    if ee > 0 and dd > 0:  # the covariance comes from the quadratic form itself, before any mending
        step = np.sqrt(ee / dd)
        above, beneath = (
            estimation.variance(less(ratio + sign * step), mend=False).value for sign in (-1, 1)
        )
        ed = float(np.clip((above - beneath) / (4 * step), -np.sqrt(ee * dd), np.sqrt(ee * dd)))
    gap_to_null = ratio - estimation.null_value
    error_at_null = np.sqrt(max(ee + 2 * gap_to_null * ed + gap_to_null**2 * dd, 0))
    found = replace(found, p_value=p_value(gap_to_null * bottom.estimate, error_at_null, found.df))
    # With δ = θ - ratio, the set is a δ² + 2 b δ - c ≤ 0.
    square = float(critical_value(found.df, estimation.level)) ** 2
    a = bottom.estimate**2 - square * dd
    b = square * ed
    c = square * ee
    ends = (
        sorted(ratio + (sign * np.sqrt(b**2 + a * c) - b) / a for sign in (-1, 1))
        if a and b**2 + a * c >= 0
        else None
    )
    if a > 0 and ends is not None:
        found = replace(found, conf_low=ends[0], conf_high=ends[1])
    elif np.isfinite(a):
        gap = (
            "" if ends is None else f" The data rule out only the values from {ends[0]:.4g} to {ends[1]:.4g}."
        )
        doubt(
            "unbounded",
            "The interval for {contrast:contrast} is unbounded, as {denominator} cannot be told from "
            "zero.{gap}",
            contrast=estimation.label,
            denominator=denominator,
            gap=gap,
        )
        found = found.unbounded()
    return found, float(bottom.estimate), float(np.sqrt(dd))
