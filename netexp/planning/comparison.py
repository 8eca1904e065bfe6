"""Designs side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.problems import planned_problem
from netexp.analysis.protocol import Estimand, Protocol
from netexp.analysis.request import Request
from netexp.analysis.settling import settle
from netexp.contrasts import Contrast
from netexp.inputs.checks import check_flag
from netexp.planning.complexity import complexity
from netexp.planning.power import Goal, anticipate, anticipate_effect, imbalance
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.runtime.progress import tracked
from netexp.wording.messages import collecting

_TIE = 1e-6


def planned_for(data: ExperimentData, request: Request, goal: Goal | None) -> Protocol:
    """The protocol whose power is wanted."""
    protocol = settle(data, replace(request, estimators=None))
    if goal is None:
        return protocol
    return settle(data, goal.asking(request, all(one.contrast for one in protocol.estimands)))


def compare(
    designs: Mapping[Any, Protocol], goal: Goal | None, second_order: bool = False, seed: int = 0
) -> pd.DataFrame:
    check_flag("second_order", second_order)
    jobs = [(name, estimand) for name, protocol in designs.items() for estimand in protocol.estimands]
    rows = []
    for name, estimand in tracked(jobs, len(jobs), "Comparing designs"):
        protocol = designs[name]
        with collecting(design=name):
            if estimand.contrast is None:
                rows += [{"design": name} | row for row in _effect_rows(protocol, estimand, goal)]
                continue
            row = {"design": name} | _row(protocol, estimand, estimand.contrast, goal)
            if second_order and not row["problem"]:
                row |= _second_order(protocol, estimand.contrast, seed)
        rows.append(row)
    table = pd.DataFrame(rows)
    score = table["mde"] if "mde" in table else pd.Series(np.nan, table.index)
    if goal is None and "norm" in table:
        score = table["norm"].fillna(score)
    score = score.where(table["problem"] == "")
    table["best"] = score <= score.groupby(table["contrast"]).transform("min") * (1 + _TIE)
    last = ["best", "problem"]
    return table[[*table.columns.drop(last), *last]]


def _second_order(protocol: Protocol, contrast: Contrast, seed: int) -> dict[str, float]:
    units = protocol.data.units
    bound = protocol.options.bound
    tensor = SecondOrder(
        protocol.setting, units, contrast.levels, bound, DRAWS, seed, contrast.weights, protocol.cluster
    )
    return tensor._diagnostics


def _row(protocol: Protocol, estimand: Estimand, contrast: Contrast, goal: Goal | None) -> dict[str, Any]:
    setting = protocol.setting
    row = complexity(setting, contrast)
    positivity = setting.positivity(contrast.levels)
    counts = positivity.moments.probabilities[~positivity.unreachable].sum(axis=0)
    row |= {
        "expected_counts": dict(zip(map(str, contrast.names), counts.tolist())),
        "problem": str(estimand.obstacle(protocol)),
    }
    # A design that fails would be judged on fewer units than the others, unless the caller narrowed them all.
    narrowed = (
        protocol.options.min_probability > 0 and (positivity.rarest >= protocol.options.min_probability).any()
    )
    if row["problem"] and not narrowed:
        return row | ({"mde": np.nan} if goal else {})
    if protocol.covariates:
        row["imbalance"] = imbalance(planned_problem(protocol, contrast))
    return row if goal is None else row | anticipate(protocol, estimand, goal)


def _effect_rows(protocol: Protocol, estimand: Estimand, goal: Goal | None) -> list[dict[str, Any]]:
    """Without a goal, an effect is judged on an outcome with a standard deviation of one."""
    obstacle = estimand.obstacle(protocol)
    if obstacle:
        return [{"contrast": estimand.label, "mde": np.nan, "problem": obstacle}]
    return [row | {"problem": ""} for row in anticipate_effect(protocol, estimand, goal)]
