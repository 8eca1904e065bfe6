"""Estimates as readers see them: rounded, named in plain words, and beside the mean that they are
compared with.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.report.rounding import Precision, p_clause, p_text
from netexp.report.words import Words, plain
from netexp.results import Estimates


@dataclass(frozen=True, eq=False)
class Finding:
    """One row of a result."""

    row: Any
    baseline: Any  # the level that is compared with, or None
    mean: float  # at that level
    facts: Any  # its diagnostics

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
        relative = self.row["outcome"].endswith("(lift)") or "first_stage" in self.facts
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

    def sentence(self, words: Words, level: float) -> str:
        """It claims a direction only if the whole interval has it."""
        row, interval = self.row, f"{100 * level:g}% interval {self.interval}"
        detail = "; ".join(filter(None, [interval, p_clause(row["p_value"])]))
        if np.isnan(row["estimate"]) and not self.is_bounds:
            return "No estimate could be made; the warnings say why."
        if not row["conf_low"] < row["conf_high"]:
            claim = f"The estimate is {self.estimate}, but its uncertainty could not be measured."
        elif np.isinf(row["conf_low"]):
            claim = (
                f"The data cannot pin this down: the estimate is {self.estimate}, and its interval is "
                "unbounded."
            )
        elif row["conf_low"] <= 0 <= row["conf_high"]:
            claim = (
                f"No clear difference: the estimate is {self.estimate}, and effects of either sign fit "
                f"the data ({detail})."
            )
        else:
            side = "Higher" if row["conf_low"] > 0 else "Lower"
            size = (
                f": the effect is {self.estimate}" if self.is_bounds else f" by {self.estimate.lstrip('−')}"
            )
            claim = f"{side}{size}{' of the comparison mean' * row['outcome'].endswith('(lift)')} ({detail})."
        if self.baseline is None or np.isnan(self.mean):
            return claim
        return (
            f"{claim} The comparison mean ({words.level(self.baseline)}) is {self.mean_precision(self.mean)}."
        )


def findings(result: Estimates, words: Words, adjusted: bool = False) -> list[Finding]:
    rows, found = result.tidy(adjusted=adjusted), []
    keys = list(rows.filter(["outcome", "contrast", "estimator", "subgroup"]))
    levels = dict(list(result.levels.groupby(keys, sort=False))) if len(result.levels) else {}
    for row, facts in zip(rows.to_dict("records"), result.diagnostics.to_dict("records")):
        own = levels.get(tuple(row[key] for key in keys))
        means = {} if own is None else dict(zip(own["level"], own["mean"]))
        baseline = words.baseline(row["contrast"], list(means))
        known = {name: value for name, value in facts.items() if not (np.isscalar(value) and pd.isna(value))}
        found.append(Finding(row, baseline, means.get(baseline, np.nan), known))
    return found


def grouped(items: list[Finding], column: str) -> dict[str, list[Finding]]:
    groups: dict[str, list[Finding]] = {}
    for item in items:
        groups.setdefault(item.row[column], []).append(item)
    return groups


def only(result: Estimates, kept: Any) -> Estimates:
    """The result with some of its rows."""
    tables = {"_rows": result._rows, "diagnostics": result.diagnostics}
    changes: dict[str, Any] = {
        name: table[np.asarray(kept)].reset_index(drop=True) for name, table in tables.items()
    }
    return replace(result, **changes)


def primary(result: Estimates, named: str | None) -> Estimates:
    """For each outcome and contrast, the row of the `named` estimator if there is one, and else the first."""
    rows = result._rows
    order = pd.Series(np.where(rows["estimator"].str.partition("(")[0] == named, 0, 1))
    first = order.groupby([rows["outcome"], rows["contrast"]]).transform("idxmin")
    return only(result, rows["estimator"] == rows["estimator"].to_numpy()[first])


def in_words(table: pd.DataFrame, words: Words) -> pd.DataFrame:
    """A table of results with its names replaced, for a plot."""
    wordings = {"outcome": words.outcome, "contrast": words.contrast, "estimator": plain, "design": words}
    return table.assign(
        **{name: table[name].map(wording) for name, wording in wordings.items() if name in table}
    )
