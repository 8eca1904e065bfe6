"""The outcomes that a study file supposes for planning: its [power] and [simulation] sections."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netexp.analysis.data import ExperimentData
from netexp.contrasts import find_level
from netexp.errors import NetexpError
from netexp.inputs.checks import check_number, check_type
from netexp.inputs.ties import row_shares
from netexp.planning.power import Goal, OutcomeModel
from netexp.study.declarations import make_estimators, make_outcome
from netexp.study.sections import MODEL_KEYS, check_keys, picked


def read_goal(section: Mapping[str, Any]) -> Goal | None:
    """What a [power] section hopes to detect."""
    if not section:
        return None
    model = picked(section, MODEL_KEYS)
    if model and "baseline" in section:
        raise NetexpError(
            "Give baseline, a column like the outcome, or else its mean, sd and icc, but not both."
        )
    outcome = section["baseline"] if "baseline" in section else OutcomeModel(**model)
    return Goal.of(
        outcome, section.get("effect"), make_estimators(section.get("estimator")), section.get("power", 0.8)
    )


def read_potential_outcomes(section: Mapping[str, Any], data: ExperimentData, of_effects: bool) -> Any:
    """Columns by level, or a baseline plus each level's effect: a number, a column, or else zero."""
    if ("potential_outcomes" in section) == ("baseline" in section) or (
        "effects" in section and "baseline" not in section
    ):
        raise NetexpError(
            "Give potential_outcomes, a column for each level, or else baseline with effects by level."
        )
    if "potential_outcomes" in section:
        given = section["potential_outcomes"]
        return (
            {level: make_outcome(item) for level, item in given.items()} if isinstance(given, dict) else given
        )
    check_type("effects", effects := section.get("effects", {}), dict, "a table from level to effect")
    units, levels = data.measured, data.setting.mapper.levels
    baseline = units.numbers(section["baseline"], "baseline")
    if of_effects:
        return _linear_response(data, baseline, effects)
    outcomes = dict.fromkeys(levels, baseline)
    for name, effect in effects.items():
        if not isinstance(effect, str):
            check_number(f"The effect at {name!r}", effect)
        shift = units.numbers(effect, "effects") if isinstance(effect, str) else effect
        outcomes[levels[find_level(name, levels, "effects")]] = baseline + shift
    return outcomes


def _linear_response(data: ExperimentData, baseline: np.ndarray, effects: Mapping[str, Any]) -> Any:
    """The baseline, plus `direct` if treated, plus `spillover` times the weighted share of ties that is
    treated.
    """
    ties, known = (
        data.setting.ties,
        ["direct"] * (data.setting.own_rows is not None) + ["spillover"] * (data.setting.ties is not None),
    )
    check_keys("effects, for contrasts that are effects,", effects, known)
    for name, effect in effects.items():
        if not isinstance(effect, str):
            check_number(f"The effect {name}", effect)
    sizes = {
        name: data.measured.numbers(one, "effects") if isinstance(one, str) else one
        for name, one in effects.items()
    }
    shares = None if ties is None else row_shares(ties.weighted)

    def outcomes(treated: np.ndarray) -> np.ndarray:
        return baseline + sum(
            size * (treated if name == "direct" else shares @ treated) for name, size in sizes.items()
        )

    return outcomes
