"""The keys `derive` and `where`: columns made from yes/no columns, and the rows that were randomized."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import check_type
from netexp.inputs.tables import has_column
from netexp.inputs.toml_text import toml_value
from netexp.study.conditions import empty_cells, passing
from netexp.study.derived import derived, tested_column
from netexp.wording.counting import counted, show
from netexp.wording.phrases import named


def selected(table: pd.DataFrame, section: Mapping[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    """The rows that `where` keeps, with the columns of `derive`, and a sentence on each step.

    `where` may name the derived columns too.
    """
    where = section.get("where", {})
    derive = section.get("derive", {})
    check_type("where", where, dict, 'a table such as { site = 0, age = ">=18" }')
    check_type("derive", derive, dict, "a table of columns to make")
    steps: list[str] = []
    table = _filtered(table, {name: test for name, test in where.items() if name not in derive}, steps)
    for name, recipe in derive.items():
        if has_column(table, name):
            raise NetexpError(
                f"derive makes the column {show(name)}, which the table has already. Choose another name."
            )
        table[name], how = derived(table, name, recipe)
        steps.append("The column " + named("column", name) + " is " + how + ".")
    return _filtered(table, {name: test for name, test in where.items() if name in derive}, steps), steps


def _filtered(table: pd.DataFrame, tests: Mapping[str, Any], steps: list[str]) -> pd.DataFrame:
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
