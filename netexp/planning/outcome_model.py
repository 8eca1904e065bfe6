"""What is supposed of an outcome before it is measured. Power, sample size and simulation all read it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Request
from netexp.designs.describing import source_words
from netexp.errors import NetexpError
from netexp.inputs.argument_types import ColumnLike
from netexp.inputs.checks import check_number
from netexp.inputs.column import Column
from netexp.planning.supposed_units import Supposed
from netexp.wording.counting import share_text
from netexp.wording.messages import doubt, note
from netexp.wording.phrases import Phrase


@dataclass(frozen=True)
class OutcomeModel:
    """An outcome that is not measured yet, for `compare`, `sample_size`, `tune` and `simulate`.

    Describe it in one of three ways: by `mean` and `sd`, by `rate`, or by a `baseline` column.

    Args:
        mean: Its mean without treatment.
        sd: Its standard deviation.
        icc: The intraclass correlation: the share of its variance that lies between `clusters`.
        clusters: The column of groups within which outcomes are alike. By default they are the design's
            clusters, or those of supposed units.
        r_squared: The share of its variance that the covariates explain, within and between clusters alike.
        take_up: The share of those who are offered the treatment that take it. It dilutes the effect.
        attrition: The share of units whose outcome is lost, at random.
        rate: For a yes/no outcome, its share of yes without treatment.
        baseline: A column that varies as the outcome will, such as last year's value.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> model = ne.OutcomeModel(sd=20, icc=0.1, clusters="village")
    >>> table = ne.compare({"mine": experiment}, ("spillover", "none"), outcome=model, effect=5)
    >>> float(table["power"][0].round(2))
    0.98
    """

    mean: float = 0.0
    sd: float = 1.0
    icc: float = 0.0
    clusters: ColumnLike | None = None
    r_squared: float = 0.0
    take_up: float = 1.0
    attrition: float = 0.0
    rate: float | None = None
    baseline: ColumnLike | None = None

    def __post_init__(self) -> None:
        check_number("mean", self.mean)
        check_number("sd", self.sd, 0, ends="()")
        check_number("icc", self.icc, 0, 1)
        check_number("r_squared", self.r_squared, 0, 1, ends="[)")
        check_number("take_up", self.take_up, 0, 1, ends="(]")
        check_number("attrition", self.attrition, 0, 1, ends="[)")
        has_moments = self.mean != 0 or self.sd != 1
        if self.baseline is not None and (has_moments or self.icc or self.rate is not None):
            raise NetexpError(
                "Give baseline, a column like the outcome, or else its mean, sd and icc, but not both."
            )
        if self.rate is not None:
            check_number("rate", self.rate, 0, 1, ends="()")
            if has_moments:
                raise NetexpError("A yes/no outcome's rate sets its mean and sd. Leave those out.")

    def _sd_given(self, effect: float) -> float:
        """A yes/no outcome's spread moves with its rate, so it is pooled over the two that are compared."""
        if self.rate is None:
            return self.sd
        treated = self.rate + effect * self.take_up
        if not 0 <= self.rate + effect <= 1:
            raise NetexpError(
                f"An effect of {effect:g} would take a rate of {self.rate:g} outside 0 to 1. Give the effect "
                f"as a difference of rates, such as 0.05."
            )
        return float(np.sqrt((self.rate * (1 - self.rate) + treated * (1 - treated)) / 2))

    def _in_words(self) -> Phrase:
        if self.baseline is not None:
            text = "The outcome is supposed to vary as " + source_words(self.baseline) + " does"
        elif self.rate is not None:
            text = Phrase(f"The outcome is supposed to be yes or no, at a rate of {share_text(self.rate)}")
        else:
            text = Phrase(f"The outcome is supposed to have a standard deviation of {self.sd:,g}")
        if self.icc:
            text += f" and an intraclass correlation of {self.icc:g} within "
            text += "clusters" if self.clusters is None else source_words(self.clusters)
        if self.r_squared:
            text += f"; covariates explain {share_text(self.r_squared)} of its variance"
        if self.take_up < 1:
            text += f"; take-up is {share_text(self.take_up)}, which dilutes the effect"
        if self.attrition:
            text += f"; {share_text(self.attrition)} of outcomes are lost"
        return text + "."


