"""The centre that is taken off each outcome: a fit on the units that share no atom with it.

It is then independent of the unit's weight, whose mean is zero, so it lowers the variance and adds no bias.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp.effects.treatment import Treatment, marks
from netexp.runtime.limits import require_memory
from netexp.variance.overlap import Kernel, overlap

_SMALL_BLOCK = 12  # atoms
_TINY_DESIGN = 20  # atoms
_ENOUGH_LEFT = 10  # units to take a centre from
_NARROW = (
    0.15  # the mean share of the rows that one may depend on, for a variance with degrees of freedom to spare
)


@dataclass(frozen=True, eq=False)
class Kernels:
    """Who depends on whom. Whole blocks count as atoms unless they are so large that little would be left."""

    treatment: Treatment
    support: Any  # rows by atoms
    groups: np.ndarray | None  # the caller's cluster of each row

    def _overlap(self, by_blocks: bool, groups: np.ndarray | None = None) -> Kernel:
        return overlap(linked(self.support, self.treatment.block if by_blocks else None, groups))

    @cached_property
    def _of_atoms(self) -> Kernel:
        return self._overlap(False)

    @cached_property
    def _blocks(self) -> tuple[Kernel, np.ndarray]:
        """The kernel of whole blocks, and how many rows each row depends on under it."""
        kernel = self._overlap(True)
        return kernel, kernel.dot(np.ones((kernel.size, 1)))[:, 0]

    @cached_property
    def is_exact(self) -> bool:
        """Whether the centre leaves out all dependent units."""
        if not self.treatment.in_blocks or len(self.treatment.p) <= _TINY_DESIGN:
            return True
        return bool(self._blocks[0].size - self._blocks[1].max() >= _ENOUGH_LEFT)

    @property
    def for_centre(self) -> Kernel:
        return self._blocks[0] if self.treatment.in_blocks and self.is_exact else self._of_atoms

    @cached_property
    def for_variance(self) -> Kernel:
        sizes = self.treatment.sizes
        by_blocks = self.treatment.in_blocks and (
            (len(sizes) > 1 and sizes.max() <= _SMALL_BLOCK)
            or self._blocks[1].mean() <= _NARROW * self._blocks[0].size
        )
        if self.groups is None:
            return self._blocks[0] if by_blocks else self._of_atoms
        return self._overlap(by_blocks, self.groups)


def linked(
    support: sparse.csr_array, block: np.ndarray | None, groups: np.ndarray | None, group_count: int = 0
) -> sparse.csr_array:
    """Rows by what makes them dependent: atoms or else their blocks, and then any groups."""
    if block is not None:
        support = sparse.csr_array(support @ marks(block, block.max() + 1))
    if groups is None:
        return support
    return sparse.csr_array(
        sparse.hstack([support, marks(groups, group_count or groups.max() + 1)], format="csr")
    )


class Centre:
    """A ridge fit for each row on the independent ones among the `included`; zero where there is none."""

    def __init__(self, kernel: Kernel, included: np.ndarray, covariates: np.ndarray) -> None:
        width = covariates.shape[1] + 1
        require_memory(
            24.0 * kernel.size * width**2, f"The centres on {width - 1:,} covariates", "Use fewer covariates."
        )
        self._kernel = kernel
        self._x = np.zeros((kernel.size, width))
        self._x[included, 0] = 1
        self._x[included, 1:] = covariates
        gram = np.empty((kernel.size, width, width))
        for at in range(width):
            gram[:, at, at:] = gram[:, at:, at] = self._of_others(self._x[:, at:] * self._x[:, [at]])
        alone = gram[:, 0, 0] < 0.5
        slopes = np.arange(1, width)
        gram[:, slopes, slopes] += np.einsum("ij,ij->i", covariates, covariates).max()
        gram[alone] = np.eye(width)
        solved = self._x / gram[:, 0] if width == 1 else np.linalg.solve(gram, self._x[:, :, None])[:, :, 0]
        self._solved = solved * ~alone[:, None]

    def _of_others(self, columns: np.ndarray) -> np.ndarray:
        return np.array([column.sum() for column in columns.T]) - self._kernel.dot(columns)

    def __call__(self, outcome: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", self._solved, self._of_others(self._x * outcome[:, None]))
