import munkres
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from netexp import designs
from netexp.designs import matching as _matching
from tests import worlds
from tests.worlds import warned


def best(distances, left):
    """By brute force; an odd number leaves one out."""
    if len(left) % 2:
        return min(best(distances, left - {out}) for out in left)
    first = min(left, default=None)
    return min(
        (distances[first, other] + best(distances, left - {first, other}) for other in left - {first}),
        default=0,
    )


def length(distances, labels):
    same = labels.to_numpy()[:, None] == labels.to_numpy()
    assert (same.sum(axis=1) == 2).sum() == len(labels) // 2 * 2
    return distances[same].sum() / 2


@given(st.integers(2, 9), st.integers(1, 3), st.sampled_from([2, 1_000]), st.integers(0, 999))
def test_small_pairings_are_optimal_even_with_ties(size, width, values, seed):
    units = pd.DataFrame(np.random.default_rng(seed).integers(values, size=(size, width))).add_prefix("x")
    distances, labels = cdist(units, units), designs.match_pairs(units, list(units), metric="euclidean")
    assert length(distances, labels) == pytest.approx(best(distances, set(range(size))), abs=1e-6)
    assert labels.attrs["distance"] == pytest.approx(length(distances, labels), abs=1e-6)


def test_mahalanobis_ignores_scales_and_redundant_columns():
    units = worlds.table(10)
    x = units[["x1", "x2", "p"]]
    distances = cdist(x, x, "mahalanobis", VI=np.linalg.inv(x.cov()))
    labels = designs.match_pairs(units.assign(one=1, twice=2e9 * x["x1"]), [*x, "one", "twice"])
    assert labels.attrs["distance"] == pytest.approx(length(distances, labels))
    assert labels.attrs["distance"] == pytest.approx(best(distances, set(range(10))))


@pytest.mark.parametrize("width", [1, 2])
def test_where_the_relaxation_has_cycles(width):
    points = np.outer([0, 1, 2, 10, 11, 12], np.eye(width)[0]) + np.outer(np.arange(6), 1e-9 * np.ones(width))
    units = pd.DataFrame(points).add_prefix("x")
    assert length(
        cdist(points, points), designs.match_pairs(units, list(units), metric="euclidean")
    ) == pytest.approx(10)
    assert _matching.lower_bound(points) == pytest.approx(4)


def test_the_lower_bound_against_munkres():
    points = np.random.default_rng(0).normal(size=(40, 3))
    costs = cdist(points, points) + 1e6 * np.eye(40)
    assert _matching.lower_bound(points) == pytest.approx(
        sum(costs[at] for at in munkres.Munkres().compute(costs.tolist())) / 2
    )


@pytest.mark.parametrize(("size", "gap"), [(700, 0.015), (3_001, 0.1)])
def test_large_pairings_report_their_gap(size, gap):
    units = pd.DataFrame(np.random.default_rng(0).normal(size=(size, 4))).add_prefix("x")
    labels = designs.match_pairs(units, list(units), metric="euclidean")
    found = length(cdist(units, units), labels)
    assert 0 < labels.attrs["gap"] < gap and found == pytest.approx(
        labels.attrs["lower_bound"] * (1 + labels.attrs["gap"])
    )


def test_groups_odd_units_and_the_order_of_rows():
    units = worlds.table(31, group=np.arange(31) % 3)
    with warned("left 1 unit without a pair"):
        labels = designs.match_pairs(units, ["x1", "x2"], "group", id="id")
    assert (units["group"].groupby(labels.to_numpy()).nunique() == 1).all()
    assert labels[labels.attrs["unpaired"]].tolist() == [15]
    assert designs.match_pairs(units[::-1], ["x1", "x2"], "group", id="id")[labels.index].equals(labels)


def test_consecutive_pairs_are_close():
    units = worlds.table(200)

    def gap(labels):
        middles = (
            (units[["x1", "x2"]] / units[["x1", "x2"]].std()).groupby(labels.to_numpy()).mean().to_numpy()
        )
        return np.linalg.norm(middles[::2] - middles[1::2], axis=1).mean()

    labels = designs.match_pairs(units, ["x1", "x2"])
    units["elsewhere"] = np.random.default_rng(0).permutation(100)[labels]
    again = designs.order_pairs(units, "elsewhere", ["x1", "x2"])
    assert gap(again) == pytest.approx(gap(labels)) and gap(labels) < gap(units["elsewhere"]) / 4
    assert (again.groupby(labels).nunique() == 1).all()
