"""The tables of a study file, loaded: its units, any outcome units, their ties and the outcomes joined
to them.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.files.first_release import read_as_first_released
from netexp.files.readers import READER_OPTIONS
from netexp.inputs.checks import as_list, check_type
from netexp.inputs.labels import match_ids
from netexp.inputs.tables import (
    COLUMN_FACTS,
    column_name,
    folded_name,
    has_column,
)
from netexp.inputs.units import Units
from netexp.inputs.uses import recording_uses
from netexp.network import Network
from netexp.planning.supposed_units import Supposed
from netexp.study.guesses import warn_of_repeated_ids
from netexp.study.networks import NEEDS_NO_IDS, Ends, read_network
from netexp.study.rows import selected
from netexp.study.sections import check_keys, within
from netexp.study.sources import Sources, reader_of
from netexp.wording.counting import counted, some
from netexp.wording.messages import collecting, doubt

ROW_NUMBER = "row number"  # the id column that a table without one is given


class UnitTable:
    """A [units] or [outcome_units] section.

    Without an id column, the rows of its file are numbered from one.
    """

    def __init__(
        self,
        section: Mapping[str, Any],
        sources: Sources,
        network: Mapping[str, Any],
        keep_stray: bool = False,
    ) -> None:
        self._section, self._sources, stated = section, sources, section.get("id")
        check_type("id", stated, str | None, "the name of a column")
        friends = [] if "path" in network else as_list(network.get("targets", []))
        self._options: dict[str, Any] = {
            "ids": [stated, *friends] if stated else friends,
            "keep_stray": keep_stray,
        }
        table = sources.table(section, **self._options)
        self.id, self.is_numbered = stated or "id", False
        if stated is None and not self._has_ids(
            table, bool(network) and network.get("kind") not in NEEDS_NO_IDS
        ):
            self.id, self.is_numbered = ROW_NUMBER, True
        self.all_ids = pd.Index(self._numbered(table)[column_name(table, self.id, "id")])
        self.frame, steps = selected(table, section)
        self.steps = [f"{section['path']} has {counted(len(table), 'row')} of data.", *steps]
        with recording_uses():  # the experiment records the id
            self.units = Units(self.frame, self.id)
        if self.is_numbered:
            self.steps.append("No column is named as the id, so its rows are numbered from 1.")
            warn_of_repeated_ids(self.frame)

    @classmethod
    def of_supposed(cls, supposed: Supposed, sources: Sources) -> "UnitTable":
        table = cls.__new__(cls)
        table._sources = sources
        table.id = "id"
        table.is_numbered = False
        table.frame = supposed.units
        with recording_uses():
            table.units = Units(table.frame, table.id)
        table.all_ids = table.units.ids
        table.steps = [
            f"The units are supposed, not listed: {counted(supposed.clusters, 'cluster')} of "
            f"{supposed.size:,} on average."
        ]
        return table

    def _has_ids(self, table: pd.DataFrame, needed: bool) -> bool:
        if not has_column(table, "id"):
            if needed:
                raise NetexpError("id is missing. Name the column that holds the ids which the ties use.")
            return False
        if needed or "where" in self._section or table[column_name(table, "id", "id")].is_unique:
            return True
        doubt(
            "repeated_ids",
            "The column 'id' repeats some values, so it is not taken as the units' id, and each row counts "
            "as a unit.",
        )
        return False

    def _numbered(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.is_numbered:
            table[self.id] = np.arange(1, len(table) + 1)
        return table

    def other_readings(self) -> Iterator[Units]:
        """The same file as it may have been read when an assignment was drawn from it."""
        reader, path = reader_of(self._section), self._sources.path(self._section["path"])
        for read in (
            lambda: replace(reader, missing_codes=(), day_first=None).read(path, **self._options),
            lambda: read_as_first_released(reader, path, self.id),
        ):
            found = None
            with collecting(repeat=False), suppress(NetexpError):
                found = Units(self._numbered(read()), self.id)
            if found is not None:
                yield found

    def join(self, given: Any) -> None:
        """Add another table's columns, by id. Absent units get missing values."""
        section = given if isinstance(given, dict) else {"path": given}
        check_keys("data", section, ("path", "id", *READER_OPTIONS), ("path",))
        if self.is_numbered:
            raise NetexpError(
                "data is joined by id, but the units have none, and row numbers are no ids. Name their "
                "column as id in [units], or put the outcomes in their table."
            )
        id = section.get("id", self.id)
        other = Units(self._sources.table(section, ids=[id]), id)
        known = match_ids(other.ids, self.all_ids.dropna().unique())
        strangers = other.ids.delete(known[known >= 0])
        if len(strangers):
            raise NetexpError(
                f"{section['path']} has ids that the units lack: {some(strangers)}. Correct or remove those "
                "rows."
            )
        positions, frame, repeated = match_ids(other.ids, self.units.ids), self.frame, []
        matched = int(np.sum(positions >= 0))
        self.steps.append(
            f"{section['path']} has {counted(len(other), 'row')}, joined by id: {matched:,} of the "
            f"{len(positions):,} units have one."
        )
        for at, name in enumerate(other.frame.columns):
            if not has_column(frame, name) or self.units.column(name, "data").isna().all():
                own = next((column for column in frame if folded_name(column) == folded_name(name)), name)
                frame[own] = _at_rows(other.frame.iloc[:, at], positions)
                for kind in COLUMN_FACTS:
                    if name in other.frame.attrs.get(kind, {}):
                        frame.attrs.setdefault(kind, {})[own] = other.frame.attrs[kind][name]
            elif folded_name(name) != folded_name(id):
                repeated.append(name)
        if repeated:
            doubt(
                "repeated_columns",
                "{file} repeats the units' columns {columns:some}.",
                "Those of the units were used; rename the others.",
                file=section["path"],
                columns=repeated,
            )


