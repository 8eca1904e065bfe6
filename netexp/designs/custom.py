from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Design, Scheme, check_arm_names
from netexp.errors import NetexpError
from netexp.inputs.labels import label_codes
from netexp.inputs.units import Units
from netexp.wording.counting import show
from netexp.wording.words import Description


@dataclass(frozen=True)
class Custom(Design):
    """Any design: `sample(rng)` returns one of `arms` for each unit, in their order or as a Series by id.

    It must take all its randomness from `rng`. netexp cannot check a fielded assignment against it.

    Args:
        sample: A function from a numpy generator to one assignment.
        arms: The arms that it may return.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> coins = ne.designs.Custom(lambda rng: rng.integers(2, size=len(study.units)), arms=[0, 1])
    >>> arms = ne.Experiment(study.units, coins).assign(1)
    >>> arms.value_counts().to_dict()
    {0: 798, 1: 791}
    """

    sample: Callable[[np.random.Generator], Any]
    arms: Sequence[Any]

    def __post_init__(self) -> None:
        if not callable(self.sample):
            raise NetexpError(
                f"sample must be a Python function of a numpy Generator, not {show(self.sample)}."
            )
        if isinstance(self.arms, str) or not hasattr(self.arms, "__len__"):
            raise NetexpError(f"arms must be a list of the arms, not {show(self.arms)}.")
        object.__setattr__(self, "arms", tuple(self.arms))
        check_arm_names(self.arms)

    def _describe(self) -> Description:
        return Description("a function that the author wrote")

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Scheme:
        return Sampled(tuple(self.arms), units.ids, self.sample, units)


@dataclass(frozen=True, eq=False)
class Sampled(Scheme):
    sample: Callable[[np.random.Generator], Any]
    units: Units

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        role = "The value of the design's sample function"
        draws = []
        for _ in range(size):
            value = self.sample(rng)
            if np.ndim(value) != 1 or (len(value) != len(self.ids) and not isinstance(value, pd.Series)):
                raise NetexpError(
                    f"{role} must have one arm for each of the {len(self.ids):,} units, but it has the shape "
                    f"{np.shape(value)}: {show(value)}."
                )
            if isinstance(value, pd.Series) or pd.isna(np.asarray(value)).any():
                value = self.units.complete(value, role)
            draws.append(np.array(value))  # a copy, as the function may reuse its array
        arms = np.column_stack(draws).ravel()  # coded together, as matching labels is slow
        return label_codes(arms, self.arms, f"{role} has the arm", "the design has").reshape(-1, size)
