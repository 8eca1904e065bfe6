"""What an experiment answers before it is fielded."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.request import Options, Request
from netexp.analysis.settling import settle
from netexp.contrasts import Contrast, find_levels, parse_contrasts
from netexp.experiment.argument_types import Contrasts, Estimators, PotentialOutcomes
from netexp.inputs.argument_types import Arm, ColumnLike, Names
from netexp.inputs.checks import as_list, required
from netexp.moments.setting import Setting
from netexp.planning import simulation, sizing, tuning
from netexp.planning.candidates import stated_table
from netexp.planning.complexity import complexity
from netexp.planning.goal import Goal
from netexp.planning.identification import identification
from netexp.planning.outcome_model import OutcomeModel
from netexp.planning.scenarios import find_scenarios
from netexp.planning.second_order import DRAWS, SecondOrder
from netexp.planning.shares import Shares
from netexp.planning.sizing import SampleSize
from netexp.results import Simulation
from netexp.wording.messages import collecting

if TYPE_CHECKING:
    from netexp.moments.operator import DesignMatrix


class PlanningCalls:
    _data: ExperimentData

    def _planned(self, contrasts: Any) -> tuple[Setting, list[Contrast]]:
        setting = self._data.serving(contrasts).setting.planned
        return setting, parse_contrasts(contrasts, setting.mapper.levels)

    def probabilities(self, *, errors: bool = False) -> pd.DataFrame:
        """Return each unit's chance of each level or, with `errors`, the simulation errors of those chances.

        Args:
            errors: Whether to give the simulation errors of the chances instead.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> rarest = experiment.probabilities().min()
        >>> rarest.round(3).to_dict()
        {'none': 0.202, 'direct': 0.082, 'spillover': 0.191, 'both': 0.054}
        """
        return self._data.probabilities(errors)

    def design_matrix(self, levels: Sequence[Any]) -> "DesignMatrix":
        """Return D for some `levels`, stacked by level, as a scipy `LinearOperator` that has `toarray()`.

        Args:
            levels: Levels of the exposure.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> matrix = experiment.design_matrix(["spillover", "none"])
        >>> matrix.shape
        (3178, 3178)
        """
        from netexp.moments.operator import DesignMatrix

        setting = self._data.serving([as_list(levels)]).setting
        return DesignMatrix(
            setting.engine.moments(find_levels(levels, setting.mapper.levels, "levels")).design
        )

    def second_order(
        self, levels: Sequence[Any], *, bound: str = "auto", draws: int = DRAWS, seed: int = 0
    ) -> SecondOrder:
        """Return Chang's second-order tensor for some `levels`: how stable the variance estimate will be.

        Args:
            levels: Levels of the exposure.
            bound: The variance: "auto", "tight", "aronow_samii", "neyman", "hac" or "hac_psd".
            draws: The number of random assignments.
            seed: A whole number that fixes all randomness.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> tensor = experiment.second_order(["spillover", "none"], draws=100)
        >>> list(tensor.tidy())
        ['n', 'bound_norm', 'sigma_max', 'sigma_max_error', 'slice_bound', 'bound', 'method']
        """
        setting = self._data.serving([as_list(levels)]).setting.planned
        chosen = find_levels(levels, setting.mapper.levels, "levels")
        return SecondOrder(setting, self._data.units, chosen, bound, draws, seed)

    def complexity(self, contrasts: Contrasts) -> pd.DataFrame:
        """Return a row for each contrast: ‖D‖₂ (smaller is better), and how many units cannot be at its
        levels.

        Args:
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> table = experiment.complexity(("spillover", "none"))
        >>> list(table)[:4]
        ['contrast', 'n', 'n_unreachable', 'n_zero']
        """
        setting, chosen = self._planned(contrasts)
        return pd.DataFrame([complexity(setting, contrast) for contrast in chosen])

    def identification(
        self,
        contrasts: Contrasts,
        *,
        covariates: Names = (),
        slopes: str = "shared",
        min_probability: float = 0,
    ) -> pd.DataFrame:
        """Return, for each contrast, how well the design identifies a regression and whether WLS can do harm.

        Args:
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            covariates: Columns that were measured before treatment.
            slopes: "shared" by the levels, or "separate".
            min_probability: Units that are less likely than this at some level leave the estimand.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> table = experiment.identification(("spillover", "none"), covariates=["age"])
        >>> list(table)[:4]
        ['contrast', 'intercept_eigenvalues', 'regressor_eigenvalues', 'weak_directions']
        """
        request = Request(covariates=covariates, options=Options(min_probability=min_probability))
        protocol = settle(self._data.serving(contrasts), request)
        return pd.DataFrame([identification(protocol, one, slopes) for one in self._planned(contrasts)[1]])

    def simulate(
        self,
        potential_outcomes: PotentialOutcomes,
        contrasts: Contrasts,
        *,
        estimators: Estimators = None,
        covariates: Names = (),
        draws: int,
        seed: int,
        n_jobs: int = 1,
        by: ColumnLike | None = None,
        effect: float | Mapping[Any, Any] | None = None,
        **options: Any,
    ) -> Simulation:
        """Return bias, variance, coverage and power over `draws` assignments, with any of `estimate`'s
        options.

        An active Dask client takes the work.

        Args:
            potential_outcomes: A column for each level; for `effects`, a function from zeros and ones to
                outcomes; or an `OutcomeModel`.
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            estimators: Names or instances of `estimators`. By default netexp's choice.
            covariates: Columns that were measured before treatment.
            draws: The number of random assignments.
            seed: A whole number that fixes all randomness.
            n_jobs: The number of processes, or -1 for all cores. Results do not depend on it.
            by: A column of subgroups.
            effect: With an `OutcomeModel`: the size of every contrast, or what each level adds.
            **options: Any of `estimate`'s options.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> supposed = {"none": "savings_before", "spillover": study.units["savings_before"] + 5}
        >>> result = experiment.simulate(supposed, ("spillover", "none"), draws=20, seed=1)
        >>> result.tidy()[["truth", "coverage"]].round(2)
           truth  coverage
        0    5.0       1.0
        """
        request = Request(
            required(contrasts, "contrasts"), None, estimators, covariates, Options.named(options), by
        )
        protocol, supposed = simulation.prepared(self._data, request, potential_outcomes, effect, seed)
        return simulation.simulate(protocol, supposed, draws, seed, n_jobs)

    def variance(
        self,
        potential_outcomes: Mapping[Any, Any],
        contrasts: Contrasts,
        *,
        estimators: Estimators = None,
        covariates: Names = (),
        **options: Any,
    ) -> pd.DataFrame:
        """Return each estimator's variance and the bound that it will report, by formula. It takes what
        `simulate` does.

        Args:
            potential_outcomes: A column for each level; for `effects`, a function from zeros and ones to
                outcomes; or an `OutcomeModel`.
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            estimators: Names or instances of `estimators`. By default netexp's choice.
            covariates: Columns that were measured before treatment.
            **options: Any of `estimate`'s options.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> table = experiment.variance({"none": "age", "spillover": "age"}, ("spillover", "none"))
        >>> list(table)[:4]
        ['contrast', 'estimator', 'truth', 'variance']
        """
        request = Request(
            required(contrasts, "contrasts"), None, estimators, covariates, Options.named(options)
        )
        with collecting():
            return simulation.by_formula(find_scenarios(settle(self._data, request), potential_outcomes))

    def sample_size(
        self,
        contrasts: Contrasts,
        *,
        outcome: "ColumnLike | OutcomeModel | None" = None,
        effect: float | None = None,
        power: float = 0.8,
        estimator: Estimators = None,
        covariates: Names = (),
        **options: Any,
    ) -> SampleSize:
        """Return the smallest study like this one that finds `effect` with `power`.

        `outcome` is an `OutcomeModel` or a baseline column. It takes any of `estimate`'s options.

        Args:
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            outcome: An `OutcomeModel`, or a baseline column that varies as the outcome will.
            effect: The effect that is supposed, in the units of the outcome.
            power: The chance with which the effect should be found.
            estimator: A name or one of `estimators`. By default it is chosen from the design and the
                covariates.
            covariates: Columns that were measured before treatment.
            **options: Any of `estimate`'s options.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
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
        contrasts: Contrasts,
        *,
        budget: float | None = None,
        treated: Arm | Sequence[Arm] | None = None,
        objective: str = "norm",
        outcome: "ColumnLike | OutcomeModel | None" = None,
        estimator: Estimators = None,
        covariates: Names = (),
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

        Args:
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            budget: The most treated units on average or, under 1, their share.
            treated: The arms that count against the budget.
            objective: What to make small: "norm", or "mde" for the minimum detectable effect.
            outcome: An `OutcomeModel`, or a baseline column that varies as the outcome will.
            estimator: A name or one of `estimators`. By default it is chosen from the design and the
                covariates.
            covariates: Columns that were measured before treatment.
            power: The chance with which the effect should be found.
            min_share: The least share of any arm.
            evaluations: The most shares to try in each family of designs.
            seed: A whole number that fixes all randomness.
            construct: Whether also to build a design for this network.
            **options: Any of `estimate`'s options.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> best = experiment.tune(("spillover", "none"), budget=400, evaluations=3).design
        >>> best.arms
        {'control': 0.749, 'info': 0.251}
        """
        shares = Shares.within(self._data, budget, treated, min_share)
        goal = Goal.of(outcome, None, estimator, power)
        request = Request(contrasts, covariates=covariates, options=Options.named(options))
        own = {"own": (self._data.design, stated_table(self._data.design))} if construct else {}
        return tuning.tune(
            self._data, tuning.Task(request, shares, objective, goal, evaluations, seed, construct, own)
        )
