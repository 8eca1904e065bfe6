"""From a grid of cells, out of a text file or a sheet, to a table whose columns have types."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, cause_of
from netexp.files.numbers import TextColumn, decimal_mark, plain_integers
from netexp.files.stray_rows import stray_rows
from netexp.inputs.tables import mark_unreadable
from netexp.runtime.threads import even_spans, run_spans

_ID_LIKE = re.compile(
    r"id$|(^|[_ .])(id|friend|source|target|from|to|ego|alter|member)\d*($|[_ .])", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Grid:
    names: list[Any] | None
    texts: list[Any]  # each column as an Arrow array of text
    delimiter: str = ","
    typed: list[np.ndarray] | None = None  # a sheet's numbers, dates and truth values; None for other cells

    def tidied(self, path: Path, keep_stray: bool = False) -> "Grid":
        """Without stray spaces, empty rows and columns, or rows that are not data.

        Every column gets a name.
        """
        from pyarrow import compute

        texts = _each(
            lambda column: compute.utf8_trim(compute.utf8_trim_whitespace(column), "\u200b"), self.texts
        )
        texts = [column.combine_chunks() if hasattr(column, "chunks") else column for column in texts]
        present = [compute.not_equal(column, "").to_numpy(zero_copy_only=False) for column in texts]
        used = np.logical_or.reduce(present)
        if not used.any():
            raise NetexpError(f"{path} has no rows of data. Check that it is the right file.")
        names = self.names
        rows = np.flatnonzero(used)
        kept = [at for at in range(len(texts)) if present[at].any() or (names is not None and names[at])]
        texts = [texts[at] if used.all() else texts[at].filter(used) for at in kept]
        if names is not None and not keep_stray:
            stray = stray_rows([names[at] for at in kept], texts, np.diff(rows, prepend=-1) > 1, path)
            if len(stray):
                data = np.delete(np.arange(len(rows)), stray)
                rows = rows[data]
                texts = [column.take(data) for column in texts]
        heads = list(range(len(kept))) if names is None else [names[at] or f"column {at + 1}" for at in kept]
        return Grid(heads, texts, self.delimiter, self.typed and [self.typed[at][rows] for at in kept])


def _each(work: Callable[[Any], Any], columns: list[Any]) -> list[Any]:
    """Long columns go side by side, as Arrow works without the interpreter lock."""
    if len(columns[0]) < 100_000:
        return [work(column) for column in columns]
    return run_spans(lambda at, _: work(columns[at]), even_spans(len(columns), 1))


def typed_table(
    grid: Grid, is_label: Callable[[Any], bool], path: Path, decimal: str | None, patient: bool
) -> pd.DataFrame:
    """From a tidied grid. The columns that `is_label` picks by name are never read as decimal numbers."""
    assert grid.names is not None
    values: list[Any] = _each(plain_integers, grid.texts)
    columns = {}
    typed = {}
    unclear = {}
    for at, cells in enumerate(grid.texts):
        if values[at] is None and grid.typed and not is_label(grid.names[at]):
            typed[at] = pd.notna(grid.typed[at])
            cells = cells.filter(~typed[at])
        if values[at] is None:
            columns[at] = TextColumn(cells)
    labels = {
        at
        for at, column in columns.items()
        if is_label(grid.names[at]) or _is_dotted_id(grid.names[at], column)
    }
    lists = {at for at, column in columns.items() if decimal is None and column.may_be_lists}
    marks = {mark for at, column in columns.items() if at not in labels | lists for mark in column.marks}
    for at, column in columns.items():
        if not len(column.codes):
            values[at] = np.empty(0)
        elif at in labels:
            values[at] = column.as_labels()
        elif at in lists and (grid.delimiter != ";" or "." in marks or column.matching(",.*,").any()):
            values[at] = column.as_text()
        else:
            try:
                values[at] = column.as_values(
                    decimal or decimal_mark(column, marks, grid.delimiter, grid.names[at], path)
                )
            except NetexpError as error:
                if not patient:
                    raise
                values[at] = column.as_text()
                unclear[grid.names[at]] = cause_of(error)
        if at in typed and typed[at].any():
            assert grid.typed is not None
            values[at] = _merged(grid.typed[at], typed[at], values[at], bool(column.missing.all()))
    table = pd.DataFrame(dict(enumerate(values))).set_axis(grid.names, axis=1)
    for name, reason in unclear.items():
        mark_unreadable(table, name, reason)
    return table


def _is_dotted_id(name: Any, column: TextColumn) -> bool:
    """Ids such as household.member, where 1.10 is not 1.1."""
    return bool(_ID_LIKE.search(str(name)) and column.matching(r"^[0-9]+\.[0-9]*[1-9]0+$").any())


def _merged(cells: np.ndarray, typed: np.ndarray, parsed: np.ndarray, rest_missing: bool) -> Any:
    """A sheet's typed cells as they are, with what was made of the column's text between them."""
    merged = cells.copy()
    merged[~typed] = parsed
    kinds = set(map(type, cells[typed]))
    if kinds <= {int, float} and (rest_missing or parsed.dtype.kind in "if"):
        if rest_missing and any(str(word).casefold() == "none" for word in parsed):
            return merged
        return np.where(typed | (not rest_missing), merged, np.nan).astype(float)
    if kinds <= {datetime.date, datetime.datetime} and rest_missing:
        return np.where(typed, merged, np.array(None)).astype("datetime64[ms]")
    return pd.Series(merged, dtype=object).infer_objects()
