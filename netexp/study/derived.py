"""The key `derive`: columns that are declared, and never executed."""

from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import check_type
from netexp.inputs.column import Column
from netexp.inputs.tables import column_name
from netexp.inputs.toml_text import toml_value
from netexp.inputs.uses import record_use
from netexp.study.conditions import empty_cells, passing
from netexp.study.sections import check_keys
from netexp.wording.counting import listed, show, some
from netexp.wording.phrases import named, series


def derived(table: pd.DataFrame, name: str, recipe: Any) -> tuple[pd.Series, str]:
    """The new column, and how it was made, in words that follow "The column is"."""
    check_type(f"derive.{name}", recipe, dict, f"a table with one of {listed(_RECIPES)}")
    check_keys(f"derive.{name}", recipe, [*_RECIPES, "otherwise"])
    kinds = [kind for kind in _RECIPES if kind in recipe]
    if len(kinds) != 1 or ("otherwise" in recipe and kinds != ["dummies"]):
        raise NetexpError(
            f"derive.{name} needs exactly one of {listed(_RECIPES)}. otherwise goes with dummies."
        )
    return _RECIPES[kinds[0]](table, name, recipe)


def tested_column(table: pd.DataFrame, name: str, role: str) -> Column:
    values = table[column_name(table, name, role)]
    record_use(values, role, "covariate")
    return Column(values, "The column " + named("column", name) + f" of {role}")


def _when(table: pd.DataFrame, name: str, recipe: Any) -> tuple[pd.Series, str]:
    """One where all conditions hold and zero where any fails. It is missing where an empty cell leaves that
    open.
    """
    check_type("when", recipe["when"] or None, dict, 'a table such as { income = "<100" }')
    fails = np.zeros(len(table), dtype=bool)
    is_open = np.zeros(len(table), dtype=bool)
    for source, test in recipe["when"].items():
        column = tested_column(table, source, "when")
        passed = passing(column, test)
        unknown_here = empty_cells(column) & ~passed & (test not in ("!=", {"not": ""}))
        fails |= ~passed & ~unknown_here
        is_open |= unknown_here
    made = pd.Series(np.where(fails, 0.0, np.where(is_open, np.nan, 1.0)), table.index)
    return made, f"1 when {toml_value(recipe['when'])}, and otherwise 0"


def _from_dummies(table: pd.DataFrame, name: str, recipe: Any) -> tuple[pd.Series, str]:
    check_type(
        "dummies",
        recipe["dummies"] or None,
        dict,
        'a table from each value to its column, such as { cash = "t1" }',
    )
    check_type("otherwise", recipe.get("otherwise"), str | int | None, "the value for rows with no dummy set")
    sources = [column_name(table, source, "dummies") for source in recipe["dummies"].values()]
    flags = np.column_stack(
        [Column(table[source], f"The dummy {show(source)}").numbers() for source in sources]
    )
    for rows, cause in (
        (~np.isin(flags, (0, 1)).all(axis=1), "a dummy that is missing, or neither 0 nor 1"),
        (flags.sum(axis=1) > 1, "more than one dummy set"),
        ((flags.sum(axis=1) == 0) & ("otherwise" not in recipe), "no dummy set, and there is no otherwise"),
    ):
        if rows.any():
            raise NetexpError(
                f"derive.{name} cannot be made: the rows {some(np.flatnonzero(rows) + 1)} have {cause}. "
                "Correct them, or leave them out with where."
            )
    values = np.array([*recipe["dummies"], str(recipe.get("otherwise"))], dtype=object)
    made = pd.Series(values[np.where(flags.any(axis=1), flags.argmax(axis=1), -1)], table.index)
    return made, "made from the dummies " + series(named("column", source) for source in sources)


_RECIPES = {"dummies": _from_dummies, "when": _when}
