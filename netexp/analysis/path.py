"""From outcomes to a result. `find` is the step that fielded and simulated assignments share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis import doubts
from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.options import Options
from netexp.analysis.plan import Analysis
from netexp.analysis.plausibility import require_sighted
from netexp.contrasts import Contrast
from netexp.errors import Undefined, show, warn
from netexp.estimators.base import Estimator
from netexp.estimators.fit import Fit
from netexp.results import Estimates
from netexp.variance.intervals import critical_value, p_value


@dataclass(frozen=True, eq=False)
class Finding:
    """An estimate with its interval. All is missing where the assignment gives no estimate."""

    estimate: float = np.nan
    std_error: float = np.nan
    df: float = np.nan
    p_value: float = np.nan
    conf_low: float = np.nan
    conf_high: float = np.nan
    bound: str | None = None
    fit: Fit | None = None


def estimate(
    analysis: Analysis,
    outcomes: Mapping[str, np.ndarray],
    assignment: Assignment,
    contrasts: list[Contrast],
    estimators: list[Estimator | None],
) -> Estimates:
    """The estimates of a fielded study. The result has no warnings yet; the caller collects them."""
    rows, levels, diagnostics, unit_effects = [], [], [], {}
    for name, values in outcomes.items():
        outcome = doubts.without_rounding_noise(values, name)
        for contrast in contrasts:
            if not analysis.options.min_probability:
                require_sighted(analysis.setting, contrast, assignment.levels)
            for estimation in analysis.estimations(
                contrast, estimators, np.isnan(outcome), f"The outcome {show(name)}", fielded=True
            ):
                estimation.check(assignment, outcome, name)
                found = _attempt(estimation, assignment, outcome, name, analysis.options)
                key = {"outcome": name, "contrast": estimation.label, "estimator": estimation.estimator_label}
                rows.append(key | _row(estimation, found))
                levels += [key | row for row in estimation.level_rows(assignment, outcome, found.fit)]
                diagnostics.append(key | estimation.facts(assignment, found.fit))
                if found.fit is not None and found.fit.unit_effects is not None:
                    ids = analysis.setting.population_ids[estimation.included]
                    unit_effects[name, estimation.label, estimation.estimator_label] = pd.Series(
                        found.fit.unit_effects, ids, name="effect"
                    )
    return Estimates(
        pd.DataFrame(rows),
        (),
        analysis.options.level,
        pd.DataFrame(levels),
        pd.DataFrame(diagnostics),
        unit_effects,
    )


def find(estimation: Estimation, assignment: Assignment, outcome: np.ndarray, options: Options) -> Finding:
    """Fit, estimate the variance, and form the interval."""
    fit = estimation.fit(assignment, outcome)
    variance = estimation.variance(fit)
    error, df = float(np.sqrt(variance.value)), np.inf if options.interval == "normal" else float(variance.df)
    value, margin = float(fit.estimate), float(critical_value(df, options.level)) * error
    return Finding(
        value, error, df, p_value(value, error, df), value - margin, value + margin, variance.name, fit
    )


def _attempt(
    estimation: Estimation, assignment: Assignment, outcome: np.ndarray, name: str, options: Options
) -> Finding:
    subject = f"{estimation.estimator_label} for {estimation.label} on {show(name)}"
    try:
        found = find(estimation, assignment, outcome, options)
    except Undefined as cause:
        warn(f"{subject} is undefined: {cause}.")
        return Finding()
    if found.std_error <= 1e-14 * np.abs(outcome[estimation.included]).max():
        warn(
            f"{subject} has a standard error of zero, as the outcomes do not vary around their fit. "
            "That is no evidence of certainty; a randomization test still applies."
        )
        return replace(
            found, std_error=0.0, p_value=np.nan, conf_low=found.estimate, conf_high=found.estimate
        )
    return found


def _row(estimation: Estimation, found: Finding) -> dict[str, Any]:
    names = "estimate", "std_error", "df", "p_value", "conf_low", "conf_high"
    extent = {"n": estimation.size, "n_excluded": len(estimation.included) - estimation.size}
    methods = {"bound": found.bound, "method": estimation.method}
    return {name: getattr(found, name) for name in names} | extent | methods | estimation.columns(found.fit)
