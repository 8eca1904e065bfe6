"""Randomization tests of one fielded assignment, as rows."""

from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.path import Fielded, observed_columns
from netexp.analysis.plausibility import is_plausible
from netexp.analysis.population import Missing
from netexp.errors import NetexpError
from netexp.estimators.unadjusted import Hajek
from netexp.inference.hypothesis import Hypothesis, Trial, Verdict
from netexp.inference.mapping import right_exposure
from netexp.inference.no_effect import no_effect, no_effect_by_weights
from netexp.inference.no_spillover import no_spillover
from netexp.results import Tests, keeping_warnings
from netexp.wording.counting import show
from netexp.wording.phrases import option


@keeping_warnings
def test(fielded: Fielded, hypothesis: Hypothesis) -> Tests:
    protocol, assignment = fielded.asking(contrasts=hypothesis.contrasts, estimators=Hajek(), by=None).settle(
        redrawn=True
    )
    setting = protocol.setting
    if setting.own_rows is None and hypothesis.null != "no_effect":
        raise NetexpError(
            f"The test of {show(hypothesis.null)} holds some units' own arms fixed, and outcome units have "
            f"none: all that reaches them is spillover. Test "
            + option("null", "no_effect")
            + ", with an effect as the contrast."
        )
    trial = Trial(protocol, assignment.states, hypothesis)
    is_plausible(assignment)
    rows: list[dict[str, Any]] = []
    families: dict[str, list[tuple[int, Verdict]]] = {}
    for name, y in observed_columns(protocol, "test").items():
        missing = Missing.of_outcome(name, y, fielded=False)
        missing.leave_out(np.ones(len(y), dtype=bool), setting.population_ids, protocol.options.missing)
        for verdict in _verdicts(trial, y):
            families.setdefault(verdict.contrast, []).append((len(rows), verdict))
            key = {"outcome": name, "null": hypothesis.null, "contrast": verdict.contrast}
            rows.append(key | verdict.reference.row(verdict.statistics) | verdict.columns)
    adjusted = np.empty(len(rows))
    for family in families.values():
        places, verdicts = zip(*family)
        adjusted[list(places)] = verdicts[0].reference.max_t(np.array([one.statistics for one in verdicts]))
    return Tests(pd.DataFrame(rows), (), adjusted, _words=protocol.words())


def _verdicts(trial: Trial, y: np.ndarray) -> list[Verdict]:
    if trial.hypothesis.null == "no_spillover":
        return [no_spillover(trial, y)]
    if trial.hypothesis.null == "exposure":
        return [right_exposure(trial, y)]
    if not trial.protocol.estimands:
        return [no_effect(trial, y, None)]
    return [
        no_effect_by_weights(trial, y, one) if one.contrast is None else no_effect(trial, y, one.contrast)
        for one in trial.protocol.estimands
    ]
