"""Switchback experiments, in which the units are periods of time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Design
from netexp.designs.describing import source_words
from netexp.designs.lotteries import Coins, find_atoms
from netexp.inputs.checks import check_integer
from netexp.inputs.periods import in_time_order
from netexp.inputs.units import Units
from netexp.network import Network
from netexp.wording import works
from netexp.wording.counting import counted
from netexp.wording.phrases import cite
from netexp.wording.words import Description


@dataclass(frozen=True)
class Switchback(Design):
    """Periods switch between the arms 0 and 1 in epochs, by a fair coin for each epoch.

    `time` is the column that orders the periods, and an effect lasts for `carryover` more of them. There is
    one series for each value of the column `within`. The epochs are those of least worst-case error (Bojinov,
    Simchi-Levi and Zhao 2023). Analyze it with `exposures.Threshold(1.0)`; the network of periods is supplied
    if you give none.

    >>> hours = pd.DataFrame({"hour": range(12)})
    >>> trial = ne.Experiment(hours, designs.Switchback("hour", carryover=2), exposures.Threshold(1.0))
    >>> trial.probabilities()["treated"].tolist()[:4]
    [0.5, 0.5, 0.25, 0.25]
    """

    time: Any
    carryover: int
    within: Any = None

    def __post_init__(self) -> None:
        check_integer("carryover", self.carryover)

    def _network(self, units: Units) -> Network:
        series = None if self.within is None else pd.Series(units.groups(self.within, "within")[0], units.ids)
        return Network.from_periods(units.column(self.time, "time"), self.carryover, series)

    def _describe(self) -> Description:
        words = "a switchback over the periods of " + source_words(self.time)
        if self.within is not None:
            words += ", in one series for each " + source_words(self.within)
        words += f", for a carryover of {counted(self.carryover, 'period')}"
        return Description(words, words + cite(works.BOJINOV))

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Coins:
        (order, place), m = in_time_order(units, self.time, self.within), self.carryover
        series = np.cumsum(place == 0) - 1
        inner = (place >= 2 * m) & (place % max(m, 1) == 0) & (place <= np.bincount(series)[series] - 2 * m)
        epoch = np.empty(len(units), dtype=np.int64)
        epoch[order] = np.cumsum((place == 0) | inner)
        atom, labels = find_atoms(units, epoch)
        return Coins(
            (0, 1), units.ids, atom, labels, np.full((1, 2), 0.5), np.zeros(atom.max() + 1, dtype=np.int64)
        )
