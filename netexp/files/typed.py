"""Formats whose columns have types of their own: Parquet, Stata, SPSS, SAS and R."""

import io
import re
import tempfile
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.files.decoding import reading, require_size
from netexp.files.r_data import is_r_data, read_r
from netexp.inputs.labels import plain_text
from netexp.inputs.tables import (
    CODES_ONLY,
    MISSING_WORDS,
    VALUE_LABELS,
    from_arrow,
    keep_variable_labels,
    mark_unreadable,
)
from netexp.wording.counting import show

Labels = dict[Any, Mapping[float, str]]  # for each column, the label of each code
_DATE_FORMAT = re.compile("DATE|YY|8601", re.IGNORECASE)
_SAS = b"\0" * 12 + b"\xc2\xea\x81\x60"


def read_typed(
    data: bytes, path: Path, sheet: str | None, encoding: str | None = None
) -> tuple[pd.DataFrame, Labels] | None:
    """The table with its codes, and its value labels; None if the file is in none of these formats."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries remark on classes and encodings that they cope with
        if data[:4] == b"PAR1":
            return tidied(read_parquet(io.BytesIO(data), path)), {}
        if data.startswith(b"ARROW1"):
            return tidied(_feather(data, path)), {}
        if data.startswith(b"<stata_dta>") or (
            ".dta" in path.name.lower() and data[1:3] in (b"\x01\x01", b"\x02\x01")
        ):
            table, labels = _stata(data, path)
        elif readstat_format(data) is not None:
            table, labels = from_readstat(data, path)
        elif is_r_data(data):
            table, labels = read_r(data, path, sheet, encoding)
        else:
            return None
    return tidied(table), {str(name).strip(): found for name, found in labels.items() if found}


def with_value_labels(table: pd.DataFrame, labels: Labels, shown: bool) -> pd.DataFrame:
    """Keep each label's code in the table's attributes.

    If `shown`, a fully labelled column gets its labels.
    """
    kept = {}
    for name, of_code in labels.items():
        if list(table.columns).count(name) != 1 or table[name].dtype.kind not in "iuf":
            continue
        codes = {label.strip(): float(code) for code, label in of_code.items()}
        kept[name] = codes
        used = table[name].dropna().unique()
        whole = len(codes) == len(of_code) and all(code in of_code for code in used)
        if shown and whole and not _is_a_count([(code, of_code[code].strip()) for code in used]):
            table[name] = table[name].map({code: label for label, code in codes.items()}).astype(object)
    if kept:
        table.attrs[VALUE_LABELS] = kept
    if kept and not shown:
        table.attrs[CODES_ONLY] = True
    return table


def _is_a_count(labelled: list[tuple[float, str]]) -> bool:
    """Whether the labels only repeat their codes, but for words such as None."""
    return all(label == plain_text(code) or label.casefold() in MISSING_WORDS for code, label in labelled)


def read_parquet(source: Any, path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with reading(path, "Parquet"):
        file = parquet.ParquetFile(source)
        stored = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
        require_size(max(stored, 4 * file.metadata.num_rows * file.metadata.num_columns), path)
        table = from_arrow(file.read(use_threads=False))
        return table.reset_index(drop=table.index.names == [None] or table.index.name in table.columns)


def _stata(data: bytes, path: Path) -> tuple[pd.DataFrame, Labels]:
    """pandas keeps Stata's short floats short, so that ids that they rounded are noticed."""
    with (
        reading(path, "Stata"),
        pd.io.stata.StataReader(io.BytesIO(data), convert_categoricals=False) as file,
    ):
        table = file.read()
        sets = file.value_labels()
        names = getattr(file, "_lbllist", table.columns)  # pandas does not tell otherwise which set is whose
        keep_variable_labels(table, file.variable_labels())
        return table, {column: sets.get(name, {}) for column, name in zip(table.columns, names)}


def readstat_format(data: bytes) -> tuple[str, str] | None:
    """The format's name and pyreadstat's function for it, if it is one of SPSS's or SAS's."""
    if data[:4] in (b"$FL2", b"$FL3"):
        return "SPSS", "read_sav"
    if data.startswith(_SAS):
        return "SAS", "read_sas7bdat"
    if data.startswith(b"HEADER RECORD*******LIB"):
        return "SAS transport", "read_xport"
    if b"SPSSPORT" in re.sub(rb"\s", b"", data[:600]) and b"\n" in data[:84] and data[:600].count(b",") < 5:
        return "SPSS portable", "read_por"
    return None


def from_readstat(data: bytes, path: Path, durations: bool = True) -> tuple[pd.DataFrame, Labels]:
    """With `durations`, a column of times is a number of seconds, where pyreadstat would wrap it at
    24 hours.
    """
    import pyreadstat

    kind, function = readstat_format(data) or ("", "")
    with reading(path, kind), tempfile.TemporaryDirectory(prefix="netexp-") as folder:
        copy = Path(folder, "table")
        copy.write_bytes(data)  # the file itself may be compressed
        read = partial(getattr(pyreadstat, function), str(copy))
        try:
            table, facts = read()
        except (OverflowError, ValueError):  # some column's dates lie outside the calendar
            table, facts = read(disable_datetime_conversion=True)
            formats = facts.original_variable_types
            for name in (name for name in table if _DATE_FORMAT.search(formats[name] or "")):
                mark_unreadable(
                    table,
                    name,
                    f"{path} has dates outside the calendar, so its column {show(name)} cannot be used. "
                    f"Correct them.",
                )
        clocks = [name for name in table if pd.api.types.infer_dtype(table[name]) == "time"]
        if clocks and durations:
            table[clocks] = read(usecols=clocks, disable_datetime_conversion=True)[0][clocks]
        keep_variable_labels(table, facts.column_names_to_labels)
        return table, dict(facts.variable_value_labels)


def _feather(data: bytes, path: Path) -> pd.DataFrame:
    from pyarrow import feather

    with reading(path, "Arrow"):
        return from_arrow(feather.read_table(io.BytesIO(data)))


def tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Typed formats need only their stray spaces and empty rows removed."""
    table = table.rename(columns=lambda name: str(name).strip())
    for at, dtype in enumerate(table.dtypes):
        if (
            not isinstance(dtype, pd.CategoricalDtype)
            and pd.api.types.infer_dtype(table.iloc[:, at]) == "string"
        ):
            text = table.iloc[:, at].str.strip()
            table.isetitem(at, text.mask((text == "").fillna(False).astype(bool)))
    return table.dropna(how="all").reset_index(drop=True)
