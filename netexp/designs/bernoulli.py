from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Design, checked_shares, distinct_rows, per_group, unit_shares
from netexp.designs.describing import grouping_words, share_words
from netexp.designs.lotteries import Coins, find_atoms
from netexp.inputs.argument_types import ColumnLike
from netexp.inputs.units import Units
from netexp.wording.words import Description


@dataclass(frozen=True)
class Bernoulli(Design):
    """Assign each unit, or each of the groups in the column `clusters`, by an independent draw.

    `arms` maps each arm to a probability, or to a column of them.

    Args:
        arms: Each arm with its probability, or a column of them.
        clusters: A column of groups that are assigned whole.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> coins = ne.designs.Bernoulli({"control": 0.7, "info": 0.3})
    >>> float(ne.Experiment(study.units, coins).probabilities()["info"].mean().round(2))
    0.3
    """

    arms: Mapping[Any, Any]
    clusters: ColumnLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "arms", checked_shares(self.arms))

    def _describe(self) -> Description:
        return Description(
            "independent (Bernoulli) draws" + grouping_words(self.clusters) + share_words(self.arms)
        )

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Coins:
        atom, labels = find_atoms(units, self.clusters)
        shares = unit_shares(self.arms, units)
        if len(shares) == 1:
            coin = np.zeros(atom.max() + 1, dtype=np.int64)
        else:
            names = units.ids if labels is None else labels
            shares, coin = distinct_rows(
                per_group(shares, atom, names, "The probability of an arm", "cluster")
            )
        return Coins(tuple(self.arms), units.ids, atom, labels, shares, coin)
