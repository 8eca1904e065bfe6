"""Imputations chosen to minimize the design's own variance (Chang 2023, Algorithms 6.2 to 6.4).

Each starts from the QMLE's f₀ and minimizes (ŷ - f)'D_c(ŷ - f) over a family of f. The paper's ŷ is
Ry/π. Stabilized, it is f₀ + R(y - f₀)/π, which has the same limit and far less bias.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from netexp.errors import Undefined
from netexp.estimators.fit import Fit, Limit, limit_of
from netexp.estimators.identification import (
    eigenvalues,
    warn_if_weak,
    weighted_product,
)
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.qmle import Qmle
from netexp.estimators.refinements import FirstFit, Refinement
from netexp.estimators.regression import linear_index, mean_at, slope_at
from netexp.inputs.checks import check_choice, check_flag
from netexp.variance.linearization import Smoother
from netexp.wording import works
from netexp.wording.messages import doubt
from netexp.wording.phrases import cite
from netexp.wording.words import Description

_REGION = 3.0  # how far each direction of the coefficients may move from the QMLE's
_RESTARTS = 3


@dataclass(frozen=True)
class _Refining(Qmle):
    stabilize: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("stabilize", self.stabilize)

    def _describe(self) -> Description:
        words = super()._describe()
        return replace(words, method=words.method + ", stabilized") if self.stabilize else words

    @property
    def _is_linear(self) -> bool:
        return False

    def _prepare(self, problem: Problem) -> None:
        warn_if_weak(problem, self.slopes)

    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        found = problem.remember(("eigenvalues", self.slopes), lambda: eigenvalues(problem, self.slopes))
        fit = super()._fit(problem, sample)
        return Fit(fit.estimate, fit.error, fit.means, found)

    def _gap(self, problem: Problem, sample: Sample, first: np.ndarray) -> np.ndarray:
        """Estimate what the first fit misses for every unit and level: ŷ - f₀."""
        expansion = sample.spread(sample.inverse_chances(problem))
        return expansion * (sample.outcome - first) if self.stabilize else expansion * sample.outcome - first

    def _residuals(self, problem: Problem, sample: Sample) -> np.ndarray:
        """Of the first fit, at the observed cells."""
        return sample.values - self._model(problem, sample)[1].take(sample.cells)

    @abstractmethod
    def _refinement(self, first: FirstFit, problem: Problem, sample: Sample) -> Refinement:
        """The directions in which the first fit is moved."""

    @property
    def _of_bound(self) -> bool:
        return False

    def _along(self, problem: Problem, sample: Sample, of_bound: bool) -> Refinement:
        first = FirstFit(self.model, self.weights, self.slopes, of_bound)
        return sample.remember((type(self), first), lambda: self._refinement(first, problem, sample))

    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        first = self._model(problem, sample)[1]
        other_gap = None if self.stabilize else (sample.spread(sample.inverse_chances(problem)) - 1) * first
        step = self._along(problem, sample, self._of_bound).step(self._residuals(problem, sample), other_gap)
        return first + step.reshape(first.shape)

    def _for_variance(self, problem: Problem, sample: Sample) -> np.ndarray:
        """The imputations that minimize the bound.

        Those of the whole family give a bound on the optimum's variance. These give the least one, and unlike
        the optimum's own they do not wander in directions that D hardly sees but the bound does.
        """
        first = self._model(problem, sample)[1]
        return first + self._along(problem, sample, True).step(self._residuals(problem, sample)).reshape(
            first.shape
        )

    def _smoother(
        self, problem: Problem, sample: Sample, residuals: np.ndarray, direct: np.ndarray
    ) -> Smoother:
        """The second fit's regressors are taken as fixed."""
        first = self._response(problem, sample)
        second = self._along(problem, sample, self._of_bound).response
        weights = first.weights(second.weights(direct))
        if problem.bound.matrix is not None and self.stabilize:
            second = self._along(problem, sample, True).response  # as in `_for_variance`
            residuals = self._residuals(problem, sample)
            residuals -= second.basis @ second.coefficients(residuals)
        return Smoother(weights, residuals, *first.hat_with(second))

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        limit = super()._limit(problem, everything)
        if problem.bound.matrix is None or not (problem.bound.corrected and self.stabilize):
            return limit
        z = (everything.outcome - self._for_variance(problem, everything)) * problem.weights
        return replace(limit, bound=limit_of(problem, z).bound)


@dataclass(frozen=True)
class NoHarm(_Refining):
    """Scale the fit of `Qmle` by the factor that minimizes the variance (Chang 2023).

    In large samples it is never worse than Horvitz-Thompson. It takes `Qmle`'s arguments, and
    `stabilize=False` gives the paper's own form.

    Args:
        model: "linear", "logit" or "poisson".
        weights: "inverse_probability" or "none", in the fit.
        slopes: "shared" by the levels, or "separate".
        stabilize: Whether to use the form with less bias in small samples.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.NoHarm()
    >>> result = experiment.estimate(
    ...     "savings", "arm", ("both", "none"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     13.88       1.51
    """

    _words = Description("no-harm regression", "no-harm generalized regression" + cite(works.CHANG))

    def _refinement(self, first: FirstFit, problem: Problem, sample: Sample) -> Refinement:
        return first.along_itself(problem, sample)


