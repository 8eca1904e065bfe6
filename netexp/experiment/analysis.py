"""What an experiment answers once it is fielded."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.analysis import path
from netexp.analysis.data import ExperimentData
from netexp.analysis.path import Fielded
from netexp.analysis.request import Options, Request
from netexp.inference import balance, testing
from netexp.inference.hypothesis import Hypothesis
from netexp.inference.missing_ties import missing_ties
from netexp.inputs.checks import required
from netexp.planning.second_order import DRAWS
from netexp.results import Balance, Estimates, Result, Tests

if TYPE_CHECKING:
    pass


class AnalysisCalls:
    _data: ExperimentData

    def exposures(self, assignment: Any) -> pd.Series:
        """Return the level of every unit, by id; missing for a unit that meets no rule.

        `assignment` is a column's name, a Series by id or an array. One that the design could not draw is an
        error.

        >>> levels = experiment.exposures("arm")
        """
        return self._data.named_levels(assignment)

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
        weights: Any = None,
        moderators: Any = (),
        alternative: str = "two-sided",
        null_value: float = 0,
        hidden_ties: Any = None,
    ) -> Estimates:
        """Estimate effects, with intervals. `outcome`, `contrasts` and `estimator` may be lists.

        An outcome is a column or one of `outcomes`. A contrast is a pair of levels, weights by level, or one
        of `effects`. The default estimator is `Hajek` or, with `covariates`, whichever of `NetworkLoora` and
        `Qmle` suits the design. `bound` chooses the variance, and `cluster` its groups. `missing` is "error",
        "drop" or "reweight". `by` names a column of subgroups. Units less likely than `min_probability` at
        some level are left out. `winsorize` caps each covariate at that quantile from either end.

        >>> result = experiment.estimate("savings", "arm", ("spillover", "none"), covariates=["age"])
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

    def missing_ties(
        self,
        outcome: Any,
        assignment: Any,
        contrasts: Any,
        response: Any = None,
        *,
        estimator: Any = None,
        covariates: Any = (),
        **options: Any,
    ) -> Result:
        """Return the share of ties that may be missing before an interval would reach zero.

        >>> result = experiment.missing_ties("savings", "arm", ("spillover", "none"), response=5)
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
