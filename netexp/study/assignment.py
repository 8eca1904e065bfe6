"""The assignment file, and the record beside it of how it was drawn and from what."""

import itertools
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp._version import __version__
from netexp.errors import NetexpError
from netexp.files.csv_output import csv_text, from_csv_text
from netexp.files.decoding import decode, read_bytes
from netexp.files.readers import Reader
from netexp.files.stata_output import stata_bytes, stata_name
from netexp.inputs.labels import label_texts, match_ids
from netexp.inputs.tables import column_name
from netexp.inputs.units import Units, check_ids
from netexp.runtime.provenance import commit
from netexp.study.hashes import Inputs
from netexp.study.sources import record_path
from netexp.wording.counting import some
from netexp.wording.messages import doubt

FORMAT_VERSION = 2
_OTHER_FORMATS = (".xlsx", ".xls", ".dta", ".parquet", ".gz", ".json", ".toml", ".sav", ".rds", ".html")
_RECORD = {"format_version": int, "design": str, "declaration": dict, "seed": int, "hashes": dict}


def assignment_files(
    path: Path,
    arms: pd.Series,
    id: str,
    inputs: Inputs,
    design: str,
    declaration: Mapping[str, Any],
    seed: int,
    labels: Mapping[str, pd.Series],
) -> dict[Path, str | bytes]:
    """The texts of the file and its record.

    `labels` has the blocks and clusters that were computed for it.
    """
    frame = inputs.units.frame
    order = inputs.units.order
    single = ~frame.columns.map(lambda name: str(name).casefold()).duplicated(keep=False)
    known = [
        name for name in frame.columns[single] if frame[name].notna().any()
    ]  # empty ones await the outcomes
    stored = {key: inputs.units.column(values, key).iloc[order].tolist() for key, values in labels.items()}
    record = {
        "format_version": FORMAT_VERSION,
        "netexp_version": __version__,
        "netexp_commit": commit(),
        "numpy_version": np.__version__,
        "design": design,
        "declaration": declaration,
        "seed": seed,
        "hashes": inputs.hashes(arms, known),
        "labels": stored and {"ids": label_texts(inputs.units.ids[order]).tolist()} | stored,
    }
    beside = {
        name: values
        for name, values in inputs.setting.scheme.columns_of(arms).items()
        if name not in (id, "arm")
    }
    table = arms.to_frame().assign(**beside).iloc[order].rename_axis(id).reset_index()
    content = stata_bytes(table) if is_stata(path) else csv_text(table)
    return {path: content, record_path(path): json.dumps(record, indent=2, ensure_ascii=False) + "\n"}


def is_stata(path: Path) -> bool:
    return path.suffix.lower() == ".dta"


def require_csv_name(path: Path) -> None:
    if path.suffix.lower() in _OTHER_FORMATS:
        raise NetexpError(f"This is written as CSV, so name it {path.with_suffix('.csv')}.")


def stored_labels(record: Mapping[str, Any] | None, declaration: Mapping[str, Any]) -> dict[str, pd.Series]:
    """The blocks and clusters in a record, by id, if it is a record of this design."""
    if record is None or record["declaration"] != declaration or not record.get("labels"):
        return {}
    ids = pd.Index(record["labels"]["ids"], dtype=object, name="unit id")
    return {key: pd.Series(values, ids) for key, values in record["labels"].items() if key != "ids"}


def _has_whole_labels(labels: Any) -> bool:
    return isinstance(labels, dict) and all(
        isinstance(values, list)
        and isinstance(labels.get("ids"), list)
        and len(values) == len(labels["ids"])
        and all(isinstance(value, str | int) for value in values)
        for values in labels.values()
    )


def read_record(path: Path) -> dict[str, Any] | None:
    """The record beside an assignment file, if it has one."""
    beside = record_path(path)
    if not os.path.exists(beside):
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
    if (
        not whole
        or not isinstance(record["hashes"].get("columns"), dict)
        or not _has_whole_labels(record.get("labels", {}))
    ):
        raise NetexpError(
            f"{beside} is damaged. Restore it, or remove it to analyze without checking the inputs."
        )
    return record


def read_arms(path: Path, id: str) -> pd.Series:
    """The arms of an assignment file, by id."""
    table = Reader().read(path, [id, "arm"], keep_stray=True).rename(columns=from_csv_text)
    if is_stata(path):
        table = table.rename(columns={stata_name(id): id})
    ids, arms = (table[column_name(table, name, f"The assignment file {path}")] for name in (id, "arm"))
    ids, arms = (
        column if column.dtype.kind in "iu" or is_stata(path) else column.map(from_csv_text)
        for column in (ids, arms)
    )
    check_ids(pd.Index(ids), str(path))
    return arms.set_axis(pd.Index(ids))


def odd_ids(arms: pd.Series, units: Units) -> list[Any]:
    """The ids that only the assignment has, or only the units."""
    positions = match_ids(arms.index, units.ids)
    return [*units.ids[positions < 0], *arms.index.delete(positions[positions >= 0])]


def in_order(arms: pd.Series, units: Units, path: Path) -> pd.Series:
    odd = odd_ids(arms, units)
    if odd:
        raise NetexpError(
            f"The units have changed since {path} was drawn: it and the table of units differ in the ids "
            f"{some(odd)}. "
            'Keep a row for every randomized unit, and no other; missing = "drop" allows for lost outcomes.'
        )
    return arms.iloc[match_ids(arms.index, units.ids)].set_axis(units.ids)


def warn_of_changes(
    path: Path,
    record: Mapping[str, Any],
    arms: pd.Series,
    inputs: Inputs,
    other_readings: Iterable[Units],
    design: str,
    declaration: Mapping[str, Any],
) -> bool:
    """Return whether the record verifies. A column counts as changed only if no earlier way of reading its
    file gives the recorded hash.
    """
    then = record["hashes"]
    inputs = replace(inputs, version=record["format_version"])
    if "draws" in then and record["declaration"] == declaration and then["draws"] != inputs.of_draws():
        raise NetexpError(
            f"The design's file of draws is not the one that {path.name} was drawn from, so its "
            f"probabilities would be wrong. Restore that file."
        )
    changed = []
    if then.get("ties") != inputs.of_ties():
        changed.append("the ties")
    if not inputs.fits(arms, then.get("assignment")):
        changed.append("the arms in the file itself")
    columns = list(then["columns"])
    for units in itertools.chain([inputs.units], other_readings):
        columns = [name for name in columns if not inputs.has(units, name, then["columns"][name])]
        if not columns:
            break
    if columns:
        changed.append(f"the units' columns {some(columns)}")
    if record["declaration"] != declaration:
        changed.append(f"the design (it was {record['design']!r}, and {design!r} is declared otherwise)")
    if changed:
        doubt(
            "inputs_changed",
            "The inputs have changed since {file} was drawn: {changes}.",
            "The results hold only if the design analyzed is the one that was fielded.",
            file=path.name,
            changes="; ".join(changed),
        )
    return not changed
