"""Tables as CSV text that a spreadsheet will not run as formulas."""

import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from netexp.inputs.cells import plain

_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def csv_text(table: pd.DataFrame) -> str:
    """With every digit. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = table.copy()
    for name in table.columns[[dtype.kind not in "iufb" for dtype in table.dtypes]]:
        safe[name] = table[name].astype(object).map(_inert)
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(plain(value), ensure_ascii=False)
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def from_csv_text(value: Any) -> Any:
    """Undo the apostrophe of `csv_text`."""
    return value[1:] if isinstance(value, str) and value[:1] == "'" and _FORMULA.match(value) else value
