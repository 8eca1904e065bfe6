import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Design, Scheme, check_arm_names, impossible
from netexp.designs.block_lists import BlockLists
from netexp.errors import NetexpError
from netexp.inputs.argument_types import ColumnLike, Table
from netexp.inputs.column import Column
from netexp.inputs.labels import match_ids, sorted_order
from netexp.inputs.tables import as_frame
from netexp.inputs.units import Units, check_ids
from netexp.wording.counting import some
from netexp.wording.words import Description


@dataclass(frozen=True, eq=False)
class FromDraws(Design):
    """A table of assignments, a row each and a column for each unit id, taken as the whole design.

    `weights` are proportional to the rows' probabilities, equal by default. With `blocks`, a column of
    groups, each block draws its own row, independently of the others.

    Args:
        draws: A row for each assignment and a column for each unit id.
        weights: Proportional to the rows' probabilities. By default they are equal.
        blocks: A column of strata, within which the draw is made.

    >>> import pandas as pd
    >>> import netexp as ne
    >>> listed = ne.designs.FromDraws(pd.DataFrame({"a": [0, 1, 1, 1], "b": [1, 0, 0, 0]}))
    >>> ne.Experiment({"id": ["a", "b"]}, listed, id="id").probabilities()[1].tolist()
    [0.75, 0.25]
    """

    draws: Table
    weights: Sequence[float] | np.ndarray | None = None
    blocks: ColumnLike | None = None

    def __post_init__(self) -> None:
        table = as_frame(self.draws, "draws").copy()
        check_ids(table.columns, "The header of draws")
        if table.empty or pd.isna(table.to_numpy()).any():
            raise NetexpError(
                "draws is empty or has empty cells. It needs an arm for every unit in every row."
            )
        object.__setattr__(self, "draws", table)
        if self.weights is not None:
            weights = Column(pd.Series(np.ravel(self.weights)), "weights").numbers()
            if len(weights) != len(table) or not (weights >= 0).all() or not weights.any():
                raise NetexpError(
                    f"weights needs a number of at least 0 for each of the {len(table):,} draws."
                )
            object.__setattr__(self, "weights", weights)

    @property
    def _table(self) -> pd.DataFrame:
        """`draws`, which was made a DataFrame when it was checked."""
        return self.draws

    def _describe(self) -> Description:
        source = f"from a list of {len(self._table):,} assignments"
        return Description(
            f"a draw {source}" if self.blocks is None else f"an independent draw in each block {source}"
        )

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Scheme:
        columns = match_ids(self._table.columns, units.ids)
        if (columns < 0).any() or len(columns) != self._table.shape[1]:
            odd = [*units.ids[columns < 0], *self._table.columns.delete(columns[columns >= 0])]
            raise NetexpError(f"draws needs one column for each unit id, but they differ in {some(odd)}.")
        arms, states = _coded(self._table.to_numpy())
        states = np.ascontiguousarray(states[:, columns].T)
        weights = np.ones(len(self._table)) if self.weights is None else np.asarray(self.weights)
        listed = Listed(arms, units.ids, states, weights).among(weights > 0)
        if self.blocks is None:
            return listed
        block, labels = units.groups(self.blocks, "blocks")
        return BlockLists(arms, units.ids, listed.states, listed.weights[None, :], block, labels)

    def _by_unit(self) -> pd.DataFrame:
        """As it is stored: a row for each unit, with its id, its block and its arm in each draw."""
        table = self._table.T.set_axis([f"draw_{at + 1}" for at in range(len(self._table))], axis=1)
        table.insert(0, "block", np.asarray(self.blocks))
        return table.rename_axis("id").reset_index()


def _coded(cells: np.ndarray) -> tuple[tuple[Any, ...], np.ndarray]:
    """The arms in order, and each cell's position among them. It goes by parts, to spare memory."""
    parts = np.array_split(cells, min(len(cells), cells.size // 2**22 + 1))
    found = pd.Index(pd.unique(np.concatenate([pd.unique(part.ravel()) for part in parts])))
    check_arm_names(list(found))
    found = found[sorted_order(found)]
    codes = [found.get_indexer(part.ravel()).astype(np.int8).reshape(part.shape) for part in parts]
    return tuple(found.tolist()), np.concatenate(codes)


@dataclass(frozen=True, eq=False)
class Listed(Scheme):
    states: np.ndarray
    weights: np.ndarray

    def among(self, kept: np.ndarray) -> "Listed":
        return replace(
            self, states=self.states[:, kept], weights=self.weights[kept] / self.weights[kept].sum()
        )

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.ascontiguousarray(self.states[:, rng.choice(len(self.weights), size, p=self.weights)])

    def read(self, arms: np.ndarray) -> np.ndarray:
        if not (self.states == arms[:, None]).all(axis=0).any():
            raise impossible("it is not among the rows of draws, which are taken as the whole design")
        return arms

    def log_size(self) -> float:
        return math.log(len(self.weights))

    @property
    def enumerable(self) -> bool:
        return True

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.states, self.weights

    def given(self, states: np.ndarray, fixed: np.ndarray) -> Scheme:
        return self.among((self.states[fixed] == states[fixed, None]).all(axis=0))

    @property
    def listing(self) -> np.ndarray:
        return self.states
