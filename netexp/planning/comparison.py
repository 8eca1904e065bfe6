"""Designs side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.plan import Analysis
from netexp.analysis.questions import NamedEffect, parse_estimands
from netexp.contrasts import Contrast
from netexp.inputs.checks import check_flag
from netexp.inputs.units import Units
from netexp.planning.complexity import complexity, why_it_fails
from netexp.planning.power import Goal, anticipate, anticipate_effect, imbalance
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.runtime.progress import tracked
from netexp.wording.messages import collecting

_TIE = 1e-6


def compare(
    designs: Mapping[Any, tuple[Analysis, Units]],
    contrasts: Any,
    goal: Goal | None,
    second_order: bool,
    seed: int,
) -> pd.DataFrame:
    """`designs` has each one's planned analysis and its table of measured units."""
    check_flag("second_order", second_order)
    jobs = [
        (name, one)
        for name, (analysis, _) in designs.items()
        for one in parse_estimands(contrasts, analysis.setting)
    ]
    rows = []
    for name, estimand in tracked(jobs, len(jobs), "Comparing designs"):
        analysis, units = designs[name]
        with collecting(design=name):
            if isinstance(estimand, NamedEffect):
                rows += [{"design": name} | row for row in _effect_rows(analysis, units, estimand, goal)]
                continue
            row = {"design": name} | _row(analysis, units, estimand, goal)
            if second_order and not row["problem"]:
                bound = analysis.options.bound
                row |= SecondOrder(
                    analysis.setting,
                    units,
                    estimand.levels,
                    bound,
                    DRAWS,
                    seed,
                    estimand.weights,
                    analysis.cluster,
                )._diagnostics
        rows.append(row)
    table = pd.DataFrame(rows)
    score = table["mde"] if "mde" in table else pd.Series(np.nan, table.index)
    if goal is None and "norm" in table:
        score = table["norm"].fillna(score)
    score = score.where(table["problem"] == "")
    table["best"] = score <= score.groupby(table["contrast"]).transform("min") * (1 + _TIE)
    last = ["best", "problem"]
    return table[[*table.columns.drop(last), *last]]


def _row(analysis: Analysis, units: Units, contrast: Contrast, goal: Goal | None) -> dict[str, Any]:
    setting = analysis.setting
    row = complexity(setting, contrast)
    positivity = setting.positivity(contrast.levels)
    counts = positivity.moments.probabilities[~positivity.unreachable].sum(axis=0)
    row |= {
        "expected_counts": dict(zip(map(str, contrast.names), counts.tolist())),
        "problem": why_it_fails(setting, contrast),
    }
    # A design that fails would be judged on fewer units than the others, unless the caller narrowed them all.
    narrowed = (
        analysis.options.min_probability > 0 and (positivity.rarest >= analysis.options.min_probability).any()
    )
    if row["problem"] and not narrowed:
        return row | ({"mde": np.nan} if goal else {})
    if analysis.covariates:
        row["imbalance"] = imbalance(analysis.problem(contrast, analysis.eligible(contrast)))
    return row if goal is None else row | anticipate(analysis, units, contrast, goal)


def _effect_rows(
    analysis: Analysis, units: Units, estimand: NamedEffect, goal: Goal | None
) -> list[dict[str, Any]]:
    """Without a goal, an effect is judged on an outcome with a standard deviation of one."""
    if not analysis.setting.scheme.is_lottery:
        return [
            {
                "contrast": estimand.label,
                "mde": np.nan,
                "problem": "this effect needs a Bernoulli or Complete design",
            }
        ]
    return [row | {"problem": ""} for row in anticipate_effect(analysis, units, estimand, goal)]
