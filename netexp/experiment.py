"""The object that users hold. It reads their tables and delegates; it computes nothing itself."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from netexp.analysis.estimation import Assignment
from netexp.analysis.options import Options, parse_estimators
from netexp.analysis.path import estimate
from netexp.analysis.plan import Analysis
from netexp.contrasts import Contrast, find_levels, parse_contrasts
from netexp.designs.base import Design
from netexp.errors import NetexpError, collecting
from netexp.exposures.base import Exposure
from netexp.inference import testing
from netexp.inference.hypothesis import Hypothesis, Trial
from netexp.inputs.checks import as_list, check_choice, check_flag, check_integer, check_type
from netexp.inputs.covariates import warn_if_after_treatment
from netexp.inputs.tables import as_flags
from netexp.inputs.units import Units, describe
from netexp.moments.sampled.sampler import MonteCarlo
from netexp.moments.setting import Setting
from netexp.network import Network
from netexp.planning import comparison, simulation, tuning
from netexp.planning.complexity import complexity
from netexp.planning.identification import identification
from netexp.planning.power import Goal
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.results import Estimates, Result, Simulation, Tests
from netexp.runtime.workers import stream

if TYPE_CHECKING:
    from netexp.moments.operator import DesignMatrix

__all__ = ["Experiment", "compare"]

AnyResult = TypeVar("AnyResult", bound=Result)


class Experiment:
    """A design, an exposure and the units, for planning, fielding and analysis.

    `units` has a row for every randomized unit; `id` names a column, else the index serves. `population`
    names a boolean column: the units whose average effect is wanted. `method` is "auto" (exact wherever
    possible), "exact" or a `MonteCarlo`. `unknown_ids="drop"` drops ties to ids that `units` lacks.

    The design is fixed here. Outcomes, assignments and covariates are read when a call names them, so
    they may be added to `units` later. Moments are computed on first use and kept.
    """

    def __init__(
        self,
        units: Any,
        design: Design,
        exposure: Exposure | None = None,
        *,
        network: Network | None = None,
        id: str | None = None,
        population: Any = None,
        method: str | MonteCarlo = "auto",
        unknown_ids: str = "error",
    ) -> None:
        check_type("design", design, Design, "a design, such as designs.Bernoulli({0: 0.5, 1: 0.5})")
        check_type("exposure", exposure, Exposure | None, "an exposure, such as exposures.AnyNeighbor()")
        check_type(
            "network", network, Network | None, "a Network, such as Network.from_edges(ties, source, target)"
        )
        check_choice("unknown_ids", unknown_ids, ("error", "drop"))
        if not isinstance(method, MonteCarlo):
            check_choice("method", method, ("auto", "exact"))
        self._units, self._design, self._exposure = Units(units, id), design, exposure
        adjacency = (
            None if network is None else network._aligned(self._units.ids, unknown_ids == "drop").adjacency
        )
        self._setting = Setting.bind(self._units, design, exposure, adjacency, self._rows(population), method)

    def _rows(self, population: Any) -> np.ndarray:
        if population is None:
            return np.arange(len(self._units))
        rows = np.flatnonzero(self._flags(population, "population"))
        if not len(rows):
            raise NetexpError(
                f"{describe('population', population)} is false for every unit. Mark at least one."
            )
        return rows

    def __repr__(self) -> str:
        levels = ", ".join(map(str, self._setting.mapper.levels))
        return f"Experiment({len(self._units):,} units, {type(self._design).__name__}, levels: {levels})"

    def assign(self, seed: int) -> pd.Series:
        """Draw an assignment: arms by id. Each id's arm depends on the seed, not on the order of the rows."""
        check_integer("seed", seed)
        scheme = self._setting.scheme
        arms = scheme.arms_of(scheme.draw(stream(seed), 1))[:, 0]
        self._setting.read(arms)  # what cannot be analyzed later must not be fielded
        return pd.Series(pd.Index(scheme.arms)[arms], index=self._units.ids.copy(), name="arm")

    def exposures(self, assignment: Any) -> pd.Series:
        """The level of every unit, by id; missing for a unit that meets no rule."""
        mapper = self._setting.mapper
        levels = pd.Categorical.from_codes(
            mapper.apply(self._states(assignment)[:, None])[:, 0], mapper.levels
        )
        return pd.Series(np.asarray(levels), index=self._units.ids.copy(), name="level")

    def probabilities(self, *, errors: bool = False) -> pd.DataFrame:
        """Each level's chance for each unit of the population; with `errors`, their simulation errors."""
        check_flag("errors", errors)
        setting, levels = self._setting, self._setting.mapper.levels
        values = setting.engine.probabilities(tuple(range(len(levels))))
        return pd.DataFrame(
            setting.errors_of(values) if errors else values,
            setting.population_ids.copy(),
            list(levels),
            copy=True,
        )

    def design_matrix(self, levels: Any) -> "DesignMatrix":
        """D as a scipy `LinearOperator` with `toarray()`, stacked by level in the population's order."""
        from netexp.moments.operator import DesignMatrix

        return DesignMatrix(self._setting.engine.moments(self._levels(levels)).design)

    def second_order(
        self, levels: Any, *, bound: str = "auto", draws: int = DRAWS, seed: int = 0
    ) -> SecondOrder:
        """Chang's second-order tensor, which tells how stable the variance estimate will be."""
        return SecondOrder(self._setting, self._units, self._levels(levels), bound, draws, seed)

    def complexity(self, contrasts: Any) -> pd.DataFrame:
        """For each contrast, ‖D‖₂ and who cannot be at its levels. Smaller norms mean better designs."""
        return pd.DataFrame([complexity(self._setting, contrast) for contrast in self._contrasts(contrasts)])

    def identification(
        self, contrasts: Any, *, covariates: Any = (), slopes: str = "shared", min_probability: float = 0
    ) -> pd.DataFrame:
        """The eigenvalues of 1'D1/n and x'Dx/n, and whether WLS can be less precise than no adjustment."""
        analysis = self._analysis(covariates, Options(min_probability=min_probability))
        return pd.DataFrame(
            [identification(analysis, contrast, slopes) for contrast in self._contrasts(contrasts)]
        )

    def estimate(
        self,
        outcome: Any,
        assignment: Any,
        contrasts: Any,
        *,
        estimator: Any = None,
        covariates: Any = (),
        bound: str = "auto",
        interval: str = "t",
        level: float = 0.95,
        min_probability: float = 0,
        missing: str = "error",
        winsorize: float = 0,
        bandwidth: int | None = None,
        cluster: Any = None,
    ) -> Estimates:
        """Effects with intervals. `outcome`, `contrasts` and `estimator` may be lists.

        The default estimator is `Hajek`, or `NetworkLoora` with covariates. `bound` is "auto",
        "aronow_samii", "neyman" or "hac" (with its `bandwidth`); `interval` is "t" or "normal". Units less
        likely than `min_probability` at some level leave the estimand, and with `missing="drop"` so do
        units without an outcome. `winsorize` caps each covariate at that quantile from either end.
        """
        options = Options(bound, interval, level, min_probability, missing, winsorize, bandwidth, cluster)
        analysis = self._analysis(covariates, options, self._states(assignment))
        parts = (
            self._outcomes(outcome),
            Assignment(analysis.setting, self._states(assignment)),
            self._contrasts(contrasts),
            parse_estimators(estimator),
        )

        def compute() -> Estimates:
            warn_if_after_treatment(analysis.covariates, [*as_list(outcome), assignment])
            return estimate(analysis, *parts)

        return _with_warnings(compute)

    def simulate(
        self,
        potential_outcomes: Mapping[Any, Any],
        contrasts: Any,
        *,
        estimators: Any = None,
        covariates: Any = (),
        draws: int,
        seed: int,
        n_jobs: int = 1,
        **options: Any,
    ) -> Simulation:
        """Bias, variance, coverage and power over `draws` assignments, with any of `estimate`'s options.

        `potential_outcomes` maps each level to a column. An active Dask client takes the work.
        """
        analysis = self._analysis(covariates, Options.named(options))
        return _with_warnings(
            lambda: simulation.simulate(
                analysis,
                self._cases(analysis, potential_outcomes, contrasts, estimators),
                draws,
                seed,
                n_jobs,
            )
        )

    def variance(
        self,
        potential_outcomes: Mapping[Any, Any],
        contrasts: Any,
        *,
        estimators: Any = None,
        covariates: Any = (),
        **options: Any,
    ) -> pd.DataFrame:
        """Each estimator's variance, and the bound that it will report, by formula instead of simulation."""
        analysis = self._analysis(covariates, Options.named(options))
        with collecting():
            return simulation.variances(self._cases(analysis, potential_outcomes, contrasts, estimators))

    def test(
        self,
        outcome: Any,
        assignment: Any,
        *,
        null: str,
        draws: int,
        seed: int,
        contrasts: Any = None,
        focal: Any = None,
        level: float = 0.95,
        missing: str = "error",
        n_jobs: int = 1,
        covariates: Any = (),
        effect: Any = 0,
    ) -> Tests:
        """A randomization test of "no_effect" or "no_spillover". A small design is enumerated instead.

        The first looks at all levels, or at each of `contrasts`. For two arms without interference it gives
        an interval for a constant effect. The second holds `focal` units fixed: a boolean column chosen
        without regard to the assignment, or else a random set of units that are not tied.
        """
        marked = None if focal is None else self._flags(focal, "focal")
        hypothesis, states = (
            Hypothesis(null, draws, seed, n_jobs, contrasts, marked, effect),
            self._states(assignment),
        )
        analysis = self._analysis(covariates, Options(level=level, missing=missing), states)
        return _with_warnings(
            lambda: testing.test(Trial(analysis, states, hypothesis), self._outcomes(outcome))
        )

    def tune(
        self,
        contrasts: Any,
        *,
        budget: float | None = None,
        treated: Any = None,
        objective: str = "norm",
        outcome: Any = None,
        estimator: Any = None,
        covariates: Any = (),
        power: float = 0.8,
        min_share: float = 0.01,
        evaluations: int = 100,
        seed: int = 0,
        **options: Any,
    ) -> tuning.Tuning:
        """Search arm shares and graph clusterings for the smallest worst "norm" or "mde" over the contrasts.

        `budget` caps the expected number (or, under 1, the share) of units in the arms `treated`. The
        design's kind, blocks and own clusters are kept. "mde" takes `outcome` and what follows it
        as in `compare`.
        """
        check_choice("objective", objective, ("norm", "mde"))
        setting, parsed = self._setting, self._contrasts(contrasts)
        goal = _goal(outcome, None, estimator, power) if objective == "mde" else None
        if objective == "mde" and goal is None:
            raise NetexpError('objective="mde" needs outcome: a baseline column or an OutcomeModel.')
        treated = getattr(self._exposure, "treated", None) if treated is None else treated
        shares = tuning.Shares.within(setting.scheme.arms, len(self._units), budget, treated, min_share)
        analysis = self._analysis(covariates, Options.named(options))

        def score(design: Design) -> float:
            other = Setting.bind(
                self._units, design, self._exposure, setting.adjacency, setting.population, setting.method
            )
            return tuning.worst(replace(analysis, setting=other), self._units, parsed, goal)

        return _with_warnings(
            lambda: tuning.tune(self._design, setting, shares, score, objective, evaluations, seed)
        )

    def _contrasts(self, contrasts: Any) -> list[Contrast]:
        return parse_contrasts(contrasts, self._setting.mapper.levels)

    def _levels(self, levels: Any) -> tuple[int, ...]:
        return find_levels(levels, self._setting.mapper.levels, "levels")

    def _flags(self, source: Any, role: str) -> np.ndarray:
        return as_flags(self._units.column(source, role), describe(role, source))

    def _states(self, assignment: Any) -> np.ndarray:
        return self._setting.read(self._units.coded(assignment, "assignment", self._setting.scheme.arms))

    def _outcomes(self, outcome: Any) -> dict[str, np.ndarray]:
        named = self._units.named(outcome, "outcome")
        return {
            name: self._units.measured(source, "outcome")[self._setting.population]
            for name, source in named.items()
        }

    def _analysis(self, covariates: Any, options: Options, states: Any = None) -> Analysis:
        return Analysis.of(
            self._setting.planned if states is None else self._setting.as_analyzed(states),
            self._units,
            covariates,
            options,
        )

    def _cases(
        self, analysis: Analysis, outcomes: Any, contrasts: Any, estimators: Any
    ) -> list[simulation.Scenario]:
        return list(
            simulation.find_scenarios(
                analysis, self._units, outcomes, self._contrasts(contrasts), parse_estimators(estimators)
            )
        )


