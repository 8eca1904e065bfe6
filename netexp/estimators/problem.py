"""What an estimator sees: a `Problem`, fixed before assignment, and a `Sample` from one assignment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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

    def level_totals(self, values: np.ndarray) -> np.ndarray:
        """Of units by levels, with any sampling weights."""
        if values.strides[0] == 0:  # one row for all units, whose long sum would only add rounding
            return self._unit_weights.sum() * values[0]
        return self._unit_weights @ values

    @cached_property
    def _unit_weights(self) -> np.ndarray:
        return self.weighted(np.ones(self.size))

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
        # Stored column by column, as products are then quicker.
        x = np.zeros((shape[2], *shape[:2])).transpose(1, 2, 0)
        for level in range(levels):
            start = levels + separate * level * width
            x[:, level, level] = 1
            x[:, level, start : start + width] = values
        return x


@dataclass(frozen=True, eq=False)
class Sample(Remembering):
    """The outcomes that one assignment shows. A *cell* is a unit at a level.

    If every cell is seen with its probability for a share, a fit becomes its own large-sample limit.
    """

    shape: tuple[int, int]  # units by levels
    cells: np.ndarray  # positions of what is seen, in the flattened units by levels
    values: np.ndarray  # the outcomes there
    shares: np.ndarray | float = 1.0  # in which they are seen
    response: np.ndarray | None = (
        None  # what attrition multiplies π by: for each level, or each unit and level
    )

    @classmethod
    def observed(cls, levels: np.ndarray, outcome: np.ndarray, contrast: Contrast) -> "Sample":
        """From each unit's level, and its outcome or its row of potential outcomes."""
        seen = np.empty((len(levels), len(contrast.levels)), dtype=bool)
        for position, level in enumerate(contrast.levels):
            seen[:, position] = levels == level
        cells = np.flatnonzero(seen)
        is_by_level = outcome.size == seen.size
        values = outcome.take(cells if is_by_level else cells // seen.shape[1])
        return cls((len(levels), seen.shape[1]), cells, values.astype(float, copy=False))

    @classmethod
    def of_everything(cls, probabilities: np.ndarray, potential: np.ndarray) -> "Sample":
        cells = np.flatnonzero(probabilities)
        return cls(
            (len(potential), potential.shape[1]), cells, potential.take(cells), probabilities.take(cells)
        )

    def spread(self, values: np.ndarray | float) -> np.ndarray:
        """Units by levels, from values at the `cells`."""
        dense = np.zeros(self.shape)
        dense.ravel()[self.cells] = values
        return dense

    @cached_property
    def seen(self) -> np.ndarray:
        """R, as units by levels."""
        return self.spread(self.shares)

    @cached_property
    def outcome(self) -> np.ndarray:
        """Units by levels, and zero where nothing is seen."""
        return self.spread(self.values)

    @cached_property
    def units(self) -> np.ndarray:
        """Of each of the `cells`."""
        return self.cells // self.shape[1]

    @cached_property
    def levels(self) -> np.ndarray:
        """Of each of the `cells`."""
        return self.cells - self.units * self.shape[1]

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.levels, minlength=self.shape[1])

    def regressors(self, problem: Problem, slopes: str) -> np.ndarray:
        """Those of the `cells`, stored column by column, as numpy is slow on short rows."""

        def compute() -> np.ndarray:
            x = problem.regressors(slopes)
            return x.reshape(-1, x.shape[2]).T.take(self.cells, axis=1).T

        return self.remember(("regressors", slopes), compute)

    def inverse_chances(self, problem: Problem) -> np.ndarray:
        """R/π at the `cells`, with π the chance of being both at the level and measured."""

        def compute() -> np.ndarray:
            plain = self.shares / np.maximum(problem.probabilities.take(self.cells), SMALLEST)
            if self.response is None:
                return plain
            return plain / self.response.take(self.levels if self.response.ndim == 1 else self.cells)

        return self.remember("inverse chances", compute)

    def weighted(self, problem: Problem, values: np.ndarray) -> np.ndarray:
        """Values at the `cells`, times any sampling weights."""
        return values if problem.importance is None else values * problem.importance.take(self.units)

    def stands_for(self, problem: Problem) -> np.ndarray:
        """How many units each of the `cells` stands for: R/π, times any sampling weight."""
        return self.weighted(problem, self.inverse_chances(problem))

    def expansion(self, problem: Problem) -> np.ndarray:
        """`stands_for`, as units by levels. Users' own estimators may call it."""
        return self.remember("expansion", lambda: self.spread(self.stands_for(problem)))

    def level_sums(self, values: np.ndarray) -> np.ndarray:
        """Of values at the `cells`."""
        return np.bincount(self.levels, values, self.shape[1])

    def after_attrition(self, problem: Problem) -> "Sample":
        """With each level's weights scaled to sum to n, so that they go by the units really observed
        there.
        """
        shares = self.level_sums(self.stands_for(problem)) / problem.size
        return replace(self, response=np.where(shares > 0, shares, 1))

    def require_every_level(self, problem: Problem) -> None:
        if not self.counts.all():
            raise Undefined(f"no unit is at the level {show(problem.contrast.names[self.counts.argmin()])}")


def level_sums(values: np.ndarray) -> np.ndarray:
    return np.array(
        [column.sum() for column in values.T]
    )  # numpy is slow along the long axis of a thin array
