"""Tables from files, whatever their format. The format is told by the content, not by the name."""

import io
import os
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError, show, unknown
from netexp.files.decoding import decode, read_bytes, require_size
from netexp.files.delimited import split_text
from netexp.files.header import ROWS_SEARCHED, filled, find_start, row_naming
from netexp.files.values import typed_table
from netexp.inputs.checks import as_list, check_choice, check_flag, check_type

READER_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "value_labels")
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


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
) -> pd.DataFrame:
    """A table from delimited text, Excel, Stata or Parquet, gzipped or not, as people save them.

    `ids` names the columns of ids: they mark the header below any title, and are never read as decimals.
    Without a header the columns are 0, 1 and so on. The other options state what would else be detected.
    `value_labels` gives a Stata column its labels, where every value has one.
    """
    check_type("path", path, str | os.PathLike, "the path of a file")
    check_type("header", header, bool | None, "true or false")
    check_flag("value_labels", value_labels)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if delimiter is not None:
        check_choice("delimiter", delimiter, (",", ";", "\t", "|", " ", ":"))
    path, ids = Path(path), as_list(ids)
    data, expected = read_bytes(path), [name for name in ids if isinstance(name, str)]
    if data[:4] == b"PAR1":
        return _tidied(_parquet(data, path))
    if data.startswith(b"<stata_dta>") or (
        ".dta" in path.name.lower() and data[1:3] in (b"\x01\x01", b"\x02\x01")
    ):
        return _tidied(_stata(data, path, value_labels))
    if data[:4] in _SPREADSHEETS:
        return typed_table(*_spreadsheet(data, path, sheet, expected, header), ids, path, decimal, ",")
    names, columns, delimiter = split_text(decode(data, path, encoding), path, expected, header, delimiter)
    return typed_table(names, columns, ids, path, decimal, delimiter)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Parsers raise all manner of errors on a damaged file, and calamine's panics are not even Exceptions."""
    try:
        yield
    except (NetexpError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise NetexpError(
            f"Cannot read {path} as {kind}: {show(str(error))}. Save it again, or as CSV."
        ) from error


def _parquet(data: bytes, path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with reading(path, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        stored = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
        require_size(max(stored, 4 * file.metadata.num_rows * file.metadata.num_columns), path)
        table = file.read(use_threads=False).to_pandas(
            integer_object_nulls=True
        )  # floats would round long ids
        return table.reset_index(drop=table.index.names == [None] or table.index.name in table.columns)


def _stata(data: bytes, path: Path, value_labels: bool) -> pd.DataFrame:
    def read(labelled: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(data), convert_categoricals=labelled is not None, columns=labelled)

    with reading(path, "Stata"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of partly labelled columns, which keep their numbers
        table = read(None)
        try:
            batches = [read(list(table.columns))] if value_labels else []
        except ValueError:  # some column repeats a label; the others can still have theirs
            batches = []
            for name in table.columns:
                with suppress(ValueError):
                    batches.append(read([name]))
    for batch in batches:
        for name in batch.select_dtypes("category"):
            if all(isinstance(label, str) for label in batch[name].dropna().unique()):
                table[name] = batch[name].astype(object)
    return table


def _tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Typed formats need only their stray spaces and empty rows removed."""
    table = table.rename(columns=lambda name: str(name).strip())
    for at, dtype in enumerate(table.dtypes):
        if (
            not isinstance(dtype, pd.CategoricalDtype)
            and pd.api.types.infer_dtype(table.iloc[:, at]) == "string"
        ):
            text = table.iloc[:, at].str.strip()
            table.isetitem(at, text.mask(text == ""))
    return table.dropna(how="all").reset_index(drop=True)


def _spreadsheet(
    data: bytes, path: Path, sheet: str | None, expected: Sequence[str], header: bool | None
) -> tuple[list[str] | None, list[Any]]:
    import pyarrow
    from python_calamine import CalamineWorkbook

    with reading(path, "a spreadsheet"):
        if data[:2] == b"PK":
            require_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()), path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet is", sheet, f"{path} has", book.sheet_names)
        sheets = {
            name: [[_spelled(cell) for cell in row] for row in book.get_sheet_by_name(name).to_python()]
            for name in (book.sheet_names if sheet is None else [sheet])
        }
    used = [name for name, rows in sheets.items() if any(map(filled, rows))]
    fitting = [
        name for name in used if row_naming(sheets[name][:ROWS_SEARCHED], expected) is not None
    ] or used
    if len(fitting) != 1:
        raise NetexpError(
            f"{path} has data in the sheets {show(fitting)}. Name one with sheet."
            if used
            else f"{path} is empty."
        )
    rows = sheets[fitting[0]]
    start, names = find_start(rows[:ROWS_SEARCHED], expected, header)
    return names, [
        pyarrow.array([row[at] for row in rows[start:]], pyarrow.large_string()) for at in range(len(rows[0]))
    ]


def _spelled(cell: Any) -> str:
    """A whole number too long for a spreadsheet keeps its exponent, so it cannot pass for an exact id."""
    if isinstance(cell, float | int) and not isinstance(cell, bool) and float(cell).is_integer():
        return str(int(cell)) if abs(cell) < 1e15 else f"{cell:.16e}"
    return str(cell)
