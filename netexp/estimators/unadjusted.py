from dataclasses import dataclass, replace

import numpy as np

from netexp.estimators.base import Imputing
from netexp.estimators.fit import Limit
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.smoothers import of_means
from netexp.variance.linearization import Smoother
from netexp.wording import works
from netexp.wording.messages import doubt
from netexp.wording.phrases import cite
from netexp.wording.words import Description


@dataclass(frozen=True)
class HorvitzThompson(Imputing):
    """Sum the outcomes at each level, each divided by its chance of that level, and divide by the number of
    units.

    It is exactly unbiased, but noisy where outcomes are far from zero.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.HorvitzThompson()
    >>> result = experiment.estimate("savings", "arm", ("spillover", "none"), estimator=chosen)
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0       3.9       5.61
    """

    _adjusts = False
    _is_linear = True

    _words = Description("Horvitz–Thompson", "the Horvitz–Thompson estimator" + cite(works.ARONOW_SAMII))

    def _unbiased(self, problem: Problem) -> bool:
        return problem.moments.draws is None

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        return replace(super()._limit(problem, everything), exact=self._unbiased(problem))

    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        warn_of_empty_levels(problem, sample, "Horvitz-Thompson counts its mean as zero")
        if sample.response is None or sample.response.ndim > 1:
            return np.zeros(sample.shape)
        # Weights that sum to n at each level make this Hájek's estimate, so it has Hájek's error too.
        return np.broadcast_to(np.nan_to_num(weighted_means(problem, sample)), sample.shape)

    def _smoother(
        self, problem: Problem, sample: Sample, residuals: np.ndarray, direct: np.ndarray
    ) -> Smoother | None:
        return (
            None
            if sample.response is None or sample.response.ndim > 1
            else of_means(problem, sample, residuals)
        )


@dataclass(frozen=True)
class Hajek(Imputing):
    """Compare the levels' mean outcomes, weighting each unit by the inverse of its chance of that level.

    It is the default without covariates. Under complete randomization it is the difference in means.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.Hajek()
    >>> result = experiment.estimate("savings", "arm", ("spillover", "none"), estimator=chosen)
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0      4.35       1.12
    """

    _adjusts = False
    _is_linear = True

    _words = Description("weighted means (Hájek)", "the Hájek estimator" + cite(works.ARONOW_SAMII))

    def _unbiased(self, problem: Problem) -> bool:
        """It is Horvitz-Thompson where each level's weights always sum to n."""
        moments = problem.moments
        if moments.draws is not None or problem.importance is not None:
            return False
        if problem.structure.independent or problem.structure.fixed_among_these:
            return not problem.structure.independent
        if moments.stream is not None:  # so many dependent pairs leave no level's total fixed
            return False
        ones = np.eye(len(problem.weights))[:, None, :].repeat(problem.size, axis=1)
        rounding = (1e-12 + 1e-14 * problem.size) * problem.size
        # A total that covaries with the first unit's exposure is not fixed, and one row of D shows that.
        covariance = moments.design.dot(ones[0], np.arange(problem.size) == 0)[0, 0]
        if covariance**2 > rounding / moments.probabilities[0, 0]:
            return False
        return all(abs(moments.design.quadratic(level)) <= rounding for level in ones)

    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        sample.require_every_level(problem)
        return np.broadcast_to(weighted_means(problem, sample), sample.shape)

    def _smoother(
        self, problem: Problem, sample: Sample, residuals: np.ndarray, direct: np.ndarray
    ) -> Smoother:
        return of_means(problem, sample, residuals)


def weighted_means(problem: Problem, sample: Sample) -> np.ndarray:
    """Hájek's mean of each level; NaN for an empty one."""
    expansion = sample.stands_for(problem)
    outcomes = sample.values
    totals = np.where(sample.counts > 0, sample.level_sums(expansion), np.nan)
    means = sample.level_sums(expansion * outcomes) / totals
    # The second pass removes rounding, so that a constant outcome has residuals of exactly zero.
    return means + sample.level_sums(expansion * (outcomes - means.take(sample.levels))) / totals


def warn_of_empty_levels(problem: Problem, sample: Sample, consequence: str) -> None:
    for name, count in zip(problem.contrast.names, sample.counts):
        if not count:
            doubt(
                "empty_level",
                "No unit is at the level {level:level}.",
                consequence + ", so this one estimate says little.",
                level=name,
            )
