import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Design, Scheme, check_arm_names, impossible
from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.inputs.labels import match_ids, sorted_order
from netexp.inputs.tables import as_frame
from netexp.inputs.units import Units, check_ids
from netexp.wording.counting import some
from netexp.wording.words import Description


@dataclass(frozen=True, eq=False)
class FromDraws(Design):
    """A table of assignments, a row each and a column for each unit id, taken as the whole design.

    `weights` are proportional to the rows' probabilities, equal by default.

    >>> listed = designs.FromDraws(pd.DataFrame({"a": [0, 1, 1, 1], "b": [1, 0, 0, 0]}))
    >>> ne.Experiment({"id": ["a", "b"]}, listed, id="id").probabilities()[1].tolist()
    [0.75, 0.25]
    """

    draws: Any
    weights: Any = None

    def __post_init__(self) -> None:
        table = as_frame(self.draws, "draws").copy()
        check_ids(table.columns, "The header of draws")
        if table.empty or table.isna().any(axis=None):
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

    def _describe(self) -> Description:
        return Description(f"a draw from a list of {len(self.draws):,} assignments")

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Scheme:
        columns = match_ids(self.draws.columns, units.ids)
        if (columns < 0).any() or len(columns) != self.draws.shape[1]:
            odd = [*units.ids[columns < 0], *self.draws.columns.delete(columns[columns >= 0])]
            raise NetexpError(f"draws needs one column for each unit id, but they differ in {some(odd)}.")
        codes, found = pd.factorize(self.draws.to_numpy()[:, columns].T.ravel())
        check_arm_names(found)
        order = sorted_order(pd.Index(found))
        states = np.argsort(order).astype(np.int8)[codes].reshape(len(units), -1)
        weights = np.ones(len(self.draws)) if self.weights is None else self.weights
        return Listed(tuple(found[order].tolist()), units.ids, states, weights).among(weights > 0)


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
