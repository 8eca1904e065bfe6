"""Potential outcomes that the caller supposes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netexp.contrasts import Contrast, find_level
from netexp.errors import NetexpError, show
from netexp.inputs.units import Units
from netexp.moments.setting import Setting


def read_potential_outcomes(units: Units, setting: Setting, given: Any, contrast: Contrast) -> np.ndarray:
    """The population by the contrast's levels, with NaN where a value is missing."""
    if not isinstance(given, Mapping):
        raise NetexpError(f"potential_outcomes must map each level to a column, not {show(given)}.")
    sources = {
        find_level(name, setting.mapper.levels, "potential_outcomes"): source
        for name, source in given.items()
    }
    columns = []
    for level, name in zip(contrast.levels, contrast.names):
        if level not in sources:
            raise NetexpError(f"potential_outcomes has no column for the level {show(name)}. Add one.")
        columns.append(
            units.numbers(sources[level], f"The potential outcome at {show(name)}")[setting.population]
        )
    return np.column_stack(columns)
