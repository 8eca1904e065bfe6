"""Units that are periods of time, in one series or several."""

from typing import Any

import numpy as np

from netexp.errors import NetexpError
from netexp.inputs.dates import as_days
from netexp.inputs.tables import as_numbers
from netexp.inputs.units import Units
from netexp.wording.counting import show


def in_time_order(units: Units, time: Any, within: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows by series and then by time, and the place of each of those in its series, from zero."""
    column = units.complete(time, "time", "time")
    moments = as_days(column, "time")
    moments = as_numbers(column, "time") if moments is None else moments
    series = np.zeros(len(units), dtype=np.int64) if within is None else units.groups(within, "within")[0]
    order = np.lexsort((moments, series))
    twice = np.flatnonzero((np.diff(series[order]) == 0) & ~(np.diff(moments[order]) > 0))
    if len(twice):
        raise NetexpError(
            f"The time {show(column.iloc[order[twice[0] + 1]])} is missing or occurs twice in a series. "
            "Keep one row for each period, or name the column that tells the series apart as within."
        )
    sizes = np.bincount(series)
    return order, np.arange(len(units)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
