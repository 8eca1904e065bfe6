"""Designs side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.plan import Analysis
from netexp.contrasts import Contrast, parse_contrasts
from netexp.errors import collecting
from netexp.inputs.units import Units
from netexp.planning.complexity import complexity, why_it_fails
from netexp.planning.power import Goal, anticipate, imbalance
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.runtime.progress import tracked

_TIE = 1e-6


def compare(
    designs: Mapping[Any, tuple[Analysis, Units]],
    contrasts: Any,
    goal: Goal | None,
    second_order: bool,
    seed: int,
) -> pd.DataFrame:
    jobs = [
        (name, contrast)
        for name, (analysis, _) in designs.items()
        for contrast in parse_contrasts(contrasts, analysis.setting.mapper.levels)
    ]
    rows = []
    for name, contrast in tracked(jobs, len(jobs), "Comparing designs"):
        analysis, units = designs[name]
        with collecting(prefix=f"{name}: "):
            row = {"design": name} | _row(analysis, units, contrast, goal)
            if second_order and not row["problem"]:
                tensor = SecondOrder(
                    analysis.setting,
                    units,
                    contrast.levels,
                    analysis.options.bound,
                    DRAWS,
                    seed,
                    contrast.weights,
                    analysis.cluster,
                )
                row |= tensor._diagnostics
        rows.append(row)
    table = pd.DataFrame(rows)
    score = table.get("mde", table["norm"]).where(table["problem"] == "")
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
