"""What an experiment answers once it is fielded."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.analysis import path
from netexp.analysis.data import ExperimentData
from netexp.analysis.path import Fielded
from netexp.analysis.request import Options, Request
from netexp.experiment.argument_types import Contrasts, Estimators, Outcomes
from netexp.inference import balance, testing
from netexp.inference.hypothesis import Hypothesis
from netexp.inference.missing_ties import missing_ties
from netexp.inputs.argument_types import ColumnLike, Names
from netexp.inputs.checks import required
from netexp.planning.second_order import DRAWS
from netexp.results import Balance, Estimates, Result, Tests

if TYPE_CHECKING:
    pass


class AnalysisCalls:
    _data: ExperimentData

    def exposures(self, assignment: ColumnLike) -> pd.Series:
        """Return the level of every unit, by id; missing for a unit that meets no rule.

        `assignment` is a column's name, a Series by id or an array. One that the design could not draw is an
        error.

        Args:
            assignment: The fielded arms: a column, or for a factorial design a list of them.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> levels = experiment.exposures("arm")
        >>> levels.value_counts().to_dict()
        {'spillover': 606, 'none': 586, 'direct': 213, 'both': 184}
        """
        return self._data.named_levels(assignment)

    def estimate(
        self,
        outcome: Outcomes,
        assignment: ColumnLike,
        contrasts: Contrasts,
        *,
        estimator: Estimators = None,
        covariates: Names = (),
        bound: str = "auto",
        interval: str = "t",
        level: float = 0.95,
        min_probability: float = 0,
        missing: str = "error",
        winsorize: float = 0,
        bandwidth: int | None = None,
        cluster: ColumnLike | None = None,
        by: ColumnLike | None = None,
        weights: ColumnLike | None = None,
        moderators: Names = (),
        alternative: str = "two-sided",
        null_value: float = 0,
        hidden_ties: ColumnLike | None = None,
    ) -> Estimates:
        """Estimate effects, with intervals. `outcome`, `contrasts` and `estimator` may be lists.

        Args:
            outcome: A column, one of `outcomes`, or a list of those.
            assignment: The fielded arms: a column, or for a factorial design a list of them.
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            estimator: A name or one of `estimators`. By default it is chosen from the design and the
                covariates.
            covariates: Columns that were measured before treatment.
            bound: The variance: "auto", "tight", "aronow_samii", "neyman", "hac" or "hac_psd".
            interval: "t" or "normal".
            level: The confidence level.
            min_probability: Units that are less likely than this at some level leave the estimand.
            missing: "error", "drop" or "reweight", for units without an outcome.
            winsorize: The quantile, from either end, at which each covariate is capped.
            bandwidth: For "hac" and "hac_psd": how many ties apart errors may be alike.
            cluster: Groups within which errors may be alike, above the unit of assignment.
            by: A column of subgroups.
            weights: A column of sampling weights.
            moderators: Columns on which the effect may depend. Each gets a row for its slope.
            alternative: "two-sided", or "greater" or "less" for a one-sided test and interval.
            null_value: The effect that is tested, such as a non-inferiority margin.
            hidden_ties: A column of each unit's number of friends that the network lacks.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> result = experiment.estimate("savings", "arm", ("spillover", "none"), covariates=["age"])
        >>> result.tidy()[["estimate", "std_error"]].round(2)
           estimate  std_error
        0      4.53       1.14
        """
        options = Options(
            bound,
            interval,
            level,
            min_probability,
            missing,
            winsorize,
            bandwidth,
            cluster,
            weights,
            moderators,
            alternative,
            null_value,
            hidden_ties,
        )
        request = Request(
            required(contrasts, "contrasts"), required(outcome, "outcome"), estimator, covariates, options, by
        )
        return path.estimate(Fielded(self._data, request, assignment))

    def balance(
        self,
        assignment: ColumnLike,
        contrasts: Contrasts,
        covariates: Names,
        *,
        draws: int = DRAWS,
        seed: int = 0,
        **options: Any,
    ) -> Balance:
        """Compare covariates across each contrast's levels, weighted by the design, with a joint test over
        `draws`.

        Args:
            assignment: The fielded arms: a column, or for a factorial design a list of them.
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            covariates: Columns that were measured before treatment.
            draws: The number of random assignments.
            seed: A whole number that fixes all randomness.
            **options: Any of `estimate`'s options.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> table = experiment.balance("arm", ("spillover", "none"), ["age", "literate"], draws=200).tidy()
        >>> list(table)[:4]
        ['contrast', 'covariate', 'mean_spillover', 'mean_none']
        """
        request = Request(
            required(contrasts, "contrasts"), covariates=covariates, options=Options.named(options)
        )
        return balance.balance(Fielded(self._data, request, assignment), draws, seed)

    def attrition(
        self, outcome: Outcomes, assignment: ColumnLike, contrasts: Contrasts, **options: Any
    ) -> Result:
        """Return the share of units that have the outcome at each level, and the test of their difference.

        Args:
            outcome: A column, one of `outcomes`, or a list of those.
            assignment: The fielded arms: a column, or for a factorial design a list of them.
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            **options: Any of `estimate`'s options.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> table = experiment.attrition("savings", "arm", ("spillover", "none")).tidy()
        >>> list(table)[:4]
        ['outcome', 'contrast', 'response_spillover', 'response_none']
        """
        request = Request(
            required(contrasts, "contrasts"), required(outcome, "outcome"), options=Options.named(options)
        )
        return balance.attrition(Fielded(self._data, request, assignment))

    def missing_ties(
        self,
        outcome: Outcomes,
        assignment: ColumnLike,
        contrasts: Contrasts,
        response: float | Sequence[float] | None = None,
        *,
        estimator: Estimators = None,
        covariates: Names = (),
        **options: Any,
    ) -> Result:
        """Return the share of ties that may be missing before an interval would reach zero.

        Args:
            outcome: A column, one of `outcomes`, or a list of those.
            assignment: The fielded arms: a column, or for a factorial design a list of them.
            contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
                mapping of those.
            response: The most by which misread units respond on average. By default the estimate, twice
                that, and for a share also 1.
            estimator: A name or one of `estimators`. By default it is chosen from the design and the
                covariates.
            covariates: Columns that were measured before treatment.
            **options: Any of `estimate`'s options.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> result = experiment.missing_ties("savings", "arm", ("spillover", "none"), response=5)
        >>> result.tidy()[["response", "breakdown"]].round(2)
           response  breakdown
        0       5.0       0.44
        """
        request = Request(
            required(contrasts, "contrasts"),
            required(outcome, "outcome"),
            estimator,
            covariates,
            Options.named(options),
        )
        return missing_ties(Fielded(self._data, request, assignment), response)

    def test(
        self,
        outcome: Outcomes,
        assignment: ColumnLike,
        *,
        null: str,
        draws: int,
        seed: int,
        contrasts: Contrasts | None = None,
        focal: ColumnLike | None = None,
        level: float = 0.95,
        missing: str = "error",
        n_jobs: int = 1,
        covariates: Names = (),
        effect: float | Mapping[Any, float] = 0,
    ) -> Tests:
        """Run a randomization test of "no_effect", "no_spillover" or the "exposure". `covariates` add power.

        The first looks at all levels or at each of `contrasts`, and supposes `effect`: a number, or one for
        each level. For two arms it also gives an interval. The others hold `focal` units fixed: a yes/no
        column chosen without regard to the assignment, or else netexp's own choice.

        Args:
            outcome: A column, one of `outcomes`, or a list of those.
            assignment: The fielded arms: a column, or for a factorial design a list of them.
            null: "no_effect", "no_spillover" or "exposure".
            draws: The number of random assignments.
            seed: A whole number that fixes all randomness.
            contrasts: For "no_effect": the contrasts to test. By default all levels at once.
            focal: A yes/no column of the units whose arms are held fixed. By default netexp's choice.
            level: The confidence level.
            missing: "error", "drop" or "reweight", for units without an outcome.
            n_jobs: The number of processes, or -1 for all cores. Results do not depend on it.
            covariates: Columns that were measured before treatment.
            effect: For "no_effect": a supposed effect, or one for each level.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> result = experiment.test("savings", "arm", null="no_spillover", draws=200, seed=1)
        >>> result.tidy()["p_value"].round(3).tolist()
        [0.045]
        """
        hypothesis = Hypothesis(null, draws, seed, n_jobs, contrasts, focal, effect)
        request = Request(
            None, required(outcome, "outcome"), None, covariates, Options(level=level, missing=missing)
        )
        return testing.test(Fielded(self._data, request, assignment), hypothesis)
