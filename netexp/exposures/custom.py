from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure, Mapper, check_level_names
from netexp.inputs.labels import label_codes
from netexp.wording.counting import show


@dataclass(frozen=True)
class Custom(Exposure):
    """Any exposure: `function(arms, adjacency)` returns one of `levels`, or None, for each unit.

    It gets an array of arms and a sparse matrix of ones, both in the order of the units.
    Without a network the matrix is empty.

    Args:
        function: A function from the arms and the adjacency to a level for each unit.
        levels: The levels that it may return.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> ties = ne.read_table(study.path.with_name("ties.csv"))
    >>> rule = ne.exposures.Custom(lambda arms, ties: ties @ (arms == "info") > 1, levels=[False, True])
    >>> levels = ne.Experiment(study.units, design, rule, network=study.network, id="id").exposures(
    ...     "arm"
    ... )
    >>> levels.value_counts().to_dict()
    {False: 1406, True: 183}
    """

    function: Callable[[np.ndarray, sparse.csr_array], Any]
    levels: Sequence[Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise NetexpError(
                f"function must be a Python function of arms and adjacency, not {show(self.function)}."
            )
        if isinstance(self.levels, str) or not hasattr(self.levels, "__len__"):
            raise NetexpError(f"levels must be a list of the levels, not {show(self.levels)}.")
        object.__setattr__(self, "levels", tuple(self.levels))
        check_level_names(self.levels)

    @property
    def _depends_on(self) -> str:
        return "the level that the author's own function gives it"

    def _bind(self, scheme: Scheme, adjacency: sparse.csr_array | None) -> Mapper:
        size = len(scheme.ids)
        return _Called(
            self, scheme, sparse.csr_array((size, size)) if adjacency is None else adjacency.astype(float)
        )


class _Called(Mapper):
    radius = 1

    def __init__(self, exposure: Custom, scheme: Scheme, adjacency: sparse.csr_array) -> None:
        self.levels = tuple(exposure.levels)
        self._function = exposure.function
        self._scheme = scheme
        self._adjacency = adjacency
        self._arms = pd.Index(scheme.arms).to_numpy()

    def apply(self, states: np.ndarray) -> np.ndarray:
        return np.column_stack([self._one(self._arms[arms]) for arms in self._scheme.arms_of(states).T])

    def _one(self, arms: np.ndarray) -> np.ndarray:
        value = self._function(arms, self._adjacency)
        if np.shape(value) != arms.shape:
            raise NetexpError(
                f"The exposure's function must return one level for each of the {len(arms):,} units, but its "
                f"value has the shape {np.shape(value)}: {show(value)}."
            )
        levels = value if hasattr(value, "dtype") else np.array(value, dtype=object)
        return label_codes(levels, self.levels, "The exposure's function returned the level", "levels has")

    def reachable(self) -> np.ndarray:
        return np.ones((len(self._scheme.ids), len(self.levels)), dtype=bool)
