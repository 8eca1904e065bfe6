"""Anticipated standard errors and power: the true ones, and as the variance bound will report them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.population import Missing
from netexp.analysis.protocol import Estimand, Protocol
from netexp.analysis.request import Request, parse_estimators
from netexp.designs.describing import source_words
from netexp.errors import NetexpError, Undefined
from netexp.estimators import Hajek, HorvitzThompson
from netexp.estimators.base import Estimator
from netexp.estimators.fit import Limit, limit_of
from netexp.estimators.problem import Problem
from netexp.inputs.checks import check_number
from netexp.inputs.units import Units
from netexp.moments.pair_matrix import PairMatrix
from netexp.outcomes.base import Outcome, Plain
from netexp.runtime.workers import stream
from netexp.variance.intervals import detectable_effect, power
from netexp.wording.messages import collecting, doubt
from netexp.wording.phrases import Phrase, either

_DRAWS_FOR_DF = 32


@dataclass(frozen=True)
class OutcomeModel:
    """An outcome known only by its mean, standard deviation and correlation `icc` within `clusters`.

    Give it to `compare` as `outcome` to get power when there is no baseline column.

    >>> model = ne.OutcomeModel(sd=20, icc=0.1, clusters="village")
    >>> table = ne.compare({"mine": experiment}, ("spillover", "none"), outcome=model, effect=5)
    """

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

    def _groups(self, units: Units) -> np.ndarray:
        return (
            np.argsort(units.order) if self.clusters is None else units.groups(self.clusters, "clusters")[0]
        )

    def _draw(self, rng: np.random.Generator, group: np.ndarray) -> np.ndarray:
        shared, own = (
            rng.normal(size=group.max() + 1)[group],
            rng.normal(size=len(group))[np.argsort(np.argsort(group, kind="stable"))],
        )
        return self.mean + self.sd * (np.sqrt(self.icc) * shared + np.sqrt(1 - self.icc) * own)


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

    @classmethod
    def of(cls, outcome: Any, effect: float | None, estimator: Any, power: float) -> "Goal | None":
        """Check the caller's arguments. There is no goal without an outcome."""
        chosen, *others = parse_estimators(estimator)
        if others:
            raise NetexpError(
                "Power is anticipated for one estimator at a time. Use simulate to compare several."
            )
        if outcome is None and effect is not None:
            raise NetexpError(
                "The power for an effect needs outcome: "
                + either("a baseline column or an OutcomeModel", "a [power] section with baseline or sd")
                + "."
            )
        if isinstance(outcome, Outcome):
            raise NetexpError(
                f"Power is anticipated for a plain outcome, not for {type(outcome).__name__}. Use simulate."
            )
        return None if outcome is None else cls(outcome, effect, chosen, power)

    def suppositions(self) -> Phrase:
        """What its power figures suppose of the outcome, as a sentence."""
        model = self.outcome
        if not isinstance(model, OutcomeModel):
            return "The outcome is supposed to vary as " + source_words(model) + " does."
        text = Phrase(f"The outcome is supposed to have a standard deviation of {model.sd:,g}")
        if model.icc:
            text += f" and an intraclass correlation of {model.icc:g} within " + source_words(model.clusters)
        return text + "."

    def asking(self, request: Request, of_levels: bool) -> Request:
        """The request with the estimator whose power is wanted."""
        modelled = isinstance(self.outcome, OutcomeModel) and of_levels
        return replace(request, estimators=self.estimator or (Hajek() if modelled else None))


