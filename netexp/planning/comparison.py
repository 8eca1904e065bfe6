"""Designs side by side."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.problems import planned_problem
from netexp.analysis.protocol import Estimand, Protocol
from netexp.contrasts import Contrast
from netexp.inputs.checks import check_flag
from netexp.planning.complexity import complexity
from netexp.planning.goal import Goal
from netexp.planning.power import anticipate, imbalance
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.runtime.progress import tracked
from netexp.wording.messages import collecting, doubt

TIE = 0.02  # designs whose figures are within this share of each other are as good
_SIMULATED_TIE = 0.05  # likewise for effects, whose errors are simulated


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
    is_simulated = table["norm"].isna() if "norm" in table else True
    least = score.groupby(table["contrast"]).transform("min")
    is_close = score <= least * (1 + np.where(is_simulated, _SIMULATED_TIE, TIE))
    table["blocks"] = table["design"].map({name: _block_count(one) for name, one in designs.items()})
    table["tied"] = is_close & (is_close.groupby(table["contrast"]).transform("sum") > 1)
    table["best"] = is_close & (
        table["blocks"] == table["blocks"].where(is_close).groupby(table["contrast"]).transform("max")
    )
    _warn_of_different_questions(designs)
    last = ["blocks", "tied", "best", "problem"]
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
    if protocol.covariates and protocol.request.supposed_covariate is None:
        row["imbalance"] = imbalance(planned_problem(protocol, contrast))
    return (
        row
        if goal is None
        else row | anticipate(protocol, estimand, goal)[0] | {key: row[key] for key in ("n", "n_unreachable")}
    )


def _effect_rows(protocol: Protocol, estimand: Estimand, goal: Goal | None) -> list[dict[str, Any]]:
    """Without a goal, an effect is judged on an outcome with a standard deviation of one."""
    obstacle = estimand.obstacle(protocol)
    if obstacle:
        return [{"contrast": estimand.label, "mde": np.nan, "problem": obstacle}]
    return [
        row | {"method": "exact", "problem": ""}
        for row in anticipate(protocol, estimand, goal or Goal.standard())
    ]


def _block_count(protocol: Protocol) -> int:
    """Among designs that tie, more blocks are better: they also balance what the model of the outcome left
    out.
    """
    blocks = protocol.data.setting.scheme.blocks
    return 0 if blocks is None else int(blocks.max()) + 1


def _warn_of_different_questions(designs: Mapping[Any, Protocol]) -> None:
    seen: dict[tuple[str, str], dict[Hashable, list[Any]]] = {}
    for name, protocol in designs.items():
        for estimand in protocol.estimands:
            if len(designs) > 1 and (
                protocol.options.min_probability and estimand.contrast or not estimand.obstacle(protocol)
            ):
                for part, value in estimand.meaning(protocol).items():
                    seen.setdefault((estimand.label, part), {}).setdefault(value, []).append(name)
    for (label, part), cases in seen.items():
        if len(cases) > 1:
            first, second, *_ = (names[0] for names in cases.values())
            doubt(
                "different_estimands",
                "{contrast:contrast} is not the same quantity under {first:design} and {second:design}, "
                "which differ in {part}.",
                "Choose the question first, and only then the design that answers it most precisely.",
                contrast=label,
                first=first,
                second=second,
                part=part,
            )
