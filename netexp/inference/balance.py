"""Whether covariates are alike across exposure levels, and whether outcomes were lost alike."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.path import Fielded, first_columns, observed_columns
from netexp.analysis.plausibility import is_plausible
from netexp.analysis.population import Missing
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Options, Request
from netexp.analysis.settling import settle
from netexp.errors import NetexpError, Undefined, cause_of
from netexp.inference.hypothesis import Hypothesis, Trial
from netexp.inputs.covariates import Encoded, encode_covariates, read_covariates
from netexp.outcomes.base import Finding, Plain
from netexp.outcomes.ratio import Ratio
from netexp.results import Balance, Result, keeping_warnings
from netexp.wording.messages import collecting, doubt, say
from netexp.wording.phrases import named
from netexp.wording.words import Description

_NUMBERS = "estimate", "std_error", "df", "p_value", "conf_low", "conf_high"


@keeping_warnings
def balance(fielded: Fielded, draws: int, seed: int) -> Balance:
    asked = settle(fielded.data, Request(fielded.request.contrasts, unadjusted=True))
    contrasts = [contrast for one in asked.estimands for contrast in one.for_balance(asked)]
    request = Request(contrasts, options=fielded.request.options.for_checks, unadjusted=True)
    protocol, assignment = replace(fielded, request=request).settle(redrawn=True)
    covariates = read_covariates(protocol.data.measured, fielded.request.covariates)
    if not covariates:
        raise NetexpError("balance needs covariates. Name at least one column.")
    is_plausible(assignment)
    trial = Trial(protocol, assignment.states, Hypothesis("no_effect", draws, seed))
    with collecting(repeat=False) as said:
        encoded = encode_covariates(covariates, protocol.setting.population, every_category=True)
    for message in said:
        if message.code != "covariate_filled":  # the table uses observed values alone
            say(message)
    estimations = _unadjusted(protocol, ignoring="network_ignored")
    rows = []
    for estimation in estimations:
        joint = _joint_p_value(
            trial, estimation, np.array([one.values[estimation.included] for one in encoded])
        )
        for one in encoded:
            key = {"contrast": estimation.label, "covariate": one.name}
            rows.append(key | _compared(estimation, assignment, one, joint))
    names = {
        ("column", one.name): Description(named("column", one.column) + one.suffix)
        for one in encoded
        if one.suffix
    }
    return Balance(
        _means_first(rows, estimations, "mean"), (), _words=protocol.words(estimations).knowing(names)
    )


def _compared(
    estimation: Estimation, assignment: Assignment, covariate: Encoded, joint: float
) -> dict[str, Any]:
    """One covariate's row, from the units that have a value."""
    known = covariate.values[estimation.included & covariate.observed]
    centre = known.mean() if len(known) else 0.0
    spread = known.std() if len(known) else 0.0
    centred = (covariate.values - centre) * covariate.observed
    found = _attempt(estimation, assignment, centred, covariate.observed)
    means = found.fits[0].means if found.fits else None
    levels = () if means is None else zip(estimation.description.levels, means + centre)
    return {f"mean_{level}": mean for level, mean in levels} | {
        "std_difference": found.estimate / spread if spread else 0.0,
        "p_value": found.p_value,
        "joint_p_value": joint,
        "difference": found.estimate,
        "std_error": found.std_error,
        "n": estimation.entered(assignment, np.where(covariate.observed, 0.0, np.nan)),
    }


def _joint_p_value(trial: Trial, estimation: Estimation, columns: np.ndarray) -> float:
    """By the Mahalanobis length of the contrasts. Their covariance treats all draws alike, so the test is
    exact.
    """
    spreads = np.maximum(columns.std(axis=1, keepdims=True), 1e-300)
    standardized = (columns - columns.mean(axis=1, keepdims=True)) / spreads
    weigh = estimation.contraster()

    def gaps(states: np.ndarray) -> np.ndarray:
        return np.einsum("ci,id->cd", standardized, weigh(states))

    reference = trial.redraw(trial.setting.scheme, gaps, trial.states)
    centred = reference.summaries - (reference.summaries @ reference.chances)[:, None]
    values, vectors = np.linalg.eigh((centred * reference.chances) @ centred.T)
    kept = values > max(1e-9 * values[-1], 1e-20)
    return reference.p_value(np.sum((vectors[:, kept].T @ centred) ** 2 / values[kept, None], axis=0))


