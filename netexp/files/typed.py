"""Formats whose columns have types of their own: Parquet, Stata, SPSS, SAS and R."""

import io
import re
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError, SeveralTables, unknown
from netexp.files.decoding import reading, require_size
from netexp.inputs.labels import plain_text
from netexp.inputs.tables import MISSING_WORDS, VALUE_LABELS, VARIABLE_LABELS, from_arrow
from netexp.wording.counting import show

Labels = dict[Any, Mapping[float, str]]  # for each column, the label of each code
_SAS = b"\0" * 12 + b"\xc2\xea\x81\x60"


def read_typed(data: bytes, path: Path, sheet: str | None) -> tuple[pd.DataFrame, Labels] | None:
    """The table with its codes, and its value labels; None if the file is in none of these formats."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries remark on classes and encodings that they cope with
        if data[:4] == b"PAR1":
            return _tidied(read_parquet(io.BytesIO(data), path)), {}
        if data.startswith(b"<stata_dta>") or (
            ".dta" in path.name.lower() and data[1:3] in (b"\x01\x01", b"\x02\x01")
        ):
            table, labels = _stata(data, path)
        elif data[:4] in (b"$FL2", b"$FL3") or data.startswith(_SAS):
            table, labels = _spss_or_sas(data, path)
        elif re.match(rb"RD[XAB][23]\n|X\n\0\0\0|A\n[23]\n", data):
            table, labels = _from_r(data, path, sheet), {}
        else:
            return None
    return _tidied(table), {str(name).strip(): found for name, found in labels.items() if found}


def with_value_labels(table: pd.DataFrame, labels: Labels, shown: bool) -> pd.DataFrame:
    """Keep each label's code in the table's attributes.

    If `shown`, a fully labelled column gets its labels.
    """
    kept = {}
    for name, of_code in labels.items():
        if list(table.columns).count(name) != 1 or table[name].dtype.kind not in "iuf":
            continue
        codes = {label.strip(): float(code) for code, label in of_code.items()}
        kept[name], used = codes, table[name].dropna().unique()
        whole = len(codes) == len(of_code) and all(code in of_code for code in used)
        if shown and whole and not _is_a_count([(code, of_code[code].strip()) for code in used]):
            table[name] = table[name].map({code: label for label, code in codes.items()}).astype(object)
    if kept:
        table.attrs[VALUE_LABELS] = kept
    return table


def _is_a_count(labelled: list[tuple[float, str]]) -> bool:
    """Whether the labels only repeat their codes, but for words such as None."""
    return all(label == plain_text(code) or label.casefold() in MISSING_WORDS for code, label in labelled)


def read_parquet(source: Any, path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with reading(path, "Parquet"):
        file = parquet.ParquetFile(source)
        stored = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
        require_size(max(stored, 4 * file.metadata.num_rows * file.metadata.num_columns), path)
        table = from_arrow(file.read(use_threads=False))
        return table.reset_index(drop=table.index.names == [None] or table.index.name in table.columns)


def _keep_variable_labels(table: pd.DataFrame, labels: Mapping[str, str | None]) -> None:
    stated = {name.strip(): label.strip() for name, label in labels.items() if label and label.strip()}
    if stated:
        table.attrs[VARIABLE_LABELS] = stated


def _stata(data: bytes, path: Path) -> tuple[pd.DataFrame, Labels]:
    """pandas keeps Stata's short floats short, so that ids that they rounded are noticed."""
    with (
        reading(path, "Stata"),
        pd.io.stata.StataReader(io.BytesIO(data), convert_categoricals=False) as file,
    ):
        table, sets = file.read(), file.value_labels()
        names = getattr(file, "_lbllist", table.columns)  # pandas does not tell otherwise which set is whose
        _keep_variable_labels(table, file.variable_labels())
        return table, {column: sets.get(name, {}) for column, name in zip(table.columns, names)}


def _spss_or_sas(data: bytes, path: Path) -> tuple[pd.DataFrame, Labels]:
    import pyreadstat

    is_sas = data.startswith(_SAS)
    with reading(path, "SAS" if is_sas else "SPSS"), tempfile.TemporaryDirectory(prefix="netexp-") as folder:
        (copy := Path(folder, "table")).write_bytes(data)  # the file itself may be compressed
        table, facts = (pyreadstat.read_sas7bdat if is_sas else pyreadstat.read_sav)(str(copy))
        _keep_variable_labels(table, facts.column_names_to_labels)
        return table, dict(facts.variable_value_labels)


def _from_r(data: bytes, path: Path, name: str | None) -> pd.DataFrame:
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
    if name is not None and name not in tables:
        raise unknown("sheet is", name, f"the data frames of {path} are", tables)
    if not tables:
        raise NetexpError(f"{path} is an R file without a data frame. In R, save the table as one.")
    if name is None and len(tables) > 1:
        raise SeveralTables(f"{path} holds the data frames {show(list(tables))}.")
    table = tables[name or next(iter(tables))]
    return table.reset_index(drop=table.index.dtype.kind in "iu", names="row name")


def _tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Typed formats need only their stray spaces and empty rows removed."""
    table = table.rename(columns=lambda name: str(name).strip())
    for at, dtype in enumerate(table.dtypes):
        if (
            not isinstance(dtype, pd.CategoricalDtype)
            and pd.api.types.infer_dtype(table.iloc[:, at]) == "string"
        ):
            text = table.iloc[:, at].str.strip()
            table.isetitem(at, text.mask((text == "").fillna(False).astype(bool)))
    return table.dropna(how="all").reset_index(drop=True)
