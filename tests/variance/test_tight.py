"""The tight bound: valid by enumeration, near the familiar standard errors, and blind to the order of
rows.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netexp as ne
from netexp import designs, exposures
from netexp.variance import choice, grouping, pieces, tight
from tests import oracle, worlds
from tests.worlds import refused, row

HALF = {0: 0.5, 1: 0.5}


@given(
    st.integers(0, 10**6), st.sampled_from(["groups", "pieces", "chosen"]), st.booleans(), st.integers(2, 3)
)
def test_every_start_is_valid_on_random_designs(seed, start, complete, count):
    rng, cluster = np.random.default_rng(seed), [0, 1, 1, 2, 3, 3, 4]
    graph, p = worlds.random_graph(7, rng.uniform(0.1, 0.35), seed), rng.uniform(0.2, 0.8, 5)
    units = worlds.table(7, seed, cluster=cluster, one=p[cluster], zero=1 - p[cluster])
    design = (
        designs.Complete({0: 3, 1: 2}, clusters="cluster")
        if complete
        else designs.Bernoulli({0: "zero", 1: "one"}, "cluster")
    )
    drawn = (
        oracle.shuffled([0, 0, 0, 1, 1]) if complete else oracle.independent([{0: 1 - q, 1: q} for q in p])
    )
    experiment = worlds.experiment(units, design, exposures.AnyNeighbor(), graph)
    levels = (3, 0, 2)[:count]
    table, setting = experiment.probabilities().iloc[:, list(levels)], experiment._data.setting
    rows, weights = (table > 0).all(axis=1).to_numpy(), rng.normal(size=count)
    if not rows.any():
        return
    moments = setting.engine.moments(levels).among(rows)
    if start == "groups":
        bound = tight.by_groups(moments, grouping.numbered(rng.integers(3, size=rows.sum())))
    elif start == "pieces":
        bound = tight._of_pieces(
            pieces.find_pieces(moments, choice._shares(setting, levels, np.flatnonzero(rows)))
        )
    else:
        bound = choice.choose_bound("tight", setting, levels, weights, rows)
    truth = oracle.Truth.of(oracle.clustered(drawn, cluster), oracle.any_neighbor(graph), list(table), rows)
    worlds.assert_valid(bound, truth)


def cluster_trial(sizes, design=designs.Complete):
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    units = worlds.table(len(cluster), cluster=cluster, school=cluster // 2, arm=cluster % 2)
    units["y"] = rng.normal(size=len(sizes))[cluster] + rng.normal(size=len(units)) + units["x1"]
    return units, worlds.experiment(units, design(HALF, clusters="cluster"))


@pytest.mark.parametrize("design", [designs.Complete, designs.Bernoulli])
def test_equal_clusters_give_the_cr2_error(design):
    units, experiment = cluster_trial([7] * 12, design)
    means, found = units.groupby(["arm", "cluster"])["y"].mean(), row(experiment.estimate("y", "arm", (1, 0)))
    assert found.std_error == pytest.approx(np.sqrt((means.groupby("arm").var() / 6).sum()))
    assert (found.bound, found.df) == ("tight", pytest.approx(10))


def test_pairs_give_the_paired_error():
    units = worlds.table(24, pair=np.arange(24) // 2, arm=[0, 1, 1, 0] * 6)
    gaps = units.pivot(index="pair", columns="arm", values="x1") @ [-1, 1]
    found = row(worlds.experiment(units, designs.Complete(HALF, blocks="pair")).estimate("x1", "arm", (1, 0)))
    assert (found.std_error, found.df) == pytest.approx((gaps.sem(), 11))


@pytest.mark.parametrize("estimator", ["hajek", "qmle", "least_squares"])
def test_the_correction_against_dense_algebra(estimator):
    units, experiment = cluster_trial([3, 9, 4, 6, 12, 5, 7, 8, 2, 5, 6, 4], designs.Bernoulli)
    found = row(
        experiment.estimate("y", "arm", (1, 0), estimator=estimator, covariates="x1", cluster="school")
    )
    x = np.column_stack([units["arm"], 1 - units["arm"], units["x1"]])[:, : 2 + (estimator != "hajek")]
    solve = np.linalg.pinv(x)
    w, rest, school = solve[0] - solve[1], np.eye(len(x)) - x @ solve, units["school"].to_numpy()
    plain = np.outer(w, w) * (school[:, None] == school)
    leverage = (
        (plain * (x @ solve)).sum(axis=1)
        @ np.equal.outer(school, school)
        / (w**2 @ np.equal.outer(school, school))
    )
    stretched = rest / (1 - leverage)[:, None]
    tilde, y = stretched.T @ plain @ stretched, units["y"].to_numpy()
    assert found.estimate == pytest.approx(w @ y)
    assert found.std_error**2 == pytest.approx(y @ tilde @ y * np.trace(plain) / np.trace(tilde))
    assert found.df == pytest.approx(np.trace(tilde) ** 2 / np.sum(tilde**2))


def test_cluster_must_hold_the_designs_own_whole():
    units, experiment = cluster_trial([4] * 8)
    with refused("splits one of the design's own clusters"):
        experiment.estimate("y", "arm", (1, 0), cluster=np.arange(32) // 3)
    with refused("cluster does not go with"):
        experiment.estimate("y", "arm", (1, 0), cluster="school", bound="aronow_samii")


def test_the_clusters_of_a_listed_design_are_found():
    units, declared = cluster_trial([5, 8, 6, 7, 9, 4, 5, 6])
    arms = np.array([drawn for drawn, _ in oracle.shuffled([0, 1] * 4)])[:, units["cluster"]]
    listed = worlds.experiment(units, designs.FromDraws(pd.DataFrame(arms, columns=units["id"])))
    first, second = (row(one.estimate("y", "arm", (1, 0))) for one in (declared, listed))
    assert (first.std_error, first.df) == pytest.approx((second.std_error, second.df))


@pytest.mark.parametrize(
    ("design", "contrast"),
    [
        (designs.Bernoulli({0: "q", 1: "p"}), ("direct", "none")),
        (designs.Complete({0: 0.7, 1: 0.3}, blocks="block"), {"direct": 1, "spillover": 1, "none": -2}),
        (designs.Bernoulli(HALF, clusters="cluster"), ("both", "none")),
    ],
)
def test_it_is_tighter_and_blind_to_the_order_of_rows(design, contrast):
    units, experiment = worlds.village(400, design=design)
    order, graph = np.random.default_rng(1).permutation(400), worlds.ring_graph(400)
    shuffled = worlds.experiment(
        units.iloc[order], design, exposures.AnyNeighbor(), graph[np.ix_(order, order)]
    )
    first, second = (row(one.estimate("y", "arm", contrast)) for one in (experiment, shuffled))
    assert (first.std_error, first.df) == pytest.approx((second.std_error, second.df), rel=1e-10)
    outcomes = dict.fromkeys(contrast, "y")
    new, old = (
        experiment.variance(outcomes, contrast, bound=name).iloc[0] for name in ("auto", "aronow_samii")
    )
    assert new["bound"] - new["variance"] < 0.6 * (old["bound"] - old["variance"])


def test_planning_anticipates_the_analysis():
    units, experiment = cluster_trial([10] * 14)
    planned = ne.compare({"villages": experiment}, (1, 0), outcome="y", effect=2).iloc[0]
    simulated = row(experiment.simulate({0: "y", 1: units["y"] + 2}, (1, 0), draws=600, seed=0))
    assert planned["df"] == pytest.approx(12)
    assert planned["reported_std_error"] ** 2 == pytest.approx(simulated.mean_variance_estimate, rel=0.1)
    assert planned["power"] == pytest.approx(simulated.power, abs=0.06)
