"""Tables in the formats that other programs read, and the endings that go with them."""

import json
import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from netexp.display import sheets
from netexp.display.sheets import Cell, Sheet
from netexp.errors import NetexpError
from netexp.files.csv_output import csv_text
from netexp.files.stata_output import stata_bytes
from netexp.inputs.cells import cell_text, plain
from netexp.inputs.checks import is_number

_ENDINGS = {
    ".csv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".xlsx": "xlsx",
    ".dta": "dta",
}
_ENDINGS |= {".htm": "html", ".markdown": "markdown"}
_NOT_WRITTEN = [
    ".xls",
    ".xlsm",
    ".xlsb",
    ".ods",
    ".tsv",
    ".sav",
    ".sas7bdat",
    ".rds",
    ".rda",
    ".rdata",
    ".parquet",
    ".pq",
    ".feather",
    ".arrow",
    ".pdf",
    ".doc",
    ".docx",
    ".odt",
    ".rtf",
    ".ppt",
    ".pptx",
    ".png",
    ".jpg",
    ".jpeg",
    ".svg",
    ".xml",
    ".yaml",
    ".yml",
    ".toml",
    ".zip",
    ".gz",
    ".pkl",
    ".ipynb",
]
WRITERS: dict[str, Callable[[Sheet], str | bytes]] = {
    "markdown": sheets.markdown,
    "latex": sheets.latex,
    "html": sheets.web_page,
    "xlsx": sheets.workbook,
}


def choose_format(asked: str | None, output: Path | None) -> str:
    """The format that was asked for, or else the one that the output's ending says."""
    if output is None:
        if asked == "xlsx":
            raise NetexpError("A workbook cannot be printed. Name a file, as with --output results.xlsx.")
        if asked == "dta":
            raise NetexpError("A Stata file cannot be printed. Name a file, as with --output results.dta.")
        return asked or "table"
    chosen = asked or _ENDINGS.get(output.suffix.lower(), "table")
    require_ending(output, chosen)
    return chosen


def require_ending(output: Path, format: str) -> None:
    """Refuse an ending that promises other content.

    One that promises nothing, such as .txt, may hold any text.
    """
    ending = output.suffix.lower()
    if (
        ending in _NOT_WRITTEN
        or _ENDINGS.get(ending, "text" if format in ("xlsx", "dta") else format) != format
    ):
        fitting = [one for one, name in _ENDINGS.items() if name == format][:1] or [
            ".txt",
            *list(_ENDINGS)[:7],
        ]
        content = "plain text" if format == "table" else format
        raise NetexpError(
            f"{output} would hold {content}, which its ending does not say. End its name in "
            f"{' or '.join(fitting)}."
        )


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def formatted(table: pd.DataFrame, format: str) -> str | bytes:
    """A table of results with its own columns."""
    if format == "csv":
        return csv_text(table)
    if format == "dta":
        return stata_bytes(table)
    if format == "json":
        return (
            json.dumps(plain(table.to_dict("records")), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
        )
    rows = [
        [
            Cell(cell_text(value), value if is_number(value) and math.isfinite(value) else None)
            for value in row
        ]
        for row in (table.columns, *table.itertuples(index=False))
    ]
    sheet = Sheet(rows, [is_numeric(table[name]) for name in table])
    return sheets.latex(sheet, (r"\hline",) * 3) if format == "latex" else WRITERS[format](sheet)
