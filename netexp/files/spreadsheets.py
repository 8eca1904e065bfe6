"""Excel and OpenDocument workbooks. A typed cell keeps its value, and a failed formula is not a blank."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from netexp.errors import NetexpError, SeveralTables, unknown
from netexp.files.decoding import reading, require_size
from netexp.files.grid import Grid
from netexp.files.header import ROWS_SEARCHED, filled_cells, find_start, row_naming
from netexp.wording.counting import show
from netexp.wording.messages import doubt

_NO_VALUE = "#FORMULA!"


def sheet_names(data: bytes, path: Path) -> list[str]:
    """The sheets that hold anything."""
    return [
        name
        for name, rows in _sheets(data, path, None).items()
        if any(cell != "" for row in rows for cell in row)
    ]


def read_sheet(
    data: bytes,
    path: Path,
    sheet: str | None,
    expected: Sequence[str],
    header: bool | None,
    errors: bool = True,
) -> Grid:
    """With `errors`, a failed formula's cell holds its error's name, as it would in a CSV file."""
    import pyarrow

    sheets = _sheets(data, path, sheet)
    heads = {
        name: [[_spelled(cell) for cell in row] for row in rows[:ROWS_SEARCHED]]
        for name, rows in sheets.items()
    }
    used = [name for name, rows in heads.items() if any(map(filled_cells, rows))]
    fitting = [name for name in used if row_naming(heads[name], expected) is not None] or used
    if not used:
        raise NetexpError(f"{path} is empty.")
    if len(fitting) > 1:
        raise SeveralTables(f"{path} has data in the sheets {show(fitting)}.")
    rows = sheets[fitting[0]]
    if errors and data[:2] == b"PK":
        _mark_failures(rows, data, path, fitting[0])
    left = min(
        next(at for at, cell in enumerate(row) if cell != "")
        for row in rows
        if any(cell != "" for cell in row)
    )
    start, names = find_start([row[left:] for row in heads[fitting[0]]], expected, header)
    columns = list(zip(*rows[start:]))[left:] or [()]
    texts = [pyarrow.array([_spelled(cell) for cell in column], pyarrow.large_string()) for column in columns]
    typed = [
        np.array([None if isinstance(cell, str) else cell for cell in column], dtype=object)
        for column in columns
    ]
    return Grid(names, texts, ",", typed)


def _sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    with reading(path, "a spreadsheet"):
        if data[:2] == b"PK":
            require_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()), path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet is", sheet, f"{path} has", book.sheet_names)
        names = book.sheet_names if sheet is None else [sheet]
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}


def _spelled(cell: Any) -> str:
    """A whole number too long for a spreadsheet keeps its exponent, so it cannot pass for an exact id."""
    if isinstance(cell, float | int) and not isinstance(cell, bool) and float(cell).is_integer():
        return str(int(cell)) if abs(cell) < 1e15 else f"{cell:.16e}"
    return str(cell)


def _mark_failures(rows: list[list[Any]], data: bytes, path: Path, sheet: str) -> None:
    """calamine reads an error, and a formula that was never calculated, as an empty cell."""
    with reading(path, "a spreadsheet"):
        failures = list(_failed_cells(zipfile.ZipFile(io.BytesIO(data)), sheet))
    for reference, text in failures:
        letters, row = reference.rstrip("0123456789"), int(reference.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ")) - 1
        column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1
        if column >= len(rows[0]):
            for cells in rows:
                cells += [""] * (column + 1 - len(cells))
        rows += [[""] * len(rows[0]) for _ in range(row + 1 - len(rows))]
        rows[row][column] = text
    blank = [reference for reference, text in failures if text == _NO_VALUE]
    if blank:
        doubt(
            "uncalculated_formulas",
            "{file} has {count:#formula} without a value, first in the cell {cell}, read as "
            + _NO_VALUE
            + ".",
            "Open the workbook and save it again, so that they are calculated.",
            file=path.name,
            count=len(blank),
            cell=blank[0],
        )


def _failed_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[str, str]]:
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return
    book, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    entry = next(item for item in book.iterfind(".//{*}sheet") if item.get("name") == sheet)
    key = next(value for name, value in entry.attrib.items() if name.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", xml):
        return
    for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
        if cell.tag.endswith("}c") and "r" in cell.attrib:
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                yield cell.attrib["r"], value or "#ERROR!"
            elif cell.find("{*}f") is not None and not value and cell.get("t") not in ("str", "inlineStr"):
                yield cell.attrib["r"], _NO_VALUE
            cell.clear()
