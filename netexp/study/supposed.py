"""Outcomes in a study file: measured ones in a table of their own, and supposed ones for planning."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netexp.contrasts import find_level
from netexp.errors import NetexpError, some, warn
from netexp.files.readers import READER_OPTIONS
from netexp.inputs.checks import check_number, check_type
from netexp.inputs.labels import match_ids
from netexp.inputs.tables import has_column
from netexp.inputs.units import Units
from netexp.planning.power import OutcomeModel
from netexp.study.declarations import make_estimators
from netexp.study.sections import MODEL_KEYS, check_keys, picked
from netexp.study.sources import Sources


def join_data(units: Units, id: str, given: Any, sources: Sources) -> None:
    """Add another table's columns to the study's units, by id. Absent units get missing values."""
    section = given if isinstance(given, dict) else {"path": given}
    check_keys("data", section, ("path", "id", *READER_OPTIONS), ("path",))
    other = Units(sources.table(section, ids=[section.get("id", id)]), section.get("id", id))
    positions = match_ids(other.ids, units.ids)
    strangers = other.ids.delete(positions[positions >= 0])
    if len(strangers):
        raise NetexpError(
            f"{section['path']} has ids that the units lack: {some(strangers)}. Correct or remove those rows."
        )
    repeated = []
    for at, name in enumerate(other.frame.columns):
        values = (
            other.frame.iloc[:, at].astype(object).reindex(np.where(positions < 0, len(other), positions))
        )
        if not has_column(units.frame, name) or units.column(name, "data").isna().all():
            own = next(
                (column for column in units.frame if str(column).casefold() == str(name).casefold()), name
            )
            units.frame[own] = values.infer_objects().to_numpy()
        elif str(name).casefold() != str(section.get("id", id)).strip().casefold():
            repeated.append(name)
    if repeated:
        warn(
            f"{section['path']} repeats the units' columns {some(repeated)}. Those of the units were used; "
            "rename the others."
        )


def read_goal(section: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `compare` that a [power] section gives."""
    if not section:
        return {}
    model = picked(section, MODEL_KEYS)
    if model and "baseline" in section:
        raise NetexpError(
            "Give baseline, a column like the outcome, or else its mean, sd and icc, but not both."
        )
    goal = picked(section, ("power", "covariates")) | {"estimator": make_estimators(section.get("estimator"))}
    return goal | {"outcome": section["baseline"] if "baseline" in section else OutcomeModel(**model)}


def read_potential_outcomes(section: Mapping[str, Any], units: Units, levels: Sequence[Any]) -> Any:
    """Columns by level, or a baseline plus each level's effect: a number, a column, or else zero."""
    if ("potential_outcomes" in section) == ("baseline" in section) or (
        "effects" in section and "baseline" not in section
    ):
        raise NetexpError(
            "Give potential_outcomes, a column for each level, or else baseline with effects by level."
        )
    if "potential_outcomes" in section:
        return section["potential_outcomes"]
    check_type("effects", effects := section.get("effects", {}), dict, "a table from level to effect")
    baseline = units.numbers(section["baseline"], "baseline")
    outcomes = dict.fromkeys(levels, baseline)
    for name, effect in effects.items():
        if not isinstance(effect, str):
            check_number(f"The effect at {name!r}", effect)
        shift = units.numbers(effect, "effects") if isinstance(effect, str) else effect
        outcomes[levels[find_level(name, levels, "effects")]] = baseline + shift
    return outcomes
