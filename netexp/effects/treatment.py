"""A design as treated or not, and the atoms (units or clusters) on which each outcome can depend."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError
from netexp.exposures.base import find_arm
from netexp.inputs.ties import Ties
from netexp.moments.setting import Setting
from netexp.wording.phrases import NEEDS_NETWORK


def marks(columns: np.ndarray, width: int) -> sparse.csr_array:
    """A row for each of `columns`, with a mark in that column."""
    return sparse.csr_array(
        (
            np.ones(len(columns), dtype=bool),
            columns.astype(np.int32),
            np.arange(len(columns) + 1, dtype=np.int32),
        ),
        (len(columns), width),
    )


@dataclass(frozen=True, eq=False)
class Treatment:
    setting: Setting
    arm: int
    atom: np.ndarray  # each randomized unit's
    p: np.ndarray  # each atom's chance of treatment
    block: np.ndarray  # each atom's; one that is drawn by a coin has a block of its own
    fewest: np.ndarray  # for each block, the fewest atoms that are ever treated, or ever untreated

    @classmethod
    def of(cls, setting: Setting, treated: Any, label: str) -> "Treatment":
        scheme = setting.scheme
        if not scheme.is_lottery:
            raise NetexpError(
                f"The effect {label} is defined for Bernoulli and Complete designs, with or without blocks "
                "and clusters, and for Switchback. With this design, declare an exposure and estimate a "
                "contrast of its levels."
            )
        arm = find_arm(treated, scheme.arms, "treated")
        chances = scheme.chances_of(arm)
        return cls(setting, arm, chances.atom, chances.chance, chances.block, chances.fewest)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.block)

    @cached_property
    def in_blocks(self) -> bool:
        return bool(self.sizes.max() > 1)

    @cached_property
    def is_random(self) -> np.ndarray:
        """Marks the atoms that may be treated and may not."""
        return (self.p > 0) & (self.p < 1)

    def ties(self, label: str) -> Ties:
        if self.setting.ties is None:
            raise NetexpError(f"The effect {label} looks at neighbours, so " + NEEDS_NETWORK)
        return self.setting.ties.gather()

    def by_atom(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix whose columns are units, summed over each atom's."""
        summed = sparse.csr_array(
            (matrix.data.copy(), self.atom.astype(np.int32)[matrix.indices], matrix.indptr.copy()),
            (matrix.shape[0], len(self.p)),
        )
        summed.sum_duplicates()
        return summed

    @cached_property
    def own(self) -> np.ndarray | None:
        """The atom of each unit of the population; None if the measured units are not the randomized ones."""
        rows = self.setting.own_rows
        return None if rows is None else self.atom[rows]

    def of_population(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix if len(self.setting.population) == matrix.shape[0] else matrix[self.setting.population]

    @cached_property
    def support(self) -> sparse.csr_array:
        """The population by atoms: each unit's own, and its neighbours'."""
        parts = [] if self.own is None else [marks(self.own, len(self.p))]
        if self.setting.ties is not None:
            parts.append(self.by_atom(self.of_population(self.setting.ties.gather().adjacency)))
        return sparse.csr_array(sum(parts[1:], parts[0]))

    def drawn(self, states: np.ndarray) -> np.ndarray:
        """Whether each atom is treated, as zeros and ones."""
        treated = np.empty(len(self.p))
        treated[self.atom] = states == self.arm
        return treated

    def realized_shares(self, treated: np.ndarray) -> np.ndarray:
        """Each atom's chance of treatment, given its block's count."""
        return np.where(
            self.sizes[self.block] > 1, (np.bincount(self.block, treated) / self.sizes)[self.block], self.p
        )
