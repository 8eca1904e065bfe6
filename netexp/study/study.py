"""A study file, loaded: it turns each command's section into a call on experiments."""

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.path import estimate, first_columns
from netexp.analysis.request import Options, Request
from netexp.errors import NetexpError
from netexp.experiment import Experiment, experiment_of
from netexp.files.writing import write_files
from netexp.inference import testing
from netexp.inference.balance import attrition_as_analyzed, balance_as_analyzed
from netexp.inference.missing_ties import missing_ties
from netexp.inputs.argument_types import Names
from netexp.inputs.checks import as_list, check_type
from netexp.inputs.tables import has_column
from netexp.planning import comparison, simulation, sizing, tuning
from netexp.planning.shares import Shares
from netexp.planning.sizing import SampleSize
from netexp.planning.tuning import Tuning
from netexp.results import Balance, Check, Estimates, Result, Simulation, Tests, keeping_warnings
from netexp.study.assignment import is_stata, require_csv_name
from netexp.study.declarations import (
    make_estimators,
)
from netexp.study.sections import KEYS, check_keys, picked, within
from netexp.study.sources import guard, record_path, relative_path
from netexp.study.study_file import DEFAULT_DRAWS, StudyFile
from netexp.study.supposed import read_goal, read_potential_outcomes
from netexp.wording.messages import collecting
from netexp.wording.words import Words


def load_study(path: str | os.PathLike[str]) -> "Study":
    """Read a study file and the tables that it names, and return a `Study`, which has a method for each
    command.

    Args:
        path: The path of the file.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> ne.load_study(study.path)
    Study('...study.toml', 1,589 units, designs: half, by_village, whole_villages)
    """
    check_type("path", path, str | os.PathLike, "the path of a study file")
    return Study(Path(path))


def load_example() -> "Study":
    """Return the demo's study: 1,589 synthetic households in 40 villages, with their ties, arms and outcomes.

    >>> import netexp as ne
    >>> ne.load_example().designs
    ('half', 'by_village', 'whole_villages')
    """
    return Study(Path(__file__).with_name("demo_data") / "study.toml")


