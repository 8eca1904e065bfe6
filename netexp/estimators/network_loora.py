from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netexp.errors import NetexpError
from netexp.estimators.base import Imputing
from netexp.estimators.buffered import LEARNERS, Folds, learned, plan_folds
from netexp.estimators.fit import Fit, Limit
from netexp.estimators.identification import regressor_directions
from netexp.estimators.optimal import OptGR
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.regression import model_response
from netexp.estimators.smoothers import of_means
from netexp.estimators.unadjusted import warn_of_empty_levels
from netexp.inputs.checks import check_choice, check_integer
from netexp.moments.patterns import Pattern
from netexp.runtime.threads import run_spans, weighted_spans
from netexp.runtime.workers import one_blas_thread
from netexp.variance.linearization import Smoother
from netexp.wording import works
from netexp.wording.counting import show
from netexp.wording.messages import note
from netexp.wording.phrases import cite
from netexp.wording.words import Description

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

_WIDE = 40  # regressors
_ROWS_PER_SLOPE = 4  # with fewer, the ridge and not the data sets the slopes


@dataclass(frozen=True, eq=False)
class _Plan:
    """All that does not depend on the assignment."""

    dependents: Pattern
    members: np.ndarray  # the units, sorted by their class in `dependents`
    member_ptr: np.ndarray
    covariates: np.ndarray
    ridge: float
    steps: np.ndarray  # s G⁺U_j for each cell j


