"""Columns of the caller's tables, found by name and what a file says of them."""

import string
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, unknown
from netexp.wording.counting import show

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "<na>", "#n/a", "#null!", "\\n"}
    | {".", "..", "-", "--", "\u2013", "\u2014", "?"}
    | {f".{letter}" for letter in string.ascii_lowercase}  # Stata's kinds of missing
)
VALUE_LABELS = "netexp_value_labels"  # a table's attribute: for each labelled column, the code of each label
VARIABLE_LABELS = "netexp_variable_labels"  # a table's attribute: what Stata or SPSS says that each column is
CODES_ONLY = "netexp_codes_only"  # a table's attribute: the user asked for codes, and not for their labels
UNREADABLE = "netexp_unreadable"  # a table's attribute: for each column that could not be read, the reason
COLUMN_FACTS = VALUE_LABELS, VARIABLE_LABELS, UNREADABLE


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
    try:
        return table.to_pandas(integer_object_nulls=True)  # floats would round long ids
    except (ValueError, OverflowError, pyarrow.ArrowException):
        return _column_by_column(table)


def _column_by_column(table: Any) -> pd.DataFrame:
    frame = pd.DataFrame(index=range(table.num_rows))
    for name, column in zip(table.column_names, table.columns):
        try:
            frame[name] = column.to_pandas(integer_object_nulls=True)
        except Exception as error:  # pyarrow raises many kinds
            frame[name] = None
            mark_unreadable(
                frame, name, f"The column {show(name)} cannot be read: {error}. Save it as another type."
            )
    return frame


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


def keep_variable_labels(table: pd.DataFrame, labels: Mapping[str, str | None]) -> None:
    stated = {name.strip(): label.strip() for name, label in labels.items() if label and label.strip()}
    if stated:
        table.attrs[VARIABLE_LABELS] = stated


def mark_unreadable(table: pd.DataFrame, name: Any, reason: str) -> None:
    """The column stays in the table, and is an error only for a study that uses it."""
    table.attrs[UNREADABLE] = table.attrs.get(UNREADABLE, {}) | {name: reason}


def has_plain_cells(column: pd.Series) -> bool:
    """Whether each cell is one value, and no list or record."""
    return column.dtype != object or not any(
        isinstance(cell, np.ndarray | list | dict) for cell in column.dropna().iloc[:20]
    )


MADE_FROM = (
    "made_from"  # the attribute with each computed column's sources, and whether it only rescales them
)


SUPPOSED = "supposed"  # the attribute of a table of supposed units, which holds the arguments behind it
