"""The conditions of `where` and `when`: which rows of a column pass a test. Nothing is evaluated as code."""

import datetime
import operator
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import check_type, is_number
from netexp.inputs.column import Column
from netexp.inputs.labels import as_number
from netexp.study.sections import check_keys
from netexp.wording.counting import show, some

_COMPARISON = re.compile(r"\s*(>=|<=|!=|<>|==|=|>|<|≥|≤|≠|not\s)\s*(.*?)\s*", re.DOTALL)
_ORDERINGS = {
    ">=": operator.ge,
    "≥": operator.ge,
    "<=": operator.le,
    "≤": operator.le,
    ">": operator.gt,
    "<": operator.lt,
}
_EQUALS = "=", "=="
_FORMS = 'A test is a value, a list of values, comparisons such as ">=18,<65" or "!=test", or { not = ... }.'


def passing(column: Column, test: Any) -> np.ndarray:
    """Marks the rows that pass. An empty cell passes only a test that names it, as "" does."""
    if isinstance(test, Mapping):
        check_keys(column.subject, test, ["not"], ["not"])
        return ~passing(column, test["not"]) & ~empty_cells(column)
    if isinstance(test, list):
        if not test:
            raise NetexpError(column.subject + " has an empty list of values. " + _FORMS)
        return np.logical_or.reduce([passing(column, one) for one in test])
    if isinstance(test, str) and _COMPARISON.fullmatch(test) and not column.matching(test).any():
        parts = [_COMPARISON.fullmatch(part) for part in test.split(",")]
        comparisons = [part for part in parts if part] if all(parts) else [_COMPARISON.fullmatch(test)]
        return np.logical_and.reduce([_compared(column, one[1], one[2]) for one in comparisons if one])
    return _equal(column, test, must_occur=True)


def empty_cells(column: Column) -> np.ndarray:
    if column.values.dtype.kind == "O" and column.codes is None:
        with suppress(NetexpError):
            return np.isnan(column.numbers())
    return column.values.isna().to_numpy()


def _compared(column: Column, sign: str, value: str) -> np.ndarray:
    if sign in _ORDERINGS:
        return _ordered(column, _ORDERINGS[sign], value)
    # A word that never occurs is most likely misspelt, and its opposite would keep every row.
    equal = _equal(column, value, must_occur=as_number(value) is None and column.kind != "time")
    return equal if sign in _EQUALS else ~equal & ~empty_cells(column)


def _equal(column: Column, value: Any, must_occur: bool) -> np.ndarray:
    check_type(
        column.subject, value, str | int | float | datetime.date, "tested against a number, a date or text"
    )
    if value == "":
        return empty_cells(column)
    found = (
        np.zeros(len(column.values), dtype=bool)
        if isinstance(value, datetime.date)
        else column.matching(value)
    )
    if not found.any() and _as_day(value) is not None and column.days(coarse=True) is not None:
        found = _ordered(column, operator.eq, value)
    if must_occur and not found.any():
        known = some(column.values.dropna().unique(), 12) or "no values"
        raise NetexpError(column.subject + f" is never {show(value)}; it has {known}. " + _FORMS)
    return found


def _ordered(column: Column, holds: Callable[[Any, Any], Any], value: Any) -> np.ndarray:
    day = _as_day(value)
    if day is not None and (days := column.days(coarse=True)) is not None:
        has_clock = isinstance(value, datetime.datetime) or ":" in str(value)
        return holds(days if has_clock else np.floor(days), day)  # a date stands for its whole day
    number = as_number(value)
    if number is None:
        raise NetexpError(
            column.subject
            + f" cannot be compared with {show(value)}, which is no number or date of its kind. "
            + _FORMS
        )
    readings = [column.numbers()]
    if column.labels:  # yes and no are 1 and 0 to the analysis, but the user may think of their codes
        readings.append(
            (column.values if column.codes is None else column.codes).to_numpy(dtype=float, na_value=np.nan)
        )
    return column.one_reading([holds(one, column.at_its_precision(number)) for one in readings], value)


def _as_day(value: Any) -> float | None:
    if is_number(value) or as_number(value) is not None:
        return None
    days = Column(pd.Series([str(value)]), "The test").days(coarse=True)
    return None if days is None else float(days[0])