def as_model(outcome: Any) -> OutcomeModel:
    return outcome if isinstance(outcome, OutcomeModel) else OutcomeModel(baseline=outcome)


def alike_groups(model: OutcomeModel, data: ExperimentData) -> np.ndarray:
    """For each measured unit, the group within which outcomes are alike. It may be the unit alone."""
    table = data.measured
    if model.clusters is not None:
        return table.groups(model.clusters, "clusters")[0]
    if Supposed._behind(table.frame) is not None:
        return table.groups("cluster", "clusters")[0]
    if data.setting.scheme.clusters is not None and data.setting.own_rows is not None:
        return data.setting.scheme.clusters
    if model.icc:
        raise NetexpError("icc needs clusters, the column of the groups within which outcomes are alike.")
    return np.argsort(table.order)


def spread_of(baseline: np.ndarray, group: np.ndarray) -> OutcomeModel:
    """The model with a baseline's mean, standard deviation and intraclass correlation (by analysis of
    variance).
    """
    known = ~np.isnan(baseline)
    values = baseline[known]
    group = np.unique(group[known], return_inverse=True)[1]
    sizes = np.bincount(group)
    variance = float(values.var()) or 1e-300
    icc = 0.0
    if 1 < len(sizes) < len(values):
        within = np.sum((values - (np.bincount(group, values) / sizes)[group]) ** 2) / (
            len(values) - len(sizes)
        )
        icc = float(np.clip(1 - within / variance, 0, 1))
    return OutcomeModel(float(values.mean()), float(np.sqrt(variance)), icc)


def standard_noise(
    rng: np.random.Generator, group: np.ndarray, icc: float, exact: bool = False
) -> np.ndarray:
    """Normal values of variance one. If `exact`, the sample itself has that variance and correlation."""
    shared = rng.normal(size=group.max() + 1)
    own = rng.normal(size=len(group))[np.argsort(np.argsort(group, kind="stable"))]
    if exact:
        shared = _standardized(shared)
        own = _standardized(own)
        sizes = np.bincount(group)
        if 2 < len(sizes) < len(group):
            means = np.bincount(group, own) / np.maximum(sizes, 1)
            scale = np.sqrt(icc + (1 - icc) / np.maximum(sizes, 1))
            return (shared * scale)[group] + np.sqrt(1 - icc) * (own - means[group])
    return np.sqrt(icc) * shared[group] + np.sqrt(1 - icc) * own


def _standardized(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std(ddof=1) if len(values) > 2 else values


def repeats_baseline(column: pd.Series, baseline: np.ndarray) -> bool:
    """Whether a covariate is the baseline, in any unit of measure."""
    read = Column(column)
    if not read.holds_numbers:
        return False
    values = read.numbers()
    known = ~np.isnan(values + baseline)
    if known.sum() < 3 or not np.ptp(values[known]) or not np.ptp(baseline[known]):
        return False
    return bool(abs(np.corrcoef(values[known], baseline[known])[0, 1]) > 1 - 1e-9)


def without_baseline(protocol: Protocol, baseline: np.ndarray) -> Protocol:
    """A baseline that stands in for the outcome would predict itself perfectly, so it is not adjusted for."""
    same = [name for name, column in protocol.covariates.items() if repeats_baseline(column, baseline)]
    if not same:
        return protocol
    if protocol.setting.scheme.listing is not None or set(same) & set(protocol.data.design._balanced_on):
        doubt(
            "baseline_balanced",
            "If the design was made to balance {columns:some}, which stands in for the outcome, these "
            "figures flatter it.",
            "Give r_squared: the share of the outcome's variance that the baseline explains.",
            columns=same,
        )
    note(
        "baseline_not_adjusted",
        "The baseline {columns:some} stands in for the outcome, so these figures do not adjust for it.",
        "To allow for it, give r_squared: the share of the outcome's variance that it explains.",
        columns=same,
    )
    return replace(
        protocol,
        covariates={name: column for name, column in protocol.covariates.items() if name not in same},
    )


def with_predictor(request: Request, data: ExperimentData, values: np.ndarray) -> Request:
    """The request with one more covariate, which stands for all that explain a supposed outcome."""
    return replace(request, supposed_covariate=pd.Series(values, data.measured.ids))