def anticipate(protocol: Protocol, estimand: Estimand, goal: Goal) -> dict[str, Any]:
    """Standard errors and power, for effects that are the same for all units."""
    population, model, units = protocol.setting.population, goal.outcome, protocol.data.measured
    modelled = isinstance(model, OutcomeModel)
    baseline = np.zeros(len(population)) if modelled else units.numbers(model, "outcome")[population]
    (estimation,) = estimand.estimations(
        protocol, Plain(model), Missing(np.isnan(baseline), "The baseline outcome")
    )
    assert isinstance(estimation, LevelEstimation)
    if modelled:
        limit = _under_model(
            estimation, model, model._groups(units)[population[estimation.included]], goal.effect or 0.0
        )
    else:
        limit = estimation.limit(baseline[:, None] + _shifts(estimation.problem, goal.effect or 0.0))
    if not np.isfinite(limit.variance + limit.bound):
        doubt(
            "no_formula",
            "No formula anticipates the errors of {estimator:estimator} here.",
            "Use simulate instead.",
            estimator=estimation.estimator_label,
        )
        return _errors(estimation, limit) | {"df": np.nan, "mde": np.nan}
    df = np.inf if protocol.options.interval == "normal" else _typical_df(protocol, estimation, baseline)
    return _with_power(protocol, estimation, limit, df, goal)


def anticipate_effect(protocol: Protocol, estimand: Estimand, goal: Goal | None) -> list[dict[str, Any]]:
    """A row for each of the effect's targets.

    The errors are simulated, for outcomes that no treatment changes.
    """
    setting, model = protocol.setting, OutcomeModel() if goal is None else goal.outcome
    modelled, rows, units = isinstance(model, OutcomeModel), [], protocol.data.measured
    baseline = (
        np.zeros(len(setting.population)) if modelled else units.numbers(model, "outcome")[setting.population]
    )
    group = model._groups(units)[setting.population] if modelled else None
    for estimation in estimand.estimations(
        protocol, Plain(model), Missing(np.isnan(baseline), "The baseline outcome")
    ):
        rng, estimates, variances = stream(0), [], []
        batch = max(min(_DRAWS_FOR_DF, 2**19 // len(setting.measured.ids)), 2)
        for round in range(int(np.clip(2**23 // (batch * len(setting.measured.ids)), 10, 32))):
            for assignment in Assignment.drawn(setting, rng, batch):
                with collecting(repeat=False), suppress(Undefined):
                    fit = estimation.fit(assignment, baseline if group is None else model._draw(rng, group))
                    estimates.append(fit.estimate)
                    variances += [] if round > 1 else [estimation.variance(fit)]
        limit = Limit(
            float(np.mean(np.square(estimates or [np.nan]))),
            float(np.mean([one.value for one in variances] or [np.nan])),
        )
        df = (
            np.inf
            if protocol.options.interval == "normal"
            else float(np.median([one.df for one in variances] or [np.nan]))
        )
        row = {
            "contrast": estimation.label,
            "n": estimation.size,
            "n_unreachable": len(estimation.included) - estimation.size,
            "method": "exact",
        }
        rows.append(row | _with_power(protocol, estimation, limit, df, goal or Goal(model, None, None, 0.8)))
    return rows


def _errors(estimation: Estimation, limit: Limit) -> dict[str, Any]:
    return {
        "estimator": estimation.estimator_label,
        "std_error": np.sqrt(limit.variance),
        "reported_std_error": np.sqrt(limit.bound),
    }


def _with_power(
    protocol: Protocol, estimation: Estimation, limit: Limit, df: float, goal: Goal
) -> dict[str, Any]:
    row, level = _errors(estimation, limit) | {"df": df}, protocol.options.level
    errors = row["std_error"], row["reported_std_error"]
    if np.isnan(df + limit.bound):
        doubt(
            "no_variance",
            "Most assignments give no interval for {contrast:contrast}, as too few units or clusters are "
            "independent.",
            contrast=estimation.label,
        )
        return row | {"mde": np.inf} | ({} if goal.effect is None else {"power": 0.0})
    row["mde"] = detectable_effect(*errors, df, level, goal.power)
    return row if goal.effect is None else row | {"power": float(power(goal.effect, *errors, df, level))}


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


def _typical_df(protocol: Protocol, estimation: LevelEstimation, outcome: np.ndarray) -> float:
    """The median over a few assignments, which are always the same."""
    setting, found = protocol.setting, []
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
