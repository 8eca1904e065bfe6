"""An experiment's tables with its setting: where the caller's columns become arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.doubts import without_rounding_noise
from netexp.analysis.estimation import Assignment
from netexp.analysis.options import Options
from netexp.analysis.plan import Analysis
from netexp.analysis.questions import Measured
from netexp.designs.base import Design
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure
from netexp.inputs import spread_ties
from netexp.inputs.checks import as_list, check_choice, check_flag, check_integer, check_type
from netexp.inputs.covariates import read_covariates, warn_if_after_treatment
from netexp.inputs.labels import label_texts, match_ids, sorted_order
from netexp.inputs.spread_ties import SpreadTies
from netexp.inputs.tables import as_flags, folded_name
from netexp.inputs.units import Units, describe
from netexp.moments.sampled.sampler import MonteCarlo
from netexp.moments.setting import Setting
from netexp.network import Network
from netexp.outcomes.base import Outcome, Plain
from netexp.runtime.cluster import Cluster
from netexp.runtime.limits import MAX_SUBGROUPS, require_at_most
from netexp.runtime.workers import active_client, stream
from netexp.variance.choice import require_whole_atoms
from netexp.wording.counting import show

_FEW = 15  # units, among which two columns may well agree by chance


@dataclass(frozen=True, eq=False)
class ExperimentData:
    units: Units
    measured: (
        Units  # where outcomes and covariates are read: the units, or a bipartite experiment's outcome units
    )
    design: Design
    exposure: Exposure | None
    setting: Setting

    @classmethod
    def bind(
        cls,
        units: Units,
        design: Any,
        exposure: Any,
        network: Any,
        population: Any,
        method: Any,
        unknown_ids: str,
        outcome_units: Any,
        outcome_id: str | None,
    ) -> "ExperimentData":
        check_type("design", design, Design, "a design, such as designs.Bernoulli({0: 0.5, 1: 0.5})")
        check_type("exposure", exposure, Exposure | None, "an exposure, such as exposures.AnyNeighbor()")
        check_type(
            "network", network, Network | None, "a Network, such as Network.from_edges(ties, source, target)"
        )
        check_choice("unknown_ids", unknown_ids, ("error", "drop"))
        if not isinstance(method, MonteCarlo):
            check_choice("method", method, ("auto", "exact"))
        if outcome_units is None and outcome_id is not None:
            raise NetexpError("outcome_id names a column of outcome_units. Give that table too.")
        if outcome_units is not None and (network is None or exposure is not None):
            raise NetexpError(
                "outcome_units needs a network of ties from its ids to those of units, and takes effects "
                "instead of an exposure."
            )
        measured = units if outcome_units is None else Units(outcome_units, outcome_id)
        outcome_ids, implied = None if measured is units else measured.ids, network is None
        network = design._network(units) if implied else network
        ties = None if network is None else network._aligned(units.ids, unknown_ids == "drop", outcome_ids)
        early = None if network is None or (implied and exposure is None) else network._too_early
        rows = _population(measured, population, early)
        return cls(
            units,
            measured,
            design,
            exposure,
            Setting.bind(units, design, exposure, ties, rows, method, outcome_ids),
        )

    def under(self, design: Design) -> "ExperimentData":
        """The same with another design."""
        old = self.setting
        return replace(
            self,
            design=design,
            setting=Setting.bind(
                self.units, design, self.exposure, old.ties, old.population, old.method, old.outcome_ids
            ),
        )

    def draw(self, seed: int) -> pd.Series:
        check_integer("seed", seed)
        scheme = self.setting.scheme
        arms = scheme.arms_of(scheme.draw(stream(seed), 1))[:, 0]
        self.setting.read(arms)  # what cannot be analyzed later must not be fielded
        return pd.Series(pd.Index(scheme.arms)[arms], index=self.units.ids.copy(), name="arm")

    def states(self, assignment: Any) -> np.ndarray:
        return self.setting.read(self.units.coded(assignment, "assignment", self.setting.scheme.arms))

    def named_levels(self, assignment: Any) -> pd.Series:
        self.setting.require_levels()
        mapper = self.setting.mapper
        levels = pd.Categorical.from_codes(
            mapper.apply(self.states(assignment)[:, None])[:, 0], mapper.levels
        )
        return pd.Series(np.asarray(levels), index=self.units.ids.copy(), name="level")

    def probabilities(self, errors: bool) -> pd.DataFrame:
        check_flag("errors", errors)
        setting, levels = self.setting, self.setting.mapper.levels
        if not setting.mapper.interference and setting.scheme.same_margins is not setting.scheme:
            setting = replace(setting, scheme=setting.scheme.same_margins)
        values = setting.engine.probabilities(tuple(range(len(levels))))
        return pd.DataFrame(
            setting.errors_of(values) if errors else values,
            setting.population_ids.copy(),
            list(levels),
            copy=True,
        )

    def planned(self, covariates: Any, options: Options, by: Any = None) -> Analysis:
        """The analysis as it is anticipated before the draw."""
        return self._analysis(self.setting.planned, covariates, options, by)

    def fielded(
        self,
        assignment: Any,
        outcome: Any,
        covariates: Any,
        options: Options,
        by: Any = None,
        redrawn: bool = False,
    ) -> tuple[Analysis, Assignment]:
        """The analysis of a fielded assignment, with that assignment. A test has it `redrawn` many times."""
        states = self.states(assignment)
        later = (
            [source for one in self._kinds(outcome) for source in one._sources.values()]
            if outcome is not None
            else []
        )
        if by is not None:
            self._require_fixed_before(by, later, assignment, states)
        setting = (self if redrawn else self._on_cluster()).setting.as_analyzed(states)
        analysis = self._analysis(setting if redrawn else setting.for_one_use, covariates, options, by)
        warn_if_after_treatment(analysis.covariates, [*later, assignment])
        return analysis, Assignment(analysis.setting, states)

    def _on_cluster(self) -> "ExperimentData":
        """The same with its ties sent to the active client's workers, if they are enough for several
        blocks.
        """
        old, client = self.setting, active_client()
        if (
            client is None
            or old.ties is None
            or isinstance(old.ties, SpreadTies)
            or old.ties.count <= spread_ties.TIES_PER_BLOCK
        ):
            return self
        return replace(self, setting=replace(old, ties=SpreadTies.of(old.ties, Cluster(client)))).under(
            self.design
        )

    def _analysis(self, setting: Setting, covariates: Any, options: Options, by: Any) -> Analysis:
        cluster = None if options.cluster is None else self.measured.groups(options.cluster, "cluster")[0]
        if cluster is not None and self.measured is self.units:
            require_whole_atoms(setting, cluster)
        return Analysis(
            setting,
            options,
            read_covariates(self.measured, covariates),
            cluster,
            None if by is None else self._subgroups(by),
        )

    def _subgroups(self, by: Any) -> dict[str, np.ndarray]:
        """Mark each subgroup's units. Those outside the population need no value."""
        rows, sources = self.setting.population, by if self.measured.names_columns(by) else [by]
        table = Units(
            pd.DataFrame(
                {
                    f"by {at}": self.measured.column(source, "by").iloc[rows]
                    for at, source in enumerate(sources)
                }
            )
        )
        for name, source in zip(table.frame, sources):
            table.complete(table.frame[name], describe("by", source))
        codes, labels = table.groups(list(table.frame) if len(sources) > 1 else "by 0", "by")
        require_at_most(
            len(labels), MAX_SUBGROUPS, "subgroups", "Merge some, or cut a number into a few ranges."
        )
        return {label_texts(labels)[at]: codes == at for at in sorted_order(labels)}

    def _require_fixed_before(
        self, by: Any, outcomes: list[Any], assignment: Any, states: np.ndarray
    ) -> None:
        """Refuse subgroups that are an outcome or the assignment, by name or, beyond chance, by their
        values.
        """
        names = [folded_name(one) for one in (*outcomes, assignment) if isinstance(one, str)]
        later = [pd.factorize(self.measured.column(one, "outcome"))[0] for one in outcomes]
        if self.measured is self.units:
            later.append(pd.factorize(self.setting.scheme.arms_of(states))[0])
        for source in by if self.measured.names_columns(by) else [by]:
            codes = pd.factorize(self.measured.column(source, "by"))[0]
            copied = (
                len(codes) > _FEW and codes.max() > 0 and any(np.array_equal(codes, other) for other in later)
            )
            if copied or (isinstance(source, str) and folded_name(source) in names):
                raise NetexpError(
                    f"{describe('by', source)} is an outcome or the assignment. Subgroups that treatment "
                    "can change bias every estimate, so choose something that was known before the draw."
                )

    def _kinds(self, given: Any) -> list[Outcome]:
        items = as_list(given)
        several = isinstance(given, list | tuple) and all(
            isinstance(one, str | Outcome) or np.ndim(one) == 1 for one in items
        )
        if several and not items:
            raise NetexpError("The list for outcome is empty. Name at least one column.")
        return [one if isinstance(one, Outcome) else Plain(one) for one in (items if several else [given])]

    def outcomes(self, given: Any) -> dict[str, Measured]:
        """One outcome or a list of them, each under its own name or else a made-up one."""
        kinds, found = self._kinds(given), {}
        for position, kind in enumerate(kinds):
            sources = kind._sources
            names = [
                source if np.isscalar(source) else getattr(source, "name", None)
                for source in sources.values()
            ]
            name = kind._name([role if own is None else str(own) for role, own in zip(sources, names)])
            if (
                len(kinds) > 1
                and isinstance(kind, Plain)
                and not np.isscalar(kind.outcome)
                and (names[0] is None or name in found)
            ):
                name = f"outcome {position + 1}"
            elif name in found and not isinstance(kind, Plain):
                name = f"{name} {position + 1}"
            values = [
                without_rounding_noise(self.measured.measured(source, role)[self.setting.population], name)
                for role, source in sources.items()
            ]
            for column in values:
                column[np.isnan(sum(values))] = np.nan
            found[name] = Measured(kind, values)
        return found

    def columns(self, given: Any, purpose: str) -> dict[str, np.ndarray]:
        """Read the outcomes for a `purpose` that takes no ratios or bounds."""
        found = self.outcomes(given)
        for name, one in found.items():
            if not isinstance(one.outcome, Plain):
                raise NetexpError(f"{purpose} takes plain columns, not {show(name)}. Give the column itself.")
        return {name: one.values[0] for name, one in found.items()}

    def flags(self, source: Any, role: str) -> np.ndarray | None:
        return (
            None if source is None else as_flags(self.measured.column(source, role), describe(role, source))
        )


def _population(measured: Units, population: Any, early: pd.Index | None) -> np.ndarray:
    if population is not None:
        flags = as_flags(measured.column(population, "population"), describe("population", population))
        if not flags.any():
            raise NetexpError(
                f"{describe('population', population)} is false for every unit. Mark at least one."
            )
        return np.flatnonzero(flags)
    if early is None or not len(early):
        return np.arange(len(measured))
    rows = np.flatnonzero(match_ids(early, measured.ids) < 0)
    if not len(rows):
        raise NetexpError("No period comes after a whole carryover. Lower carryover, or run for longer.")
    return rows
