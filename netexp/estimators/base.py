"""What every estimator provides."""

from abc import ABC, abstractmethod
from numbers import Real
from typing import ClassVar

import numpy as np

from netexp.designs.base import DesignProperties
from netexp.errors import NetexpError
from netexp.estimators.fit import Fit, Limit, limit_of, linearized
from netexp.estimators.problem import Problem, Sample
from netexp.inputs.kinds import kind_of, stated_fields
from netexp.variance.linearization import Smoother
from netexp.wording.words import Description


class Estimator(ABC):
    """A way to estimate a contrast of exposure levels: arrays in, a fit out."""

    _adjusts: ClassVar[bool] = True  # for covariates
    _own_variance: ClassVar[bool] = False  # instead of the bound that the caller chose
    _superpopulation: ClassVar[bool] = False

    _words: ClassVar[Description | None] = None  # by default, its class's name serves

    @property
    def _kind(self) -> str:
        return kind_of(type(self))

    @property
    def _stated_options(self) -> str:
        return ", ".join(
            f"{name}={value if isinstance(value, str | Real) else ' '.join(repr(value).split())}"
            for name, value in stated_fields(self)
            if name != "n_jobs"
        )

    @property
    def _label(self) -> str:
        options = self._stated_options
        return f"{self._kind}({options})" if options else self._kind

    def _describe(self) -> Description:
        words = self._words or Description(self._kind.replace("_", " "))
        options = f", with {self._stated_options}" if self._stated_options else ""
        return Description(words.name + options, words.in_full + options)

    def _describe_variance(self) -> tuple[str, Description]:
        """If it has a variance of its own: that variance's name in results, and its description."""
        raise NotImplementedError

    @property
    def _is_linear(self) -> bool:
        """Whether the estimate is linear in the outcome, and its variance quadratic, as ratios need."""
        return False

    def _whole_groups(
        self, structure: DesignProperties, eligible: np.ndarray, missing: np.ndarray, outcome: str, drop: bool
    ) -> np.ndarray | None:
        """The units to keep, for an estimator that keeps or drops whole groups; None for any other.

        `missing` marks the units without the `outcome`, and `drop` says whether they may be left out.
        """
        return None

    def _prepare(self, problem: Problem) -> None:
        """Refuse a design that is not covered, warn of a doubtful one, and do what all assignments share."""
        return None

    def _unbiased(self, problem: Problem) -> bool:
        return False

    @abstractmethod
    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        """Raises `Undefined` where this assignment gives no estimate."""

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        """`everything` holds all potential outcomes, seen in the shares π."""
        return Limit()


class Imputing(Estimator):
    """The base of your own estimator: subclass it and write `impute`.

    For imputations f, the estimate is c'[f + R(y - f)/π] / n (generalized regression; Chang 2023, section 4).
    It is consistent whatever they are. The variance, the interval and simulation come with it.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> import numpy as np
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Centred(ne.estimators.Imputing):
    ...     guess: float = 0.0
    ...
    ...     def impute(self, problem, sample):
    ...         return np.full(sample.outcome.shape, self.guess)
    >>> result = experiment.estimate("savings", "arm", ("spillover", "none"), estimator=Centred(90))
    >>> result.tidy()["estimator"][0]
    'centred(guess=90)'
    """

    def impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        """Return a guess of each unit's outcome at each level of the contrast, as an array of units by
        levels.

        `problem.ids` has the units of the estimand, `problem.weights` the contrast's weights,
        `problem.probabilities` each unit's chance of each level, and `problem.covariates.values` the
        standardized covariates. `sample.seen` is one where a unit was observed at a level, and
        `sample.outcome` has its outcome there. Raise `Undefined` if this assignment gives no estimate.
        """
        raise NetexpError(f"{type(self).__name__} needs a method impute(self, problem, sample). Write one.")

    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        imputed = np.asarray(self.impute(problem, sample), dtype=float)
        if imputed.shape != sample.outcome.shape or not np.isfinite(imputed).all():
            raise NetexpError(
                f"{type(self).__name__}.impute must return finite numbers in the shape "
                f"{sample.outcome.shape}, units by levels. Its value has the shape {imputed.shape}."
            )
        return imputed

    def _smoother(
        self, problem: Problem, sample: Sample, residuals: np.ndarray, direct: np.ndarray
    ) -> Smoother | None:
        """How the fit uses the observed outcomes; None if it does not, or if that is unknown."""
        return None

    def _fit(self, problem: Problem, sample: Sample) -> Fit:
        imputed = self._impute(problem, sample)
        seen = sample.values - imputed.take(sample.cells)
        corrections = sample.level_sums(sample.stands_for(problem) * seen)
        means = (problem.level_totals(imputed) + corrections) / problem.size
        return linearized(
            problem,
            sample,
            means,
            seen * problem.weights.take(sample.levels),
            lambda direct: self._smoother(problem, sample, seen, direct),
        )

    def _limit(self, problem: Problem, everything: Sample) -> Limit:
        return limit_of(problem, (everything.outcome - self._impute(problem, everything)) * problem.weights)
