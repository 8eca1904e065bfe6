"""What an estimator sees: a `Problem`, fixed before assignment, and a `Sample` from one assignment."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from netexp.contrasts import Contrast
from netexp.designs.base import DesignProperties
from netexp.errors import Undefined
from netexp.inputs.covariates import Covariates
from netexp.moments.base import SMALLEST, Moments
from netexp.runtime.limits import require_memory
from netexp.runtime.memo import Remembering
from netexp.variance.base import Bound
from netexp.wording.counting import show


@dataclass(frozen=True, eq=False)
class Problem(Remembering):
    """One contrast over the units of its estimand."""

    contrast: Contrast
    moments: Moments
    ids: pd.Index
    structure: DesignProperties
    find_covariates: Callable[[], Covariates]
    find_bound: Callable[[], Bound]
    importance: np.ndarray | None = None  # sampling weights, with a mean of one

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """An array whose first axis is the units, times their sampling weights."""
        return (
            values
            if self.importance is None
            else values * self.importance.reshape(-1, *[1] * (values.ndim - 1))
        )

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def probabilities(self) -> np.ndarray:
        """π: each unit's chance of each level."""
        return self.moments.probabilities

    @cached_property
    def covariates(self) -> Covariates:
        return self.find_covariates()

    @cached_property
    def bound(self) -> Bound:
        return self.find_bound()

    @cached_property
    def weights(self) -> np.ndarray:
        return self.contrast.weights

    @cached_property
    def inverse(self) -> np.ndarray:
        """The inverse of each unit's chance of each level."""
        return 1 / np.maximum(self.moments.probabilities, SMALLEST)

    @cached_property
    def cell_weights(self) -> np.ndarray:
        """What each potential outcome counts for in the estimand: units by levels, flattened."""
        return np.outer(self.weighted(np.full(self.size, 1 / self.size)), self.weights).ravel()

    def regressors(self, slopes: str) -> np.ndarray:
        """Units by levels by columns: an intercept for each level, then the covariates."""
        return self.remember(("regressors", slopes), lambda: self._regressors(slopes == "separate"))

    def _regressors(self, separate: bool) -> np.ndarray:
        values = self.covariates.values
        levels = len(self.weights)
        width = values.shape[1]
        shape = self.size, levels, levels + width * (levels if separate else 1)
        require_memory(
            40.0 * np.prod(shape), f"A regression on {shape[2]:,} columns", "Use fewer covariates."
        )
        x = np.zeros(shape)
        for level in range(levels):
            start = levels + separate * level * width
            x[:, level, level] = 1
            x[:, level, start : start + width] = values
        return x


@dataclass(frozen=True, eq=False)
class Sample(Remembering):
    """Outcomes, units by levels, and the share of each that is seen.

    That share is R for an assignment. With π instead, a fit becomes its own large-sample limit.
    """

    seen: np.ndarray
    outcome: np.ndarray  # zero where nothing is seen
    response: np.ndarray | None = (
        None  # what attrition multiplies π by: for each level, or each unit and level
    )

    @classmethod
    def observed(cls, levels: np.ndarray, outcome: np.ndarray, contrast: Contrast) -> "Sample":
        """From each unit's level, and its outcome or its row of potential outcomes."""
        seen = np.empty((len(levels), len(contrast.levels)))
        for position, level in enumerate(contrast.levels):
            seen[:, position] = levels == level
        return cls(seen, seen * outcome.reshape(len(levels), -1))

    @cached_property
    def cells(self) -> np.ndarray:
        """Positions of what is seen, in the flattened units by levels."""
        return np.flatnonzero(self.seen.ravel() > 0)

    @cached_property
    def units(self) -> np.ndarray:
        """Of each of the `cells`."""
        return self.cells // self.seen.shape[1]

    @cached_property
    def levels(self) -> np.ndarray:
        """Of each of the `cells`."""
        return self.cells - self.units * self.seen.shape[1]

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.levels, minlength=self.seen.shape[1])

    @cached_property
    def values(self) -> np.ndarray:
        """The outcomes at the `cells`."""
        return self.outcome.take(self.cells)

    def stands_for(self, problem: Problem) -> np.ndarray:
        """The `expansion` at the `cells`."""
        return self.remember("stands for", lambda: self.expansion(problem).take(self.cells))

    def regressors(self, problem: Problem, slopes: str) -> np.ndarray:
        """Those of the `cells`, stored column by column, as numpy is slow on short rows."""

        def compute() -> np.ndarray:
            x = problem.regressors(slopes)
            return np.asfortranarray(x.reshape(-1, x.shape[2]).take(self.cells, axis=0))

        return self.remember(("regressors", slopes), compute)

    def expansion(self, problem: Problem) -> np.ndarray:
        """How many units each observed one stands for: R/π, times any sampling weight."""
        return self.remember("weighted", lambda: problem.weighted(self.inverse_chance(problem)))

    def inverse_chance(self, problem: Problem) -> np.ndarray:
        """R/π, with π the chance of being both at the level and measured."""

        def compute() -> np.ndarray:
            plain = np.maximum(problem.probabilities, SMALLEST)
            np.divide(self.seen, plain, out=plain)
            return plain if self.response is None else plain / self.response

        return self.remember("expansion", compute)

    def after_attrition(self, problem: Problem) -> "Sample":
        """With each level's weights scaled to sum to n, so that they go by the units really observed
        there.
        """
        shares = level_sums(problem.weighted(self.seen * problem.inverse)) / problem.size
        return Sample(self.seen, self.outcome, np.where(shares > 0, shares, 1))

    def require_every_level(self, problem: Problem) -> None:
        if not self.counts.all():
            raise Undefined(f"no unit is at the level {show(problem.contrast.names[self.counts.argmin()])}")


def level_sums(values: np.ndarray) -> np.ndarray:
    return np.array(
        [column.sum() for column in values.T]
    )  # numpy is slow along the long axis of a thin array
