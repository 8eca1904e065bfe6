"""Whether covariates are alike across exposure levels, and whether outcomes were lost alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.estimand import Missing
from netexp.analysis.estimation import Applied, Assignment
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.plan import Analysis
from netexp.analysis.plausibility import is_plausible
from netexp.analysis.questions import NamedEffect, estimations, parse_estimands
from netexp.errors import NetexpError, Undefined, cause_of
from netexp.estimators import Hajek
from netexp.exposures.base import Mapper
from netexp.inference.hypothesis import Hypothesis, Trial
from netexp.inputs.covariates import encode_covariates
from netexp.outcomes.base import Finding
from netexp.results import Balance, Result
from netexp.wording.messages import doubt


@dataclass(frozen=True, eq=False)
class _Gaps:
    """Hájek's contrast of each covariate, for each assignment."""

    mapper: Mapper
    rows: np.ndarray
    levels: tuple[int, ...]
    inverse: np.ndarray
    coefficients: np.ndarray
    columns: np.ndarray  # covariates by units, standardized

    def __call__(self, states: np.ndarray) -> np.ndarray:
        realized, total = self.mapper.apply(states)[self.rows], np.zeros(states.shape[1])
        for position, (level, coefficient) in enumerate(zip(self.levels, self.coefficients)):
            weights = (realized == level) * self.inverse[:, position, None]
            total = total + coefficient * weights / np.maximum(weights.sum(axis=0), 1)
        return np.einsum("ci,id->cd", self.columns, total)


def balance(
    analysis: Analysis, assignment: Assignment, contrasts: Any, draws: int, seed: int, n_jobs: int
) -> Balance:
    setting, rows = analysis.setting, []
    if not analysis.covariates:
        raise NetexpError("balance needs covariates. Name at least one column.")
    is_plausible(assignment)
    trial = Trial(analysis, assignment.states, Hypothesis("no_effect", draws, seed, n_jobs))
    encoded = encode_covariates(analysis.covariates, setting.population, every_category=True)
    for contrast in parse_estimands(contrasts, setting):
        if isinstance(contrast, NamedEffect):
            raise NetexpError(
                f"Balance compares levels, which the effect {contrast.label} has not. Give a contrast of "
                "two arms."
            )
        estimation = LevelEstimation.of(analysis, contrast, Hajek(), _nobody(analysis))
        joint = _joint_p_value(trial, estimation, np.array(list(encoded.values()))[:, estimation.included])
        for name, values in encoded.items():
            centre, spread = values[estimation.included].mean(), values[estimation.included].std()
            found = _attempt(Applied(estimation, assignment, analysis.options), values - centre)
            means = found.fits[0].means if found.fits else None
            rows.append(
                {"contrast": contrast.label, "covariate": name}
                | (
                    {}
                    if means is None
                    else {f"mean_{level}": mean + centre for level, mean in zip(contrast.names, means)}
                )
                | {
                    "std_difference": found.estimate / spread if spread else 0.0,
                    "p_value": found.p_value,
                    "joint_p_value": joint,
                }
            )
    return Balance(_means_first(rows, "mean_"), ())


def _joint_p_value(trial: Trial, estimation: LevelEstimation, columns: np.ndarray) -> float:
    """By the Mahalanobis length of the contrasts.

    Their covariance treats all draws alike, so the test is exact.
    """
    problem, setting = estimation.problem, trial.setting
    columns = (columns - columns.mean(axis=1, keepdims=True)) / np.maximum(
        columns.std(axis=1, keepdims=True), 1e-300
    )
    gaps = _Gaps(
        setting.mapper,
        setting.population[estimation.included],
        problem.contrast.levels,
        problem.inverse,
        problem.weights,
        columns,
    )
    reference = trial.redraw(setting.scheme, gaps, trial.states)
    centred = reference.summaries - (reference.summaries @ reference.chances)[:, None]
    values, vectors = np.linalg.eigh((centred * reference.chances) @ centred.T)
    kept = values > max(1e-9 * values[-1], 1e-20)
    return reference.p_value(np.sum((vectors[:, kept].T @ centred) ** 2 / values[kept, None], axis=0))


def attrition(
    analysis: Analysis, assignment: Assignment, outcomes: Mapping[str, np.ndarray], contrasts: Any
) -> Result:
    rows = []
    is_plausible(assignment)
    for estimand in parse_estimands(contrasts, analysis.setting):
        for estimation in estimations(analysis, estimand, [None], _nobody(analysis)):
            for name, y in outcomes.items():
                lost, seen = int(np.isnan(y).sum()), 1.0 * ~np.isnan(y)
                found = _attempt(Applied(estimation, assignment, analysis.options), seen)
                found = (
                    found
                    if lost
                    else replace(found, estimate=0.0, std_error=0.0, p_value=1.0, conf_low=0.0, conf_high=0.0)
                )
                levels = estimation.level_rows(assignment, seen, found.fits[0] if found.fits else None)
                numbers = {
                    key: getattr(found, key)
                    for key in ("estimate", "std_error", "df", "p_value", "conf_low", "conf_high")
                }
                rates = {f"response_{row['level']}": row["mean"] for row in levels}
                rows.append(
                    {"outcome": name, "contrast": estimation.label}
                    | rates
                    | numbers
                    | {"n": estimation.size, "n_missing": lost}
                )
    return Result(_means_first(rows, "response_"), ())


def _nobody(analysis: Analysis) -> Missing:
    return Missing(np.zeros(len(analysis.setting.population), dtype=bool), "")


def _attempt(applied: Applied, values: np.ndarray) -> Finding:
    try:
        return Finding.of(applied.fit(values), applied)
    except Undefined as cause:
        doubt(
            "undefined",
            "{contrast:contrast} cannot be compared: {cause}.",
            contrast=applied.label,
            cause=cause_of(cause),
        )
        return Finding()


def _means_first(rows: list[dict[str, Any]], prefix: str) -> pd.DataFrame:
    """Contrasts have different levels, whose columns go together after the two that name a row."""
    table = pd.DataFrame(rows)
    leading = [*table.columns[:2], *(name for name in table if name.startswith(prefix))]
    return table[[*leading, *table.columns.drop(leading)]]
