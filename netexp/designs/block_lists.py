"""A design in which each block draws one of its listed assignments, independently of the others."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Scheme, impossible, product
from netexp.wording.counting import some


@dataclass(frozen=True, eq=False)
class BlockLists(Scheme):
    states: np.ndarray  # units by rows of the list
    chances: np.ndarray  # of the rows: one set for all blocks, or one for each
    block: np.ndarray
    block_labels: pd.Index

    @property
    def blocks(self) -> np.ndarray:
        return self.block

    @property
    def listing(self) -> np.ndarray:
        return self.states

    @cached_property
    def _chances_by_block(self) -> np.ndarray:
        return np.broadcast_to(self.chances, (len(self.block_labels), self.states.shape[1]))

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        count, rows = self._chances_by_block.shape
        # With each block's cumulative chances raised by its number, one search serves them all.
        cumulative = np.cumsum(self._chances_by_block, axis=1)
        edges = cumulative / cumulative[:, -1:] + np.arange(count)[:, None]
        drawn = np.searchsorted(
            edges.ravel(), rng.random((count, size)) + np.arange(count)[:, None], side="right"
        )
        chosen = np.minimum(drawn - rows * np.arange(count)[:, None], rows - 1)
        return np.take_along_axis(self.states, chosen[self.block], axis=1)

    def _fitting(self, states: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Blocks by rows: the chance of each row that agrees with these units' states, and otherwise zero."""
        members = sparse.csr_array(
            (np.ones(len(units), dtype=bool), (self.block[units], np.arange(len(units)))),
            (len(self.block_labels), len(units)),
        )
        return self._chances_by_block * ~(members @ (self.states[units] != states[units, None]))

    def read(self, arms: np.ndarray) -> np.ndarray:
        unlisted = ~self._fitting(arms, np.arange(len(arms))).any(axis=1)
        if unlisted.any():
            raise impossible(
                f"the arms in the blocks {some(self.block_labels[unlisted])} are not among their rows of "
                f"draws"
            )
        return arms

    def given(self, states: np.ndarray, fixed: np.ndarray) -> Scheme:
        fitting = self._fitting(states, np.arange(len(states))[fixed])
        return replace(self, chances=fitting / fitting.sum(axis=1, keepdims=True))

    def rigid_blocks(self, arms: np.ndarray) -> np.ndarray:
        return self.block

    def log_size(self) -> float:
        return math.fsum(np.log(np.count_nonzero(self._chances_by_block, axis=1)))

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            (self.states[self.block == at][:, chances > 0], chances[chances > 0])
            for at, chances in enumerate(self._chances_by_block)
        ]
        states, chances = product(parts)
        return states[np.argsort(np.argsort(self.block, kind="stable"))], chances