class StudyTables:
    def __init__(self, sections: Mapping[str, Any], sources: Sources, keep_stray: bool = False) -> None:
        network = sections.get("network", {})
        self.network: Network | None = None
        self.is_supposed = "supposed" in sections
        with recording_uses() as self.columns:
            if self.is_supposed:
                with within("supposed"):
                    supposed = Supposed(**sections["supposed"])
                self.randomized = self.measured = UnitTable.of_supposed(supposed, sources)
                self.network = supposed.network
            else:
                with within("units"):
                    self.randomized = self.measured = UnitTable(
                        sections["units"], sources, network, keep_stray
                    )
            if "outcome_units" in sections:
                with within("outcome_units"):
                    self.measured = UnitTable(sections["outcome_units"], sources, network)
            if network:
                with within("network"):
                    self.network = read_network(network, sources, self.randomized.units, self.measured.units)
        self._data = sections.get("analysis", {}).get("data")
        self._sources = sources
        self._ties_path = network.get("path")

    @property
    def awaited_data(self) -> str | None:
        """The path of [analysis] data, if that file is not there yet."""
        name = self._data.get("path") if isinstance(self._data, dict) else self._data
        return name if isinstance(name, str) and not os.path.exists(self._sources.path(name)) else None

    def join_outcomes(self) -> None:
        """Add the columns of [analysis] data, once."""
        if self._data is not None:
            with within("analysis"):
                self.measured.join(self._data)
            self._data = None

    @property
    def steps(self) -> list[str]:
        """Sentences on how the rows were chosen and joined."""
        tables = dict.fromkeys([self.randomized, self.measured])
        return [*(step for table in tables for step in table.steps), *self._matched_ties]

    @cached_property
    def _matched_ties(self) -> list[str]:
        if self._ties_path is None or self.network is None or self.network._spread is not None:
            return []
        ids = self.network._ids
        known = Ends(self.measured.units, self.randomized.units).know(ids)
        return [f"{self._ties_path} names {counted(len(ids), 'id')}, of which {known.sum():,} match a unit."]


def _at_rows(column: pd.Series, positions: np.ndarray) -> Any:
    """The values at these rows, and missing ones for -1. Long integers stay exact, and short floats short."""
    rows = np.where(positions < 0, len(column), positions)
    if column.dtype.kind == "f":
        return column.reindex(rows).to_numpy()
    return column.astype(object).reindex(rows).infer_objects().to_numpy()
