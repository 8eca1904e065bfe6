"""A study's experiments under its designs, and the assignment and outcomes with which one was fielded."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.measurements import declared_outcomes
from netexp.errors import NetexpError, cause_of, unknown
from netexp.inputs.checks import as_list
from netexp.inputs.tables import has_column
from netexp.inputs.uses import recording_uses
from netexp.study import assignment as records
from netexp.study.declarations import DesignMaker, make_exposure, make_method, make_outcome
from netexp.study.hashes import Inputs
from netexp.study.sections import picked, within
from netexp.study.sources import Sources
from netexp.study.table_hints import warn_if_stepped
from netexp.study.tables import ROW_NUMBER, StudyTables
from netexp.wording.counting import show
from netexp.wording.messages import collecting, doubt
from netexp.wording.phrases import named, series

_LIST_THE_UNITS = "Replace [supposed] with [units] and any [network] once they are listed."


class NotFielded(NetexpError):
    """The study has no assignment or no outcomes yet."""


class Fielding:
    def __init__(self, sections: Mapping[str, Any], sources: Sources) -> None:
        self._sections = sections
        self._sources = sources
        self._analysis = sections.get("analysis", {})
        with within("exposure"):
            self._exposure = make_exposure(sections["exposure"]) if "exposure" in sections else None
        self._method = make_method(sections.get("method", "auto"))
        with collecting() as self.messages:
            self.tables = StudyTables(sections, sources)
        self._built: dict[tuple[str, Any], tuple[ExperimentData, dict[str, pd.Series]]] = {}

    def design_name(self, design: Any) -> str:
        names = list(self._sections["designs"])
        name = design or self._analysis.get("design") or (names[0] if len(names) == 1 else None)
        if name is None:
            raise NetexpError(
                f"Name the design, with --design or as design in [analysis]: one of {', '.join(names)}."
            )
        if name not in names:
            raise unknown("The design is", name, "the study has", names)
        return name

    def data(self, name: str) -> ExperimentData:
        """With the blocks and clusters in the record of the study's own assignment, if that is of this
        design.
        """
        source = self._analysis.get("assignment")
        record = records.read_record(self._sources.path(source)) if isinstance(source, str) else None
        return self._build(name, record)[0]

    def declared_outcomes(self) -> list[Any]:
        with within("analysis"):
            return [make_outcome(item) for item in as_list(self._analysis.get("outcomes", []))]

    def join_outcomes(self) -> None:
        if self.tables.awaited_data is not None:
            raise NotFielded(
                f"[analysis] data names {self.tables.awaited_data}, which is not there. Add it, or correct "
                f"its path."
            )
        self.tables.join_outcomes()

    def _build(
        self, name: str, record: Mapping[str, Any] | None
    ) -> tuple[ExperimentData, dict[str, pd.Series]]:
        declaration = self._sections["designs"][name]
        tables = self.tables
        stored = records.stored_labels(record, declaration)
        key = name, tuple(values.to_numpy().tobytes() for values in stored.values())
        if key not in self._built:
            units = tables.randomized
            measured = tables.measured
            maker = DesignMaker(units.frame, units.id, tables.network, self._sources, stored)
            options = picked(
                self._sections.get("units", {}) | self._sections.get("outcome_units", {}), ["population"]
            )
            options |= picked(self._sections.get("network", {}), ["unknown_ids"])
            if measured is not units:
                options |= {"outcome_units": measured.frame, "outcome_id": measured.id}
            with within(f"designs.{name}"), recording_uses() as columns:
                design = maker(declaration)
                data = ExperimentData.bind(
                    units.frame,
                    design,
                    self._exposure,
                    tables.network,
                    units.id,
                    method=self._method,
                    **options,
                )
                data = data.serving(design._named_contrasts(as_list(self._sections.get("contrasts", []))))
            used = (*data.origin.columns, *columns, *tables.columns)
            self._built[key] = (
                data.knowing(columns=tuple(use for use in used if use.name != ROW_NUMBER)),
                maker.labels,
            )
        data, labels = self._built[key]
        origin = {
            "title": self._sections.get("title"),
            "design_name": name,
            "is_guessed": name in self._sections["guessed"],
            "labels": self._sections.get("labels", {}),
            "of_rows": tuple(tables.steps),
            "messages": tuple(self.messages),
            "paths": tuple(self._sources.named(self._sections)),
        }
        return data.knowing(**origin), labels

    def draw(self, output: Path, name: str, seed: int) -> tuple[pd.Series, dict[Path, str | bytes]]:
        """A new assignment, and the texts of its file and its record."""
        if self.tables.is_supposed:
            raise NetexpError("The units are only supposed, so there is nobody to assign. " + _LIST_THE_UNITS)
        data, labels = self._build(name, None)
        units = self.tables.randomized
        arms = data.draw(seed)
        inputs = Inputs(units.units, data.setting)
        return arms, records.assignment_files(
            output, arms, units.id, inputs, name, self._sections["designs"][name], seed, labels
        )

    def outcomes(self) -> list[Any]:
        """The outcomes of [analysis], once all their columns are there."""
        if not self._analysis.get("outcomes"):
            raise NotFielded(
                "[analysis] needs assignment (a column, or a file from netexp assign) and outcomes. Add them."
            )
        outcomes = self.declared_outcomes()
        self.join_outcomes()
        table = self.tables.measured
        for name in (
            column for one in declared_outcomes(outcomes).values() for column in one._sources.values()
        ):
            if not has_column(table.frame, name) and table.awaits_assignment(name):
                continue
            if not has_column(table.frame, name):
                try:
                    table.require_derived(name)
                except NetexpError as error:
                    raise NotFielded(cause_of(error)) from error
                raise NotFielded(
                    str(unknown("[analysis] names the outcome", name, "the units have", table.frame.columns))
                )
            if table.units.column(str(name), "outcomes").isna().all():
                raise NotFielded(f"The outcome {show(name)} is empty. Fill it in.")
        return outcomes

    def fielded(self, design: str | None, assignment: Any) -> tuple[ExperimentData, Any]:
        """The experiment with its arms. `assignment` is a column or a file; by default the one in
        [analysis].
        """
        if self.tables.is_supposed:
            raise NotFielded("The units are only supposed, so nothing was fielded. " + _LIST_THE_UNITS)
        source = self._analysis.get("assignment") if assignment is None else os.fspath(assignment)
        if source is None:
            raise NotFielded(
                "[analysis] needs assignment (a column, or a file from netexp assign) and outcomes. Add them."
            )
        if isinstance(source, list):
            return self._from_columns(source, design)
        if (
            "data" in self._analysis
            and not has_column(self.tables.randomized.frame, source)
            and not self._is_file(source, assignment)
        ):
            self.join_outcomes()
        if has_column(self.tables.randomized.frame, source):
            return self._from_columns(source, design)
        if not self._is_file(source, assignment):
            if str(source).lower().endswith((".csv", ".dta")):
                raise NotFielded(
                    f"The assignment {show(source)} is not there. Draw it with netexp assign, or correct "
                    "its path."
                )
            columns = self.tables.randomized.frame.columns
            raise NotFielded(
                str(
                    unknown(
                        "The assignment is no file, and names the column", source, "the units have", columns
                    )
                )
            )
        return self._from_file(self._sources.path(source) if assignment is None else Path(source), design)

    def _from_columns(self, source: Any, design: str | None) -> tuple[ExperimentData, Any]:
        """`source` names a column of arms, or lists one for each factor."""
        frame = self.tables.randomized.frame
        name = self.design_name(design)
        kind = self._sections["designs"][name]["kind"]
        if isinstance(source, list) and (
            kind != "factorial" or not all(isinstance(one, str) for one in source)
        ):
            raise NetexpError(
                '[analysis] assignment lists several columns, which needs a design of kind = "factorial" '
                "with a factor for each. Or make one column of arms from them, with derive."
            )
        if not all(has_column(frame, one) for one in as_list(source)):
            self.join_outcomes()
        origin = (
            "The arms are those of the "
            + ("columns " if isinstance(source, list) else "column ")
            + series(named("column", one) for one in as_list(source))
            + ", so there is no record of the draw or its seed to verify."
        )
        is_stepped = kind != "switchback" and isinstance(source, str) and warn_if_stepped(frame, source)
        return self.data(name).knowing(of_assignment=(origin,), is_stepped=is_stepped), source

    def _is_file(self, source: Any, flag: Any) -> bool:
        return os.path.exists(self._sources.path(source) if flag is None else source)

    def _from_file(self, path: Path, design: str | None) -> tuple[ExperimentData, Any]:
        record = records.read_record(path)
        arms = records.read_arms(path, self.tables.randomized.id)
        if records.odd_ids(arms, self.tables.randomized.units):
            self._restore_stray_rows(arms, path)
        table = self.tables.randomized
        arms = records.in_order(arms, table.units, path)
        name = self.design_name(design or self._analysis.get("design") or (record or {}).get("design"))
        data, labels = self._build(name, record)
        declaration = self._sections["designs"][name]
        data = data.that_drew(arms.to_numpy())
        origin = f"The arms are those of {path.name}, which has no record to verify."
        if record is None:
            doubt(
                "no_record",
                "{file} has no record beside it, so the inputs could not be checked against those it was "
                "drawn from.",
                file=path.name,
            )
        else:
            inputs = Inputs(table.units, data.setting)
            verifies = records.warn_of_changes(
                path, record, arms, inputs, table.other_readings(), name, declaration
            )
            verdict = (
                "verifies: the inputs are those of the draw"
                if verifies
                else "does not verify: some inputs have changed"
            )
            origin = f"{path.name} was drawn with the seed {record['seed']}. Its record {verdict}."
        if labels and not records.stored_labels(record, declaration):
            _require_same_labels(data, arms, path, list(labels))
        return data.knowing(of_assignment=(origin,)), arms.to_numpy()

    def _restore_stray_rows(self, arms: pd.Series, path: Path) -> None:
        """An earlier release gave an arm even to a total or a note, and such a row is then part of the
        design.
        """
        try:
            with collecting(repeat=False):
                whole = StudyTables(self._sections, self._sources, keep_stray=True)
        except NetexpError:
            return
        if not records.odd_ids(arms, whole.randomized.units):
            self.tables = whole
            self._built = {}
            doubt(
                "stray_rows_kept",
                "{file} gives an arm to rows that look like totals or notes, so they were kept as units.",
                file=path.name,
            )


def _require_same_labels(data: ExperimentData, arms: pd.Series, path: Path, keys: list[str]) -> None:
    try:
        data.states(arms.to_numpy())
    except NetexpError as error:
        what = " and ".join(key.removeprefix("base.") for key in keys)
        raise NetexpError(
            cause_of(error)
            + f" No record of {path.name} holds its {what}, so they were computed again, and that can "
            "come out otherwise on another processor or with another version of netexp or networkx. Where "
            f"it was drawn, save the labels as a column of the units, and name that column as {what} in the "
            "design."
        ) from error
