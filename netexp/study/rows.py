"""The keys `derive` and `where`: columns made from yes/no columns, and the rows that were randomized."""

import operator
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, unknown
from netexp.inputs.checks import as_list, check_type
from netexp.inputs.labels import find_label
from netexp.inputs.tables import as_codes, as_numbers, column_name, has_column
from netexp.inputs.toml_text import toml_value
from netexp.inputs.uses import record_use
from netexp.study.sections import check_keys
from netexp.wording.counting import counted, show, some
from netexp.wording.phrases import named, series

_COMPARISON = re.compile(r"\s*(>=|<=|!=|==|>|<)\s*(-?[0-9.]+(?:[eE][-+]?[0-9]+)?)\s*")
_OPERATORS = {
    ">=": operator.ge,
    "<=": operator.le,
    "!=": operator.ne,
    "==": operator.eq,
    ">": operator.gt,
    "<": operator.lt,
}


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
        table[name] = _from_dummies(table, name, recipe)
        sources = series(named("column", source) for source in recipe["dummies"].values())
        steps.append("The column " + named("column", name) + " is made from the dummies " + sources + ".")
    return _filtered(table, {name: test for name, test in where.items() if name in derive}, steps), steps


def _filtered(table: pd.DataFrame, tests: Mapping[str, Any], steps: list[str]) -> pd.DataFrame:
    kept = np.ones(len(table), dtype=bool)
    for name, test in tests.items():
        column = table[column_name(table, name, "where")]
        record_use(column, "where", "covariate")
        before = int(kept.sum())
        kept &= _passes(column, test)
        if not kept.any():
            raise NetexpError(f"where keeps no row once it asks that {name} be {show(test)}. Correct it.")
        lost = before - int(kept.sum())
        steps.append(
            f"The filter {name} = {toml_value(test)} leaves out {lost:,} of {counted(before, 'row')} "
            f"({lost / before:.0%})."
        )
    return table if kept.all() else table[kept].reset_index(drop=True)


def _passes(column: pd.Series, test: Any) -> np.ndarray:
    """A value, a list of values or comparisons such as ">=18,<65". A missing value passes nothing."""
    comparisons = (
        [_COMPARISON.fullmatch(part) for part in test.split(",")] if isinstance(test, str) else [None]
    )
    if None not in comparisons and find_label(test, column.dropna().unique()[:1_000]) is None:
        numbers = as_numbers(column, f"The column {show(column.name)} of where")
        try:
            return np.logical_and.reduce(
                [
                    ~np.isnan(numbers),
                    *(_OPERATORS[one[1]](numbers, float(one[2])) for one in comparisons if one),
                ]
            )
        except ValueError as error:
            raise NetexpError(f'where has the test {show(test)}. A comparison looks like ">=18".') from error
    passed = np.zeros(len(column), dtype=bool)
    for value in as_list(test):
        check_type(f"A value for {column.name} in where", value, str | int | float, "a number or text")
        for values in (column, as_codes(column)):
            known = [] if values is None else list(values.dropna().unique())
            if values is not None and (position := find_label(value, known)) is not None:
                passed |= values.isin([known[position]]).to_numpy()
                break
        else:
            raise unknown(
                f"where asks that {column.name} be", value, "the column has", column.dropna().unique()
            )
    return passed


def _from_dummies(table: pd.DataFrame, name: str, recipe: Any) -> pd.Series:
    check_type(f"derive.{name}", recipe, dict, "a table with dummies")
    check_keys(f"derive.{name}", recipe, ("dummies", "otherwise"), ("dummies",))
    check_type(
        "dummies",
        recipe["dummies"] or None,
        dict,
        'a table from each value to its column, such as { cash = "t1" }',
    )
    check_type("otherwise", recipe.get("otherwise"), str | int | None, "the value for rows with no dummy set")
    sources = [column_name(table, source, "dummies") for source in recipe["dummies"].values()]
    flags = np.column_stack([as_numbers(table[source], f"The dummy {show(source)}") for source in sources])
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
    return pd.Series(values[np.where(flags.any(axis=1), flags.argmax(axis=1), -1)], table.index)
