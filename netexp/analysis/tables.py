"""Findings as the tables of a result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.measurements import describe_outcome
from netexp.analysis.plausibility import has_odd_levels
from netexp.analysis.protocol import Protocol, Question
from netexp.display.rows import RowDetails
from netexp.outcomes.base import Finding, Outcome
from netexp.results import Estimates
from netexp.wording.messages import collecting, doubt

_NUMBERS = "estimate", "std_error", "df", "p_value", "conf_low", "conf_high"


class ResultTables:
    """Gathers the rows of a result."""

    def __init__(self, protocol: Protocol, assignment: Assignment) -> None:
        self._protocol = protocol
        self._assignment = assignment
        self._estimations: list[Estimation] = []
        self._rows: list[dict[str, Any]] = []
        self._levels: list[dict[str, Any]] = []
        self._diagnostics: list[dict[str, Any]] = []
        self._details: list[RowDetails] = []
        self._unit_effects: dict[Any, pd.Series] = {}

    def add(
        self, name: str, y: np.ndarray, question: Question, findings: list[Finding], is_primary: bool
    ) -> None:
        whole = question.whole
        outcome = question.outcome
        self._estimations.append(whole)
        scale = 0.0 if outcome._is_ratio else np.nanmax(np.abs(y), initial=0)
        for key, found, groups in zip(question.keys, findings, question.groups):
            key = {"outcome": name} | key
            parts = [part for group in groups if (part := question.parts[group])]
            found = _with_doubts(found, key, scale)
            fit = found.fits[0] if found.fits else None
            size = sum(part.size for part in parts)
            extent = {
                "n": size,
                "n_excluded": self._total(whole, groups) - size,
                "bound": found.bound,
                "method": whole.method,
            }
            numbers = {number: getattr(found, number) for number in _NUMBERS}
            self._rows.append(key | numbers | extent | found.columns | whole.columns(fit))
            self._diagnostics.append(key | self._facts(name, question, parts, found))
            levels = (
                parts[0].level_rows(self._assignment, y, fit)
                if len(groups) == len(parts) == 1 and whole.term is None
                else []
            )
            self._levels += [key | row for row in levels]
            if len(groups) == len(parts) == 1 and fit is not None and fit.unit_effects is not None:
                ids = self._protocol.setting.population_ids[parts[0].included]
                self._unit_effects[tuple(key.values())] = pd.Series(fit.unit_effects, ids, name="effect")
            self._details.append(
                RowDetails(
                    is_primary=is_primary,
                    subgroups=tuple(group for group in groups if group is not None),
                    baseline=whole.baseline,
                    baseline_mean=next(
                        (row["mean"] for row in levels if row["level"] == whole.baseline), np.nan
                    ),
                    entered=sum(part.entered(self._assignment, y) for part in parts),
                    is_ratio=outcome._is_ratio,
                    measured_in=outcome._measured_in,
                    is_reversed=found.is_reversed,
                    term=whole.term,
                    null_value=whole.null_value if len(groups) == 1 else 0,
                    alternative=whole.alternative if len(groups) == 1 else "two-sided",
                    is_weighted=self._protocol.weights is not None,
                    variance=whole.variance_choice[0],
                    assumptions=tuple(
                        filter(None, [whole.description.assumption, *_assumed(name, outcome, found)])
                    ),
                    flow=tuple(whole.flow(self._assignment, y))
                    if is_primary and groups == question.groups[0] and whole.term is None
                    else (),
                )
            )

    def _total(self, whole: Estimation, groups: tuple[str | None, ...]) -> int:
        """The number of units, or sites, that the row would be about if none were left out."""
        subgroups = self._protocol.subgroups
        if subgroups is None or whole.noun == "site":
            return len(whole.included) * len(groups)
        return sum(int(subgroups[str(group)].sum()) for group in groups)

    def _facts(
        self, name: str, question: Question, parts: list[Estimation], found: Finding
    ) -> dict[str, Any]:
        outcome = question.outcome
        fit = found.fits[0] if found.fits else None
        facts = (parts[0] if len(parts) == 1 else question.whole).facts(self._assignment, fit)
        facts["unbiased"] &= not (outcome._is_ratio or outcome._keeps_missing)
        if self._protocol.subgroups is not None:
            facts["unbiased"] &= all(part.facts(self._assignment, None)["unbiased"] for part in parts)
            facts["population"] = question.whole.population
        stated = facts.get("assumption"), *_assumed(name, outcome, found)
        facts |= found.diagnostics
        if any(stated):
            facts["assumption"] = " ".join(filter(None, stated))
        return facts

    def result(self, source: Any) -> Estimates:
        columns = ["outcome", "contrast", "estimator", "level", "mean", "count", "effective_size"]
        levels = pd.DataFrame(self._levels) if self._levels else pd.DataFrame(columns=columns)
        for facts in self._diagnostics:
            facts["unbiased"] &= not (
                has_odd_levels(self._assignment) or self._protocol.data.origin.is_doubtful
            )
        return Estimates(
            pd.DataFrame(self._rows),
            (),
            self._protocol.options.level,
            levels,
            pd.DataFrame(self._diagnostics),
            self._unit_effects,
            tuple(self._details),
            source,
            _words=self._protocol.words(self._estimations),
        )


def _with_doubts(found: Finding, key: dict[str, str], scale: float) -> Finding:
    subject = "{estimator:estimator} for {contrast:contrast} on {outcome:outcome}"
    with collecting(subgroup=key.get("subgroup")):
        if found.cause is not None:
            doubt("undefined", subject + " is undefined: {cause}.", cause=found.cause, **key)
        elif found.std_error <= 1e-14 * scale:
            doubt(
                "zero_error",
                subject + " has a standard error of zero, as the outcomes do not vary around their fit.",
                "That is no evidence of certainty; a randomization test still applies.",
                **key,
            )
            return replace(
                found, std_error=0.0, p_value=np.nan, conf_low=found.estimate, conf_high=found.estimate
            )
    return found


def _assumed(name: str, outcome: Outcome, found: Finding) -> tuple[str, str]:
    """What a kind of outcome always assumes, and what it assumed of these data."""
    return describe_outcome(name, outcome).assumption, found.diagnostics.get("assumption", "")
