"""Anticipated standard errors and power: the true ones, and as the variance bound will report them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.analysis.estimation import Assignment
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.plan import Analysis
from netexp.contrasts import Contrast
from netexp.errors import NetexpError, Undefined, collecting, warn
from netexp.estimators import Hajek, HorvitzThompson
from netexp.estimators.base import Estimator
from netexp.estimators.fit import Limit, limit_of
from netexp.estimators.problem import Problem, Sample
from netexp.inputs.checks import check_number
from netexp.inputs.units import Units
from netexp.moments.patterns import PairMatrix
from netexp.runtime.workers import stream
from netexp.variance.intervals import detectable_effect, power

_DRAWS_FOR_DF = 32


@dataclass(frozen=True)
class OutcomeModel:
    """An outcome known only by its mean, standard deviation and correlation `icc` within `clusters`."""

    mean: float = 0.0
    sd: float = 1.0
    icc: float = 0.0
    clusters: Any = None

    def __post_init__(self) -> None:
        check_number("mean", self.mean)
        check_number("sd", self.sd, 0, ends="()")
        check_number("icc", self.icc, 0, 1)
        if self.icc and self.clusters is None:
            raise NetexpError("icc needs clusters, the column of the groups within which outcomes are alike.")


@dataclass(frozen=True)
class Goal:
    """What a study hopes to detect. `outcome` is a baseline column or an `OutcomeModel`."""

    outcome: Any
    effect: float | None
    estimator: Estimator | None
    power: float

    def __post_init__(self) -> None:
        check_number("power", self.power, 0, 1, ends="()")
        if self.effect is not None:
            check_number("effect", self.effect)


def anticipate(analysis: Analysis, units: Units, contrast: Contrast, goal: Goal) -> dict[str, Any]:
    """For effects that are the same for all units."""
    population, model = analysis.setting.population, goal.outcome
    if isinstance(model, OutcomeModel):
        (estimation,) = analysis.estimations(
            contrast, [goal.estimator or Hajek()], np.zeros(len(population), dtype=bool), ""
        )
        baseline = np.zeros(len(population))
        group = (
            np.arange(len(units)) if model.clusters is None else units.groups(model.clusters, "clusters")[0]
        )
        limit = _under_model(estimation, model, group[population[estimation.included]], goal.effect or 0.0)
    else:
        baseline = units.numbers(goal.outcome, "outcome")[population]
        (estimation,) = analysis.estimations(
            contrast, [goal.estimator], np.isnan(baseline), "The baseline outcome"
        )
        limit = limit_for(
            estimation, baseline[estimation.included, None] + _shifts(estimation.problem, goal.effect or 0.0)
        )
    true, reported, level = np.sqrt(limit.variance), np.sqrt(limit.bound), analysis.options.level
    row = {"estimator": estimation.estimator._label, "std_error": true, "reported_std_error": reported}
    if not np.isfinite(true + reported):
        warn(
            f"No formula anticipates the errors of {estimation.estimator._label} here. Use simulate instead."
        )
        return row | {"df": np.nan, "mde": np.nan}
    df = np.inf if analysis.options.interval == "normal" else _typical_df(analysis, estimation, baseline)
    if np.isnan(df):
        warn(
            f"Most assignments give no interval for {contrast.label}, as some level has one unit or cluster "
            "or none."
        )
        return row | {"df": df, "mde": np.inf} | ({} if goal.effect is None else {"power": 0.0})
    row |= {"df": df, "mde": detectable_effect(true, reported, df, level, goal.power)}
    return (
        row if goal.effect is None else row | {"power": float(power(goal.effect, true, reported, df, level))}
    )


def limit_for(estimation: LevelEstimation, potential: np.ndarray) -> Limit:
    """For potential outcomes of the estimation's units, by the contrast's levels."""
    try:
        return estimation.estimator._limit(
            estimation.problem, Sample(estimation.problem.moments.probabilities, potential)
        )
    except Undefined as cause:
        warn(f"The large-sample variance of {estimation.estimator._label} is undefined: {cause}.")
        return Limit()


def _shifts(problem: Problem, effect: float) -> np.ndarray:
    """What to add at each level so that the contrast moves by the effect."""
    raised = problem.weights == problem.weights.max()
    return effect * raised / problem.weights[raised].sum()


def _under_model(estimation: LevelEstimation, model: OutcomeModel, group: np.ndarray, effect: float) -> Limit:
    """E[z'Mz] / n² for M = D and D̃, over outcomes with the model's mean and covariance Σ."""
    if type(estimation.estimator) not in (Hajek, HorvitzThompson):
        raise NetexpError(
            f"An outcome model anticipates hajek and horvitz_thompson, not {estimation.estimator._label}. "
            "Give a baseline column instead, or lower sd to what the covariates would leave."
        )
    problem, size = estimation.problem, estimation.problem.size
    weights = np.tile(problem.weights, (size, 1))
    covariance_sums = 1 - model.icc + model.icc * np.bincount(group)[group]  # Σ1 over sd²

    def expected(matrix: PairMatrix | None) -> float:
        if matrix is None:
            return np.nan
        trace = (1 - model.icc) * matrix.within_groups(np.arange(size), problem.weights)
        trace += model.icc * matrix.within_groups(group, problem.weights) if model.icc else 0
        if isinstance(estimation.estimator, HorvitzThompson):
            return model.sd**2 * trace + matrix.quadratic(weights * (model.mean + _shifts(problem, effect)))
        sums = matrix.dot(weights) @ problem.weights  # Hájek's outcomes are centred
        return model.sd**2 * (
            trace - 2 * sums @ covariance_sums / size + sums.sum() * covariance_sums.mean() / size
        )

    variance, bound = (
        np.maximum(expected(m), 0) / size**2 for m in (problem.moments.design, problem.bound.matrix)
    )
    return Limit(variance, bound)


def _typical_df(analysis: Analysis, estimation: LevelEstimation, outcome: np.ndarray) -> float:
    """The median over a few assignments, which are always the same."""
    setting, found = analysis.setting, []
    draws = max(min(_DRAWS_FOR_DF, 2**19 // len(setting.scheme.ids)), 2)
    for assignment in Assignment.drawn(setting, stream(0), draws):
        with collecting(repeat=False), suppress(Undefined):
            found.append(estimation.variance(estimation.fit(assignment, outcome)).df)
    found = [df for df in found if not np.isnan(df)]
    return float(np.median(found)) if found else np.nan


def imbalance(problem: Problem) -> float:
    """The standard deviation of the contrast of a covariate, in its own; the largest over the covariates."""
    spreads = [limit_of(problem, np.outer(x, problem.weights)).variance for x in problem.covariates.values.T]
    return float(np.sqrt(max(spreads, default=0.0)))