@keeping_warnings
def attrition(fielded: Fielded) -> Result:
    protocol, assignment = fielded.asking(
        estimators=None, covariates=(), by=None, unadjusted=True, options=fielded.request.options.for_checks
    ).settle()
    outcomes = observed_columns(protocol, "attrition")
    is_plausible(assignment)
    estimations = _unadjusted(protocol)
    rows = []
    for estimation in estimations:
        for name, y in outcomes.items():
            lost = int(np.isnan(y).sum())
            seen = 1.0 * ~np.isnan(y)
            found = _attempt(estimation, assignment, seen)
            if not lost:
                found = replace(found, estimate=0.0, std_error=0.0, p_value=1.0, conf_low=0.0, conf_high=0.0)
            levels = estimation.level_rows(assignment, seen, found.fits[0] if found.fits else None)
            rates = {f"response_{row['level']}": row["mean"] for row in levels}
            numbers = {key: getattr(found, key) for key in _NUMBERS}
            rows.append(
                {"outcome": name, "contrast": estimation.label}
                | rates
                | numbers
                | {"n": estimation.size, "n_missing": lost}
            )
    return Result(_means_first(rows, estimations, "response"), (), _words=protocol.words(estimations))


def balance_as_analyzed(fielded: Fielded, draws: int, seed: int) -> Balance:
    """For the units and the clusters of an analysis, whatever its estimator and variance."""
    options = fielded.request.options
    return balance(
        fielded.asking(
            options=Options(
                min_probability=options.min_probability, cluster=options.cluster, weights=options.weights
            )
        ),
        draws,
        seed,
    )


def attrition_as_analyzed(fielded: Fielded) -> Result:
    """For the columns behind the outcomes of an analysis."""
    request = fielded.request.with_options(bound="auto", bandwidth=None, missing="error")
    return attrition(fielded.asking(outcomes=first_columns(request.outcomes), options=request.options))


def _unadjusted(protocol: Protocol, ignoring: str | None = None) -> list[Estimation]:
    nobody = Missing.nobody(protocol.setting)
    with collecting(repeat=False) as said:
        found = [
            one
            for estimand in protocol.estimands
            for one in estimand.estimations(protocol, Plain(None), nobody)
        ]
    for message in said:
        if message.code != ignoring:
            say(message)
    return found


def _attempt(
    estimation: Estimation, assignment: Assignment, values: np.ndarray, observed: np.ndarray | None = None
) -> Finding:
    """The contrast of the values. Where only some are `observed`, each level's mean is a ratio."""
    try:
        fit = estimation.fit(assignment, values)
        if observed is None or observed.all() or fit.means is None:
            return Finding.of(fit, estimation)
        with collecting(repeat=False):
            return Ratio(values, observed)._find(estimation, assignment, [values, observed.astype(float)])
    except Undefined as cause:
        doubt(
            "undefined",
            "{contrast:contrast} cannot be compared: {cause}.",
            contrast=estimation.label,
            cause=cause_of(cause),
        )
        return Finding()


def _means_first(rows: list[dict[str, Any]], estimations: list[Estimation], prefix: str) -> pd.DataFrame:
    """Contrasts have different levels, whose columns go together after the two that name a row."""
    table = pd.DataFrame(rows)
    of_levels = dict.fromkeys(f"{prefix}_{level}" for one in estimations for level in one.description.levels)
    leading = [*table.columns[:2], *(name for name in of_levels if name in table)]
    return table[[*leading, *table.columns.drop(leading)]]
