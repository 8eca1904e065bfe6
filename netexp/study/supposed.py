"""The outcomes that a study file supposes for planning: its [power] and [simulation] sections."""

from collections.abc import Mapping
from typing import Any

from netexp.errors import NetexpError
from netexp.inputs.checks import check_type
from netexp.planning.goal import Goal
from netexp.planning.outcome_model import OutcomeModel
from netexp.study.declarations import make_estimators, make_outcome
from netexp.study.sections import MODEL_KEYS, picked


def read_goal(section: Mapping[str, Any]) -> Goal | None:
    """What a [power] section hopes to detect."""
    if not section:
        return None
    model = OutcomeModel(**picked(section, MODEL_KEYS))
    return Goal.of(
        model, section.get("effect"), make_estimators(section.get("estimator")), section.get("power", 0.8)
    )


def read_potential_outcomes(section: Mapping[str, Any], power: Mapping[str, Any]) -> tuple[Any, Any]:
    """Columns by level, or else a model with its effects. What [simulation] leaves open comes from
    [power].
    """
    own = picked(section, MODEL_KEYS)
    if "potential_outcomes" in section and not own and "effects" not in section:
        given = section["potential_outcomes"]
        return {level: make_outcome(item) for level, item in given.items()} if isinstance(
            given, dict
        ) else given, None
    if "potential_outcomes" in section or not (own or power):
        raise NetexpError(
            "Give potential_outcomes, a column for each level, or else baseline with effects by level. In "
            "place of baseline, give sd or rate, here or in [power]."
        )
    inherited = picked(
        power,
        ("r_squared", "take_up", "attrition") if picked(own, ("baseline", "sd", "rate")) else MODEL_KEYS,
    )
    check_type("effects", section.get("effects", {}), dict, "a table from level to effect")
    effects = section.get(
        "effects", section.get("effect", None if "baseline" in own else power.get("effect"))
    )
    return OutcomeModel(**inherited | own), effects
