"""Findings as the tables of a result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.estimation import Assignment
from netexp.analysis.plan import Analysis
from netexp.analysis.plausibility import has_odd_levels
from netexp.analysis.questions import Measured, Question
from netexp.outcomes.base import Finding
from netexp.results import Estimates
from netexp.wording.messages import collecting, doubt

_NUMBERS = "estimate", "std_error", "df", "p_value", "conf_low", "conf_high"


class ResultTables:
    """Gathers the rows of a result."""

    def __init__(self, analysis: Analysis, assignment: Assignment) -> None:
        self._analysis, self._assignment = analysis, assignment
        self._rows: list[dict[str, Any]] = []
        self._levels: list[dict[str, Any]] = []
        self._diagnostics: list[dict[str, Any]] = []
        self._unit_effects: dict[Any, pd.Series] = {}

    def add(self, name: str, measured: Measured, question: Question, findings: list[Finding]) -> None:
        y, whole, groups = measured.values[0], question.whole, self._analysis.subgroups
        covered = [[part] for part in question.parts] + [list(pair) for pair in question.differences.values()]
        for key, found, names in zip(question.keys, findings, covered):
            key, parts = {"outcome": name} | key, [part for one in names if (part := question.parts[one])]
            found = _with_doubts(
                found, key, 0.0 if measured.outcome._is_ratio else np.nanmax(np.abs(y), initial=0)
            )
            fit, size = found.fits[0] if found.fits else None, sum(part.size for part in parts)
            total = (
                len(whole.included) * len(names)
                if groups is None or whole.noun == "site"
                else sum(int(groups[str(one)].sum()) for one in names)
            )
            extent = {"n": size, "n_excluded": total - size, "bound": found.bound, "method": whole.method}
            self._rows.append(
                key
                | {number: getattr(found, number) for number in _NUMBERS}
                | extent
                | found.columns
                | whole.columns(fit)
            )
            facts = (parts[0] if len(parts) == 1 else whole).facts(self._assignment, fit)
            facts["unbiased"] &= not (
                measured.outcome._is_ratio
                or measured.outcome._keeps_missing
                or groups is not None
                and not all(part.facts(self._assignment, None)["unbiased"] for part in parts)
            )
            if groups is not None:
                facts["population"] = whole.population
            assumptions = [one["assumption"] for one in (facts, found.diagnostics) if "assumption" in one]
            self._diagnostics.append(
                key
                | facts
                | found.diagnostics
                | ({"assumption": " ".join(assumptions)} if assumptions else {})
            )
            if len(names) == len(parts) == 1:
                self._levels += [key | row for row in parts[0].level_rows(self._assignment, y, fit)]
                if fit is not None and fit.unit_effects is not None:
                    ids = self._analysis.setting.population_ids[parts[0].included]
                    self._unit_effects[tuple(key.values())] = pd.Series(fit.unit_effects, ids, name="effect")

    def result(self) -> Estimates:
        named = ["outcome", "contrast", "estimator", "level", "mean", "count", "effective_size"]
        levels = pd.DataFrame(self._levels) if self._levels else pd.DataFrame(columns=named)
        for facts in self._diagnostics:
            facts["unbiased"] &= not has_odd_levels(self._assignment)
        return Estimates(
            pd.DataFrame(self._rows),
            (),
            self._analysis.options.level,
            levels,
            pd.DataFrame(self._diagnostics),
            self._unit_effects,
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
