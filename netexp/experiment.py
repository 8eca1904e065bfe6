"""The object that users hold. It hands their arguments on, and holds no logic."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.analysis import path
from netexp.analysis.data import ExperimentData
from netexp.analysis.options import Options, parse_estimators
from netexp.analysis.questions import parse_estimands
from netexp.contrasts import find_levels, parse_contrasts
from netexp.designs.base import Design
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure
from netexp.inference import balance, testing
from netexp.inference.hypothesis import Hypothesis, Trial
from netexp.inputs.units import Units
from netexp.moments.sampled.sampler import MonteCarlo
from netexp.network import Network
from netexp.planning import comparison, simulation, tuning
from netexp.planning.complexity import complexity
from netexp.planning.identification import identification
from netexp.planning.power import Goal
from netexp.planning.scenarios import find_scenarios
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.planning.shares import Shares
from netexp.results import Balance, Estimates, Result, Simulation, Tests, keeping_warnings
from netexp.wording.messages import collecting

if TYPE_CHECKING:
    from netexp.moments.operator import DesignMatrix

__all__ = ["Experiment", "compare"]


class Experiment:
    """A design, an exposure and the units, for planning, fielding and analysis.

    `units` has a row for every randomized unit; `id` names a column, else the index serves. `population`
    names a yes/no column: the units whose average effect is wanted. `method` is "auto" (exact wherever
    possible), "exact" or a `MonteCarlo`. `unknown_ids="drop"` drops ties to ids that `units` lacks. In a
    bipartite experiment, outcomes and covariates are read from `outcome_units`, whose ids (`outcome_id`) the
    ties run from.

    Columns are read when a call names them, so outcomes may be added to `units` later.

    >>> ne.Experiment(households, design, exposures.AnyNeighbor("info"), network=network, id="id")
    Experiment(1,589 units, Complete, levels: none, direct, spillover, both)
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
        outcome_units: Any = None,
        outcome_id: str | None = None,
    ) -> None:
        options = population, method, unknown_ids, outcome_units, outcome_id
        self._hold(ExperimentData.bind(Units(units, id), design, exposure, network, *options))

    def _hold(self, data: ExperimentData) -> "Experiment":
        self._data, self._setting, self._design, self._levels = (
            data,
            data.setting,
            data.design,
            data.setting.mapper.levels,
        )
        return self

    def _with_exposure(self, exposure: Exposure) -> "Experiment":
        return copy(self)._hold(replace(self._data, exposure=exposure).under(self._design))

    def __repr__(self) -> str:
        levels = ", ".join(map(str, self._levels))
        return f"Experiment({len(self._data.units):,} units, {type(self._design).__name__}, levels: {levels})"

    def assign(self, seed: int) -> pd.Series:
        """Draw an assignment, and return each id's arm. It depends on `seed`, not on the order of the rows.

        >>> arms = experiment.assign(seed=7)
        """
        return self._data.draw(seed)

    def exposures(self, assignment: Any) -> pd.Series:
        """Return the level of every unit, by id; missing for a unit that meets no rule.

        `assignment` is a column's name, a Series by id or an array. One that the design could not draw is an
        error.

        >>> levels = experiment.exposures("arm")
        """
        return self._data.named_levels(assignment)

    def probabilities(self, *, errors: bool = False) -> pd.DataFrame:
        """Return each unit's chance of each level or, with `errors`, the simulation errors of those chances.

        >>> rarest = experiment.probabilities().min()
        """
        return self._data.probabilities(errors)

    def design_matrix(self, levels: Any) -> "DesignMatrix":
        """Return D for some `levels`, stacked by level, as a scipy `LinearOperator` that has `toarray()`.

        >>> matrix = experiment.design_matrix(["spillover", "none"])
        """
        from netexp.moments.operator import DesignMatrix

        return DesignMatrix(self._setting.engine.moments(find_levels(levels, self._levels, "levels")).design)

    def second_order(
        self, levels: Any, *, bound: str = "auto", draws: int = DRAWS, seed: int = 0
    ) -> SecondOrder:
        """Return Chang's second-order tensor for some `levels`: how stable the variance estimate will be.

        >>> tensor = experiment.second_order(["spillover", "none"], draws=100)
        """
        chosen = find_levels(levels, self._levels, "levels")
        return SecondOrder(self._setting.planned, self._data.units, chosen, bound, draws, seed)

    def complexity(self, contrasts: Any) -> pd.DataFrame:
        """Return a row for each contrast: ‖D‖₂ (smaller is better), and how many units cannot be at its
        levels.

        >>> table = experiment.complexity(("spillover", "none"))
        """
        chosen = parse_contrasts(contrasts, self._levels)
        return pd.DataFrame([complexity(self._setting.planned, contrast) for contrast in chosen])

    def identification(
        self, contrasts: Any, *, covariates: Any = (), slopes: str = "shared", min_probability: float = 0
    ) -> pd.DataFrame:
        """Return, for each contrast, how well the design identifies a regression and whether WLS can do harm.

        >>> table = experiment.identification(("spillover", "none"), covariates=["age"])
        """
        analysis = self._data.planned(covariates, Options(min_probability=min_probability))
        chosen = parse_contrasts(contrasts, self._levels)
        return pd.DataFrame([identification(analysis, contrast, slopes) for contrast in chosen])

    @keeping_warnings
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
        by: Any = None,
    ) -> Estimates:
        """Estimate effects, with intervals. `outcome`, `contrasts` and `estimator` may be lists.

        An outcome is a column or one of `outcomes`. A contrast is a pair of levels, weights by level, or one
        of `effects`. The default estimator is `Hajek`, or `NetworkLoora` with `covariates`. `bound` chooses
        the variance, and `cluster` its groups. `missing` is "error", "drop" or "reweight". `by` names a
        column of subgroups. Units less likely than `min_probability` at some level are left out. `winsorize`
        caps each covariate at that quantile from either end.

        >>> result = experiment.estimate("savings", "arm", ("spillover", "none"), covariates=["age"])
        """
        options = Options(bound, interval, level, min_probability, missing, winsorize, bandwidth, cluster)
        analysis, fielded = self._data.fielded(assignment, outcome, covariates, options, by)
        estimands, estimators = parse_estimands(contrasts, self._setting), parse_estimators(estimator)
        return path.estimate(analysis, self._data.outcomes(outcome), fielded, estimands, estimators)

    @keeping_warnings
    def balance(
        self,
        assignment: Any,
        contrasts: Any,
        covariates: Any,
        *,
        draws: int = DRAWS,
        seed: int = 0,
        **options: Any,
    ) -> Balance:
        """Compare covariates across each contrast's levels, weighted by the design, with a joint test over
        `draws`.

        >>> table = experiment.balance("arm", ("spillover", "none"), ["age", "literate"], draws=200).tidy()
        """
        analysis, fielded = self._data.fielded(
            assignment, None, covariates, Options.named(options), redrawn=True
        )
        return balance.balance(analysis, fielded, contrasts, draws, seed, 1)

    @keeping_warnings
    def attrition(self, outcome: Any, assignment: Any, contrasts: Any, **options: Any) -> Result:
        """Return the share of units that have the outcome at each level, and the test of their difference.

        >>> table = experiment.attrition("savings", "arm", ("spillover", "none")).tidy()
        """
        analysis, fielded = self._data.fielded(assignment, outcome, (), Options.named(options))
        return balance.attrition(analysis, fielded, self._data.columns(outcome, "attrition"), contrasts)

    @keeping_warnings
    def simulate(
        self,
        potential_outcomes: Any,
        contrasts: Any,
        *,
        estimators: Any = None,
        covariates: Any = (),
        draws: int,
        seed: int,
        n_jobs: int = 1,
        by: Any = None,
        **options: Any,
    ) -> Simulation:
        """Return bias, variance, coverage and power over `draws` assignments, with any of `estimate`'s
        options.

        `potential_outcomes` maps each level to a column, or to one of `outcomes`. For `effects` it is a
        function from zeros and ones over the units to the outcomes. An active Dask client takes the work.

        >>> supposed = {"none": "savings_before", "spillover": households["savings_before"] + 5}
        >>> result = experiment.simulate(supposed, ("spillover", "none"), draws=20, seed=1)
        """
        analysis = self._data.planned(covariates, Options.named(options), by)
        chosen = parse_estimands(contrasts, self._setting), parse_estimators(estimators)
        scenarios = find_scenarios(analysis, self._data.units, potential_outcomes, *chosen, seed)
        return simulation.simulate(analysis, scenarios, draws, seed, n_jobs)

    def variance(
        self,
        potential_outcomes: Mapping[Any, Any],
        contrasts: Any,
        *,
        estimators: Any = None,
        covariates: Any = (),
        **options: Any,
    ) -> pd.DataFrame:
        """Return each estimator's variance and the bound that it will report, by formula. It takes what
        `simulate` does.

        >>> table = experiment.variance({"none": "age", "spillover": "age"}, ("spillover", "none"))
        """
        analysis = self._data.planned(covariates, Options.named(options))
        chosen = parse_estimands(contrasts, self._setting), parse_estimators(estimators)
        with collecting():
            return simulation.by_formula(
                find_scenarios(analysis, self._data.units, potential_outcomes, *chosen)
            )

    @keeping_warnings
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
        """Run a randomization test of "no_effect", "no_spillover" or the "exposure". `covariates` add power.

        The first looks at all levels or at each of `contrasts`, and supposes `effect`: a number, or one for
        each level. For two arms it also gives an interval. The others hold `focal` units fixed: a yes/no
        column chosen without regard to the assignment, or else netexp's own choice.

        >>> result = experiment.test("savings", "arm", null="no_spillover", draws=200, seed=1)
        """
        hypothesis = Hypothesis(
            null, draws, seed, n_jobs, contrasts, self._data.flags(focal, "focal"), effect
        )
        analysis, fielded = self._data.fielded(
            assignment, outcome, covariates, Options(level=level, missing=missing), redrawn=True
        )
        return testing.test(Trial(analysis, fielded.states, hypothesis), self._data.columns(outcome, "test"))

    @keeping_warnings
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
        design's kind, blocks and own clusters are kept. "mde" takes `outcome` and what follows it as in
        `compare`.

        >>> best = experiment.tune(("spillover", "none"), budget=400, evaluations=3).design
        """
        shares, goal = (
            Shares.within(self._data, budget, treated, min_share),
            Goal.of(outcome, None, estimator, power),
        )
        analysis = self._data.planned(covariates, Options.named(options))
        return tuning.tune(self._data, analysis, contrasts, shares, objective, goal, evaluations, seed)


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
    """Put named experiments side by side: a row for each design and contrast, with the `best` and any
    `problem`.

    With `outcome`, a baseline column or an `OutcomeModel`, it adds standard errors, the least effect
    detectable with `power`, and the power for `effect`. `covariates` add their imbalance, and `second_order`
    those diagnostics. It takes any of `estimate`'s options.

    >>> table = ne.compare({"mine": experiment}, ("spillover", "none"), outcome="savings_before", effect=5)
    """
    named = experiments if isinstance(experiments, Mapping) else {}
    if not named or not all(isinstance(one, Experiment) for one in named.values()):
        raise NetexpError('compare needs experiments by name, such as {"bernoulli": experiment}.')
    with collecting():
        settings, goal = Options.named(options), Goal.of(outcome, effect, estimator, power)
        designs = {
            name: (one._data.planned(covariates, settings), one._data.measured) for name, one in named.items()
        }
        return comparison.compare(designs, contrasts, goal, second_order, seed)
