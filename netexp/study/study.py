"""A study file, loaded: it turns each command's section into a call on experiments."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError, collecting, show, unknown, warn
from netexp.experiment import Experiment, compare
from netexp.files.writing import write_files
from netexp.inputs.checks import as_list, check_type
from netexp.inputs.tables import has_column
from netexp.inputs.units import Units
from netexp.network import Network
from netexp.planning.tuning import Tuning
from netexp.results import Estimates, Result, Simulation
from netexp.study import assignment as records
from netexp.study.declarations import DesignMaker, check_design, make_estimators, make_exposure, make_method
from netexp.study.networks import read_network
from netexp.study.outcomes import join_data, read_goal, read_potential_outcomes
from netexp.study.sections import OPTIONS, picked, read_sections, within
from netexp.study.sources import Sources

_DRAWS = 1_000


class NotFielded(NetexpError):
    """The study has no assignment or no outcomes yet."""


def load_study(path: str | os.PathLike[str]) -> "Study":
    """Read a study file and the tables that it names."""
    check_type("path", path, str | os.PathLike, "the path of a study file")
    return Study(Path(path))


class Study:
    """`units`, `network`, `contrasts` and the names of the `designs`, with a method for each command.

    An argument that is given replaces the study file's own value.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._sources, self._sections = path, Sources(path), read_sections(path)
        self.designs = tuple(self._sections["designs"])
        self.contrasts = self._sections.get("contrasts", [])
        for name, table in self._sections["designs"].items():
            check_design(f"[designs.{name}]", table)
        with within("exposure"):
            self._exposure = (
                make_exposure(self._sections["exposure"]) if "exposure" in self._sections else None
            )
        self._method = make_method(self._sections.get("method", "auto"))
        units, network = self._sections["units"], self._section("network")
        with collecting() as self._warnings:
            with within("units"):
                self._id = units.get("id")
                check_type("id", self._id, str | None, "the name of a column")
                friends = [] if "path" in network else as_list(network.get("targets", []))
                self.units = self._sources.table(units, ids=[self._id, *friends] if self._id else friends)
                if self._id is None:
                    if not has_column(self.units, "id"):
                        raise NetexpError("id is missing. Name the column that identifies the units.")
                    self._id = "id"
                self._units = Units(self.units, self._id)
            with within("network"):
                self.network: Network | None = (
                    read_network(network, self._sources, self._units) if network else None
                )
        self._experiments: dict[str, Experiment] = {}
        self._joined = False

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r}, {len(self.units):,} units, designs: {', '.join(self.designs)})"

    def experiment(self, design: str | None = None) -> Experiment:
        """The experiment under a design; by default the one in [analysis], or the only one."""
        name = self._design_name(design)
        if name not in self._experiments:
            with within(f"designs.{name}"):
                declared = DesignMaker(self.units, self._id, self.network, self._sources)(
                    self._sections["designs"][name]
                )
                settings = picked(self._sections["units"], ["population"]) | picked(
                    self._section("network"), ["unknown_ids"]
                )
                self._experiments[name] = Experiment(
                    self.units,
                    declared,
                    self._exposure,
                    network=self.network,
                    id=self._id,
                    method=self._method,
                    **settings,
                )
        return self._experiments[name]

    def compare(self, *, designs: Any = None, second_order: bool = False) -> pd.DataFrame:
        """Designs side by side, with power if there is a [power] section."""
        experiments = {name: self.experiment(name) for name in as_list(designs or self.designs)}
        effect = picked(self._section("power"), ["effect"])
        return compare(
            experiments,
            self.contrasts,
            second_order=second_order,
            **effect,
            **self._goal(),
            **self._options(),
        )

    def tune(
        self, *, design: str | None = None, budget: float | None = None, objective: str | None = None
    ) -> Tuning:
        """Search for a better design. It starts from the first Bernoulli design, unless one is named."""
        section = self._section("tune", design=design, budget=budget, objective=objective)
        if "design" in section:
            start = self.experiment(section.pop("design"))
        else:
            kinds = {name: table["kind"] for name, table in self._sections["designs"].items()}
            start = self.experiment(
                next((name for name in kinds if kinds[name] == "bernoulli"), self.designs[0])
            )
        contrasts = section.pop("contrasts", self.contrasts)
        goal = self._goal() if section.get("objective") == "mde" else {}
        with within("tune"):
            return start.tune(contrasts, **section, **goal, **self._options())

    def simulate(
        self, *, designs: Any = None, draws: int | None = None, seed: int | None = None, n_jobs: int = 1
    ) -> Simulation:
        """The [simulation] section, under each design."""
        section = picked(self._section("analysis"), ("estimators", "covariates"))
        section |= self._section("simulation", designs=designs, draws=draws, seed=seed)
        results = {}
        with collecting() as raised:
            for name in as_list(section.get("designs", self.designs)):
                experiment = self.experiment(name)
                with within("simulation"), collecting(prefix=f"{name}: "):
                    results[name] = experiment.simulate(
                        read_potential_outcomes(section, self._units, experiment._setting.mapper.levels),
                        section.get("contrasts", self.contrasts),
                        estimators=make_estimators(section.get("estimators")),
                        covariates=section.get("covariates", ()),
                        draws=section.get("draws", _DRAWS),
                        seed=section.get("seed", 0),
                        n_jobs=n_jobs,
                        **self._options(),
                    )
        if not results:
            raise NetexpError("[simulation]: designs is empty. Name one, or leave it out for all of them.")
        rows, estimates = (
            _stacked({name: part(result) for name, result in results.items()})
            for part in (Simulation.tidy, lambda r: r.draws)
        )
        return Simulation(rows, tuple(raised), estimates)

    def assign(
        self, output: str | os.PathLike[str], *, seed: int, design: str | None = None, force: bool = False
    ) -> pd.Series:
        """Draw the assignment, and write it with its record. Only `force` replaces an existing file."""
        self._protect(
            Path(output), {key: value for key, value in self._sections.items() if key != "analysis"}
        )
        arms, files = self._assignment_files(Path(output), self._design_name(design), seed)
        write_files(files, overwrite=force)
        return arms

    def analyze(self, *, design: str | None = None, assignment: Any = None) -> Estimates:
        """The [analysis] section. `assignment` is a column of the units, or a file that `assign` wrote."""
        section = self._section("analysis")
        with collecting() as raised:
            name, arms, outcomes = self._fielded(design, assignment)
            experiment = self.experiment(name)
            with within("analysis"):
                result = experiment.estimate(
                    outcomes,
                    arms,
                    section.get("contrasts", self.contrasts),
                    estimator=make_estimators(section.get("estimators")),
                    covariates=section.get("covariates", ()),
                    **self._options(),
                )
        return replace(result, warnings=tuple(raised))

    def test(
        self,
        *,
        design: str | None = None,
        assignment: Any = None,
        null: Any = None,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int = 1,
    ) -> Result:
        """The [test] section. By default it tests no effect and, if there is a network, no spillover."""
        section, tables = self._section("test", null=null, draws=draws, seed=seed), []
        settings: dict[str, Any] = (
            {"draws": _DRAWS, "seed": 0}
            | picked(section, ("draws", "seed"))
            | picked(self._options(), ("level", "missing"))
        )
        with collecting() as raised:
            name, arms, outcomes = self._fielded(design, assignment)
            experiment = self.experiment(name)
            for hypothesis in as_list(
                section.get("null") or ["no_effect"] + ["no_spillover"] * (self.network is not None)
            ):
                own = picked(section, ["focal" if hypothesis == "no_spillover" else "contrasts"])
                with within("test"):
                    tables.append(
                        experiment.test(
                            outcomes, arms, null=hypothesis, n_jobs=n_jobs, **settings, **own
                        ).tidy()
                    )
        return Result(pd.concat(tables, ignore_index=True), tuple(raised))

    def _section(self, name: str, **given: Any) -> dict[str, Any]:
        return self._sections.get(name, {}) | {
            key: value for key, value in given.items() if value is not None
        }

    def _options(self) -> dict[str, Any]:
        return picked(self._section("analysis"), OPTIONS)

    def _goal(self) -> dict[str, Any]:
        with within("power"):
            return read_goal(self._section("power"))

    def _design_name(self, design: Any) -> str:
        name = (
            design
            or self._section("analysis").get("design")
            or (self.designs[0] if len(self.designs) == 1 else None)
        )
        if name is None:
            raise NetexpError(
                "Name the design, with --design or as design in [analysis]: one of "
                f"{', '.join(self.designs)}."
            )
        if name not in self.designs:
            raise unknown("The design is", name, "the study has", self.designs)
        return name

    def _protect(self, output: Path, sections: Mapping[str, Any] | None = None) -> None:
        if self._sources.names({"study": self.path.name, "rest": sections or self._sections}, output):
            raise NetexpError(f"{output} is one of the study's own inputs. Write to another file.")

    def _inputs(self, name: str) -> records.Inputs:
        return records.Inputs(self._units, self.experiment(name)._setting.adjacency)

    def _assignment_files(self, output: Path, name: str, seed: int) -> tuple[pd.Series, dict[Path, str]]:
        arms, declared = self.experiment(name).assign(seed), self._sections["designs"][name]
        return arms, records.assignment_files(
            output, arms, self._id, self._inputs(name), name, declared, seed
        )

    def _fielded(self, design: str | None, assignment: Any) -> tuple[str, Any, list[str]]:
        """The design's name, the arms and the outcomes' columns."""
        section = self._section("analysis")
        source = section.get("assignment") if assignment is None else os.fspath(assignment)
        if source is None or not section.get("outcomes"):
            raise NotFielded(
                "[analysis] needs assignment (a column, or a file from netexp assign) and outcomes. Add them."
            )
        if "data" in section and not self._joined:
            with within("analysis"):
                join_data(self._units, self._id, section["data"], self._sources)
            self._joined = True
        outcomes = as_list(section["outcomes"])
        for outcome in outcomes:
            if not has_column(self.units, outcome):
                raise NotFielded(
                    str(
                        unknown("[analysis] names the outcome", outcome, "the units have", self.units.columns)
                    )
                )
            if self._units.column(str(outcome), "outcomes").isna().all():
                raise NotFielded(f"The outcome {show(outcome)} is empty. Fill it in.")
        if has_column(self.units, source):
            return self._design_name(design), source, outcomes
        path = self._sources.path(source) if assignment is None else Path(source)
        if not os.path.exists(path):
            raise NotFielded(
                str(
                    unknown(
                        "The assignment is no file, and names the column",
                        source,
                        "the units have",
                        self.units.columns,
                    )
                )
            )
        record, arms = records.read_record(path), records.read_assignment(path, self._id, self._units)
        name = self._design_name(design or section.get("design") or (record or {}).get("design"))
        if record is None:
            warn(
                f"{path.name} has no record beside it, so the inputs could not be checked against those it "
                "was drawn from."
            )
        else:
            records.warn_of_changes(
                path, record, arms, self._inputs(name), name, self._sections["designs"][name]
            )
        return name, arms.to_numpy(), outcomes


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["design"]).reset_index("design").reset_index(drop=True)
