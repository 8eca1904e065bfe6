"""The weights that turn outcomes into effects, and their exact corrections for blocks.

Atom k is treated (Z_k = 1) with the chance p_k, and h_k = (Z_k - p_k) / (p_k (1 - p_k)). For the atoms S_i on
which unit i depends, L_i(α) is the likelihood ratio of treating the share α at random, cut off after some
order of interaction. In a block of N atoms of which m are treated, S_i holds d, and t of those are treated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from netexp.effects.treatment import Treatment

Weigh = Callable[[np.ndarray], np.ndarray]  # from each atom's treatment to weights, units by sides
NEVER_VARIED = "that depend on a unit whose treatment is not random"


def scores(treated: np.ndarray, p: np.ndarray) -> np.ndarray:
    """h, with zero for an atom whose treatment is certain."""
    return np.divide(treated - p, p * (1 - p), out=np.zeros(len(p)), where=(p > 0) & (p < 1))


def polynomial(atoms: sparse.csr_array, x: np.ndarray, order: int | None) -> np.ndarray:
    from netexp.effects.kernels import symmetric_sums

    longest = int(np.diff(atoms.indptr).max(initial=0))
    return symmetric_sums(atoms.indptr, atoms.indices, x, longest if order is None else min(order, longest))


def likelihood_ratio(
    treatment: Treatment, atoms: sparse.csr_array, treated: np.ndarray, share: float, order: int | None
) -> np.ndarray:
    """L(α) over each row's atoms."""
    return polynomial(atoms, (share - treatment.p) * scores(treated, treatment.p), order)


def mean_square(treatment: Treatment, atoms: sparse.csr_array, share: float, order: int | None) -> np.ndarray:
    """E L(α)² under independent draws."""
    p = treatment.p
    return polynomial(atoms, (share - p) * scores(np.full(len(p), share), p), order)


@dataclass(frozen=True, eq=False)
class BlockCorrection:
    """What makes an estimate under complete randomization unbiased for the effect under Bernoulli draws."""

    treatment: Treatment
    support: sparse.csr_array

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each (unit, block): the unit, the block and d.

        Then the number of each entry's (unit, block).
        """
        blocks = len(self.treatment.sizes)
        support = self.support
        rows = np.repeat(np.arange(support.shape[0]), np.diff(support.indptr))
        keys, cell, held = np.unique(
            rows * blocks + self.treatment.block[support.indices], return_inverse=True, return_counts=True
        )
        return keys // blocks, keys % blocks, held, cell

    def obstacles(self, additive: bool) -> dict[str, np.ndarray]:
        """The units that it cannot serve, by cause."""
        if not self.treatment.in_blocks:
            return {}
        (unit, block, held, cell) = self._cells
        treatment = self.treatment
        size = treatment.sizes[block]
        fewest = treatment.fewest[block]
        served = (held < size) & (fewest > 0) if additive else held <= fewest
        certain = np.bincount(cell, treatment.is_random[self.support.indices]) == 0
        failing = np.bincount(unit, ~served & (size > 1) & ~certain, self.support.shape[0]) > 0
        return {"whose neighbourhoods take up too much of a block": failing}

    def additive(self, coefficients: np.ndarray) -> Weigh:
        """For outcomes without interactions: Σ_k a_k h̃_k, given a for each atom.

        h̃_k = (1 - 1/N)(h_k + Σ h_l / (N - d)), the sum being over the unit's d atoms in k's block.
        """
        treatment = self.treatment
        support = self.support
        if not treatment.in_blocks:
            return lambda treated: support @ (coefficients * scores(treated, treatment.p))
        (_, block, held, cell) = self._cells
        a = coefficients[support.indices]
        size = treatment.sizes[block][cell]
        entries = np.where(
            size > 1, (1 - 1 / size) * (a + np.bincount(cell, a)[cell] / np.maximum(size - held[cell], 1)), a
        )
        matrix = sparse.csr_array((entries, support.indices, support.indptr), support.shape)
        return lambda treated: matrix @ scores(treated, treatment.realized_shares(treated))

    def factor(self, treated: np.ndarray) -> np.ndarray:
        """For any outcomes: Π p^t (1 - p)^(d - t) (N)_d / ((m)_t (N - m)_(d - t)), in falling factorials."""
        from scipy.special import gammaln, xlogy

        treatment = self.treatment
        units = self.support.shape[0]
        if not treatment.in_blocks:
            return np.ones(units)
        unit, block, d, cell = self._cells
        t = np.bincount(cell, treated[self.support.indices])
        n = treatment.sizes[block]
        m = np.bincount(treatment.block, treated)[block]
        p = (np.bincount(treatment.block, treatment.p) / treatment.sizes)[block]

        def falling(top: np.ndarray, count: np.ndarray) -> np.ndarray:
            return gammaln(top + 1) - gammaln(top - count + 1)

        logs = xlogy(t, p) + xlogy(d - t, 1 - p) + falling(n, d) - falling(m, t) - falling(n - m, d - t)
        return np.exp(np.bincount(unit, np.where(n > 1, logs, 0), units))
