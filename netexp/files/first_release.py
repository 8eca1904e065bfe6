"""Columns as earlier releases read them, which is what the hashes in its assignment records are of.

They knew less of R and of durations. The first also chose one decimal mark for a whole table, turned a
sheet's cells into text, and kept totals and notes. Nothing is analyzed from such a reading: it only tells a
changed file from one that is now read better.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.files.decoding import read_bytes, reading
from netexp.files.numbers import TextColumn
from netexp.files.r_data import is_r_data
from netexp.files.readers import Reader
from netexp.files.typed import Labels, from_readstat, read_typed, readstat_format, tidied
from netexp.inputs.tables import folded_name


def read_as_first_released(reader: Reader, path: Path, id: str) -> pd.DataFrame:
    data = read_bytes(path)
    typed = _typed_as_released(data, path, reader.sheet)
    if typed is not None:
        table, labels = typed
        for name, of_code in labels.items() if reader.value_labels else ():
            if table[name].dropna().isin(list(of_code)).all() and len(set(of_code.values())) == len(of_code):
                table[name] = table[name].map(lambda code, known=of_code: known.get(code, "").strip() or None)
        return table
    grid = reader.grid(data, path, [id], None, errors=False).tidied(path, keep_stray=True)
    assert grid.names is not None
    columns = [
        (folded_name(name) == folded_name(id), TextColumn(cells))
        for name, cells in zip(grid.names, grid.texts)
    ]
    marks = {mark for is_id, column in columns if not is_id for mark in column.marks}

    def values(column: TextColumn) -> np.ndarray:
        evidence = marks - {","} if grid.delimiter == "," else set(), column.marks, marks, {"."}
        mark = reader.decimal or next(next(iter(one)) for one in evidence if len(one) == 1)
        return column.as_text(column.spelled_plainly(mark) if column.mostly_numbers else None)

    read = [column.as_labels() if is_id else values(column) for is_id, column in columns]
    return pd.DataFrame(dict(enumerate(read))).set_axis(grid.names, axis=1)


def _typed_as_released(data: bytes, path: Path, sheet: str | None) -> tuple[pd.DataFrame, Labels] | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_r_data(data):
            return tidied(_r_as_released(data, path, sheet)), {}
        if readstat_format(data) is not None:
            table, labels = from_readstat(data, path, durations=False)
            return tidied(table), labels
    return read_typed(data, path, sheet)


def _r_as_released(data: bytes, path: Path, name: str | None) -> pd.DataFrame:
    import rdata

    def days(values: Any, _: Any) -> Any:
        return pd.to_datetime(values, unit="D")

    def seconds(values: Any, _: Any) -> Any:
        return pd.to_datetime(values, unit="s")

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": days, "POSIXct": seconds}
    with reading(path, "R data"):
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        found = rdata.conversion.convert(parsed, classes)
        objects = found if isinstance(found, dict) else {path.stem: found}
        tables = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
        table = tables[name or next(iter(tables))]
    return table.reset_index(drop=table.index.dtype.kind in "iu", names="row name")