def compare(
    experiments: Mapping[Any, Experiment],
    contrasts: Any,
    *,
    outcome: Any = None,
    effect: float | None = None,
    estimator: Any = None,
    covariates: Any = (),
    power: float = 0.8,
    second_order: bool = False,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """The `complexity` tables of named experiments in one, with the `best` design and each one's `problem`.

    With `outcome`, a baseline column or an `OutcomeModel`, it adds standard errors, the minimum effect
    detectable with `power`, and the power for `effect`. With `covariates` it adds their imbalance, and with
    `second_order` those diagnostics, drawn from `seed`. It takes any of `estimate`'s options.
    """
    if (
        not isinstance(experiments, Mapping)
        or not experiments
        or not all(isinstance(e, Experiment) for e in experiments.values())
    ):
        raise NetexpError('compare needs experiments by name, such as {"bernoulli": experiment}.')
    check_flag("second_order", second_order)
    settings = Options.named(options)
    with collecting():
        designs = {
            name: (one._analysis(covariates, settings), one._units) for name, one in experiments.items()
        }
        return comparison.compare(
            designs, contrasts, _goal(outcome, effect, estimator, power), second_order, seed
        )


def _goal(outcome: Any, effect: float | None, estimator: Any, power: float) -> Goal | None:
    chosen, *others = parse_estimators(estimator)
    if others:
        raise NetexpError(
            "Power is anticipated for one estimator at a time. Use simulate to compare several."
        )
    if outcome is None and effect is not None:
        raise NetexpError("The power for an effect needs outcome: a baseline column or an OutcomeModel.")
    return None if outcome is None else Goal(outcome, effect, chosen, power)


def _with_warnings(compute: Callable[[], AnyResult]) -> AnyResult:
    with collecting() as raised:
        return replace(compute(), warnings=tuple(raised))
