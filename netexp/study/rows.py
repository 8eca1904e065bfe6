"""The keys `where` and `wave`: the rows that count, and a long table made wide."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import check_type
from netexp.inputs.labels import label_texts
from netexp.inputs.tables import COLUMN_FACTS, VARIABLE_LABELS, column_name
from netexp.inputs.toml_text import toml_value
from netexp.inputs.units import leaving_out
from netexp.runtime.limits import require_at_most
from netexp.study.conditions import empty_cells, passing
from netexp.study.derived import tested_column
from netexp.wording.counting import counted, show, some
from netexp.wording.phrases import named

_MOST_WAVES = 100


def filtered(table: pd.DataFrame, tests: Mapping[str, Any], steps: list[str]) -> pd.DataFrame:
    kept = np.ones(len(table), dtype=bool)
    for name, test in tests.items():
        column = tested_column(table, name, "where")
        before = int(kept.sum())
        passed = passing(column, test)
        empty = int(np.sum(kept & ~passed & empty_cells(column)))
        kept &= passed
        if not kept.any():
            raise NetexpError(f"where keeps no row once it asks that {name} be {show(test)}. Correct it.")
        lost = before - int(kept.sum())
        why = f", {empty:,} of them for an empty cell" if empty else ""
        steps.append(
            f"The filter {name} = {toml_value(test)} leaves out {lost:,} of {counted(before, 'row')} "
            f"({lost / before:.0%}){why}."
        )
    return table if kept.all() else table[kept].reset_index(drop=True)


def widened(table: pd.DataFrame, id: str, wave: Any, steps: list[str], keep_single: bool) -> pd.DataFrame:
    """From a row for each id and wave, a row for each id, with columns such as y_1 and y_2.

    With `keep_single`, a column in which no id has two different values keeps its plain name.
    """
    check_type("wave", wave, str, "the name of a column")
    id = column_name(table, id, "id")
    wave = column_name(table, wave, "wave")
    for name in (id, wave):
        if table[name].isna().any():
            raise NetexpError(
                "The column "
                + named("column", name)
                + " has empty cells, so their rows cannot be placed."
                + leaving_out(name, "")
            )
    repeated = table.duplicated([id, wave])
    if repeated.any():
        raise NetexpError(
            f"The ids {some(table[id][repeated].unique())} have several rows for one value of "
            + named("column", wave)
            + ". Keep one, as with where."
        )
    unit, ids = pd.factorize(table[id])
    period, waves = pd.factorize(label_texts(table[wave]))
    require_at_most(len(waves), _MOST_WAVES, "waves", "Check that wave names the right column.")
    rows = np.full((len(waves), len(ids)), -1)
    rows[period, unit] = np.arange(len(table))
    columns: dict[Any, Any] = {id: ids}
    origins = {id: id}
    for name in table.columns.drop([id, wave]):
        filled = np.flatnonzero(table[name].notna())
        placed = {f"{name}_{label}": at for label, at in zip(waves, rows)}
        if keep_single and table[name].groupby(unit).nunique().max() <= 1:
            placed = {name: np.full(len(ids), -1)}
            placed[name][unit[filled]] = filled
        for new, at in placed.items():
            if new in origins or (new != name and new in table):
                raise NetexpError(f"wave would make the column {show(new)} twice. Rename one of the columns.")
            columns[new] = at_rows(table[name], at)
            origins[new] = name
    wide = pd.DataFrame(columns)
    for kind in COLUMN_FACTS:
        facts = table.attrs.get(kind, {})
        wide.attrs[kind] = {
            new: facts[old]
            for new, old in origins.items()
            if old in facts and (new == old or kind != VARIABLE_LABELS)
        }
    steps.append(
        f"Its {counted(len(table), 'row')} are of {counted(len(ids), 'id')} in the waves {some(waves)} of "
        + named("column", wave)
        + ", and were put side by side."
    )
    return wide


def at_rows(column: pd.Series, positions: np.ndarray) -> Any:
    """The values at these rows, and missing ones for -1. Long integers stay exact, and short floats short."""
    rows = np.where(positions < 0, len(column), positions)
    if column.dtype.kind == "f":
        return column.reindex(rows).to_numpy()
    return column.astype(object).reindex(rows).infer_objects().to_numpy()
