"""Units that are periods of time, in one series or several."""

import datetime
import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import check_integer
from netexp.inputs.column import Column
from netexp.inputs.coordinates import BYTES_PER_TIE
from netexp.inputs.units import Units
from netexp.runtime.limits import require_memory
from netexp.wording.counting import show
from netexp.wording.messages import note

_SECONDS_PER_DAY = 86_400
_SHORTEST_MONTH = 28  # days
_OFF_GRID = 1e-3  # of a step
_SPARSEST = (
    0.05  # the least share of a grid's periods that must be present; times that are sparser are events
)


@dataclass(frozen=True, eq=False)
class Periods:
    """All but `order` are in its order: by series, and then by time."""

    order: np.ndarray  # the rows
    series: np.ndarray
    place: np.ndarray  # in its series, from zero. An absent period leaves its place unused
    step: float | None  # the length of a period in days, if the times are evenly spaced dates

    @classmethod
    def of(cls, units: Units, time: Any, within: Any, by_row: bool = False) -> "Periods":
        """Evenly spaced times are placed by the clock. Others, and all of them if `by_row`, just follow each
        other.
        """
        column = Column(units.complete(time, "time", "time"), "time")
        days = column.days(coarse=True)
        moments = column.numbers() if days is None else days
        series = np.zeros(len(units), dtype=np.int64) if within is None else units.groups(within, "within")[0]
        order = np.lexsort((moments, series))
        moments = moments[order]
        series = series[order]
        continues = np.diff(series) == 0
        twice = np.flatnonzero(continues & ~(np.diff(moments) > 0))
        if len(twice):
            raise NetexpError(
                f"The time {show(column.values.iloc[order[twice[0] + 1]])} is missing or occurs twice in a "
                f"series. "
                "Keep one row for each period, or name the column that tells the series apart as within."
            )
        steps, step = _steps(moments, continues, days is not None)
        reached = np.append(0, np.cumsum(np.where(by_row, 1, steps)))
        sizes = np.bincount(series)
        place = reached - np.repeat(reached[np.cumsum(sizes) - sizes], sizes)
        return cls(order, series, place, None if days is None else step)

    def lag(self, carryover: Any) -> int:
        """A carryover as a number of periods. A duration is rounded up."""
        length = duration_of(carryover)
        if length is None:
            return int(carryover)
        if self.step is None:
            raise NetexpError(
                f"carryover is the duration {show(carryover)}, which needs evenly spaced dates or times. "
                f"Give a number of periods instead."
            )
        return math.ceil(length.total_seconds() / _SECONDS_PER_DAY / self.step - _OFF_GRID)

    def ties(self, lag: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of each period and of each that reaches it. Then the rows that lack some of their past."""
        longest = int(np.bincount(self.series).max())
        require_memory(
            BYTES_PER_TIE * len(self.order) * min(lag, longest),
            f"A carryover of {lag:,} periods",
            "Use a shorter one, or longer periods.",
        )
        later = [np.empty(0, dtype=int)]
        earlier = [np.empty(0, dtype=int)]
        for back in range(1, min(lag, longest - 1) + 1):
            is_near = (self.series[back:] == self.series[:-back]) & (
                self.place[back:] - self.place[:-back] <= lag
            )
            earlier.append(np.flatnonzero(is_near))
            later.append(earlier[-1] + back)
        sources = np.concatenate(later)
        lacking = np.bincount(sources, minlength=len(self.order)) < lag
        after_gaps = int(np.sum(lacking & (self.place >= lag)))
        if after_gaps:
            note(
                "absent_periods",
                "Some periods have no row, and {count:#period} come within the carryover of such a gap.",
                "Like the first periods, they are not in the population unless you name one.",
                count=after_gaps,
            )
        return self.order[sources], self.order[np.concatenate(earlier)], self.order[lacking]


def _steps(moments: np.ndarray, continues: np.ndarray, are_days: bool) -> tuple[np.ndarray, float | None]:
    """The number of periods from each time to the next, and the length of one if they lie on a grid."""
    gaps = np.where(continues, np.diff(moments), np.nan)
    if not continues.any():
        return np.ones(len(gaps), dtype=np.int64), None
    step = float(np.nanmin(gaps))
    slack = _OFF_GRID
    if are_days and step >= _SHORTEST_MONTH and np.nanmax(gaps % step) > _OFF_GRID:
        step = round(step / 30.44) * 30.44  # months differ in length
        slack = 0.1
    elif are_days and step > 0.95:
        step = float(round(step))  # a day is an hour short or long when the clocks change
        slack = 0.05
    counts = np.nan_to_num(gaps / step, nan=1.0)
    whole = np.rint(counts).astype(np.int64)
    is_usual = np.mean(whole == 1) > 0.5 and len(whole) >= _SPARSEST * whole.sum()
    if is_usual and np.abs(counts - whole).max() <= slack:
        return whole, step
    return np.ones(len(gaps), dtype=np.int64), None


def duration_of(carryover: Any) -> pd.Timedelta | None:
    """The carryover as a duration; None for a number of periods."""
    if not isinstance(carryover, str | datetime.timedelta | np.timedelta64):
        check_integer("carryover", carryover)
        return None
    length = pd.NaT
    if not isinstance(carryover, str) or any(letter.isalpha() for letter in carryover):
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            length = pd.Timedelta(
                re.sub(r"(?i)\s*weeks?", "W", carryover) if isinstance(carryover, str) else carryover
            )
    if not length >= pd.Timedelta(0):
        raise NetexpError(
            f'carryover must be a whole number of periods, or a duration such as "90 min", not '
            f"{show(carryover)}."
        )
    return length
