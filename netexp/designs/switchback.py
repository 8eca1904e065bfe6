"""Switchback experiments, in which the units are periods of time."""

import datetime
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from netexp.designs.base import Design
from netexp.designs.describing import source_words
from netexp.designs.lotteries import Coins, find_atoms
from netexp.inputs.argument_types import ColumnLike
from netexp.inputs.periods import Periods, duration_of
from netexp.inputs.units import Units
from netexp.network import Network
from netexp.wording import works
from netexp.wording.counting import counted
from netexp.wording.phrases import cite
from netexp.wording.words import Description


@dataclass(frozen=True)
class Switchback(Design):
    """Periods switch between the arms 0 and 1 in epochs, by a fair coin for each epoch.

    `time` is the column that orders the periods, and an effect lasts for `carryover` more of them, or for a
    duration such as "2h". There is one series for each value of the column `within`. The epochs are those of
    least worst-case error (Bojinov, Simchi-Levi and Zhao 2023). Analyze it with `exposures.Threshold(1.0)`;
    the network of periods is supplied if you give none.

    Args:
        time: The column that orders the periods.
        carryover: For how many further periods an effect lasts, or a duration such as "2h".
        within: A column with a series of its own for each value.

    >>> import pandas as pd
    >>> import netexp as ne
    >>> hours = pd.DataFrame({"hour": range(12)})
    >>> trial = ne.Experiment(
    ...     hours, ne.designs.Switchback("hour", carryover=2), ne.exposures.Threshold(1.0)
    ... )
    >>> trial.probabilities()["treated"].tolist()[:4]
    [0.5, 0.5, 0.25, 0.25]
    """

    time: ColumnLike
    carryover: int | str | datetime.timedelta
    within: ColumnLike | None = None

    _by_row: ClassVar[bool] = False

    def __post_init__(self) -> None:
        duration_of(self.carryover)

    def _network(self, units: Units) -> Network:
        periods = Periods.of(units, self.time, self.within, self._by_row)
        return Network._of_periods(units.ids, periods, self.carryover)

    def _as_first_released(self) -> Design | None:
        return None if self._by_row else _ByRow(self.time, self.carryover, self.within)

    def _describe(self) -> Description:
        words = "a switchback over the periods of " + source_words(self.time)
        if self.within is not None:
            words += ", in one series for each " + source_words(self.within)
        length = counted(self.carryover, "period") if isinstance(self.carryover, int) else self.carryover
        words += f", for a carryover of {length}"
        return Description(words, words + cite(works.BOJINOV))

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Coins:
        periods = Periods.of(units, self.time, self.within, self._by_row)
        lag = periods.lag(self.carryover)
        within_series = periods.place
        if lag:  # epochs start at 0, 2 lag, 3 lag and so on, and the last has at least 2 lag periods
            length = np.zeros(periods.series.max() + 1, dtype=np.int64)
            np.maximum.at(length, periods.series, periods.place + 1)
            last_start = length[periods.series] - 2 * lag
            within_series = np.maximum(np.minimum(periods.place, last_start) // lag - 1, 0)
        epoch = np.empty(len(units), dtype=np.int64)
        epoch[periods.order] = np.cumsum(
            np.append(True, (np.diff(within_series) != 0) | (np.diff(periods.series) != 0))
        )
        atom, labels = find_atoms(units, epoch)
        return Coins(
            (0, 1), units.ids, atom, labels, np.full((1, 2), 0.5), np.zeros(atom.max() + 1, dtype=np.int64)
        )


class _ByRow(Switchback):
    """The first releases counted rows and not time, and assignments that they drew must still be analyzed."""

    _by_row = True