@dataclass(frozen=True)
class OptI(_Refining):
    """Adjust by the linear function of `Qmle`'s fit, with an intercept for each level, that minimizes the
    variance.

    It takes the arguments of `NoHarm`, and in large samples is never worse than it or than `Qmle` (Chang
    2023).

    Args:
        model: "linear", "logit" or "poisson".
        weights: "inverse_probability" or "none", in the fit.
        slopes: "shared" by the levels, or "separate".
        stabilize: Whether to use the form with less bias in small samples.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.OptI()
    >>> result = experiment.estimate(
    ...     "savings", "arm", ("both", "none"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     13.99       1.45
    """

    _words = Description("optimal imputation", "optimal imputed generalized regression" + cite(works.CHANG))

    def _refinement(self, first: FirstFit, problem: Problem, sample: Sample) -> Refinement:
        return first.along_itself_and_intercepts(problem, sample)


@dataclass(frozen=True)
class OptGR(_Refining):
    """Choose the regression's coefficients so as to minimize the variance (Chang 2023).

    It takes the arguments of `NoHarm`. With `minimize="bound"` it minimizes the bound that is reported
    instead. It needs many units at each level.

    Args:
        model: "linear", "logit" or "poisson".
        weights: "inverse_probability" or "none", in the fit.
        slopes: "shared" by the levels, or "separate".
        stabilize: Whether to use the form with less bias in small samples.
        minimize: "variance", or "bound" for the variance that is reported.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.OptGR()
    >>> result = experiment.estimate(
    ...     "savings", "arm", ("both", "none"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     13.99       1.45
    """

    minimize: str = "variance"

    _words = Description("optimal regression", "optimal generalized regression" + cite(works.CHANG))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("minimize", self.minimize, ("variance", "bound"))

    def _refinement(self, first: FirstFit, problem: Problem, sample: Sample) -> Refinement:
        return first.along_its_coefficients(problem, sample)

    @property
    def _is_linear(self) -> bool:
        return self.model == "linear"

    @property
    def _of_bound(self) -> bool:
        return self.minimize == "bound"

    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        if self.model == "linear":
            return super()._impute(problem, sample)
        (start, first) = self._model(problem, sample)
        x = problem.regressors(self.slopes)
        target = first + self._gap(problem, sample, first)
        basis = self._along(problem, sample, self._of_bound).vectors
        return self._search(problem, x, linear_index(x, start), target, basis)

    def _search(
        self, problem: Problem, x: np.ndarray, index: np.ndarray, target: np.ndarray, basis: np.ndarray
    ) -> np.ndarray:
        """The objective is not convex and flattens far away (Remark 12), so stay near the QMLE."""
        from scipy.optimize import minimize

        of_bound = self._of_bound
        first = mean_at(self.model, index)
        size = np.sqrt(
            np.sum(problem.moments.diagonal * (problem.weights * (target - first)) ** 2) / problem.size
        )
        if not basis.shape[1] or not size:
            return first
        basis = basis * size  # the objective then curves by about one in every direction
        moves = x.reshape(-1, x.shape[2]) @ basis

        def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
            mean = mean_at(self.model, np.minimum(index + (moves @ position).reshape(index.shape), 60))
            slope = slope_at(self.model, mean)
            residual = (target - mean) / size
            product = weighted_product(problem, residual[:, :, None], of_bound).ravel()
            return residual.ravel() @ product / 2, -((slope.ravel() * product) @ moves) / size

        reach = _REGION / np.linalg.norm(basis, axis=0)
        options = {"maxiter": 500, "maxcor": 30, "ftol": 1e-15, "gtol": 1e-7}
        position = 0 * reach
        bounds = list(zip(-reach, reach))
        for _ in range(_RESTARTS):  # a fresh memory gets past what stalled the last search
            found = minimize(objective, position, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            position = found.x
            blocked = (np.abs(position) >= reach - 1e-6) & (position * found.jac < 0)
            if np.abs(found.jac[~blocked]).max(initial=0) < 1e-4:
                break
        else:
            raise Undefined(
                f"the search for the optimal {self.model} coefficients did not converge. Use opt_i"
            )
        if blocked.any():
            doubt(
                "search_at_edge",
                "{estimator:estimator} found no turning point near the QMLE's coefficients, and took the "
                "best at the edge of its region.",
                "The estimate is still consistent, but its interval may be too short; opt_i is steadier.",
                estimator=self._label,
            )
        return mean_at(self.model, index + (moves @ position).reshape(index.shape))
