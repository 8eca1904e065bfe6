"""What an experiment answers before it is fielded."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.request import Options, Request
from netexp.analysis.settling import settle
from netexp.contrasts import Contrast, find_levels, parse_contrasts
from netexp.inputs.checks import as_list, required
from netexp.moments.setting import Setting
from netexp.planning import simulation, sizing, tuning
from netexp.planning.candidates import stated_table
from netexp.planning.complexity import complexity
from netexp.planning.goal import Goal
from netexp.planning.identification import identification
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
