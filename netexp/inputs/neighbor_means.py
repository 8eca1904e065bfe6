"""Means over each unit's neighbours."""

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import check_type
from netexp.inputs.column import Column
from netexp.inputs.labels import match_ids
from netexp.inputs.ties import Ties
from netexp.inputs.units import check_ids
from netexp.wording.counting import some


def mean_over_ties(ids: pd.Index, ties: Ties, values: pd.Series) -> pd.Series:
    """`ids` are the network's own. The result has the index of `values`."""
    check_type("values", values, pd.Series, "a pandas Series indexed by unit id")
    check_ids(values.index, "The index of values")
    rows = match_ids(values.index, ids)
    if np.mean(rows >= 0) < 0.5:
        raise NetexpError(
            f"values lacks most of the network's ids, such as {some(ids[rows < 0])}. Index it by unit id, as "
            f"with set_index."
        )
    numbers = np.append(Column(values, "values").numbers(), np.nan)[rows]
    weights = ties.weighted @ (1.0 * ~np.isnan(numbers))
    means = np.divide(
        ties.weighted @ np.nan_to_num(numbers), weights, out=np.full(len(ids), np.nan), where=weights > 0
    )
    return pd.Series(np.append(means, np.nan)[match_ids(ids, values.index)], values.index, name=values.name)
