"""The object that users hold. It hands their arguments on, and holds no logic."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.analysis import path
from netexp.analysis.account import ties_words
from netexp.analysis.data import ExperimentData
from netexp.analysis.path import Fielded
from netexp.analysis.request import Options, Request
from netexp.analysis.settling import settle
from netexp.contrasts import Contrast, find_levels, parse_contrasts
from netexp.designs.base import Design
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure
from netexp.inference import balance, testing
from netexp.inference.hypothesis import Hypothesis
from netexp.inputs.checks import as_list, required
from netexp.moments.sampled.sampler import MonteCarlo
from netexp.moments.setting import Setting
from netexp.network import Network
from netexp.planning import comparison, simulation, sizing, tuning
from netexp.planning.candidates import stated_table
from netexp.planning.complexity import complexity
from netexp.planning.goal import Goal, planned_for
from netexp.planning.identification import identification
from netexp.planning.scenarios import find_scenarios
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.planning.shares import Shares
from netexp.planning.sizing import SampleSize
from netexp.results import Balance, Estimates, Result, Simulation, Tests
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
    Experiment on 1,589 units
      design: complete randomization within blocks ('village'), with 75% in the arm 'control' and 25% in the
        arm 'info'
      network: 4,007 directed ties
      levels: none, direct, spillover, both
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
        self._data = ExperimentData.bind(
            units, design, exposure, network, id, population, method, unknown_ids, outcome_units, outcome_id
        )

    def __repr__(self) -> str:
        setting = self._data.setting
        lines = [
            f"Experiment on {setting.measured.count_words(len(self._data.units))}",
            f"design: {self._data.design._describe().name}",
        ]
        if setting.ties is not None:
            lines.append(f"network: {ties_words(setting)}")
        lines.append(f"levels: {', '.join(map(str, setting.mapper.levels))}")
        return "\n  ".join(lines)

    def _planned(self, contrasts: Any) -> tuple[Setting, list[Contrast]]:
        setting = self._data.serving(contrasts).setting.planned
        return setting, parse_contrasts(contrasts, setting.mapper.levels)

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

        setting = self._data.serving([as_list(levels)]).setting
        return DesignMatrix(
            setting.engine.moments(find_levels(levels, setting.mapper.levels, "levels")).design
        )

    def second_order(
        self, levels: Any, *, bound: str = "auto", draws: int = DRAWS, seed: int = 0
    ) -> SecondOrder:
        """Return Chang's second-order tensor for some `levels`: how stable the variance estimate will be.

        >>> tensor = experiment.second_order(["spillover", "none"], draws=100)
        """
        setting = self._data.serving([as_list(levels)]).setting.planned
        chosen = find_levels(levels, setting.mapper.levels, "levels")
        return SecondOrder(setting, self._data.units, chosen, bound, draws, seed)

    def complexity(self, contrasts: Any) -> pd.DataFrame:
        """Return a row for each contrast: ‖D‖₂ (smaller is better), and how many units cannot be at its
        levels.

        >>> table = experiment.complexity(("spillover", "none"))
        """
        setting, chosen = self._planned(contrasts)
        return pd.DataFrame([complexity(setting, contrast) for contrast in chosen])

    def identification(
        self, contrasts: Any, *, covariates: Any = (), slopes: str = "shared", min_probability: float = 0
    ) -> pd.DataFrame:
        """Return, for each contrast, how well the design identifies a regression and whether WLS can do harm.

        >>> table = experiment.identification(("spillover", "none"), covariates=["age"])
        """
        request = Request(covariates=covariates, options=Options(min_probability=min_probability))
        protocol = settle(self._data.serving(contrasts), request)
        return pd.DataFrame([identification(protocol, one, slopes) for one in self._planned(contrasts)[1]])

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
        of `effects`. The default estimator is `Hajek` or, with `covariates`, whichever of `NetworkLoora` and
        `Qmle` suits the design. `bound` chooses the variance, and `cluster` its groups. `missing` is "error",
        "drop" or "reweight". `by` names a column of subgroups. Units less likely than `min_probability` at
        some level are left out. `winsorize` caps each covariate at that quantile from either end.

        >>> result = experiment.estimate("savings", "arm", ("spillover", "none"), covariates=["age"])
        """
        options = Options(bound, interval, level, min_probability, missing, winsorize, bandwidth, cluster)
        request = Request(
            required(contrasts, "contrasts"), required(outcome, "outcome"), estimator, covariates, options, by
        )
        return path.estimate(Fielded(self._data, request, assignment))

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
        request = Request(
            required(contrasts, "contrasts"), covariates=covariates, options=Options.named(options)
        )
        return balance.balance(Fielded(self._data, request, assignment), draws, seed)

    def attrition(self, outcome: Any, assignment: Any, contrasts: Any, **options: Any) -> Result:
        """Return the share of units that have the outcome at each level, and the test of their difference.

        >>> table = experiment.attrition("savings", "arm", ("spillover", "none")).tidy()
        """
        request = Request(
            required(contrasts, "contrasts"), required(outcome, "outcome"), options=Options.named(options)
        )
        return balance.attrition(Fielded(self._data, request, assignment))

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
        effect: Any = None,
        **options: Any,
    ) -> Simulation:
        """Return bias, variance, coverage and power over `draws` assignments, with any of `estimate`'s
        options.

        `potential_outcomes` maps each level to a column, or to one of `outcomes`. For `effects` it is a
        function from zeros and ones over the units to the outcomes. Or it is an `OutcomeModel`, with the
        `effect` of every contrast, or one for each level. An active Dask client takes the work.

        >>> supposed = {"none": "savings_before", "spillover": households["savings_before"] + 5}
        >>> result = experiment.simulate(supposed, ("spillover", "none"), draws=20, seed=1)
        """
        request = Request(
            required(contrasts, "contrasts"), None, estimators, covariates, Options.named(options), by
        )
        protocol, supposed = simulation.prepared(self._data, request, potential_outcomes, effect, seed)
        return simulation.simulate(protocol, supposed, draws, seed, n_jobs)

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
        request = Request(
            required(contrasts, "contrasts"), None, estimators, covariates, Options.named(options)
        )
        with collecting():
            return simulation.by_formula(find_scenarios(settle(self._data, request), potential_outcomes))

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
        hypothesis = Hypothesis(null, draws, seed, n_jobs, contrasts, focal, effect)
        request = Request(
            None, required(outcome, "outcome"), None, covariates, Options(level=level, missing=missing)
        )
        return testing.test(Fielded(self._data, request, assignment), hypothesis)

    def sample_size(
        self,
        contrasts: Any,
        *,
        outcome: Any = None,
        effect: float | None = None,
        power: float = 0.8,
        estimator: Any = None,
        covariates: Any = (),
        **options: Any,
    ) -> SampleSize:
        """Return the smallest study like this one that finds `effect` with `power`.

        `outcome` is an `OutcomeModel` or a baseline column. It takes any of `estimate`'s options.

        >>> size = experiment.sample_size(("spillover", "none"), outcome=ne.OutcomeModel(sd=20), effect=3)
        >>> size.tidy().columns.tolist()[:5]
        ['contrast', 'estimator', 'units', 'clusters', 'power']
        """
        request = Request(
            required(contrasts, "contrasts"), covariates=covariates, options=Options.named(options)
        )
        return sizing.sample_size({None: (self._data, request)}, Goal.of(outcome, effect, estimator, power))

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
        construct: bool = False,
        **options: Any,
    ) -> tuning.Tuning:
        """Search arm shares and graph clusterings for the smallest worst "norm" or "mde" over the contrasts.

        `budget` caps the expected number (or, under 1, the share) of units in the arms `treated`. The
        design's own blocks and clusters are kept; a two-stage design has its saturations searched. "mde"
        takes `outcome` and what follows it as in `compare`. With `construct`, it also builds a design for
        this network, and ranks by anticipated variance in place of the norm.

        >>> best = experiment.tune(("spillover", "none"), budget=400, evaluations=3).design
        """
        shares = Shares.within(self._data, budget, treated, min_share)
        goal = Goal.of(outcome, None, estimator, power)
        request = Request(contrasts, covariates=covariates, options=Options.named(options))
        own = {"own": (self._data.design, stated_table(self._data.design))} if construct else {}
        return tuning.tune(
            self._data, tuning.Task(request, shares, objective, goal, evaluations, seed, construct, own)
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
    """Put named experiments side by side: a row for each design and contrast, with the `best` and any
    `problem`.

    With `outcome`, a baseline column or an `OutcomeModel`, it adds standard errors, the least effect
    detectable with `power`, and the power for `effect`. `covariates` add their imbalance, and `second_order`
    those diagnostics. It takes any of `estimate`'s options.

    >>> table = ne.compare({"mine": experiment}, ("spillover", "none"), outcome="savings_before", effect=5)
    """
    by_name = experiments if isinstance(experiments, Mapping) else {}
    if not by_name or not all(isinstance(one, Experiment) for one in by_name.values()):
        raise NetexpError('compare needs experiments by name, such as {"bernoulli": experiment}.')
    with collecting():
        request = Request(
            required(contrasts, "contrasts"), covariates=covariates, options=Options.named(options)
        )
        goal = Goal.of(outcome, effect, estimator, power)
        protocols = {name: planned_for(one._data, request, goal) for name, one in by_name.items()}
        return comparison.compare(protocols, goal, second_order, seed)


def data_of(experiment: Experiment) -> ExperimentData:
    """What an experiment holds, for the parts of netexp that build on it."""
    return experiment._data


def experiment_of(data: ExperimentData) -> Experiment:
    experiment = Experiment.__new__(Experiment)
    experiment._data = data
    return experiment
