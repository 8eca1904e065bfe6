"""Columns as the first release read them, which is what the hashes in its assignment records are of.

It chose one decimal mark for a whole table, turned a sheet's cells into text, and kept totals and notes.
Nothing is analyzed from such a reading: it only tells a changed file from one that is now read better.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from netexp.files.decoding import read_bytes
from netexp.files.numbers import TextColumn
from netexp.files.readers import Reader
from netexp.files.typed import read_typed
from netexp.inputs.tables import folded_name


def read_as_first_released(reader: Reader, path: Path, id: str) -> pd.DataFrame:
    data = read_bytes(path)
    typed = read_typed(data, path, reader.sheet)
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
