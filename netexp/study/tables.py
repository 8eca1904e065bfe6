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
    MADE_FROM,
    column_name,
    folded_name,
    has_column,
)
from netexp.inputs.units import Units
from netexp.inputs.uses import recording_uses
from netexp.network import Network
from netexp.planning.supposed_units import Supposed
from netexp.study.derived import Context, Recipe
from netexp.study.guesses import warn_of_repeated_ids
from netexp.study.networks import NEEDS_NO_IDS, Ends, read_network
from netexp.study.rows import at_rows, filtered, widened
from netexp.study.sections import check_keys, within
from netexp.study.sources import Sources, reader_of
from netexp.wording.counting import counted, show, some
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
        self._section = section
        self._sources = sources
        stated = section.get("id")
        check_type("id", stated, str | None, "the name of a column")
        friends = [] if "path" in network else as_list(network.get("targets", []))
        self._options: dict[str, Any] = {
            "ids": [stated, *friends] if stated else friends,
            "keep_stray": keep_stray,
        }
        table = sources.table(section, **self._options)
        self.id = stated or "id"
        self.is_numbered = False
        if stated is None and not self._has_ids(
            table, bool(network) and network.get("kind") not in NEEDS_NO_IDS
        ):
            self.id = ROW_NUMBER
            self.is_numbered = True
        self.steps = [f"{section['path']} has {counted(len(table), 'row')} of data."]
        self.all_ids = pd.Index(self._numbered(table)[column_name(table, self.id, "id")])
        where = section.get("where", {})
        derive = section.get("derive", {})
        check_type("where", where, dict, 'a table such as { site = 0, age = ">=18" }')
        check_type("derive", derive, dict, "a table of columns to make")
        if "wave" in section:
            if self.is_numbered:
                raise NetexpError("wave needs id, the column that says whose row each one is.")
            of_waves = {
                name: test
                for name, test in where.items()
                if folded_name(name) == folded_name(section["wave"])
            }
            table = widened(
                filtered(table, of_waves, self.steps), self.id, section["wave"], self.steps, keep_single=True
            )
            where = {name: test for name, test in where.items() if name not in of_waves}
        self.frame = filtered(
            table, {name: test for name, test in where.items() if name not in derive}, self.steps
        )
        self.pending = [Recipe(name, recipe) for name, recipe in derive.items()]
        self.derive(Context())
        for recipe in self.pending:
            if recipe.name in where:
                self.require_derived(recipe.name)
        self.frame = filtered(
            self.frame, {name: test for name, test in where.items() if name in derive}, self.steps
        )
        with recording_uses():  # the experiment records the id
            self.units = Units(self.frame, self.id)
        for given in as_list(section.get("data", [])):
            self.join(given)
        if self.is_numbered:
            self.steps.append("No column is named as the id, so its rows are numbered from 1.")
            warn_of_repeated_ids(self.frame)

    @classmethod
    def of_supposed(cls, supposed: Supposed, sources: Sources) -> "UnitTable":
        table = cls.__new__(cls)
        table._sources = sources
        table.id = "id"
        table.is_numbered = False
        table.pending = []
        table.frame = supposed.units
        with recording_uses():
            table.units = Units(table.frame, table.id)
        table.all_ids = table.units.ids
        table.steps = [
            f"The units are supposed, not listed: {counted(supposed.clusters, 'cluster')} of "
            f"{supposed.size:,} on average."
        ]
        return table

    def derive(self, context: Context) -> None:
        """Make those computed columns that can be made by now. Those that go by an assignment are made anew
        for each.
        """
        waiting: list[Recipe] = []
        for recipe in self.pending:
            made = self.frame.attrs.get(MADE_FROM, {})
            if has_column(self.frame, recipe.name) and recipe.name not in made:
                raise NetexpError(
                    f"derive makes the column {show(recipe.name)}, which the table has already. Choose "
                    f"another name."
                )
            is_ready = recipe.is_ready(self.frame, context)
            if is_ready and (sentence := recipe.add_to(self.frame, context)) not in self.steps:
                self.steps.append(sentence)
            if not is_ready or recipe.needs_assignment or any(one.name in recipe.sources for one in waiting):
                waiting.append(recipe)
        self.pending = waiting

    def awaits_assignment(self, name: Any) -> bool:
        """Whether this is a computed column that lacks nothing but the comparison level."""
        recipe = next((one for one in self.pending if folded_name(one.name) == folded_name(name)), None)
        return recipe is not None and all(
            has_column(self.frame, one) or self.awaits_assignment(one) for one in recipe.sources
        )

    def require_derived(self, name: Any) -> None:
        """Raise, with the cause, if this is a computed column that could not be made."""
        for recipe in self.pending:
            if folded_name(recipe.name) == folded_name(name) and not has_column(self.frame, name):
                for source in recipe.sources:
                    self.require_derived(source)
                    column_name(self.frame, source, f"derive.{recipe.name}")
                raise NetexpError(
                    f"derive.{recipe.name} cannot be made yet. Say whose mean and spread serve, as with "
                    f"among = {{}} for all rows."
                )

    def _has_ids(self, table: pd.DataFrame, needed: bool) -> bool:
        if not has_column(table, "id"):
            if needed:
                raise NetexpError("id is missing. Name the column that holds the ids which the ties use.")
            return False
        if (
            needed
            or self._section.keys() & {"where", "wave"}
            or table[column_name(table, "id", "id")].is_unique
        ):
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
        reader = reader_of(self._section)
        path = self._sources.path(self._section["path"])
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
        check_keys("data", section, ("path", "id", "on", "where", "wave", *READER_OPTIONS), ("path",))
        if self.is_numbered and "on" not in section:
            raise NetexpError(
                "data is joined by id, but the units have none, and row numbers are no ids. Name their "
                "column as id in [units], or put the outcomes in their table."
            )
        id = section.get("id", section.get("on", self.id))
        check_type("The id of data", id, str, "the name of a column")
        check_type("where", section.get("where", {}), dict, "a table such as { round = 2 }")
        table = self._sources.table(section, ids=[id])
        steps: list[str] = []
        rows = counted(len(table), "row")
        table = filtered(table, section.get("where", {}), steps)
        if "wave" in section:
            table = widened(table, id, section["wave"], steps, keep_single=False)
        given_ids = table[column_name(table, id, "id")].dropna()
        if not given_ids.is_unique:
            raise NetexpError(
                f"{section['path']} has duplicate ids: {some(given_ids[given_ids.duplicated()].unique())}. "
                f"Name the column that tells their rows apart as wave, or keep one with where."
            )
        other = Units(table, id)
        if "on" in section:
            codes, keys = pd.factorize(self.units.column(section["on"], "on", "category"))
            positions = np.append(match_ids(other.ids, pd.Index(keys)), -1)[codes]
        else:
            known = match_ids(other.ids, self.all_ids.dropna().unique())
            strangers = other.ids.delete(known[known >= 0])
            if len(strangers):
                raise NetexpError(
                    f"{section['path']} has ids that the units lack: {some(strangers)}. Correct or remove "
                    f"those rows."
                )
            positions = match_ids(other.ids, self.units.ids)
        matched = int(np.sum(positions >= 0))
        if not matched:
            raise NetexpError(f"No row of {section['path']} matches a unit. Check its column {show(id)}.")
        self.steps.append(
            f"{section['path']} has {rows}, joined by {section.get('on', 'id')}: {matched:,} of the "
            f"{len(positions):,} units have one."
        )
        self.steps += steps
        frame = self.frame
        repeated = []
        for at, name in enumerate(other.frame.columns):
            if not has_column(frame, name) or self.units.column(name, "data").isna().all():
                own = next((column for column in frame if folded_name(column) == folded_name(name)), name)
                frame[own] = at_rows(other.frame.iloc[:, at], positions)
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
            self._data = as_list(sections.get("analysis", {}).get("data", []))
            self.derive()
        self._sources = sources
        self._ties_path = network.get("path")

    @property
    def awaited_data(self) -> str | None:
        """A path in [analysis] data whose file is not there yet."""
        names = (one.get("path") if isinstance(one, dict) else one for one in self._data)
        return next(
            (
                name
                for name in names
                if isinstance(name, str) and not os.path.exists(self._sources.path(name))
            ),
            None,
        )

    def derive(self, comparison: tuple[str, np.ndarray] | None = None) -> None:
        """`comparison` is over the measured units."""
        for table in dict.fromkeys([self.randomized, self.measured]):
            with within("units" if table is self.randomized else "outcome_units"):
                table.derive(
                    Context(table.units.ids, self.network, comparison if table is self.measured else None)
                )
                if not self._data:  # nothing more can come, so a source that is not there is misspelt
                    for recipe in table.pending:
                        if recipe.kind == "dummies":
                            table.require_derived(recipe.name)

    def join_outcomes(self) -> None:
        """Add the columns of [analysis] data, once."""
        with recording_uses() as columns:
            while self._data:
                with within("analysis"):
                    self.measured.join(self._data[0])
                del self._data[0]
            self.derive()
        self.columns += columns

    @property
    def steps(self) -> list[str]:
        """Sentences on how the rows were chosen and joined."""
        tables = dict.fromkeys([self.randomized, self.measured])
        return [*(step for table in tables for step in table.steps), *self._matched_ties]

    @cached_property
    def _matched_ties(self) -> list[str]:
        if self._ties_path is None or self.network is None or self.network._lazy is not None:
            return []
        ids = self.network._ids
        known = Ends(self.measured.units, self.randomized.units).know(ids)
        return [f"{self._ties_path} names {counted(len(ids), 'id')}, of which {known.sum():,} match a unit."]
