"""Covariates as people have them, turned into a centred and scaled matrix of full rank."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.inputs.labels import label_text
from netexp.inputs.missing_codes import warn_of_codes
from netexp.inputs.tables import MISSING_WORDS, folded_name
from netexp.inputs.units import Units
from netexp.runtime.limits import MAX_CATEGORIES, require_at_most, require_memory
from netexp.wording.counting import show
from netexp.wording.messages import doubt, note
from netexp.wording.phrases import named

_COMMONLY_MISSING = 0.1  # from this share on, being missing becomes a covariate of its own
_COLLINEAR = 1e-11  # the share of a column's variance that the columns before it leave unexplained


@dataclass(frozen=True)
class Covariates:
    values: np.ndarray  # units by columns, each with mean 0 and variance 1
    names: tuple[str, ...]
    scales: np.ndarray  # the standard deviations that were divided out


def read_covariates(units: Units, names: Any, role: str = "covariates") -> dict[str, pd.Series]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple | pd.Index) or not all(np.isscalar(name) for name in names):
        raise NetexpError(f"{role} must be a list of column names, not {show(names)}.")
    return {str(name): units.column(name, role, "covariate") for name in names}


def warn_if_after_treatment(covariates: Mapping[str, pd.Series], later: list[Any]) -> None:
    """`later` holds the outcomes and the assignment, of which only column names can be recognized."""
    named = {folded_name(source) for source in later if isinstance(source, str)}
    for name in covariates:
        if folded_name(name) in named:
            doubt(
                "covariate_after_treatment",
                "The covariate {column:column} is also an outcome or the assignment.",
                "Adjusting for what treatment can change biases every adjusted estimate, so take it out of "
                "covariates.",
                column=name,
            )


def prepare_covariates(
    columns: Mapping[str, pd.Series],
    rows: np.ndarray,
    winsorize: float = 0.0,
    *,
    keep_collinear: bool = False,
) -> Covariates:
    """Encode the columns for the units at `rows`. Names are sorted, so their order does not matter."""
    covariates = _standardized(encode_covariates(dict(sorted(columns.items())), rows, winsorize), len(rows))
    return covariates if keep_collinear else _without_collinear(covariates)


class Encoded(NamedTuple):
    """One column of numbers that stands for a covariate, or for one of its categories."""

    column: str
    suffix: str  # what follows the column's name, such as "=north"
    values: np.ndarray  # with the mean where the covariate is missing
    observed: np.ndarray

    @property
    def name(self) -> str:
        return self.column + self.suffix


def encode_covariates(
    columns: Mapping[str, pd.Series], rows: np.ndarray, winsorize: float = 0.0, every_category: bool = False
) -> list[Encoded]:
    """Each as numbers in its own units, or as indicators of its categories but the first."""
    encoded: list[Encoded] = []
    for name, column in columns.items():
        read = Column(column, "The covariate " + named("column", name))
        numbers = read.days()
        if numbers is None and read.holds_numbers:
            numbers = read.numbers()
            warn_of_codes(numbers, read.labels, read.subject)
        if numbers is not None:
            encoded += _filled(name, numbers if len(rows) == len(numbers) else numbers[rows], winsorize)
        else:
            encoded += _indicators(name, column.iloc[rows], every_category)
    return encoded


def winsorized(numbers: np.ndarray, share: float) -> np.ndarray:
    """Capped at a quantile from either end. An indicator stays as it is, however rare."""
    if len(np.unique(numbers[~np.isnan(numbers)])) <= 2:
        return numbers
    return np.clip(numbers, *np.nanquantile(numbers, [share, 1 - share]))


def _filled(name: str, numbers: np.ndarray, winsorize: float) -> list[Encoded]:
    missing = np.isnan(numbers)
    count = int(missing.sum())
    if count == len(numbers):
        doubt(
            "empty_covariate",
            "The covariate {column:column} is missing for every unit and was dropped.",
            column=name,
        )
        return []
    if winsorize:
        numbers = winsorized(numbers, winsorize)
    if not count:
        return [Encoded(name, "", numbers, ~missing)]
    common = count >= _COMMONLY_MISSING * len(numbers)
    note(
        "covariate_filled",
        "The covariate {column:column} is missing for {count:#unit}; they take the column's mean"
        + (", and an indicator of being missing was added." if common else "."),
        column=name,
        count=count,
    )
    encoded = [Encoded(name, "", np.where(missing, numbers[~missing].mean(), numbers), ~missing)]
    if common:
        encoded.append(Encoded(name, " (missing)", missing.astype(float), np.ones_like(missing)))
    return encoded


def _indicators(name: str, column: pd.Series, every_category: bool) -> list[Encoded]:
    codes, distinct = pd.factorize(column)
    require_at_most(
        len(distinct),
        MAX_CATEGORIES,
        f"categories in the covariate {show(name)}",
        "Merge the rare ones, or leave the column out.",
    )
    require_memory(24.0 * len(column) * len(distinct), f"The covariate {show(name)}", "Merge its categories.")
    labels, merged = np.unique([label_text(value) for value in distinct], return_inverse=True)
    if len(labels) < 2:
        return [Encoded(name, "", np.zeros(len(column)), codes >= 0)]
    doubtful = [str(label) for label in labels if label and label.casefold() in MISSING_WORDS - {"none"}]
    if doubtful:
        doubt(
            "missing_word",
            "In the covariate {column:column}, {words:some} counts as a category.",
            "Leave the cell empty if it is missing.",
            column=name,
            words=doubtful,
        )
    missing = codes < 0
    codes = merged[codes]
    indicators = [
        Encoded(name, f"={label}", (codes == code).astype(float), ~missing)
        for code, label in enumerate(labels)
        if code or (every_category and len(labels) > 2)
    ]
    if missing.any():
        for indicator in indicators:
            indicator.values[missing] = indicator.values[~missing].mean()
        indicators += _filled(name, np.where(missing, np.nan, 0.0), 0.0)[1:]
    return indicators


def _standardized(encoded: list[Encoded], size: int) -> Covariates:
    values = np.empty((size, len(encoded)), order="F")
    names: list[str] = []
    scales = []
    constant = []
    for name, column in ((one.name, one.values) for one in encoded):
        low = column.min()
        high = column.max()
        if high - low <= 4e-15 * max(abs(low), abs(high)):
            constant.append(name)
            continue
        target = values[:, len(names)]
        np.subtract(column, column.mean(), out=target)
        target /= high - low  # first, so that squaring neither overflows nor underflows
        spread = np.sqrt(target @ target / size)
        target /= spread
        names.append(name)
        scales.append(spread * (high - low))
    if constant:
        note("covariates_dropped", "Constant covariates were dropped: {columns:some}.", columns=constant)
    return Covariates(values[:, : len(names)], tuple(names), np.array(scales))


def _without_collinear(covariates: Covariates) -> Covariates:
    size, width = covariates.values.shape
    if width >= size:  # collinear by necessity; only penalized estimators accept this, and they use them all
        return covariates
    residual = covariates.values.T @ covariates.values / size
    keep = np.ones(width, dtype=bool)
    for column in range(width):
        keep[column] = residual[column, column] > _COLLINEAR
        if keep[column]:
            rest = residual[column, column + 1 :]
            residual[column + 1 :, column + 1 :] -= np.outer(rest, rest) / residual[column, column]
    if keep.all():
        return covariates
    names = np.array(covariates.names, dtype=object)
    note(
        "covariates_dropped",
        "Covariates that are collinear with others were dropped: {columns:some}.",
        columns=list(names[~keep]),
    )
    return Covariates(covariates.values[:, keep], tuple(names[keep]), covariates.scales[keep])
