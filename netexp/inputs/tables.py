"""Columns of the caller's tables, found by name and read as numbers or truth values."""

import string
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, unknown
from netexp.inputs.labels import TRUTH_WORDS, label_text
from netexp.wording.counting import show
from netexp.wording.phrases import reader_option

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "<na>", "#n/a", "#null!", "\\n"}
    | {".", "..", "-", "--", "\u2013", "\u2014", "?"}
    | {f".{letter}" for letter in string.ascii_lowercase}  # Stata's kinds of missing
)
VALUE_LABELS = "netexp_value_labels"  # a table's attribute: for each labelled column, the code of each label
VARIABLE_LABELS = "netexp_variable_labels"  # a table's attribute: what Stata or SPSS says that each column is


def as_frame(table: Any, what: str) -> pd.DataFrame:
    """A pandas table as it is; a polars or Arrow table, or a mapping of columns, converted."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, Mapping):
        try:
            return pd.DataFrame(table)
        except ValueError as error:
            raise NetexpError(f"{what} must have columns of one length: {error}.") from error
    if hasattr(table, "to_arrow"):
        table = table.to_arrow()
    if hasattr(table, "to_pandas") and hasattr(table, "column_names"):
        return from_arrow(table)
    raise NetexpError(f"{what} must be a pandas, polars or Arrow table, not {type(table).__name__}.")


def from_arrow(table: Any) -> pd.DataFrame:
    import pyarrow

    for at, field in enumerate(table.schema):
        # polars numbers its categories without a sign, which pyarrow before 23 cannot hand to pandas.
        if pyarrow.types.is_dictionary(field.type) and pyarrow.types.is_unsigned_integer(
            field.type.index_type
        ):
            signed = pyarrow.dictionary(pyarrow.int64(), field.type.value_type, field.type.ordered)
            table = table.set_column(at, field.with_type(signed), table.column(at).cast(signed))
    return table.to_pandas(integer_object_nulls=True)  # floats would round long ids


def value_labels(values: pd.Series) -> Mapping[str, float]:
    """The code of each value label of a column that was read from Stata, SPSS or the like."""
    return values.attrs.get(VALUE_LABELS, {}).get(values.name, {})


def as_codes(values: pd.Series) -> pd.Series | None:
    """The codes behind a column of value labels; None for any other column."""
    codes = value_labels(values)
    if (
        not codes
        or pd.api.types.is_numeric_dtype(values.dtype)
        or not values.dropna().isin(list(codes)).all()
    ):
        return None
    return values.astype(object).map(codes).astype(float)


def folded_name(name: Any) -> str:
    """What two spellings of one column's name share."""
    return str(name).strip().casefold()


def column_name(frame: pd.DataFrame, name: Any, role: str) -> Any:
    """The table's own spelling of a column, forgiving stray spaces and letter case."""
    matches = [column for column in frame.columns if column == name]
    matches = matches or [column for column in frame.columns if folded_name(column) == folded_name(name)]
    if not matches:
        raise unknown(f"{role} names the column", name, "the table has", frame.columns)
    if len(matches) > 1:
        raise NetexpError(f"{role} names the column {show(name)}, which the table has twice. Rename one.")
    return matches[0]


def has_column(frame: pd.DataFrame, name: Any) -> bool:
    return folded_name(name) in map(folded_name, frame.columns)


def where(values: pd.Series, row: int) -> str:
    return f"row {row + 1} (id {show(values.index[row])})"


def as_numbers(values: pd.Series, what: str) -> np.ndarray:
    """A fresh array of floats, with NaN where a value is missing. A value label stands for its code."""
    codes = as_codes(values)
    if codes is not None and not all(label.casefold() in TRUTH_WORDS for label in values.dropna().unique()):
        values = codes  # but Yes and No are 1 and 0, however they are coded
    if pd.api.types.is_numeric_dtype(values.dtype) and values.dtype.kind != "c":
        numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        text = values.astype(object).where(values.notna(), "").astype(str).str.strip().str.casefold()
        missing = text.isin(MISSING_WORDS).to_numpy()
        text = text.str.replace("(?<=[0-9])[ \u00a0\u202f](?=[0-9]{3}(?:[^0-9]|$))", "", regex=True)
        truth = text.map(TRUTH_WORDS)
        parsed = (
            truth if truth[~missing].notna().all() else pd.to_numeric(text.mask(missing), errors="coerce")
        )
        numbers = parsed.astype(float).to_numpy(copy=True)
        if values.dtype == object:  # a typed number is taken as it is
            typed = np.array([isinstance(value, float) for value in values], dtype=bool)
            numbers[typed] = values[typed].to_numpy(dtype=float)
        stray = np.flatnonzero(np.isnan(numbers) & ~missing)
        if len(stray):
            value = values.iloc[stray[0]]
            marks = any(mark in str(value) for mark in ",.") and any(char.isdigit() for char in str(value))
            raise NetexpError(
                f"{what} must hold numbers, but {where(values, stray[0])} has {show(value)}. "
                "Correct the value, or leave the cell empty if it is missing."
                + (' If its comma or point is ambiguous, state decimal = "," or ".".' if marks else "")
                + (
                    " If it is a value label, " + reader_option("value_labels", False) + "."
                    if np.isnan(numbers).all() and not marks
                    else ""
                )
            )
    infinite = np.flatnonzero(np.isinf(numbers))
    if len(infinite):
        raise NetexpError(
            f"{what} is infinite in {where(values, infinite[0])}. Correct it or leave it empty."
        )
    return numbers


def as_flags(values: pd.Series, what: str) -> np.ndarray:
    if values.dtype == bool:
        return values.to_numpy(copy=True)
    words = TRUTH_WORDS | {"1": True, "0": False}
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    flags = [words.get(label_text(value).casefold()) for value in distinct]
    if None in flags and (labelled := as_codes(values)) is not None:
        return as_flags(labelled, what)
    if None in flags:
        row = int(np.argmax(codes == flags.index(None)))
        raise NetexpError(
            f"{what} must be true or false for every unit, but {where(values, row)} has "
            f"{show(values.iloc[row])}. Use true/false, yes/no or 1/0."
        )
    return np.array(flags, dtype=bool)[codes]
