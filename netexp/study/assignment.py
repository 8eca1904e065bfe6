"""The assignment file, and the record beside it of how it was drawn and from what."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._version import __version__
from netexp.errors import NetexpError, some, warn
from netexp.files.csv_output import csv_text, from_csv_text
from netexp.files.decoding import decode, read_bytes
from netexp.files.readers import read_table
from netexp.inputs.labels import label_texts, match_ids
from netexp.inputs.tables import as_numbers, column_name, has_column
from netexp.inputs.units import Units, check_ids

FORMAT_VERSION = 1
_RECORD = {"format_version": int, "design": str, "declaration": dict, "seed": int, "hashes": dict}


def record_path(path: Path) -> Path:
    return path.with_name(path.name + ".record.json")


@dataclass(frozen=True, eq=False)
class Inputs:
    """Hashes are of values in the order of the ids, so sorting or resaving a table changes none."""

    units: Units
    adjacency: sparse.csr_array | None

    def hashes(self, arms: pd.Series, columns: Any) -> dict[str, Any]:
        texts = label_texts(self.units.ids).to_numpy(dtype=str)
        order = np.argsort(texts, kind="stable")
        present = [name for name in columns if has_column(self.units.frame, name)]
        return {
            "ids": _digest("\n".join(texts[order]).encode()),
            "ties": None if self.adjacency is None else self._ties(np.argsort(order)),
            "assignment": _of_values(arms.iloc[order]),
            "columns": {
                str(name): _of_values(self.units.column(name, "The record").iloc[order]) for name in present
            },
        }

    def _ties(self, rank: np.ndarray) -> str:
        assert self.adjacency is not None
        ties = self.adjacency.tocoo()
        return _digest(np.sort(rank[ties.row].astype("<i8") * len(rank) + rank[ties.col]).tobytes())


def _digest(data: bytes) -> str:
    return "sha256:" + hashlib.sha256(data).hexdigest()


def _of_values(values: pd.Series) -> str:
    try:
        spelled = [
            "" if np.isnan(number) else f"{number + 0.0:.14g}" for number in as_numbers(values, "").tolist()
        ]
    except NetexpError:
        spelled = list(label_texts(values.astype(object).where(values.notna(), "").astype(str)))
    return _digest("\n".join(spelled).encode())


def assignment_files(
    path: Path,
    arms: pd.Series,
    id: str,
    inputs: Inputs,
    design: str,
    declaration: Mapping[str, Any],
    seed: int,
) -> dict[Path, str]:
    """The texts of the file and its record."""
    if path.suffix.lower() in (".xlsx", ".xls", ".dta", ".parquet", ".gz", ".json", ".toml"):
        raise NetexpError(f"The assignment is written as CSV, so name it {path.with_suffix('.csv')}.")
    frame = inputs.units.frame
    single = ~frame.columns.map(lambda name: str(name).casefold()).duplicated(keep=False)
    known = [
        name for name in frame.columns[single] if frame[name].notna().any()
    ]  # empty ones await the outcomes
    record = {
        "format_version": FORMAT_VERSION,
        "netexp_version": __version__,
        "numpy_version": np.__version__,
        "design": design,
        "declaration": declaration,
        "seed": seed,
        "hashes": inputs.hashes(arms, known),
    }
    table = arms.iloc[inputs.units.order].rename_axis(id).reset_index()
    return {path: csv_text(table), record_path(path): json.dumps(record, indent=2, ensure_ascii=False) + "\n"}


def read_record(path: Path) -> dict[str, Any] | None:
    """The record beside an assignment file, if it has one."""
    beside = record_path(path)
    if not beside.exists():
        return None
    try:
        record = json.loads(decode(read_bytes(beside), beside))
    except (ValueError, RecursionError):
        record = None
    version = record.get("format_version") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NetexpError(
            f"{beside} has the format version {version}, which a later netexp wrote. Upgrade netexp."
        )
    whole = isinstance(record, dict) and all(
        isinstance(record.get(key), kind) for key, kind in _RECORD.items()
    )
    if not whole or not isinstance(record["hashes"].get("columns"), dict):
        raise NetexpError(
            f"{beside} is damaged. Restore it, or remove it to analyze without checking the inputs."
        )
    return record


def read_assignment(path: Path, id: str, units: Units) -> pd.Series:
    """Arms in the order of the units."""
    table = read_table(path, ids=[id, "arm"]).rename(columns=from_csv_text)
    ids, arms = (
        table[column_name(table, name, f"The assignment file {path}")].map(from_csv_text)
        for name in (id, "arm")
    )
    check_ids(pd.Index(ids), str(path))
    positions = match_ids(pd.Index(ids), units.ids)
    if (positions < 0).any() or len(positions) != len(ids):
        odd = [*units.ids[positions < 0], *pd.Index(ids).delete(positions[positions >= 0])]
        raise NetexpError(
            f"The units have changed since {path} was drawn: it and the table of units differ in the ids "
            f"{some(odd)}. "
            'Keep a row for every randomized unit, and no other; missing = "drop" allows for lost outcomes.'
        )
    return arms.iloc[positions].set_axis(units.ids)


def warn_of_changes(
    path: Path,
    record: Mapping[str, Any],
    arms: pd.Series,
    inputs: Inputs,
    design: str,
    declaration: Mapping[str, Any],
) -> None:
    then = record["hashes"]
    now = inputs.hashes(arms, then["columns"])
    changed = [
        text
        for key, text in (("ties", "the ties"), ("assignment", "the arms in the file itself"))
        if then.get(key) != now[key]
    ]
    columns = [name for name, digest in then["columns"].items() if now["columns"].get(name) != digest]
    changed += [f"the units' columns {some(columns)}"] * bool(columns)
    changed += [f"the design (it was {record['design']!r}, and {design!r} is declared otherwise)"] * (
        record["declaration"] != declaration
    )
    if changed:
        warn(
            f"The inputs have changed since {path.name} was drawn: {'; '.join(changed)}. "
            "The results hold only if the design analyzed is the one that was fielded."
        )
