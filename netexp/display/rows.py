"""Estimates as readers see them: rounded, named in plain words, and beside the mean that they are compared
with.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.display.rounding import Precision, p_clause, p_text
from netexp.wording.counting import side_of_null
from netexp.wording.words import Words


@dataclass(frozen=True)
class RowDetails:
    """What a row of estimates stands for. Its labels only name these things, and are never taken apart."""

    is_primary: bool
    subgroups: tuple[str, ...]  # none, one, or the two of a difference
    baseline: Any  # the level that is compared with, or None
    baseline_mean: float
    entered: int  # the units whose outcomes entered the estimate
    is_ratio: bool
    measured_in: str  # what follows an estimate that is not in the outcome's own units
    is_reversed: bool  # a positive estimate stands for a fall
    variance: str
    assumptions: tuple[str, ...]
    flow: tuple[Any, ...]
    term: str | None = None  # the moderator, if this is its slope
    null_value: float = 0
    alternative: str = "two-sided"
    is_weighted: bool = False

    @property
    def hypothesis(self) -> str:
        """What its p-value tests, as a sentence, unless that is the usual."""
        if self.alternative == "two-sided":
            return f"P-values test an effect of {self.null_value:g}." if self.null_value else ""
        side = side_of_null(self.alternative)
        return f"P-values and intervals are one-sided, for an effect {side} {self.null_value:g}."


@dataclass(frozen=True, eq=False)
class ShownRow:
    """One row of a result."""

    row: Any
    facts: Any  # its diagnostics
    details: RowDetails
    words: Words

    def name(self, kind: str) -> str:
        """Its outcome, contrast or estimator, in plain words."""
        return self.words.plain(kind, self.row[kind])

    @property
    def subgroup(self) -> str:
        return " less ".join(self.words.plain("subgroup", name) for name in self.details.subgroups)

    @property
    def effect(self) -> str:
        """Its contrast, with any subgroup."""
        slope = (
            "" if self.details.term is None else f", slope on {self.words.plain('column', self.details.term)}"
        )
        return (
            self.name("contrast") + slope + (f", subgroup {self.subgroup}" if self.details.subgroups else "")
        )

    @property
    def mean(self) -> float:
        return self.details.baseline_mean

    @property
    def is_bounds(self) -> bool:
        return bool(np.isfinite(self.row.get("effect_low", np.nan)))

    @property
    def precision(self) -> Precision:
        row = self.row
        return Precision.of(row["std_error"], self.facts.get("effect_low_se", np.nan), row["estimate"] / 10)

    @property
    def estimate(self) -> str:
        if self.is_bounds:
            return (
                f"between {self.precision(self.row['effect_low'])} and "
                f"{self.precision(self.row['effect_high'])}"
            )
        return self.precision(self.row["estimate"]) or "undefined"

    @property
    def interval(self) -> str:
        return self.precision.interval(self.row["conf_low"], self.row["conf_high"])

    @property
    def mean_precision(self) -> Precision:
        """The estimate's, unless that is in other units or too coarse to show the mean."""
        own = Precision.of(self.mean / 10)
        relative = self.details.measured_in or "first_stage" in self.facts
        return own if relative or self.precision.decimals < own.decimals - 1 else self.precision

    @property
    def cells(self) -> list[str]:
        """The estimate, its standard error, its interval and its p-value."""
        return [
            self.estimate,
            self.precision(self.row["std_error"]),
            self.interval,
            p_text(self.row["p_value"]),
        ]

    def sentence(self, level: float) -> str:
        if np.isnan(self.row["estimate"]) and not self.is_bounds:
            return "No estimate could be made; the warnings say why."
        claim = self._claim(level)
        if np.isnan(self.mean):
            return claim
        baseline = self.words.plain("level", self.details.baseline)
        return f"{claim} The comparison mean ({baseline}) is {self.mean_precision(self.mean)}."

    def _claim(self, level: float) -> str:
        """It claims a direction only if the whole interval has it."""
        low = self.row["conf_low"]
        high = self.row["conf_high"]
        detail = "; ".join(
            filter(None, [f"{100 * level:g}% interval {self.interval}", p_clause(self.row["p_value"])])
        )
        if not low < high:
            return f"The estimate is {self.estimate}, but its uncertainty could not be measured."
        if np.isinf(low) and np.isinf(high):
            return (
                f"The data cannot pin this down: the estimate is {self.estimate}, and its interval is "
                f"unbounded."
            )
        if self.details.hypothesis:
            null = self.details.null_value
            aim = side_of_null(self.details.alternative)
            return (
                f"{'Not shown' if low <= null <= high else 'Shown'} to be {aim} {null:g}: the estimate "
                f"is {self.estimate} ({detail})."
            )
        if low <= 0 <= high:
            return (
                f"No clear difference: the estimate is {self.estimate}, and effects of either sign fit "
                f"the data ({detail})."
            )
        side = "Higher" if (low > 0) != self.details.is_reversed else "Lower"
        if self.is_bounds:
            return f"{side}: the effect is {self.estimate} ({detail})."
        if self.details.is_reversed:
            return (
                f"{side}: the change is {self.estimate}{self.details.measured_in}, which is negative "
                f"({detail})."
            )
        return f"{side} by {self.estimate.lstrip('−')}{self.details.measured_in} ({detail})."


def grouped(rows: Iterable[ShownRow], column: str) -> dict[str, list[ShownRow]]:
    groups: dict[str, list[ShownRow]] = {}
    for one in rows:
        groups.setdefault(one.row[column], []).append(one)
    return groups


def worded_table(rows: Sequence[ShownRow]) -> pd.DataFrame:
    """The rows with plain words for their names, for a plot."""
    table = pd.DataFrame(
        [one.row | {kind: one.name(kind) for kind in ("outcome", "contrast", "estimator")} for one in rows]
    )
    if "term" in table:
        table["term"] = [one.details.term and one.words.plain("column", one.details.term) for one in rows]
    return table.assign(subgroup=[one.subgroup for one in rows]) if "subgroup" in table else table
