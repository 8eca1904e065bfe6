"""Randomization tests of one fielded assignment, as rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.estimand import Missing
from netexp.analysis.estimation import Assignment
from netexp.analysis.plausibility import is_plausible
from netexp.contrasts import parse_contrasts
from netexp.inference.hypothesis import Trial, Verdict
from netexp.inference.mapping import right_exposure
from netexp.inference.no_effect import no_effect
from netexp.inference.no_spillover import no_spillover
from netexp.results import Tests
from netexp.wording.counting import show


def test(trial: Trial, outcomes: Mapping[str, np.ndarray]) -> Tests:
    """`outcomes` are over the population."""
    setting, null, rows = trial.setting, trial.hypothesis.null, list[dict[str, Any]]()
    is_plausible(Assignment(setting, trial.states))
    families: dict[str, list[tuple[int, Verdict]]] = {}
    for name, y in outcomes.items():
        missing = Missing(np.isnan(y), f"The outcome {show(name)}")
        missing.leave_out(np.ones(len(y), dtype=bool), setting.population_ids, trial.analysis.options.missing)
        for verdict in _verdicts(trial, y):
            families.setdefault(verdict.contrast, []).append((len(rows), verdict))
            key = {"outcome": name, "null": null, "contrast": verdict.contrast}
            rows.append(key | verdict.reference.row(verdict.statistics) | verdict.columns)
    adjusted = np.empty(len(rows))
    for family in families.values():
        places, verdicts = zip(*family)
        adjusted[list(places)] = verdicts[0].reference.max_t(np.array([one.statistics for one in verdicts]))
    return Tests(pd.DataFrame(rows), (), adjusted)


def _verdicts(trial: Trial, y: np.ndarray) -> list[Verdict]:
    if trial.hypothesis.null != "no_effect":
        return [(no_spillover if trial.hypothesis.null == "no_spillover" else right_exposure)(trial, y)]
    if trial.hypothesis.contrasts is None:
        return [no_effect(trial, y, None)]
    return [
        no_effect(trial, y, one)
        for one in parse_contrasts(trial.hypothesis.contrasts, trial.setting.mapper.levels)
    ]
