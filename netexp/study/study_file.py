"""A study file, read once: each of its sections as a request, for every command and for the report."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from netexp.analysis.account import check, is_filled
from netexp.analysis.data import ExperimentData
from netexp.analysis.path import Fielded, comparison_group
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Options, Request
from netexp.analysis.settling import settle, settle_fielded
from netexp.designs.base import Design
from netexp.errors import NetexpError, cause_of
from netexp.inference.hypothesis import Hypothesis
from netexp.inputs.checks import as_list
from netexp.planning.goal import Goal, planned_for
from netexp.results import Check, keeping_warnings
from netexp.study.declarations import check_design, make_contrasts, make_estimators, named_by_design
from netexp.study.fielding import Fielding, NotFielded
from netexp.study.sections import OPTIONS, picked, read_sections, within
from netexp.study.sources import Sources, guard
from netexp.study.supposed import read_goal
from netexp.study.table_hints import point_at_weights
from netexp.wording.messages import collecting, doubt, note

DEFAULT_DRAWS = 1_000


class StudyFile:
    def __init__(self, path: Path) -> None:
        self._sources = Sources(path)
        self._sections = read_sections(path)
        self.designs = tuple(self._sections["designs"])
        for name, table in self._sections["designs"].items():
            check_design(f"[designs.{name}]", table)
        self.contrasts = self.contrasts_of({})
        self.fielding = Fielding(self._sections, self._sources)

    def section(self, name: str, **given: Any) -> dict[str, Any]:
        """A section's keys, with those that a command's own arguments replace."""
        return self._sections.get(name, {}) | {
            key: value for key, value in given.items() if value is not None
        }

    def contrasts_of(self, section: Mapping[str, Any], data: ExperimentData | None = None) -> Any:
        """A section's own contrasts, or else the study's."""
        given = make_contrasts(section.get("contrasts", self._sections.get("contrasts", [])))
        if data is None:
            return named_by_design(given, self._sections["designs"])
        return named_by_design(given, self._sections["designs"], data.design, data.setting.scheme)

    @property
    def options(self) -> Options:
        with within("analysis"):
            return Options(**picked(self.section("analysis"), OPTIONS))

    def request(self, data: ExperimentData) -> Request:
        """What [analysis] asks for."""
        section = self.section("analysis")
        with within("analysis"):
            estimators = make_estimators(section["estimators"]) if "estimators" in section else None
            return Request(
                self.contrasts_of(section, data),
                self.fielding.declared_outcomes() or None,
                estimators,
                section.get("covariates", ()),
                self.options,
                section.get("by") or None,
                _primary(section, estimators),
            )

    def fielded(self, design: str | None = None, assignment: Any = None, *, measured: bool = True) -> Fielded:
        """The analysis of the fielded study. Unless it need not be `measured` yet, its outcomes must be
        there.
        """
        if measured:
            self.fielding.outcomes()  # their absence is the first thing to report
        data, arms = self.fielding.fielded(design, assignment)
        if measured:
            self.fielding.outcomes()  # the tables may have been read again for an earlier release's record
        data = self._with_comparison(data, arms)
        for recipe in self.fielding.tables.measured.pending if measured else ():
            with within("units"):
                self.fielding.tables.measured.require_derived(recipe.name)
        return Fielded(data, self.request(data), arms)

    def _with_comparison(self, data: ExperimentData, arms: Any) -> ExperimentData:
        """Make the columns that are standardized by the level which the first contrast compares with."""
        tables = self.fielding.tables
        if any(recipe.needs_assignment for recipe in tables.measured.pending):
            with within("analysis"), collecting(repeat=False):
                comparison = comparison_group(
                    *settle_fielded(data, Request(self.request(data).contrasts), arms)
                )
            tables.derive(comparison)
        return data.knowing(of_rows=tuple(tables.steps))

    def as_it_stands(self, data: ExperimentData) -> Request:
        """The request, less the columns that are not in the tables yet."""
        request = self.request(data)
        covariates = as_list(request.covariates)
        awaited = tuple(
            name for name in covariates if isinstance(name, str) and not is_filled(data.measured, name)
        )
        if awaited:
            doubt(
                "awaited_columns",
                "The covariates {columns:some} are not in the tables yet.",
                "Check their names, or add them before the analysis.",
                columns=awaited,
            )
        request = replace(
            request, covariates=[name for name in covariates if name not in awaited], awaited=awaited
        )
        options = request.options
        absent = {
            key: default
            for key, default in (("weights", None), ("moderators", ()), ("hidden_ties", None))
            if not all(is_filled(data.measured, name) for name in as_list(getattr(options, key) or []))
        }
        for key in absent:
            doubt(
                "awaited_columns",
                "The {key} {columns:some} are not in the tables yet.",
                "Check their names, or add them before the analysis.",
                key=key,
                columns=as_list(getattr(options, key)),
            )
        request = request.with_options(**absent)
        if request.by is None or all(is_filled(data.measured, name) for name in as_list(request.by)):
            return request
        doubt(
            "awaited_columns",
            "The subgroups of {columns:some} are not in the tables yet.",
            "Check their names, or add them before the analysis.",
            columns=as_list(request.by),
        )
        return replace(request, by=None)

    @property
    def planned_design(self) -> str | None:
        return self.section("analysis").get("design")

    @keeping_warnings
    def check(self, design: str | None = None, assignment: Any = None) -> Check:
        with suppress(NotFielded):
            self.fielding.join_outcomes()
        if self.options.weights is None:
            point_at_weights(self.fielding.tables.measured.frame)
        for recipe in self.fielding.tables.measured.pending:
            if not self.fielding.tables.measured.awaits_assignment(recipe.name):
                doubt(
                    "awaited_columns",
                    "The computed column {column:column} cannot be made until {columns:some} are in the "
                    "tables.",
                    "Check their names.",
                    column=recipe.name,
                    columns=recipe.sources,
                )
        try:
            data, arms = self.fielding.fielded(design, assignment)
        except NotFielded:
            if assignment is not None:
                raise
            return self.check_plan(design)
        data = self._with_comparison(data, arms)
        with within("analysis"):
            return check(*settle_fielded(data, self.as_it_stands(data), arms))

    def check_plan(self, design: str | None = None, among_others: bool = False) -> Check:
        """The protocol before the draw. Unless one design is asked for, the others are described too."""
        data = self.fielding.data(self.fielding.design_name(design or self.planned_design or self.designs[0]))
        others = {name: self.fielding.data(name) for name in self.designs if among_others or design is None}
        with within("analysis"):
            return check(settle(data, self.as_it_stands(data)), None, others)

    @property
    def goal(self) -> Goal | None:
        with within("power"):
            return read_goal(self.section("power"))

    def planning_request(self, data: ExperimentData, section: Mapping[str, Any]) -> Request:
        """The planned analysis as far as its columns are there, for a section's contrasts. [power] may name
        other covariates.
        """
        with collecting(repeat=False):
            request = self.as_it_stands(data)
        covariates = self.section("power").get("covariates", request.covariates if self.goal else ())
        return replace(request, contrasts=self.contrasts_of(section, data), covariates=covariates, awaited=())

    def compared(self, designs: Any = None, *, as_analyzed: bool = False) -> dict[str, Protocol]:
        """Each design's protocol, for the study's contrasts or, if `as_analyzed`, for those of [analysis]."""
        section = self.section("analysis") if as_analyzed else {}
        found = {}
        for name in as_list(designs or self.designs):
            data = self.fielding.data(self.fielding.design_name(name))
            found[name] = planned_for(data, self.planning_request(data, section), self.goal)
        return found

    def hypotheses(self, data: ExperimentData, n_jobs: int = 1, **given: Any) -> list[Hypothesis]:
        """Those of [test]. By default: no effect and, where it can be tested, no spillover."""
        section = self.section("test", **given)
        has_arms = data.setting.own_rows is not None
        nulls = ["no_effect"]
        if self.fielding.tables.network is not None and has_arms:
            nulls.append("no_spillover")
        found = []
        with within("test"):
            for null in as_list(section.get("null") or nulls):
                own = picked(section, ["effect"] if null == "no_effect" else ["focal"])
                if null == "no_effect" and ("contrasts" in section or not has_arms):
                    own["contrasts"] = self.contrasts_of(section, data)
                draws = section.get("draws", DEFAULT_DRAWS)
                found.append(Hypothesis(null, draws, section.get("seed", 0), n_jobs, **own))
        return found

    @property
    def wants_tests(self) -> bool:
        return "test" in self._sections

    @property
    def wants_simulation(self) -> bool:
        return "simulation" in self._sections

    @property
    def wants_balance(self) -> bool:
        return bool((self.section("analysis") | self.section("balance")).get("covariates"))

    @property
    def names_assignment(self) -> bool:
        return "assignment" in self.section("analysis")

    def first_design_of(self, *kinds: str) -> str:
        """The name of the first design of the first of these kinds that has one, or else of the
        first of all.
        """
        declared = self._sections["designs"]
        return next(
            (name for kind in kinds for name in declared if declared[name]["kind"] == kind), self.designs[0]
        )

    def declared_designs(self) -> dict[str, tuple[Design, Mapping[str, Any]]]:
        """Each design with its table, but for those that need columns which come only with fielding."""
        found = {}
        for name, table in self._sections["designs"].items():
            try:
                found[name] = self.fielding.data(name).design, table
            except NetexpError as error:
                note(
                    "design_skipped",
                    "The design {name:design} is not weighed. {cause}",
                    name=name,
                    cause=cause_of(error),
                )
        return found

    def paths(self, with_assignment: bool = True) -> list[Path]:
        """The study file and every file that it names, whether or not they exist yet."""
        analysis = self.section("analysis")
        if not with_assignment:
            analysis.pop("assignment", None)
        return list(dict.fromkeys(self._sources.named(self._sections | {"analysis": analysis})))

    def protect(self, outputs: Iterable[Path], assignment: Any = None) -> None:
        """Refuse outputs that are unwritable, or that the study or a command's `assignment` names
        as inputs.
        """
        guard(outputs, [*self.paths(), *([] if assignment is None else [Path(assignment)])])


def _primary(section: Mapping[str, Any], estimators: list[Any] | None) -> str | None:
    primary = section.get("primary")
    if primary is not None and primary not in [one._kind for one in estimators or ()]:
        doubt(
            "unknown_primary",
            "[analysis] primary is {primary!r}, which is not among the estimators, so the first one leads.",
            primary=primary,
        )
    return primary
