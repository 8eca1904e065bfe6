"""A study file, loaded: it turns each command's section into a call on experiments."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.contrasts import listed_contrasts
from netexp.effects.base import Effect
from netexp.errors import NetexpError
from netexp.experiment import Experiment, compare
from netexp.exposures.base import find_arm
from netexp.files.writing import write_files
from netexp.inputs.checks import as_list, check_type
from netexp.inputs.tables import has_column
from netexp.planning.tuning import Tuning
from netexp.results import Balance, Estimates, Result, Simulation, Tests, keeping_warnings
from netexp.study.assignment import require_csv_name
from netexp.study.declarations import (
    check_design,
    make_contrasts,
    make_estimators,
)
from netexp.study.fielding import Fielded, Fielding, columns_of
from netexp.study.sections import OPTIONS, picked, read_sections, within
from netexp.study.sources import Sources, guard, record_path
from netexp.study.supposed import read_goal, read_potential_outcomes
from netexp.wording.messages import collecting, doubt

_DRAWS = 1_000


def load_study(path: str | os.PathLike[str]) -> "Study":
    """Read a study file and the tables that it names, and return a `Study`, which has a method for each
    command.

    >>> ne.load_study("study.toml")
    Study('study.toml', 1,589 units, designs: half, by_village, whole_villages)
    """
    check_type("path", path, str | os.PathLike, "the path of a study file")
    return Study(Path(path))


class Study:
    """A study file, loaded. It has `units`, `network`, `contrasts` and the names of the `designs`.

    Each method does what the command of its name does. An argument that is given replaces the file's own
    value.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._sources, self._sections = path, Sources(path), read_sections(path)
        self.designs = tuple(self._sections["designs"])
        for name, table in self._sections["designs"].items():
            check_design(f"[designs.{name}]", table)
        self.contrasts = make_contrasts(self._sections.get("contrasts", []), self._sections["designs"])
        with collecting() as self._warnings:
            self._fielding = Fielding(self._sections, self._sources)
        self.units, self.network = self._fielding.tables.randomized.frame, self._fielding.tables.network

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r}, {len(self.units):,} units, designs: {', '.join(self.designs)})"

    def experiment(self, design: str | None = None) -> Experiment:
        """Return the experiment under a design; by default the one in [analysis], or the only one."""
        return self._fielding.experiment(self._fielding.design_name(design))

    def compare(self, *, designs: Any = None, second_order: bool = False) -> pd.DataFrame:
        """Put the designs side by side, with power if there is a [power] section."""
        return self._compare(self.contrasts, designs, second_order)

    def _compare(self, contrasts: Any, designs: Any = None, second_order: bool = False) -> pd.DataFrame:
        experiments = {name: self.experiment(name) for name in as_list(designs or self.designs)}
        effect = picked(self._section("power"), ["effect"])
        return compare(
            experiments,
            contrasts,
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
        contrasts = self._contrasts(section)
        section.pop("contrasts", None)
        goal = self._goal() if section.get("objective") == "mde" else {}
        with within("tune"):
            return start.tune(contrasts, **section, **goal, **self._options())

    @keeping_warnings
    def simulate(
        self, *, designs: Any = None, draws: int | None = None, seed: int | None = None, n_jobs: int = 1
    ) -> Simulation:
        """Run the [simulation] section under each design."""
        section = picked(self._section("analysis"), ("estimators", "covariates"))
        section |= self._section("simulation", designs=designs, draws=draws, seed=seed)
        contrasts, results = self._contrasts(section), {}
        for name in as_list(section.get("designs", self.designs)):
            experiment = self.experiment(name)
            with within("simulation"), collecting(design=name):
                results[name] = experiment.simulate(
                    read_potential_outcomes(section, experiment._data, has_effects(contrasts)),
                    contrasts,
                    estimators=make_estimators(section.get("estimators")),
                    covariates=section.get("covariates", ()),
                    draws=section.get("draws", _DRAWS),
                    seed=section.get("seed", 0),
                    n_jobs=n_jobs,
                    by=section.get("by"),
                    **self._options(),
                )
        if not results:
            raise NetexpError("[simulation]: designs is empty. Name one, or leave it out for all of them.")
        rows, estimates = (
            _stacked({name: part(result) for name, result in results.items()})
            for part in (Simulation.tidy, lambda r: r.draws)
        )
        return Simulation(rows, (), estimates)

    def assign(
        self, output: str | os.PathLike[str], *, seed: int, design: str | None = None, force: bool = False
    ) -> pd.Series:
        """Draw the assignment, and write it with its record. Only `force` replaces an existing assignment."""
        check_type("output", output, str | os.PathLike, "the path of a file")
        path, analysis = Path(output), self._section("analysis")
        others = self._sections | {
            "analysis": {key: value for key, value in analysis.items() if key != "assignment"}
        }
        guard([path, record_path(path)], self._sources.named(others), overwrite=force, assigning=True)
        require_csv_name(path)
        arms, files = self._fielding.draw(path, self._fielding.design_name(design), seed)
        write_files(files, overwrite=force)
        return arms

    @keeping_warnings
    def analyze(self, *, design: str | None = None, assignment: Any = None, by: Any = None) -> Estimates:
        """Estimate the effects of [analysis]. `assignment` is a column of the units, or a file that `assign`
        wrote.

        `by` names a column of subgroups, or is False for none.
        """
        self._fielding.outcomes()  # their absence is the first thing to report
        fielded, changes = (
            self._fielding.fielded(design, assignment),
            {} if by is None else {"by": by or None},
        )
        return self._estimate(fielded, self._fielding.outcomes(), **changes)

    def _estimate(self, fielded: Fielded, outcomes: list[Any], **changes: Any) -> Estimates:
        section = self._section("analysis")
        with within("analysis"):
            options: dict[str, Any] = {"estimator": make_estimators(section.get("estimators"))} | picked(
                section, ("covariates", "by", *OPTIONS)
            )
            options["contrasts"] = self._contrasts(section)
            return fielded.experiment.estimate(outcomes, fielded.arms, **options | changes)

    @keeping_warnings
    def balance(
        self,
        *,
        design: str | None = None,
        assignment: Any = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Balance:
        """Compare the covariates of [balance], or else of [analysis], across levels. It needs no outcomes."""
        section = picked(self._section("analysis"), ("covariates", "contrasts")) | self._section(
            "balance", draws=draws, seed=seed
        )
        fielded, contrasts = self._fielding.fielded(design, assignment), self._contrasts(section)
        covariates = section.get("covariates", ())
        if not all(has_column(self._fielding.tables.measured.frame, name) for name in as_list(covariates)):
            self._fielding.tables.join_outcomes()
        options = picked(self._options(), ("min_probability", "cluster")) | picked(section, ("draws", "seed"))
        with within("balance"):
            return fielded.experiment.balance(
                fielded.arms, as_levels(contrasts, fielded.experiment._levels), covariates, **options
            )

    @keeping_warnings
    def attrition(self, *, design: str | None = None, assignment: Any = None) -> Result:
        """Compare, across levels, the share of units that have each outcome of [analysis]."""
        fielded, section = self._fielding.fielded(design, assignment), self._section("analysis")
        with within("analysis"):
            options = picked(section, ("min_probability", "cluster", "level", "interval"))
            return fielded.experiment.attrition(
                self._outcome_columns(), fielded.arms, self._contrasts(section), **options
            )

    @keeping_warnings
    def test(
        self,
        *,
        design: str | None = None,
        assignment: Any = None,
        null: Any = None,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int = 1,
    ) -> Tests:
        """Run the [test] section. By default it tests no effect and, if there is a network, no spillover."""
        section, results = self._section("test", null=null, draws=draws, seed=seed), []
        settings: dict[str, Any] = {"draws": _DRAWS, "seed": 0, "n_jobs": n_jobs} | picked(
            section, ("draws", "seed", "covariates")
        )
        settings |= picked(self._options(), ("level", "missing"))
        fielded, outcomes = self._fielding.fielded(design, assignment), self._outcome_columns()
        for hypothesis in self._nulls(section):
            own = picked(section, ["contrasts", "effect"] if hypothesis == "no_effect" else ["focal"])
            own |= {"contrasts": self._contrasts(own)} if "contrasts" in own else {}
            with within("test"):
                results.append(
                    fielded.experiment.test(outcomes, fielded.arms, null=hypothesis, **settings, **own)
                )
        return Tests(
            pd.concat([one.tidy() for one in results], ignore_index=True),
            (),
            np.concatenate([one._max_t for one in results]),
        )

    def _nulls(self, section: Mapping[str, Any]) -> list[Any]:
        return as_list(section.get("null") or ["no_effect"] + ["no_spillover"] * (self.network is not None))

    @property
    def _primary(self) -> str | None:
        """The kind of estimator that leads in the report, if [analysis] names one."""
        section = self._section("analysis")
        kinds = [
            one["kind"] if isinstance(one, dict) else one for one in as_list(section.get("estimators", []))
        ]
        if "primary" in section and section["primary"] not in kinds:
            doubt(
                "unknown_primary",
                "[analysis] primary is {primary!r}, which is not among the estimators, so the first one "
                "leads.",
                primary=section["primary"],
            )
        return section.get("primary")

    def _outcome_columns(self) -> list[Any]:
        return list(dict.fromkeys(columns_of(outcome)[0] for outcome in self._fielding.outcomes()))

    def _contrasts(self, section: Mapping[str, Any]) -> Any:
        return (
            make_contrasts(section["contrasts"], self._sections["designs"])
            if "contrasts" in section
            else self.contrasts
        )

    def _section(self, name: str, **given: Any) -> dict[str, Any]:
        return self._sections.get(name, {}) | {
            key: value for key, value in given.items() if value is not None
        }

    def _options(self) -> dict[str, Any]:
        return picked(self._section("analysis"), OPTIONS)

    def _goal(self) -> dict[str, Any]:
        with within("power"):
            return read_goal(self._section("power"))

    def _protect(self, outputs: Iterable[Path], assignment: Any = None) -> None:
        """Refuse outputs that are unwritable, or that the study or a command's `assignment` names as
        inputs.
        """
        guard(
            outputs,
            [*self._sources.named(self._sections), *([] if assignment is None else [Path(assignment)])],
        )


def has_effects(contrasts: Any) -> bool:
    return any(isinstance(item, Effect) for _, item in listed_contrasts(contrasts))


def as_levels(contrasts: Any, arms: tuple[Any, ...]) -> Any:
    """The contrasts or, in place of effects, which have no levels, those of the treated arm with each
    other one.
    """
    treated = [
        arms[find_arm(item.treated, arms, "treated")]
        for _, item in listed_contrasts(contrasts)
        if isinstance(item, Effect)
    ]
    return [(treated[0], arm) for arm in arms if arm != treated[0]] if treated else contrasts


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["design"]).reset_index("design").reset_index(drop=True)
