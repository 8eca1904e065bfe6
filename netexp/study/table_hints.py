"""What the shape of a table of units gives away: sampling weights, waves, and clusters that change arm over
time.
"""

import numpy as np
import pandas as pd

from netexp.inputs.tables import column_name
from netexp.study.guesses import ID_NAME, columns_like, named_groups
from netexp.wording.messages import doubt, note

_WEIGHT = r"(^|[_ .])(p|s|samp(le|ling)?|survey|hh|ip)?_?(weight|wgt|wt)s?($|[_ .0-9])|^ipw$"
_BODY = r"body|birth|kg|lbs?$|gram|loss|gain|base|child"
_WAVE = r"event|wave|round|period|time|visit|step|year|month|quarter|week|phase"
_MOST_WAVES = 60


def guess_weights(table: pd.DataFrame) -> str | None:
    for name in columns_like(table.select_dtypes("number"), _WEIGHT):
        if name not in columns_like(table, _BODY) and table[name].min() >= 0 and table[name].nunique() > 1:
            return name
    return None


def point_at_weights(table: pd.DataFrame) -> None:
    name = guess_weights(table)
    if name is not None:
        note(
            "weights_unused",
            "The column {column:column} may hold sampling weights, which are not used.",
            "If it does, name it as weights in [analysis]: they can change the answer.",
            column=name,
        )


def _wave_columns(table: pd.DataFrame) -> list[str]:
    return [
        name
        for name in columns_like(table, _WAVE)
        if table[name].notna().all() and 2 <= table[name].nunique() <= _MOST_WAVES
    ]


def guess_waves(table: pd.DataFrame, id: str | None) -> tuple[str, str] | None:
    """The id and the wave of a long table: two columns that together, and only together, tell its
    rows apart.
    """
    names = [column_name(table, id, "--id")] if id else columns_like(table, ID_NAME)
    for name in names:
        if table[name].notna().all() and not table[name].is_unique:
            for wave in _wave_columns(table):
                if not table.duplicated([name, wave]).any():
                    return name, wave
    return None


def warn_if_stepped(table: pd.DataFrame, arms: str) -> bool:
    """Whether groups have one arm in each period, and move from one arm to another without ever
    going back.
    """
    arm = pd.Series(pd.factorize(table[column_name(table, arms, "assignment")])[0], table.index)
    for period in _wave_columns(table):
        for group in named_groups(table):
            if (
                group == period
                or not 1 < table[group].nunique() < len(table)
                or table[period].dtype.kind == "O"
                and table[period].map(type).nunique() > 1
            ):
                continue
            cells = arm.groupby([table[group], table[period]], observed=True).agg(["min", "max"])
            if (cells["min"] != cells["max"]).any():
                continue
            moves = cells["min"].groupby(level=0, observed=True).diff().fillna(0)
            if (
                np.count_nonzero(moves) >= 3
                and moves[moves != 0].nunique() == 1
                and (moves != 0).groupby(level=0, observed=True).sum().max() == 1
            ):
                doubt(
                    "stepped_wedge",
                    "The groups of {group:column} change arm over {period:column}, as in a stepped wedge, "
                    "which netexp does not offer.",
                    "Any trend over time then passes for an effect, and no result is unbiased. Analyze one "
                    "period at a time, with where and with those groups as clusters.",
                    group=group,
                    period=period,
                )
                return True
    return False
