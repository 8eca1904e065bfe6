"""Weights that differ by unit and are fixed before the assignment: sampling weights, and those of a
moderator's slope.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, Undefined
from netexp.inputs.covariates import encode_covariates, read_covariates
from netexp.inputs.units import Units, describe
from netexp.wording.counting import some
from netexp.wording.messages import collecting
from netexp.wording.phrases import named

_COLLINEAR = 1e10  # the condition number from which slopes cannot be told apart


class Tilt(NamedTuple):
    """The estimand is the mean of `factors` times the units' effects. They lie in the span of
    `regressors`.
    """

    factors: np.ndarray
    regressors: np.ndarray


def read_weights(table: Units, population: np.ndarray, source: Any) -> np.ndarray | None:
    if source is None:
        return None
    weights = table.numbers(source, "weights")[population]
    wrong = ~(weights >= 0)
    if wrong.any():
        raise NetexpError(
            describe("weights", source)
            + f" is missing or negative for the ids {some(table.ids[population[wrong]])}. Give each unit of "
            f"the population a weight; zero leaves it out."
        )
    return weights


def relative(weights: np.ndarray | None, included: np.ndarray) -> np.ndarray | None:
    """The included units' weights, over their mean."""
    return None if weights is None else weights[included] / weights[included].mean()


def read_moderators(table: Units, population: np.ndarray, names: Any) -> dict[str, np.ndarray]:
    """Each as numbers in its own units, or as indicators of its categories but the first."""
    columns: Mapping[str, pd.Series] = read_covariates(table, names, "moderators")
    with collecting(repeat=False):
        encoded = encode_covariates(columns, population)
    for name in columns:
        own = [one for one in encoded if one.column == name]
        if not own or not own[0].observed.all():
            raise NetexpError(
                "The moderator "
                + named("column", name)
                + " is missing for some units. Fill it in, or name a population that has it."
            )
    return {one.name: one.values for one in encoded}


def slope_tilt(
    moderators: Mapping[str, np.ndarray], term: str, included: np.ndarray, weights: np.ndarray | None
) -> Tilt:
    """For one slope of the best linear predictor of the units' effects: its column of X(X'X/n)⁻¹."""
    values = np.column_stack([one[included] for one in moderators.values()])
    scales = values.std(axis=0)
    x = np.column_stack(
        [np.ones(len(values)), (values - values.mean(axis=0)) / np.where(scales > 0, scales, 1)]
    )
    gram = (x.T * (1 if weights is None else weights)) @ x / len(x)
    if np.linalg.cond(gram) > _COLLINEAR:
        raise Undefined("the moderators are constant or collinear among its units")
    at = list(moderators).index(term)
    return Tilt(x @ np.linalg.inv(gram)[:, 1 + at] / scales[at], x)
