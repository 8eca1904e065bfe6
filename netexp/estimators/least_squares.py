"""Estimators that average a linear fit, with no correction by weighted residuals (Chang 2023, section 4).

With regression weights m, each is Σ a∘y + t'Xb for known a and t, so its linearization is
z = π∘(a∘y + e∘m∘X(X'mπX)⁻¹X't): Table 5.2.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netexp.estimators.base import Estimator
from netexp.estimators.fit import Fit, Limit, limit_of, linearized
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.regression import check_regression, fit_model, linear_index, model_response
from netexp.variance.linearization import Smoother
from netexp.wording import works
from netexp.wording.messages import doubt
from netexp.wording.phrases import cite
from netexp.wording.words import Description


@dataclass(frozen=True)
class _Averaging(Estimator):
    weights: str = "inverse_probability"
    slopes: str = "shared"

    _keeps_observed: ClassVar[bool]
    _is_linear = True

    def __post_init__(self) -> None:
        check_regression(self.weights, self.slopes)

    def _multiplier(self, problem: Problem) -> np.ndarray:
        """z over the residual. The estimator is consistent for all outcomes just where this equals c."""

        def compute() -> np.ndarray:
            x = problem.regressors(self.slopes)
            chance = problem.moments.probabilities
            flat = x.reshape(-1, x.shape[2])
            expected = chance if self.weights == "none" else np.ones(chance.shape)
            kept = self._keeps_observed * chance * problem.weights
            gram = (flat.T * problem.weighted(expected).ravel()) @ flat
            solved = np.linalg.lstsq(
                gram, problem.weighted(problem.weights - kept).ravel() @ flat, rcond=1e-12
            )[0]
            return kept + expected * linear_index(x, solved)

        return problem.remember(self, compute)

    def _prepare(self, problem: Problem) -> None:
        gap = np.abs(self._multiplier(problem) / problem.weights - 1).max()
        noise = (
            0 if problem.moments.draws is None else 5 * np.sqrt(problem.inverse.max() / problem.moments.draws)
        )
        if gap > 1e-6 + noise:
            doubt(
                "inconsistent",
                "{estimator:estimator} is not consistent for {contrast:contrast} under this design, as the "
                "probabilities differ between units (Chang's Lemma {lemma}).",
                "Its bias need not shrink with more units; qmle's does.",
                estimator=self._label,
                contrast=problem.contrast.label,
                lemma=4.4 if self._keeps_observed else 4.2,
            )

    def _fitted(self, problem: Problem, sample: Sample) -> np.ndarray:
        return fit_model(problem, sample, "linear", self.weights, self.slopes)[1]

    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        fitted = self._fitted(problem, sample)
        residuals = sample.values - fitted.take(sample.cells)
        kept = sample.weighted(problem, np.full(len(residuals), float(self._keeps_observed)))
        means = (problem.level_totals(fitted) + sample.level_sums(kept * residuals)) / problem.size

        def smoother(_: np.ndarray) -> Smoother:
            direct = kept * problem.weights.take(sample.levels) / problem.size
            return model_response(problem, sample, "linear", self.weights, self.slopes).smoother(
                residuals, direct
            )

        return linearized(
            problem, sample, means, residuals * self._multiplier(problem).take(sample.cells), smoother
        )

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        return limit_of(
            problem, (everything.outcome - self._fitted(problem, everything)) * self._multiplier(problem)
        )


@dataclass(frozen=True)
class LeastSquares(_Averaging):
    """The mean of a linear fit at each level: WLS, or OLS with `weights="none"`.

    This is the completely imputed estimator. OLS is consistent only where probabilities are equal.

    Args:
        weights: "inverse_probability" or "none", in the fit.
        slopes: "shared" by the levels, or "separate".

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.LeastSquares(slopes="separate")
    >>> result = experiment.estimate(
    ...     "savings", "arm", ("both", "none"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     13.89       1.38
    """

    _keeps_observed = False

    _words = Description("least squares", "least squares" + cite(works.CHANG))


@dataclass(frozen=True)
class MissingImputed(_Averaging):
    """Average the observed outcomes at each level, with a linear fit standing in for those that were not
    observed.

    It takes `weights` and `slopes` as `Qmle` does. It is consistent only under a condition, which netexp
    checks.

    Args:
        weights: "inverse_probability" or "none", in the fit.
        slopes: "shared" by the levels, or "separate".

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.MissingImputed()
    >>> result = experiment.estimate(
    ...     "savings", "arm", ("both", "none"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     13.91       1.43
    """

    _keeps_observed = True

    _words = Description(
        "regression on imputed outcomes", "the missing-imputed estimator" + cite(works.CHANG)
    )
