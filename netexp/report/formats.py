"""Tables as text for other programs. Users' text stays text in each."""

import json
import re
from collections.abc import Callable

import pandas as pd

from netexp.files.csv_output import csv_text
from netexp.inputs.cells import cell_text, plain

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


def printable(text: str) -> str:
    """Control characters could move a terminal's cursor or break a row, so they are spelled out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e]", lambda match: ascii(match[0])[1:-1], text)


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _json(table: pd.DataFrame) -> str:
    return json.dumps(plain(table.to_dict("records")), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _cells(table: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    rows = [table.columns, *table.itertuples(index=False)]
    return [[escape(printable(cell_text(value))) for value in row] for row in rows]


def _markdown(table: pd.DataFrame) -> str:
    # An underscore between letters is no markup, so column names stay readable.
    head, *rows = _cells(
        table, lambda text: re.sub(r"[\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    )
    rule = ["---:" if is_numeric(table[name]) else "---" for name in table]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))


def _latex(table: pd.DataFrame) -> str:
    numeric, escapes = [is_numeric(table[name]) for name in table], str.maketrans(_LATEX)
    head, *rows = _cells(table, lambda text: text.translate(escapes))
    rows = [
        [
            cell.replace("inf", r"$\infty$").replace("-", "$-$") if number else cell
            for cell, number in zip(row, numeric)
        ]
        for row in rows
    ]
    first, *rest = (" & ".join(row) + r" \\" for row in (head, *rows))
    columns = "".join("r" if number else "l" for number in numeric)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            first,
            r"\hline",
            *rest,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )


FORMATS = {"csv": csv_text, "json": _json, "markdown": _markdown, "latex": _latex}