class Study:
    """A study file, loaded. It has `units`, `network`, `contrasts` and the names of the `designs`.

    Each method does what the command of its name does. An argument that is given replaces the file's own
    value.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = StudyFile(path)
        self.designs = self._file.designs
        self.contrasts = self._file.contrasts
        self.units = self._file.fielding.tables.randomized.frame
        self.network = self._file.fielding.tables.network

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r}, {len(self.units):,} units, designs: {', '.join(self.designs)})"

    def experiment(self, design: str | None = None) -> Experiment:
        """Return the experiment under a design; by default the one in [analysis], or the only one.

        Args:
            design: The name of a design in the study file.
        """
        fielding = self._file.fielding
        return experiment_of(fielding.data(fielding.design_name(design)))

    def check(self, *, design: str | None = None, assignment: str | os.PathLike[str] | None = None) -> Check:
        """Say in words what netexp understood: the columns, rows, network, design, estimands and analysis.

        Args:
            design: The name of a design in the study file.
            assignment: A column of the units, or a file that `assign` wrote.
        """
        found = self._file.check(design, assignment)
        return replace(found, warnings=tuple(dict.fromkeys([*self._file.fielding.messages, *found.warnings])))

    def size(self, *, designs: Names | None = None, **supposed: Any) -> SampleSize:
        """Return the smallest study that has the power, under each design. Further arguments replace the keys
        of [power].

        Args:
            designs: Names of designs in the study file. By default all.
            **supposed: Keys of [power].
        """
        file = self._file
        check_keys("size", supposed, KEYS["power"])
        section = file.section("power", **supposed)
        if supposed.get("sd") is not None or supposed.get("rate") is not None:
            section = {
                key: value
                for key, value in section.items()
                if key not in ("baseline", "sd", "rate") or supposed.get(key) is not None
            }
        asked = {}
        for name in as_list(designs or self.designs):
            data = file.fielding.data(file.fielding.design_name(name))
            asked[name] = data, file.planning_request(data, {})
        with within("power"):
            return sizing.sample_size(asked, read_goal(section))

    def compare(self, *, designs: Names | None = None, second_order: bool = False) -> pd.DataFrame:
        """Put the designs side by side, with power if there is a [power] section.

        Args:
            designs: Names of designs in the study file. By default all.
            second_order: Whether to add how stable the variance estimate will be.
        """
        with collecting():
            return comparison.compare(self._file.compared(designs), self._file.goal, second_order)

    def tune(
        self,
        *,
        design: str | None = None,
        budget: float | None = None,
        objective: str | None = None,
        construct: str | os.PathLike[str] | None = None,
    ) -> Tuning:
        """Search for a better design than those declared. It starts from all of them, unless one is named.

        With `construct`, the path of a new file, it also builds a design, and writes it there if it wins.

        Args:
            design: The name of a design in the study file.
            budget: The most treated units on average or, under 1, their share.
            objective: What to make small: "norm", or "mde" for the minimum detectable effect.
            construct: The path of a new CSV file for a constructed design.
        """
        file = self._file
        section = file.section("tune", design=design, budget=budget, objective=objective)
        data = file.fielding.data(
            file.fielding.design_name(
                section.get("design") or file.first_design_of("bernoulli", "complete", "two_stage")
            )
        )
        draws_file = tuning.DRAWS_FILE
        if construct is not None:
            check_type("construct", construct, str | os.PathLike, "the path of a new file")
            require_csv_name(Path(construct))
            guard([Path(construct)], file.paths())
            if os.path.lexists(construct):
                raise NetexpError(
                    f"{construct} exists, and may hold a design that was fielded. Name a new file."
                )
            draws_file = relative_path(Path(construct), self.path)
        with within("tune"):
            request = file.planning_request(data, section)
            if construct is not None and file.goal is None:
                with collecting(repeat=False):
                    request = replace(request, covariates=file.as_it_stands(data).covariates)
            search = tuning.Task(
                request,
                Shares.within(
                    data, section.get("budget"), section.get("treated"), section.get("min_share", 0.01)
                ),
                section.get("objective", "norm"),
                file.goal,
                section.get("evaluations", 100),
                section.get("seed", 0),
                construct is not None,
                file.declared_designs(),
                "design" not in section,
                draws_file,
            )
            result = tuning.tune(data, search)
        if construct is not None and tuning.is_constructed(result):
            result.write_draws(construct)
        return result

    @keeping_warnings
    def simulate(
        self,
        *,
        designs: Names | None = None,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int = 1,
    ) -> Simulation:
        """Run the [simulation] section under each design.

        Args:
            designs: Names of designs in the study file. By default all.
            draws: The number of random assignments.
            seed: A whole number that fixes all randomness.
            n_jobs: The number of processes, or -1 for all cores. Results do not depend on it.
        """
        file = self._file
        section = picked(file.section("analysis"), ("estimators",))
        section |= file.section("simulation", designs=designs, draws=draws, seed=seed)
        results = {}
        for name in as_list(section.get("designs", self.designs)):
            data = file.fielding.data(file.fielding.design_name(name))
            with within("simulation"), collecting(design=name):
                estimators = make_estimators(section.get("estimators"))
                with collecting(repeat="covariates" not in section and not file.fielding.tables.is_supposed):
                    planned = file.as_it_stands(data).covariates
                request = Request(
                    file.contrasts_of(section, data),
                    None,
                    estimators,
                    section.get("covariates", planned),
                    replace(file.options, hidden_ties=None),
                    section.get("by"),
                )
                given, effects = read_potential_outcomes(section, file.section("power"))
                protocol, supposed = simulation.prepared(
                    data, request, given, effects, section.get("seed", 0)
                )
                results[name] = simulation.simulate(
                    protocol, supposed, section.get("draws", DEFAULT_DRAWS), section.get("seed", 0), n_jobs
                )
        if not results:
            raise NetexpError("[simulation]: designs is empty. Name one, or leave it out for all of them.")
        rows = _stacked({name: result.tidy() for name, result in results.items()})
        estimates = _stacked({name: result.draws for name, result in results.items()})
        words = functools.reduce(
            Words.knowing, (one._words.glossary for one in results.values()), protocol.words()
        )
        return Simulation(rows, (), estimates, _words=words)

    def assign(
        self, output: str | os.PathLike[str], *, seed: int, design: str | None = None, force: bool = False
    ) -> pd.Series:
        """Draw the assignment, and write it with its record. Only `force` replaces an existing assignment.

        Args:
            output: The path of the file to write.
            seed: A whole number that fixes all randomness.
            design: The name of a design in the study file.
            force: Whether an existing assignment may be replaced.
        """
        check_type("output", output, str | os.PathLike, "the path of a file")
        path = Path(output)
        fielding = self._file.fielding
        guard(
            [path, record_path(path)],
            self._file.paths(with_assignment=False),
            overwrite=force,
            assigning=True,
        )
        if not is_stata(path):
            require_csv_name(path)
        arms, files = fielding.draw(path, fielding.design_name(design), seed)
        write_files(files, overwrite=force)
        return arms

    @keeping_warnings
    def analyze(
        self,
        *,
        design: str | None = None,
        assignment: str | os.PathLike[str] | None = None,
        by: str | bool | None = None,
    ) -> Estimates:
        """Estimate the effects of [analysis]. `assignment` is a column of the units, or a file that `assign`
        wrote.

        `by` names a column of subgroups, or is False for none.

        Args:
            design: The name of a design in the study file.
            assignment: A column of the units, or a file that `assign` wrote.
            by: A column of subgroups, or False for none.
        """
        fielded = self._file.fielded(design, assignment)
        with within("analysis"):
            return estimate(fielded if by is None else fielded.asking(by=by or None))

    @keeping_warnings
    def balance(
        self,
        *,
        design: str | None = None,
        assignment: str | os.PathLike[str] | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Balance:
        """Compare the covariates of [balance], or else of [analysis], across levels. It needs no outcomes.

        Args:
            design: The name of a design in the study file.
            assignment: A column of the units, or a file that `assign` wrote.
            draws: The number of random assignments.
            seed: A whole number that fixes all randomness.
        """
        file = self._file
        section = picked(file.section("analysis"), ("covariates", "contrasts"))
        section |= file.section("balance", draws=draws, seed=seed)
        fielded = file.fielded(design, assignment, measured=False)
        covariates = section.get("covariates", ())
        if not all(has_column(fielded.data.measured.frame, name) for name in as_list(covariates)):
            file.fielding.join_outcomes()
        fielded = fielded.asking(contrasts=file.contrasts_of(section, fielded.data), covariates=covariates)
        with within("balance"):
            return balance_as_analyzed(fielded, section.get("draws", DEFAULT_DRAWS), section.get("seed", 0))

    @keeping_warnings
    def attrition(
        self, *, design: str | None = None, assignment: str | os.PathLike[str] | None = None
    ) -> Result:
        """Compare, across levels, the share of units that have each outcome of [analysis].

        Args:
            design: The name of a design in the study file.
            assignment: A column of the units, or a file that `assign` wrote.
        """
        fielded = self._file.fielded(design, assignment)
        with within("analysis"):
            return attrition_as_analyzed(fielded)

    def missing_ties(
        self,
        *,
        design: str | None = None,
        assignment: str | os.PathLike[str] | None = None,
        response: float | Sequence[float] | None = None,
    ) -> Result:
        """Say, for the analysis of [analysis], how many ties may be missing before a finding could be due to
        that.

        Args:
            design: The name of a design in the study file.
            assignment: A column of the units, or a file that `assign` wrote.
            response: The most by which misread units respond on average. By default the estimate, twice
                that, and for a share also 1.
        """
        fielded = self._file.fielded(design, assignment)
        with within("analysis"):
            return missing_ties(fielded, response)

    @keeping_warnings
    def test(
        self,
        *,
        design: str | None = None,
        assignment: str | os.PathLike[str] | None = None,
        null: Names | None = None,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int = 1,
    ) -> Tests:
        """Run the [test] section. By default it tests no effect and, if there is a network, no spillover.

        Args:
            design: The name of a design in the study file.
            assignment: A column of the units, or a file that `assign` wrote.
            null: "no_effect", "no_spillover" or "exposure".
            draws: The number of random assignments.
            seed: A whole number that fixes all randomness.
            n_jobs: The number of processes, or -1 for all cores. Results do not depend on it.
        """
        fielded = self._file.fielded(design, assignment)
        options = fielded.request.options
        request = Request(
            outcomes=first_columns(fielded.request.outcomes),
            covariates=self._file.section("test").get("covariates", ()),
            options=Options(level=options.level, missing=options.missing),
        )
        hypotheses = self._file.hypotheses(fielded.data, n_jobs, null=null, draws=draws, seed=seed)
        with within("test"):
            results = [testing.test(replace(fielded, request=request), one) for one in hypotheses]
        rows = pd.concat([one.tidy() for one in results], ignore_index=True)
        return Tests(rows, (), np.concatenate([one._max_t for one in results]), _words=results[0]._words)


def file_of(study: Study) -> StudyFile:
    """What a study holds, for the report and the commands."""
    return study._file


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["design"]).reset_index("design").reset_index(drop=True)
