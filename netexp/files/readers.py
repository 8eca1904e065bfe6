"""Tables from files, whatever their format. The format is told by the content, not by the name."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError, cause_of
from netexp.files.decoding import decode, read_bytes
from netexp.files.delimited import split_text
from netexp.files.grid import Grid, typed_table
from netexp.files.other_formats import refuse_other_formats
from netexp.files.parquet_folders import is_parquet_folder, read_parquet_folder
from netexp.files.spreadsheets import read_sheet
from netexp.files.typed import Labels, read_typed, with_value_labels
from netexp.inputs.checks import as_list, check_choice, check_flag, check_type, is_number
from netexp.inputs.column import Column
from netexp.inputs.dates import read_dates
from netexp.inputs.labels import as_number, plain_text
from netexp.inputs.missing_codes import is_labelled_code
from netexp.inputs.tables import column_name, folded_name, has_plain_cells, mark_unreadable
from netexp.wording.counting import show
from netexp.wording.messages import doubt

SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    ids: Sequence[Hashable] | None = (),
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    value_labels: bool = True,
    missing_codes: Sequence[float | str] = (),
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

    Args:
        path: The path of the file.
        ids: Columns that hold ids, which are kept as they are written.
        header: Whether the first row holds the names. It is detected by default.
        sheet: The sheet of a workbook, or the data frame of an R file.
        encoding: The encoding of a text file. It is detected by default.
        delimiter: What separates its cells. It is detected by default.
        decimal: The decimal mark. It is found for each column by default.
        value_labels: Whether labelled codes are read as their labels.
        missing_codes: Values that mean missing, such as -99.
        day_first: Whether a date such as 1/2/2024 starts with its day.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> ne.read_table(study.path.with_name("households.csv"), ids="id", missing_codes=[-99]).shape[0]
    1589
    """
    check_type("path", path, str | os.PathLike, "the path of a file")
    check_type("header", header, bool | None, "true or false")
    reader = Reader(sheet, encoding, delimiter, decimal, value_labels, missing_codes, day_first)
    table = reader.read(Path(path), as_list(ids), header, patient=False)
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
        patient: bool = True,
        hashed_ids: bool = False,
    ) -> pd.DataFrame:
        """`is_label` picks the columns of ids by name, if they are not just `ids`.

        If `patient`, an ambiguous column is an error only once it is used. `hashed_ids` says that ids such as
        #12 occur.
        """
        folded = set(map(folded_name, ids))
        is_label = is_label or (lambda name: folded_name(name) in folded)
        labels: Labels = {}
        if is_parquet_folder(path):
            table = read_parquet_folder(path)
        elif (typed := read_typed(data := read_bytes(path), path, self.sheet, self.encoding)) is not None:
            table, labels = typed
        else:
            grid = self.grid(data, path, ids, header, hashed_ids=hashed_ids).tidied(path, keep_stray)
            table = typed_table(grid, is_label, path, self.decimal, patient)
        if table.empty:
            raise NetexpError(f"{path} has no rows of data. Check that it is the right file.")
        self._remove_missing_codes(table, labels, is_label)
        table = with_value_labels(table, labels, self.value_labels)
        if self.day_first is not None:
            self._read_dates(table, is_label, patient)
        return table

    def grid(
        self,
        data: bytes,
        path: Path,
        ids: Sequence[Any],
        header: bool | None,
        errors: bool = True,
        hashed_ids: bool = False,
    ) -> Grid:
        expected = [name for name in ids if isinstance(name, str)]
        if data[:4] in SPREADSHEETS:
            return read_sheet(data, path, self.sheet, expected, header, errors)
        refuse_other_formats(data, path)
        text = decode(data, path, self.encoding)
        return Grid(*split_text(text, path, expected, header, self.delimiter, hashed_ids))

    def _remove_missing_codes(
        self, table: pd.DataFrame, labels: Labels, is_label: Callable[[Any], bool]
    ) -> None:
        """This comes before value labels, or one stray code would keep a whole column from having them."""
        given = self.missing_codes
        if isinstance(given, Mapping):
            by_column = {column_name(table, name, "missing_codes"): codes for name, codes in given.items()}
        else:
            by_column = {name: given for name in table if not is_label(name)}
        for at, name in enumerate(table.columns):
            codes = as_list(by_column.get(name, ()))
            words = {plain_text(code).casefold() for code in codes}
            codes += [
                code
                for code, label in labels.get(name, {}).items()
                if label.strip().casefold() in words and as_number(label) is None
            ]
            if codes:
                table.isetitem(at, _without_codes(table.iloc[:, at], codes))

    def _read_dates(self, table: pd.DataFrame, is_label: Callable[[Any], bool], patient: bool) -> None:
        for at, name in enumerate(table.columns):
            if (
                table.iloc[:, at].dtype.kind == "O"
                and not is_label(name)
                and has_plain_cells(table.iloc[:, at])
            ):
                try:
                    dates = read_dates(table.iloc[:, at], self.day_first, f"The column {show(name)}")
                except NetexpError as error:
                    if not patient:
                        raise
                    mark_unreadable(table, name, cause_of(error))
                else:
                    table.isetitem(at, table.iloc[:, at] if dates is None else dates)


READER_OPTIONS = tuple(field.name for field in fields(Reader))


def _without_codes(column: pd.Series, codes: list[Any]) -> pd.Series:
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().tolist()
    if column.dtype.kind in "iuf":
        coded = column.isin([Column(column).at_its_precision(number) for number in numbers])
        exact = column.dtype.kind == "f" or column.abs().max() < 2**53
        return (column if exact else column.astype(object)).mask(coded) if coded.any() else column
    if column.dtype.kind != "O":
        return column
    texts = column.astype(object).astype(str).str.strip().str.casefold()
    coded = texts.isin([plain_text(code).casefold() for code in codes])
    return column.mask(coded | pd.to_numeric(texts, errors="coerce").isin(numbers))


def _warn_of_labelled_codes(table: pd.DataFrame, path: Path) -> None:
    found = {}
    for _, column in table.items():
        labels = Column(column).labels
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
