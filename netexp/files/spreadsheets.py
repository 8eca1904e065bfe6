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
_MOST_CELLS = 5_000_000  # in a range that is nearly all empty
_SPARSE = 50  # cells of a range for each that is filled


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

    sheets, far_cells = _sheets(data, path, sheet)
    tops = {
        name: next((at for at, row in enumerate(rows) if any(cell != "" for cell in row)), 0)
        for name, rows in sheets.items()
    }
    heads = {
        name: [[_spelled(cell) for cell in row] for row in rows[tops[name] : tops[name] + ROWS_SEARCHED]]
        for name, rows in sheets.items()
    }
    used = [name for name, rows in heads.items() if any(map(filled_cells, rows))]
    fitting = [name for name in used if row_naming(heads[name], expected) is not None]
    if far_cells and not fitting:
        name, cell = next(iter(far_cells.items()))
        raise NetexpError(
            f"The sheet {show(name)} of {path} has a stray cell at {cell}, far from its table, which makes "
            f"it too large to read. Delete that cell."
        )
    fitting = fitting or used
    if not used:
        raise NetexpError(f"{path} is empty.")
    if len(fitting) > 1:
        raise SeveralTables(f"{path} has data in the sheets {show(fitting)}.")
    rows = sheets[fitting[0]]
    if errors:
        _mark_failures(rows, data, path, fitting[0])
    left = min(
        next(at for at, cell in enumerate(row) if cell != "")
        for row in rows
        if any(cell != "" for cell in row)
    )
    start, names = find_start([row[left:] for row in heads[fitting[0]]], expected, header)
    columns = list(zip(*rows[tops[fitting[0]] + start :]))[left:] or [()]
    texts = [pyarrow.array([_spelled(cell) for cell in column], pyarrow.large_string()) for column in columns]
    typed = [
        np.array([None if isinstance(cell, str) else cell for cell in column], dtype=object)
        for column in columns
    ]
    return Grid(names, texts, ",", typed)


def _sheets(data: bytes, path: Path, sheet: str | None) -> tuple[dict[str, list[list[Any]]], dict[str, str]]:
    """The rows of each sheet, and apart from those the far cell of each sheet that one makes too large."""
    from python_calamine import CalamineError, CalamineWorkbook

    with reading(path, "a spreadsheet"):
        archive = zipfile.ZipFile(io.BytesIO(data)) if data[:2] == b"PK" else None
        if archive is not None:
            require_size(sum(part.file_size for part in archive.infolist()), path)
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except CalamineError:
            if archive is None:
                raise
            book = CalamineWorkbook.from_filelike(_packed_again(archive))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet is", sheet, f"{path} has", book.sheet_names)
        names = book.sheet_names if sheet is None else [sheet]
        far_cells = {
            name: cell for name in names if archive and (cell := _far_cell(_sheet_xml(archive, name)))
        }
        near = [name for name in names if name not in far_cells]
        return {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in near
        }, far_cells


def _packed_again(archive: zipfile.ZipFile) -> io.BytesIO:
    """calamine refuses small flaws in a zip file, such as time stamps that disagree, which Python
    forgives.
    """
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, archive.read(name))
    packed.seek(0)
    return packed


def _far_cell(xml: bytes) -> str | None:
    cells = re.findall(rb"""[<:]c\s[^>]*?\br=["']([A-Z]+)([0-9]+)["'][^>/]*>""", xml)
    if not cells:
        return None
    lowest = max(cells, key=lambda cell: int(cell[1]))
    widest = max(cells, key=lambda cell: (len(cell[0]), cell[0]))
    area = int(lowest[1]) * (_column_number(widest[0].decode()) + 1)
    if area <= max(_MOST_CELLS, _SPARSE * len(cells)):
        return None
    return b"".join(lowest if int(lowest[1]) > 2 * len(cells) else widest).decode()


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _sheet_xml(archive: zipfile.ZipFile, sheet: str) -> bytes:
    """Empty for a workbook that is not an .xlsx file."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return b""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(item for item in book.iterfind(".//{*}sheet") if item.get("name") == sheet)
    key = next(value for name, value in entry.attrib.items() if name.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _failed_old_cells(data: bytes, sheet: str) -> Iterator[tuple[str, str]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, on_demand=True, ragged_rows=True, logfile=io.StringIO())
    page = book.sheet_by_name(sheet)
    for row in range(page.nrows):
        for column, kind in enumerate(page.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield (
                    xlrd.cellname(row, column),
                    xlrd.error_text_from_code.get(page.cell_value(row, column), "#ERROR!"),
                )


def _spelled(cell: Any) -> str:
    """A whole number too long for a spreadsheet keeps its exponent, so it cannot pass for an exact id."""
    if isinstance(cell, float | int) and not isinstance(cell, bool) and float(cell).is_integer():
        return str(int(cell)) if abs(cell) < 1e15 else f"{cell:.16e}"
    return str(cell)


def _mark_failures(rows: list[list[Any]], data: bytes, path: Path, sheet: str) -> None:
    """calamine reads an error, and a formula that was never calculated, as an empty cell."""
    with reading(path, "a spreadsheet"):
        is_zip = data[:2] == b"PK"
        failures = list(
            _failed_cells(zipfile.ZipFile(io.BytesIO(data)), sheet)
            if is_zip
            else _failed_old_cells(data, sheet)
        )
    for reference, text in failures:
        letters = reference.rstrip("0123456789")
        row = int(reference.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ")) - 1
        column = _column_number(letters)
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
    xml = _sheet_xml(archive, sheet)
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