@dataclass(frozen=True)
class NetworkLoora(Imputing):
    """Regression adjustment that is exactly unbiased under interference. This is netexp's own method.

    Each unit's imputation comes from a ridge fit, and one damped step towards the variance-optimal
    coefficients, on the units whose exposures are independent of its own. The manual's methods page
    has the conditions under which its intervals are valid in large samples.

    Args:
        learner: "forest", "boosting" or a scikit-learn regressor, for outcomes that are not linear in the
            covariates. The estimate stays exactly unbiased.
        folds: The number of parts that the learner predicts in turn. By default 5, or more where the network
            leaves little to learn from.
        seed: The seed of the folds and the learner.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.NetworkLoora()
    >>> result = experiment.estimate(
    ...     "savings", "arm", ("both", "none"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     13.96       1.58
    """

    learner: "str | BaseEstimator | None" = None
    folds: int | None = None
    seed: int = 0

    _words = Description(
        "leave-out regression (network LOORA)",
        "network LOORA, netexp's extension to networks of leave-one-out ridge adjustment"
        + cite(works.ABADIE),
    )

    def __post_init__(self) -> None:
        if isinstance(self.learner, str):
            check_choice("learner", self.learner, LEARNERS)
        elif self.learner is not None and not all(
            hasattr(self.learner, name) for name in ("fit", "predict", "get_params")
        ):
            raise NetexpError(
                f"learner must be 'forest', 'boosting' or a scikit-learn regressor, not {show(self.learner)}."
            )
        if self.folds is not None:
            check_integer("folds", self.folds, 2)
            if self.learner is None:
                raise NetexpError("folds goes with a learner. Name one, or leave folds out.")
        check_integer("seed", self.seed)

    @property
    def _is_linear(self) -> bool:
        return self.learner is None

    def _folds(self, problem: Problem) -> Folds:
        return problem.remember(
            ("folds", self.folds, self.seed), lambda: plan_folds(problem, self.folds, self.seed)
        )

    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        fit = super()._fit(problem, sample)
        if self.learner is None:
            return fit
        folds = self._folds(problem)
        return replace(fit, diagnostics={"folds": len(folds.usable), "share_to_learn_from": folds.share_left})

    def _prepare(self, problem: Problem) -> None:
        dependence = problem.moments.dependence
        if dependence is None:
            raise NetexpError(
                "network_loora must know which units are independent, as under Bernoulli or Complete with an "
                "exposure other than Custom. Use qmle, which serves any design."
            )
        if not dependence.complete:
            note(
                "nearly_unbiased",
                "The design ties so many units together that network_loora leaves out only those whose "
                "neighbourhoods meet. It is then consistent, but not exactly unbiased.",
            )
        _plan(problem)

    def _unbiased(self, problem: Problem) -> bool:
        dependence = problem.moments.dependence
        return dependence is not None and dependence.complete and problem.moments.draws is None

    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        from netexp.estimators.kernels import impute_by_downdates, impute_without_dependents

        warn_of_empty_levels(problem, sample, "network_loora imputes it from the other levels")
        plan = _plan(problem)
        levels = len(problem.weights)
        pattern = _plan(problem).dependents
        label = pattern.label[sample.units]
        order = np.argsort(label, kind="stable")
        cells = sample.cells[order]
        cell_ptr = np.concatenate([[0], np.cumsum(np.bincount(label, minlength=pattern.classes))])
        regressors = problem.regressors("shared")
        x = np.ascontiguousarray(regressors.reshape(-1, regressors.shape[2])[cells])
        y = sample.values[order]
        w = sample.stands_for(problem)[order]
        steps = plan.steps[cells] * sample.inverse_chances(problem)[order, None]
        totals = (x.T * w) @ x, (w * y) @ x, steps.T @ x, y @ steps, sample.counts
        imputed = np.empty(sample.shape)
        given: Any = pattern.indptr, pattern.indices, plan.member_ptr, plan.members, plan.covariates
        work: Any = impute_without_dependents
        if _has_few_dependents(pattern, cell_ptr, x.shape[1], sample.counts):
            work = impute_by_downdates
            given = (*given, cell_ptr, *_downdates(x, y, w, steps, totals, plan.ridge))
        else:
            given = *given, plan.ridge, cell_ptr, cells % levels, np.column_stack([x, y, w, steps]), *totals
        with one_blas_thread() if work is impute_by_downdates else nullcontext():
            spans = weighted_spans(pattern.indptr, 2**22 // max(x.shape[1], 16))
            run_spans(lambda start, stop: work(start, stop, *given, imputed), spans, "Leaving out dependents")
        if self.learner is None:
            return imputed
        return imputed + learned(problem, sample, self._folds(problem), self.learner, self.seed)

    def _smoother(
        self, problem: Problem, sample: Sample, residuals: np.ndarray, direct: np.ndarray
    ) -> Smoother:
        """Its left-out residuals need no correction. The degrees of freedom are those of a linear
        regression.
        """
        width = len(problem.covariates.names)
        if not sample.counts.all() or width >= _WIDE or sample.counts.sum() < _ROWS_PER_SLOPE * width:
            return replace(of_means(problem, sample, residuals), left_out=True)
        response = model_response(problem, sample, "linear", "inverse_probability", "shared")
        return replace(response.smoother(residuals, direct), left_out=True)

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        return Imputing._limit(OptGR(), problem, everything) if self.learner is None else Limit()


def _has_few_dependents(pattern: Pattern, cell_ptr: np.ndarray, width: int, counts: np.ndarray) -> bool:
    """Whether it is quicker to update one fit than to fit anew. No level may lose all its units."""
    if width < _WIDE:
        return False
    dropped = np.add.reduceat(np.diff(cell_ptr)[pattern.indices], pattern.indptr[:-1])
    return bool(dropped.max() < counts.min() and np.mean(dropped**2.0) < width**2)


def _downdates(
    x: np.ndarray, y: np.ndarray, w: np.ndarray, steps: np.ndarray, totals: Any, ridge: float
) -> tuple[np.ndarray, ...]:
    """What `impute_by_downdates` needs, from the fit on all observed cells."""
    gram, target, step_by_x, step_by_y, counts = totals
    root = np.linalg.inv(np.linalg.cholesky(gram + np.diag(ridge * (np.arange(len(gram)) >= len(counts))))).T
    pilot = root @ (target @ root)
    kept = np.eye(len(gram)) - step_by_x
    scale = np.sqrt(w)[:, None]
    whitened = scale * x @ root
    return (
        whitened,
        scale[:, 0] * (y - x @ pilot),
        whitened @ (kept @ root).T + steps / scale,
        kept @ pilot + step_by_y,
    )


def _plan(problem: Problem) -> _Plan:
    def compute() -> _Plan:
        assert problem.moments.dependence is not None
        pattern = problem.moments.dependence.pattern
        covariates = np.ascontiguousarray(problem.covariates.values)
        directions = regressor_directions(problem, "shared")
        norm = problem.moments.norm(problem.weights / np.abs(problem.weights).max())
        if problem.importance is not None:
            norm *= float(np.mean(problem.importance**2))
        damping = 1 / (1 + len(directions.eigenvalues) * (norm / problem.size))
        return _Plan(
            pattern,
            np.argsort(pattern.label, kind="stable"),
            np.concatenate([[0], np.cumsum(np.bincount(pattern.label, minlength=pattern.classes))]),
            covariates,
            float(np.einsum("ij,ij->i", covariates, covariates).max()),
            directions.weighted @ (damping * directions.vectors @ directions.vectors.T),
        )

    return problem.remember("network_loora", compute)
