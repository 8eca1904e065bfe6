"""Matched pairs, numbered for the pairs-of-pairs variance of Bai et al. (2023)."""

from typing import Any

import numpy as np
import pandas as pd

from netexp.designs.matching import (
    OPTIMAL_UP_TO,
    lower_bound,
    on_grid,
    pair_points,
    spatial_order,
    total_distance,
)
from netexp.errors import NetexpError
from netexp.inputs.argument_types import ColumnLike, Names, Table
from netexp.inputs.checks import as_list, check_choice
from netexp.inputs.covariates import prepare_covariates, read_covariates
from netexp.inputs.units import Units
from netexp.wording.messages import note


def match_pairs(
    units: Table,
    on: Names,
    within: ColumnLike | None = None,
    *,
    metric: str = "mahalanobis",
    id: str | None = None,
) -> pd.Series:
    """Return a pair for each unit, for `blocks=`, with the least total distance on the columns `on`.

    Units are paired only within the groups of the column or columns `within`. Consecutive pairs are
    close. A group of odd size leaves out the unit whose absence gives the closest pairs; it gets a
    label of its own, after the pairs, and a warning. The Series' `attrs` hold `distance`,
    `lower_bound`, `gap` (their ratio less one; 0 if the pairing is optimal) and `unpaired`.

    Args:
        units: A table with a row for each randomized unit.
        on: The columns in which partners should be close.
        within: A column of groups that no pair may cross.
        metric: "mahalanobis" or "euclidean".
        id: The column of ids. By default the table's index serves.

    >>> import pandas as pd
    >>> import netexp as ne
    >>> pairs = ne.designs.match_pairs(pd.DataFrame({"age": [20, 61, 22, 60]}), on=["age"])
    >>> bool(pairs[0] == pairs[2] != pairs[1])
    True
    """
    table = Units(units, id)
    points = _points(table, on, metric)
    groups = []
    distance = 0.0
    bound = 0.0
    exact = points
    points = on_grid(points)
    for rows in _members(table, within):
        pairs = rows[pair_points(points[rows])]
        length = total_distance(exact, pairs)
        optimal = len(rows) <= OPTIMAL_UP_TO or points.shape[1] == 1 or length == 0
        distance = distance + length
        bound = bound + (length if optimal else lower_bound(exact[rows]))
        groups.append(pairs)
    labels = _numbered(points, groups)
    alone = table.order[labels[table.order] < 0]
    labels[alone] = labels.max() + 1 + np.arange(len(alone))
    if len(alone):
        note(
            "unpaired",
            "Odd numbers left {count:#unit} without a pair: {ids:some}.",
            "Each has a block of its own, so with shares it is assigned by a coin.",
            count=len(alone),
            ids=list(table.ids[alone]),
        )
    result = pd.Series(labels, index=table.ids, name="pair")
    gap = 0.0 if distance <= bound else distance / bound - 1 if bound else np.inf
    result.attrs.update(distance=distance, lower_bound=bound, gap=gap, unpaired=table.ids[alone].tolist())
    return result


def order_pairs(
    units: Table, pairs: ColumnLike, on: Names, *, metric: str = "mahalanobis", id: str | None = None
) -> pd.Series:
    """Renumber pairs formed elsewhere (the column `pairs`) so that consecutive ones are close on `on`.

    Groups that are not pairs stay whole, and are numbered last.

    Args:
        units: A table with a row for each randomized unit.
        pairs: The column of existing pairs.
        on: The columns in which partners should be close.
        metric: "mahalanobis" or "euclidean".
        id: The column of ids. By default the table's index serves.

    >>> import pandas as pd
    >>> import netexp as ne
    >>> units = pd.DataFrame({"pair": list("aabbccdd"), "age": [20, 21, 60, 61, 22, 23, 62, 63]})
    >>> renumbered = ne.designs.order_pairs(units, "pair", on=["age"])
    >>> renumbered.tolist()
    [0, 0, 2, 2, 1, 1, 3, 3]
    """
    table = Units(units, id)
    group = table.groups(pairs, "pairs")[0]
    paired = np.bincount(group)[group] == 2
    rows = np.flatnonzero(paired)
    labels = _numbered(
        on_grid(_points(table, on, metric)), [rows[np.argsort(group[rows], kind="stable")].reshape(-1, 2)]
    )
    labels[~paired] = labels.max() + 1 + np.unique(group[~paired], return_inverse=True)[1]
    return pd.Series(labels, index=table.ids, name="pair")


def _points(table: Units, on: Any, metric: str) -> np.ndarray:
    """Coordinates in which the metric is Euclidean, computed in the order of the ids."""
    check_choice("metric", metric, ("mahalanobis", "euclidean"))
    columns = read_covariates(table, on)
    if not columns:
        raise NetexpError("on must name at least one column to match on.")
    by_id = {name: column.iloc[table.order] for name, column in columns.items()}
    covariates = prepare_covariates(by_id, np.arange(len(table)), keep_collinear=metric == "euclidean")
    if not covariates.names:
        return np.zeros((len(table), 1))
    if metric == "euclidean":
        points = covariates.values * covariates.scales
    elif len(covariates.names) == 1:
        points = covariates.values * np.sqrt((len(table) - 1) / len(table))
    else:
        left, singular, right = np.linalg.svd(covariates.values, full_matrices=False)
        kept = singular > 1e-8 * singular[0]
        points = left[:, kept] * np.sqrt(len(table) - 1)
        if (-np.diff(singular[kept]) < 1e-6 * singular[0]).any():  # equal values leave the axes to rounding
            points = points @ right[kept]
    return points[np.argsort(table.order)]


def _members(table: Units, within: Any) -> list[np.ndarray]:
    group = np.zeros(len(table), dtype=np.int64)
    for column in [] if within is None else as_list(within):
        codes, labels = table.groups(column, "within")
        group = np.unique(group * len(labels) + codes, return_inverse=True)[1]
    rows = table.order[np.argsort(group[table.order], kind="stable")]
    return np.split(rows, np.cumsum(np.bincount(group))[:-1])


def _numbered(points: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Pair the pairs by their midpoints. Each group's odd pair goes last, so it shifts no other."""

    def in_order(pairs: np.ndarray, keep_odd: bool) -> tuple[np.ndarray, np.ndarray]:
        middles = points[pairs].mean(axis=1)
        if keep_odd and points.shape[1] == 1:
            return pairs[spatial_order(middles)], pairs[:0]
        fours = pair_points(middles, rough=True)
        fours = fours[spatial_order(middles[fours].mean(axis=1))].ravel()
        return pairs[fours], np.delete(pairs, fours, axis=0)

    ordered, odd = zip(*(in_order(pairs, len(groups) == 1) for pairs in groups))
    pairs = np.vstack([*ordered, *in_order(np.vstack(odd), True)])
    labels = np.full(len(points), -1)
    labels[pairs] = np.arange(len(pairs))[:, None]
    return labels
