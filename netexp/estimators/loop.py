from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, Undefined
from netexp.estimators.fit import Fit, Limit
from netexp.estimators.learners import Training, by_folds, by_forest, by_least_squares, by_refits
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.two_arms import TwoArms, chances, full_leverage, has_other_arms
from netexp.inputs.checks import check_choice, check_flag, check_integer, check_jobs
from netexp.inputs.labels import sorted_order
from netexp.runtime.limits import require_memory
from netexp.runtime.workers import run_tasks, stream
from netexp.variance.linearization import Variance
from netexp.wording import works
from netexp.wording.counting import show
from netexp.wording.messages import doubt
from netexp.wording.phrases import cite
from netexp.wording.words import Description

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


@dataclass(frozen=True)
class Loop(TwoArms):
    """Leave-one-out potential outcomes (Wu and Gagnon-Bartsch 2017), for two arms without interference.

    `learner` is "forest", "linear", "mean" or a scikit-learn regressor. A regressor is refitted for each
    unit, or for each of `folds`, on `n_jobs` processes. `covariance` adds the term of the paper's
    appendix C to the variance, at the cost of one more run for each unit.

    Args:
        learner: "forest", "linear", "mean" or a scikit-learn regressor.
        seed: A whole number that fixes all randomness.
        folds: The number of parts that are left out in turn. By default each unit is.
        covariance: Whether the variance includes the covariances of the units' estimates.
        n_jobs: The number of processes, or -1 for all cores. Results do not depend on it.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> trial = ne.Experiment(study.units, ne.designs.Complete(counts_from="arm"))
    >>> chosen = ne.estimators.Loop("linear")
    >>> result = trial.estimate(
    ...     "savings", "arm", ("info", "control"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     11.31       1.19
    """

    learner: "str | BaseEstimator | None" = "forest"
    seed: int = 0
    folds: int | None = None
    covariance: bool = False
    n_jobs: int = 1

    _words = Description("leave-one-out imputation (LOOP)", "the LOOP estimator" + cite(works.WU))

    def __post_init__(self) -> None:
        if isinstance(self.learner, str):
            check_choice("learner", self.learner, ("forest", "linear", "mean"))
        elif isinstance(self.learner, type) or not all(
            hasattr(self.learner, name) for name in ("fit", "predict", "get_params")
        ):
            raise NetexpError(
                'learner must be "forest", "linear", "mean" or a scikit-learn regressor, not '
                f"{show(self.learner)}."
            )
        if self.folds is not None:
            check_integer("folds", self.folds, 2)
            if isinstance(self.learner, str):
                raise NetexpError(f"The learner {show(self.learner)} needs no refits, so leave folds out.")
        check_integer("seed", self.seed)
        check_flag("covariance", self.covariance)
        check_jobs(self.n_jobs)

    def _describe_variance(self) -> tuple[str, Description]:
        return "loop", Description("LOOP's leave-one-out variance")

    def _prepare(self, problem: Problem) -> None:
        super()._prepare(problem)
        if self.covariance:
            if not problem.structure.independent or has_other_arms(problem):
                raise self._refusal(
                    "independent assignment to two arms for its covariance term", "loop without covariance"
                )
            require_memory(24.0 * problem.size**2, "The covariance term of loop", "Leave covariance off.")

    def _learner(self, problem: Problem) -> Any:
        """Without covariates, every learner can only take the mean."""
        return self.learner if problem.covariates.names else "mean"

    def _unbiased(self, problem: Problem) -> bool:
        if not problem.structure.fixed_among_these:
            return problem.structure.independent
        sizes = np.bincount(_blocks(problem))
        learner = self._learner(problem)
        if learner == "forest":  # one seeded drop is unbiased only over seeds, unless there is no choice
            return bool(sizes.max() <= 2)
        return isinstance(learner, str) or self.folds is None or len(sizes) >= self.folds

    def _predict(self, learner: Any, data: Training, ids: pd.Index) -> np.ndarray:
        if learner in ("mean", "linear"):
            predictions, singled_out = by_least_squares(data)
            if learner == "linear" and singled_out.any():
                doubt(
                    "full_leverage",
                    "{cause} The fits without them take the smallest coefficients.",
                    cause=full_leverage(ids[singled_out]),
                )
            return predictions
        if learner == "forest":
            return by_forest(data, self.seed, self.n_jobs)
        if self.folds is None:
            return by_refits(data, learner, self.seed, self.n_jobs)
        whole = data.block if data.block.max() + 1 >= self.folds else np.arange(len(ids))
        fold = stream(self.seed).permutation(whole.max() + 1)[whole] % self.folds
        return by_folds(data, fold, learner, self.seed, self.n_jobs)

    def _regressors(self, problem: Problem) -> np.ndarray:
        learner = self._learner(problem)
        ones = np.ones((problem.size, 1))
        if learner == "mean":
            return ones
        return (
            np.hstack([ones, problem.covariates.values]) if learner == "linear" else problem.covariates.values
        )

    def _difference(self, problem: Problem, sample: Sample, arms: np.ndarray, y: np.ndarray) -> Fit:
        order = problem.remember("order", lambda: sorted_order(problem.ids))  # so that seeds follow the ids
        order = order[arms[order, 0] | arms[order, 1]]  # given who is in the two arms, the rest is as for two
        if not len(order):
            raise Undefined("no unit is in either arm")
        ids = problem.ids[order]
        learner = self._learner(problem)
        (p, q) = chances(problem, sample)[order].T
        p, either, treated, y = p / (p + q), p + q, arms[order, 0], y[order]
        data = Training(
            self._regressors(problem)[order],
            y,
            (~treated).astype(int),
            pd.factorize(_blocks(problem)[order])[0],
        )
        predictions = self._predict(learner, data, ids)
        signed = 1 / (p - ~treated)
        mix = np.column_stack([1 - p, p])
        effects = signed * (y - (mix * predictions).sum(axis=1))
        seen = np.column_stack([treated, ~treated]) / mix[:, ::-1]
        if not (treated.any() and (~treated).any()):
            doubt(
                "empty_level",
                "One arm is empty, so loop imputes it as zero and this one estimate says little.",
            )
        variance = (
            _variance((y[:, None] - predictions) / either[:, None], seen, p) * (len(y) / problem.size) ** 2
        )
        expanded = np.zeros(problem.size)
        expanded[order] = effects / either
        if problem.structure.independent:  # then the number in the two arms is random too
            variance += expanded.mean() ** 2 * np.sum((1 - either) / either**2) / problem.size**2
        diagnostics = {}
        if self.covariance:
            reruns = run_tasks(
                _without, (self, learner, data, ids), range(len(y)), self.n_jobs, "Covariance term"
            )
            influence = (
                np.column_stack([(mix * (predictions - other)).sum(axis=1) for other in reruns]) * signed
            )
            np.fill_diagonal(influence, 0)
            diagnostics["covariance_term"] = term = float(np.sum(influence * influence.T)) / len(y) ** 2
            if variance + term <= 0:
                doubt(
                    "negative_variance",
                    "The covariance term of loop would make the variance negative, so it was left out.",
                )
            variance += term * (variance + term > 0)
        df = max(len(y) - 2, 1)
        return Fit(
            expanded.mean(),
            Variance(variance, df, "loop"),
            diagnostics=diagnostics,
            unit_effects=expanded,
        )

    def _variances(self, problem: Problem, everything: Sample) -> Limit:
        if self._learner(problem) not in ("mean", "linear"):
            return Limit()
        x = self._regressors(problem)
        roots = np.sqrt(everything.seen)
        y = everything.outcome
        fits = [
            x @ np.linalg.lstsq(x * roots[:, [arm]], (y * roots)[:, arm], rcond=None)[0] for arm in range(2)
        ]
        errors = y - np.column_stack(fits)
        variance = problem.moments.design.quadratic(errors * [1, -1]) / problem.size**2
        return Limit(variance, _variance(errors, np.ones(y.shape), everything.seen[:, 0]))


def _blocks(problem: Problem) -> np.ndarray:
    block = problem.structure.block
    return np.arange(problem.size) if block is None else pd.factorize(block)[0]


def _without(shared: tuple[Loop, Any, Training, pd.Index], unit: int) -> np.ndarray:
    estimator, learner, data, ids = shared
    return estimator._predict(learner, data.without(unit), ids)


def _variance(errors: np.ndarray, weights: np.ndarray, p: np.ndarray) -> float:
    """(√A + √B)² / n, where A and B are the arms' mean squared errors times (1 - p)/p and p/(1 - p)."""
    odds = np.column_stack([(1 - p) / p, p / (1 - p)])
    parts = (weights * odds * errors**2).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
    return float(np.sqrt(parts).sum() ** 2 / len(p))
