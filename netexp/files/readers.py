"""Tables from files, whatever their format. The format is told by the content, not by the name."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError
from netexp.files.decoding import decode, read_bytes
from netexp.files.delimited import split_text
from netexp.files.grid import Grid, typed_table
from netexp.files.spreadsheets import read_sheet
from netexp.files.typed import read_parquet, read_typed, with_value_labels
from netexp.inputs.checks import as_list, check_choice, check_flag, check_type, is_number
from netexp.inputs.dates import read_dates
from netexp.inputs.labels import plain_text
from netexp.inputs.missing_codes import is_labelled_code
from netexp.inputs.tables import as_codes, column_name, folded_name, value_labels
from netexp.wording.counting import show
from netexp.wording.messages import doubt

SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    ids: Any = (),
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    value_labels: bool = True,
    missing_codes: Any = (),
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a table from delimited text, Excel, Stata, SPSS, SAS, R or Parquet, as people save them.

    `ids` names the columns of ids: they mark the header below any title, and are never read as decimals.
    Without a header the columns are 0, 1 and so on. `sheet` names a sheet, or a data frame in an R file.
    `encoding`, `delimiter`, `decimal` and `day_first` settle what a file leaves in doubt.
    `missing_codes` lists values that mean missing, in every column but the ids, or maps columns to such
    lists.

    With `value_labels`, a column whose every value has a label shows the labels. netexp still takes their
    codes where it needs numbers.

    >>> ne.read_table("households.csv", ids="id", missing_codes=[-99]).shape[0]
    1589
    """
    check_type("path", path, str | os.PathLike, "the path of a file")
    check_type("header", header, bool | None, "true or false")
    reader = Reader(sheet, encoding, delimiter, decimal, value_labels, missing_codes, day_first)
    table = reader.read(Path(path), as_list(ids), header)
    _warn_of_labelled_codes(table, Path(path))
    return table


@dataclass(frozen=True)
class Reader:
    """The options of `read_table` that may stand beside a path in a study file."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    value_labels: bool = True
    missing_codes: Any = ()
    day_first: bool | None = None

    def __post_init__(self) -> None:
        check_flag("value_labels", self.value_labels)
        check_type("sheet", self.sheet, str | None, "the name of a sheet")
        check_type("day_first", self.day_first, bool | None, "true or false")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.delimiter is not None:
            check_choice("delimiter", self.delimiter, (",", ";", "\t", "|", " ", ":"))
        given = self.missing_codes
        for codes in given.values() if isinstance(given, Mapping) else [given]:
            if not all(is_number(code) or isinstance(code, str) for code in as_list(codes)):
                raise NetexpError(
                    f"missing_codes must list numbers or words, such as [-99], not {show(codes)}."
                )

    def read(
        self,
        path: Path,
        ids: Sequence[Any] = (),
        header: bool | None = None,
        is_label: Callable[[Any], bool] | None = None,
        keep_stray: bool = False,
    ) -> pd.DataFrame:
        """`is_label` picks the columns of ids by name, if they are not just `ids`."""
        folded = set(map(folded_name, ids))
        is_label = is_label or (lambda name: folded_name(name) in folded)
        if is_parquet_folder(path):
            parts = [read_parquet(part, part) for part in parquet_parts(path)]
            return self._cleaned(pd.concat(parts, ignore_index=True), is_label)
        data = read_bytes(path)
        typed = read_typed(data, path, self.sheet)
        if typed is not None:
            if typed[0].empty:
                raise NetexpError(f"{path} has no rows of data. Check that it is the right file.")
            return self._cleaned(with_value_labels(*typed, self.value_labels), is_label)
        grid = self.grid(data, path, ids, header).tidied(path, keep_stray)
        return self._cleaned(typed_table(grid, is_label, path, self.decimal), is_label)

    def grid(
        self, data: bytes, path: Path, ids: Sequence[Any], header: bool | None, errors: bool = True
    ) -> Grid:
        expected = [name for name in ids if isinstance(name, str)]
        if data[:4] in SPREADSHEETS:
            return read_sheet(data, path, self.sheet, expected, header, errors)
        return Grid(*split_text(decode(data, path, self.encoding), path, expected, header, self.delimiter))

    def _cleaned(self, table: pd.DataFrame, is_label: Callable[[Any], bool]) -> pd.DataFrame:
        """With the stated codes made missing, and with dates read in the stated order."""
        by_column = isinstance(self.missing_codes, Mapping)
        named = (
            {column_name(table, name, "missing_codes"): codes for name, codes in self.missing_codes.items()}
            if by_column
            else {}
        )
        for at, name in enumerate(table.columns):
            codes = as_list(
                named.get(name, ()) if by_column else () if is_label(name) else self.missing_codes
            )
            if codes:
                table.isetitem(at, _without_codes(table.iloc[:, at], codes))
            if self.day_first is not None and table.iloc[:, at].dtype.kind == "O" and not is_label(name):
                dates = read_dates(table.iloc[:, at], self.day_first, f"The column {show(name)}")
                table.isetitem(at, table.iloc[:, at] if dates is None else dates)
        return table


READER_OPTIONS = tuple(field.name for field in fields(Reader))


def is_parquet_folder(path: Path) -> bool:
    return os.path.isdir(path) and bool(parquet_parts(path))


def parquet_parts(folder: Path) -> list[Path]:
    return sorted(
        part for part in folder.glob("*") if part.suffix in (".parquet", ".pq") and part.name[0] not in "._"
    )


def _without_codes(column: pd.Series, codes: list[Any]) -> pd.Series:
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().tolist()
    if column.dtype.kind in "iuf":
        coded = column.isin(numbers)
        exact = column.dtype.kind == "f" or column.abs().max() < 2**53
        return (column if exact else column.astype(object)).mask(coded) if coded.any() else column
    if column.dtype.kind != "O":
        return column
    texts, behind = column.astype(object).astype(str).str.strip().str.casefold(), as_codes(column)
    coded = texts.isin([plain_text(code).casefold() for code in codes])
    return column.mask(
        coded | (pd.to_numeric(texts, errors="coerce") if behind is None else behind).isin(numbers)
    )


def _warn_of_labelled_codes(table: pd.DataFrame, path: Path) -> None:
    found = {}
    for _, column in table.items():
        labels = value_labels(column)
        for label, code in labels.items():
            if is_labelled_code(code, labels) and column.isin([code, label]).any():
                found[column.name] = f"{code:.0f} for {show(label)}"
    if found:
        doubt(
            "likely_missing_code",
            "{file} has labelled codes such as {example}, in {columns:some}, which were taken as real "
            "values.",
            "If they mean missing, name them in missing_codes.",
            file=path.name,
            example=next(iter(found.values())),
            columns=list(found),
        )
