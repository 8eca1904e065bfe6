"""Anticipated standard errors and power: the true ones, and as the variance bound will report them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.population import Missing
from netexp.analysis.protocol import Estimand, Protocol
from netexp.errors import Undefined
from netexp.estimators.fit import Limit, limit_of
from netexp.estimators.network_loora import NetworkLoora
from netexp.estimators.problem import Problem
from netexp.estimators.qmle import Qmle
from netexp.estimators.unadjusted import HorvitzThompson
from netexp.moments.pair_matrix import PairMatrix
from netexp.outcomes.base import Plain
from netexp.planning.goal import Goal
from netexp.planning.outcome_model import (
    OutcomeModel,
    alike_groups,
    spread_of,
    standard_noise,
    without_baseline,
)
from netexp.runtime.workers import stream
from netexp.variance.intervals import detectable_effect, power
from netexp.wording.messages import collecting, doubt, note, say

_DRAWS_FOR_DF = 32
_CELLS_PER_BATCH = 2**19  # units times assignments
_CELLS_IN_ALL = 2**23


def anticipate(protocol: Protocol, estimand: Estimand, goal: Goal) -> list[dict[str, Any]]:
    """Standard errors and power, for effects that are the same for all units: a row for each number that is
    estimated.
    """
    model = goal.model
    population = protocol.setting.population
    group = alike_groups(model, protocol.data)[population]
    baseline = None
    if model.baseline is not None:
        baseline = protocol.data.measured.numbers(model.baseline, "outcome")
        if not model.r_squared:
            protocol = without_baseline(protocol, baseline)
        baseline = baseline[population]
    elif protocol.covariates and not model.r_squared:
        note(
            "covariates_not_supposed",
            "These figures suppose that the covariates explain nothing of the outcome.",
            "To allow for them, give r_squared: the share of the variance that they explain.",
        )
    missing = (
        Missing.nobody(protocol.setting)
        if baseline is None
        else Missing(np.isnan(baseline), "The baseline outcome")
    )
    with collecting(repeat=False) as said:
        estimations = estimand.estimations(protocol, Plain(None), missing)
    for message in said:
        if message.code != "covariates_unused" or model.r_squared:
            say(message)
    rows = []
    for estimation in estimations:
        if isinstance(estimation, LevelEstimation):
            limit = _by_formula(estimation, goal, baseline, group)
            if estimation.tilt is not None:
                inflation = float(np.mean(estimation.tilt.factors**2))
                limit = Limit(limit.variance * inflation, limit.bound * inflation)
            df = (
                _typical_df(protocol, estimation, group)
                if np.isfinite(limit.variance + limit.bound)
                else np.nan
            )
        else:
            limit, df = _by_simulation(protocol, estimation, goal, baseline, group)
        if model.attrition and protocol.setting.scheme.clusters is None and protocol.cluster is None:
            df = max((df + 2) * (1 - model.attrition) - 2, 1.0) if np.isfinite(df) else df
        row = {
            "contrast": estimation.label,
            "n": estimation.size,
            "n_unreachable": len(estimation.included) - estimation.size,
        }
        rows.append(
            row
            | _with_power(estimation, limit, np.inf if protocol.options.interval == "normal" else df, goal)
        )
    return rows


def _by_formula(
    estimation: LevelEstimation, goal: Goal, baseline: np.ndarray | None, group: np.ndarray
) -> Limit:
    """The outcome is a part that covariates explain, and noise. Each adds its own variance."""
    model = goal.model
    problem = estimation.problem
    group = group[estimation.included]
    if baseline is None:
        adjusts = estimation.estimator._adjusts and bool(estimation.protocol.covariates)
        unexplained = 1 - model.r_squared if adjusts else 1.0
        sd = model._sd_given(goal.effect or 0.0) * np.sqrt(unexplained)
        noise = OutcomeModel(model.rate or model.mean, sd, model.icc)
        return _of_noise(estimation, noise, group, goal)
    shifts = _shifts(problem, goal.diluted_effect)
    like = spread_of(baseline[estimation.included], group)
    if not model.r_squared:
        limit = estimation.limit(baseline[:, None] + shifts)
        lost = _from_attrition(
            problem, (baseline[estimation.included, None] - like.mean) ** 2, model.attrition
        )
        return Limit(limit.variance + lost, limit.bound + lost)
    explained = estimation.limit(np.sqrt(model.r_squared) * (baseline[:, None] - like.mean) + 0 * shifts)
    rest = _of_noise(estimation, replace(like, sd=like.sd * np.sqrt(1 - model.r_squared)), group, goal)
    return Limit(explained.variance + rest.variance, explained.bound + rest.bound)


def _from_attrition(problem: Problem, squares: np.ndarray | float, attrition: float) -> float:
    """What losing outcomes at random adds to a variance, given the squared residuals."""
    if not attrition:
        return 0.0
    return (
        float(np.sum(problem.weighted(problem.weighted(squares * problem.weights**2 * problem.inverse))))
        * attrition
        / (1 - attrition)
        / problem.size**2
    )


def _shifts(problem: Problem, effect: float) -> np.ndarray:
    """What to add at each level so that the contrast moves by the effect."""
    raised = problem.weights == problem.weights.max()
    return effect * raised / problem.weights[raised].sum()


def _of_noise(estimation: LevelEstimation, noise: OutcomeModel, group: np.ndarray, goal: Goal) -> Limit:
    """E[z'Mz] / n² for M = D and D̃, over outcomes with the mean and the covariance Σ of `noise`."""
    problem = estimation.problem
    size = problem.size
    weights = problem.weighted(np.tile(problem.weights, (size, 1)))
    importance = problem.weighted(np.ones(size))
    covariance_sums = (1 - noise.icc) * importance + noise.icc * np.bincount(group, importance)[
        group
    ]  # Σg over sd²

    def expected(matrix: PairMatrix | None) -> float:
        if matrix is None:
            return np.nan
        trace = (1 - noise.icc) * matrix.within_groups(np.arange(size), weights)
        if noise.icc:
            trace += noise.icc * matrix.within_groups(group, weights)
        if isinstance(estimation.estimator, HorvitzThompson):
            return noise.sd**2 * trace + matrix.quadratic(
                weights * (noise.mean + _shifts(problem, goal.diluted_effect))
            )
        if goal.for_copies:
            return noise.sd**2 * trace
        sums = np.sum(matrix.dot(weights) * weights, axis=1)  # the other estimators centre the outcomes
        return noise.sd**2 * (
            trace
            - 2 * sums @ covariance_sums / size
            + sums.sum() * np.mean(importance * covariance_sums) / size
        )

    lost = _from_attrition(problem, noise.sd**2, goal.model.attrition)
    variance = np.maximum(expected(problem.moments.design), 0) / size**2
    bound = np.maximum(expected(problem.bound.matrix), 0) / size**2
    return Limit(variance + lost, bound + lost)


def _by_simulation(
    protocol: Protocol, estimation: Estimation, goal: Goal, baseline: np.ndarray | None, group: np.ndarray
) -> tuple[Limit, float]:
    """An effect's errors and degrees of freedom, for outcomes that no treatment changes."""
    setting = protocol.setting
    model = goal.model
    rng = stream(0)
    if baseline is None:
        noise = OutcomeModel(sd=model._sd_given(goal.effect or 0.0), icc=model.icc)
        explained = np.zeros(len(group))
    else:
        noise = spread_of(baseline, group)
        explained = np.sqrt(model.r_squared or 1) * (baseline - noise.mean)
    noise_sd = noise.sd * np.sqrt(1 - model.r_squared) if baseline is None or model.r_squared else 0.0
    size = len(setting.measured.ids)
    batch = max(min(_DRAWS_FOR_DF, _CELLS_PER_BATCH // size), 2)
    estimates = []
    variances = []
    for round in range(int(np.clip(_CELLS_IN_ALL // (batch * size), 10, 32))):
        for assignment in Assignment.drawn(setting, rng, batch):
            outcome = explained + noise_sd * standard_noise(rng, group, noise.icc) if noise_sd else explained
            if model.attrition:
                outcome = outcome * (rng.random(len(outcome)) >= model.attrition) / (1 - model.attrition)
            with collecting(repeat=False), suppress(Undefined):
                fit = estimation.fit(assignment, outcome)
                estimates.append(fit.estimate)
                if round < 2:
                    variances.append(estimation.variance(fit))
    limit = Limit(
        float(np.mean(np.square(estimates or [np.nan]))),
        float(np.mean([one.value for one in variances] or [np.nan])),
    )
    return limit, float(np.median([one.df for one in variances] or [np.nan]))


def _typical_df(protocol: Protocol, estimation: LevelEstimation, group: np.ndarray) -> float:
    """The median over a few assignments, which are always the same. It does not depend on the outcomes."""
    if protocol.options.interval == "normal":
        return np.inf
    if not estimation.is_linear or isinstance(estimation.estimator, NetworkLoora):
        estimation = replace(estimation, estimator=Qmle())
    setting = protocol.setting
    outcome = standard_noise(stream(0), group, 0)
    found = []
    for assignment in Assignment.drawn(
        setting, stream(0), max(min(_DRAWS_FOR_DF, _CELLS_PER_BATCH // len(setting.scheme.ids)), 2)
    ):
        with collecting(repeat=False), suppress(Undefined):
            found.append(estimation.variance(estimation.fit(assignment, outcome)).df)
    found = [df for df in found if not np.isnan(df)]
    return float(np.median(found)) if found else np.nan


def _with_power(estimation: Estimation, limit: Limit, df: float, goal: Goal) -> dict[str, Any]:
    errors = float(np.sqrt(limit.variance)), float(np.sqrt(limit.bound))
    row: dict[str, Any] = {
        "estimator": estimation.estimator_label,
        "std_error": errors[0],
        "reported_std_error": errors[1],
        "df": df,
    }
    if isinstance(estimation, LevelEstimation) and np.isnan(sum(errors)):
        doubt(
            "no_formula",
            "No formula anticipates the errors of {estimator:estimator} here.",
            "Use simulate instead.",
            estimator=estimation.estimator_label,
        )
        return row | {"mde": np.nan}
    if np.isnan(df + limit.bound):
        doubt(
            "no_variance",
            "Most assignments give no interval for {contrast:contrast}, as too few units or clusters are "
            "independent.",
            contrast=estimation.label,
        )
        return row | {"mde": np.inf} | ({} if goal.effect is None else {"power": 0.0})
    row["mde"] = detectable_effect(*errors, df, estimation.level, goal.power) / goal.model.take_up
    if goal.model.take_up < 1:
        row["take_up"] = goal.model.take_up
    if goal.effect is not None:
        row["power"] = float(power(goal.distance(estimation.options), *errors, df, estimation.level))
        if estimation.alternative != "two-sided" and not goal.distance(estimation.options):
            row["power"] /= 2
    return row


def imbalance(problem: Problem) -> float:
    """The standard deviation of the contrast of a covariate, in its own; the largest over the covariates."""
    spreads = [limit_of(problem, np.outer(x, problem.weights)).variance for x in problem.covariates.values.T]
    return float(np.sqrt(max(spreads, default=0.0)))
