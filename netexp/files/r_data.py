"""Data frames in R's files. Each column is converted alone, so nothing else in a file can sink it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, SeveralTables, unknown
from netexp.files.decoding import reading
from netexp.inputs.tables import keep_variable_labels, mark_unreadable
from netexp.wording.counting import show
from netexp.wording.messages import doubt

_MISSING_INTEGER64 = np.iinfo(np.int64).min
_SECONDS_PER_DAY = 86_400
_VECTORS = "LGL", "INT", "REAL"
RObject = Any  # as rdata's parser gives it


def is_r_data(data: bytes) -> bool:
    return re.match(rb"RD[XAB][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n", data) is not None


def read_r(
    data: bytes, path: Path, name: str | None, encoding: str | None
) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """The data frame called `name`, or the only one, with the label of each code in each column."""
    import rdata

    if re.match(rb"(RDA[23]|A)\r", data):
        data = data.replace(b"\r\n", b"\n")
    with reading(path, "R data"):
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        file = _File(path, encoding or parsed.extra.encoding or "utf-8")
        frames = file.frames(parsed.object)
    if name is not None and name not in frames:
        raise unknown("sheet is", name, f"the data frames of {path} are", frames)
    if not frames:
        raise NetexpError(f"{path} is an R file without a data frame. In R, save the table as one.")
    if name is None and len(frames) > 1:
        raise SeveralTables(f"{path} holds the data frames {show(list(frames))}.")
    with reading(path, "R data"):
        return file.table(frames[name or next(iter(frames))])


def _resolved(item: RObject) -> RObject:
    return item.referenced_object if item.info.type.name == "REF" else item


@dataclass(frozen=True)
class _File:
    path: Path
    encoding: str  # of text that does not name its own

    def text(self, item: RObject) -> str | None:
        if item.value is None:
            return None
        is_latin = item.info.gp & 4
        is_utf8 = item.info.gp & 8
        try:
            return item.value.decode("cp1252" if is_latin else "utf-8" if is_utf8 else self.encoding)
        except UnicodeDecodeError:
            doubt(
                "encoding_guessed",
                "{file} has text that is not {encoding}, which was read as cp1252.",
                "If that looks wrong, state its encoding.",
                file=str(self.path),
                encoding=self.encoding,
            )
            return item.value.decode("cp1252", "replace")

    def entries(self, pairs: RObject) -> dict[Any, RObject]:
        """A list of tagged pairs, such as a workspace or an object's attributes."""
        found = {}
        while pairs is not None and pairs.info.type.name == "LIST":
            found[pairs.tag and self.text(_resolved(pairs.tag).value)] = _resolved(pairs.value[0])
            pairs = pairs.value[1]
        return found

    def attribute(self, item: RObject, name: str) -> list[Any]:
        found = self.entries(item.attributes).get(name)
        if found is None or found.info.type.name not in ("STR", *_VECTORS):
            return []
        return (
            [self.text(one) for one in found.value] if found.info.type.name == "STR" else found.value.tolist()
        )

    def frames(self, top: RObject) -> dict[str, RObject]:
        objects = self.entries(top) or {self.path.stem: top}
        if top.info.type.name == "VEC" and "data.frame" not in self.attribute(top, "class"):
            objects = dict(zip(self.attribute(top, "names"), top.value))
        return {name: one for name, one in objects.items() if "data.frame" in self.attribute(one, "class")}

    def table(self, frame: RObject) -> tuple[pd.DataFrame, dict[Any, Any]]:
        row_names = self.attribute(frame, "row.names")
        is_compact = len(row_names) == 2 and row_names[0] is None
        size = abs(row_names[1]) if is_compact else len(row_names)
        names = self.attribute(frame, "names")
        columns = [self.column(item, size) for item in frame.value]
        table = pd.DataFrame({at: [None] * size if one is None else one for at, one in enumerate(columns)})
        table = table.set_axis(names, axis=1)
        labels = {}
        for name, item, column in zip(names, frame.value, columns):
            if column is None:
                mark_unreadable(
                    table,
                    name,
                    f"The column {show(name)} of {self.path} is a list or a matrix, and not one value for "
                    f"each row. In R, make it a plain column.",
                )
            elif (
                stated := self.entries(item.attributes).get("labels")
            ) is not None and item.info.type.name != "STR":
                pairs = zip(self.attribute(item, "labels"), self.attribute(stated, "names"))
                labels[name] = {code: label for code, label in pairs if label and not pd.isna(code)}
        stated_labels = (self.attribute(item, "label") for item in frame.value)
        keep_variable_labels(table, {name: str(one[0]) for name, one in zip(names, stated_labels) if one})
        if row_names and isinstance(row_names[0], str) and "row name" not in names:
            table.insert(0, "row name", row_names)
        return table, labels

    def column(self, item: RObject, size: int) -> Any:
        """None for anything but one plain value for each row."""
        kind = item.info.type.name
        if kind not in ("STR", *_VECTORS) or len(item.value) != size:
            return None
        if kind == "STR":
            return self._without_declared(
                item, pd.Series([self.text(one) for one in item.value], dtype="string")
            )
        classes = self.attribute(item, "class")
        absent = np.ma.getmaskarray(item.value)
        values = np.ma.getdata(item.value)
        if "integer64" in classes:
            whole = values.astype(np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == _MISSING_INTEGER64)
        if "factor" in classes:
            levels = self.attribute(item, "levels")
            words = np.array([None, *levels], dtype=object)[np.where(absent, 0, values)]
            return pd.Categorical(
                words, list(dict.fromkeys(one for one in levels if one is not None)), "ordered" in classes
            )
        numbers = np.where(absent, np.nan, values)
        if "Date" in classes or "POSIXct" in classes:
            seconds = numbers * (_SECONDS_PER_DAY if "Date" in classes else 1)
            return pd.to_datetime(np.where(np.isfinite(seconds), seconds, np.nan), unit="s", errors="coerce")
        if kind == "LGL":
            return pd.arrays.BooleanArray(values.astype(bool), absent)
        plain = pd.arrays.IntegerArray(values.astype(np.int32), absent) if kind == "INT" else numbers
        return self._without_declared(item, pd.Series(plain))

    def _without_declared(self, item: RObject, values: pd.Series) -> pd.Series:
        """haven keeps SPSS's missing values as they were, and lists them in attributes."""
        declared = values.isin(self.attribute(item, "na_values"))
        span = self.attribute(item, "na_range")
        if span:
            declared |= values.between(*span).fillna(False).astype(bool)
        return values.mask(declared) if declared.any() else values
