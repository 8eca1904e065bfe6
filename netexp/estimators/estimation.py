"""The estimates of one fielded assignment, as rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.contrasts import Contrast
from netexp.errors import NetexpError, Undefined, counted, show, warn
from netexp.estimators.analysis import Analysis, Options, Task
from netexp.estimators.base import Estimator
from netexp.estimators.problem import Fit, Problem, Sample, check_realized, level_sums
from netexp.estimators.unadjusted import weighted_means
from netexp.results import Estimates
from netexp.variance.intervals import critical_value, p_value

_UNDEFINED = Fit(np.nan, np.nan, np.nan, "")
_SURPRISING = 5  # standard deviations of a level's count
_LEAST_GAP = 20  # units; smaller counts are too skewed to judge so


def estimate(
    analysis: Analysis,
    outcomes: Mapping[str, np.ndarray],
    states: np.ndarray,
    contrasts: list[Contrast],
    estimators: list[Estimator | None],
) -> Estimates:
    """`outcomes` are over the population. The result has no warnings yet; the caller collects them."""
    realized = analysis.setting.levels_of(states[:, None])[:, 0]
    rows, levels, diagnostics, unit_effects = [], [], [], {}
    for name, outcome in outcomes.items():
        for contrast in contrasts:
            _require_sighted(analysis, contrast, realized)
            samples: dict[Any, Sample] = {}
            for task in analysis.tasks(contrast, estimators, np.isnan(outcome), f"The outcome {show(name)}"):
                if task.problem not in samples:
                    samples[task.problem] = Sample.observed(
                        realized[task.included], outcome[task.included], contrast
                    )
                    check_realized(task.problem, samples[task.problem])
                    _warn_of_unlikely_counts(task.problem, samples[task.problem])
                sample, label = samples[task.problem], task.estimator._label
                fit = _attempt(task, sample, f"{label} for {contrast.label} on {show(name)}")
                key = {"outcome": name, "contrast": contrast.label, "estimator": label}
                rows.append(key | _row(task, fit, analysis.options))
                levels += [key | row for row in _levels(task, sample, fit)]
                diagnostics.append(key | _diagnostics(task, fit))
                if fit.unit_effects is not None:
                    unit_effects[name, contrast.label, label] = pd.Series(
                        fit.unit_effects, task.problem.ids, name="effect"
                    )
    return Estimates(
        pd.DataFrame(rows),
        (),
        analysis.options.level,
        pd.DataFrame(levels),
        pd.DataFrame(diagnostics),
        unit_effects,
    )


def _require_sighted(analysis: Analysis, contrast: Contrast, realized: np.ndarray) -> None:
    """A level that a unit really has cannot have probability zero, so leaving the unit out would be wrong."""
    moments = analysis.setting.engine.moments(contrast.levels)
    if moments.draws is None or analysis.options.min_probability:
        return
    unseen = np.argwhere((realized[:, None] == np.array(contrast.levels)) & (moments.probabilities == 0))
    if len(unseen):
        raise NetexpError(
            f"The id {show(analysis.setting.population_ids[unseen[0, 0]])} is at the level "
            f"{show(contrast.names[unseen[0, 1]])}, which none of the sampler's {moments.draws:,} draws "
            "gave it. Use more draws, set min_probability to leave rare exposures out, or check that the "
            "design could have produced this assignment."
        )


def _warn_of_unlikely_counts(problem: Problem, sample: Sample) -> None:
    """An assignment can be possible under the declared design, and still plainly not come from it."""
    probabilities = problem.moments.probabilities
    for level, (count, expected) in enumerate(zip(sample.counts, level_sums(probabilities))):
        gap = abs(count - expected)
        if gap < max(_LEAST_GAP, _SURPRISING * np.sqrt(expected)):  # spares the product with D
            continue
        chances = probabilities * (np.arange(probabilities.shape[1]) == level)
        if gap**2 > _SURPRISING**2 * problem.moments.design.quadratic(chances):
            warn(
                f"The level {show(problem.contrast.names[level])} has {counted(int(count), 'unit')}, where "
                f"the design expects {expected:,.0f}: over {_SURPRISING} standard deviations away. Check "
                "that the design, with its blocks and clusters, is the one that was fielded."
            )


def _attempt(task: Task, sample: Sample, subject: str) -> Fit:
    try:
        fit = task.estimator._fit(task.problem, sample)
    except Undefined as cause:
        warn(f"{subject} is undefined: {cause}.")
        return _UNDEFINED
    if fit.variance <= (1e-14 * np.abs(sample.outcome).max()) ** 2:
        warn(
            f"{subject} has a standard error of zero, as the outcomes do not vary around their fit. "
            "That is no evidence of certainty; a randomization test still applies."
        )
        return replace(fit, variance=0.0)
    return fit


def _row(task: Task, fit: Fit, options: Options) -> dict[str, Any]:
    moments, error = task.problem.moments, float(np.sqrt(fit.variance))
    df = np.inf if options.interval == "normal" and fit is not _UNDEFINED else float(fit.df)
    margin = float(critical_value(df, options.level)) * error
    row = {
        "estimate": float(fit.estimate),
        "std_error": error,
        "df": df,
        "p_value": p_value(fit.estimate, error, df),
        "conf_low": fit.estimate - margin,
        "conf_high": fit.estimate + margin,
        "n": task.problem.size,
        "n_excluded": len(task.included) - task.problem.size,
        "bound": fit.bound or None,
        "method": moments.method,
    }
    if moments.draws is not None:  # an error in π moves the estimate by -Σ u (π̂/π - 1) / n
        spread = np.nan if fit.influence is None else max(moments.design.quadratic(fit.influence), 0)
        row["simulation_error"] = np.sqrt(spread / moments.draws) / task.problem.size
    return row


def _levels(task: Task, sample: Sample, fit: Fit) -> list[dict[str, Any]]:
    """The means are the estimator's own where it has them, and otherwise Hájek's."""
    problem, expansion = task.problem, sample.expansion(task.problem)
    means = weighted_means(problem, sample) if fit.means is None else fit.means
    effective = level_sums(expansion) ** 2 / np.maximum(level_sums(expansion**2), 1)
    return [
        {"level": name, "mean": mean, "count": count, "effective_size": size}
        for name, mean, count, size in zip(problem.contrast.names, means, sample.counts, effective)
    ]


def _diagnostics(task: Task, fit: Fit) -> dict[str, Any]:
    problem, total = task.problem, len(task.included)
    population = (
        f"all {counted(total, 'unit')}"
        if problem.size == total
        else f"{problem.size:,} of the {total:,} units"
    )
    if task.estimator._superpopulation:
        population = f"the larger population from which the units were sampled, seen through {population}"
    found = {"unbiased": task.estimator._unbiased(problem), "population": population} | fit.diagnostics
    if fit.bound == "hac":
        found["bandwidth"] = problem.bound.bandwidth
    if problem.moments.draws is not None:
        found["unseen_pairs"] = problem.moments.unseen_pairs
    return found
