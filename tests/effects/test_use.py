"""The variance of effects, and what netexp says when they cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netexp as ne
from netexp import designs, effects, exposures
from netexp.variance import overlap
from tests import oracle, worlds
from tests.worlds import refused, row, warned


def trial(size=150, design=None, graph=None, seed=2):
    units = worlds.table(size, cluster=np.arange(size) // 3, school=np.arange(size) % 50)
    graph = worlds.ring_graph(size) if graph is None else graph
    study = worlds.experiment(units, design or designs.Bernoulli({0: "q", 1: "p"}), None, graph)
    units["arm"] = study.assign(seed).to_numpy()
    units["y"] = 4 + units["x1"] + units["arm"] + graph @ units["arm"]
    return units, graph, study


@pytest.mark.parametrize("cluster", [None, "school"])
def test_the_variance_equals_dense_algebra(cluster):
    units, graph, study = trial()
    reach, y, p = graph + np.eye(150), units["y"].to_numpy(), units["p"].to_numpy()
    kernel = reach @ reach.T > 0
    terms = (reach @ ((units["arm"] - p) / (p * (1 - p)))) * (y - ~kernel @ y / (~kernel).sum(axis=1))
    if cluster:
        kernel |= np.equal.outer(*[units["school"].to_numpy()] * 2)
    u, (values, vectors) = terms - terms.mean(), np.linalg.eigh(1.0 * kernel)
    flat, repaired = (
        row(study.estimate("y", "arm", effects.Total(), bound=bound, cluster=cluster))
        for bound in ("auto", "hac_psd")
    )
    assert (flat.estimate, flat.std_error) == pytest.approx((terms.mean(), np.sqrt(u @ kernel @ u) / 150))
    assert repaired.bound == "hac_psd" and np.isfinite(repaired.df)
    assert repaired.std_error == pytest.approx(np.sqrt((vectors.T @ u) ** 2 @ values.clip(0)) / 150, rel=3e-3)


@pytest.mark.parametrize(
    "kind",
    [
        lambda support: overlap._by_sets(support, 1e6),
        lambda support: overlap._Recomputed(support, np.arange(301)),
    ],
)
def test_kernels_that_are_not_stored_equal_the_stored_one(kind):
    support = sparse.csr_array(
        np.random.default_rng(0).random((300, 25)) < 0.12 + np.eye(25)[np.arange(300) % 25]
    )
    columns, dense = np.random.default_rng(1).normal(size=(300, 3)), (support @ support.T).toarray()
    np.testing.assert_allclose(kind(support).dot(columns), dense @ columns, atol=1e-10)


def test_hac_psd_serves_exposure_contrasts_and_joins_clusters():
    design = designs.Bernoulli({0: 0.7, 1: 0.3}, clusters="cluster")
    units, study = worlds.village(300, design=design)
    flat, repaired = (
        row(study.estimate("y", "arm", ("both", "none"), bound=bound, cluster="cluster"))
        for bound in ("hac", "hac_psd")
    )
    assert repaired.estimate == flat.estimate and flat.std_error < repaired.std_error < 2 * flat.std_error


def test_total_states_its_assumption_and_warns_only_where_treatments_interact():
    units, graph, study = trial(3000, designs.Bernoulli({0: 0.8, 1: 0.2}))
    result = study.estimate("y", "arm", effects.Total())
    assert not worlds.remarks(result) and "effects add up" in repr(result)
    with warned(r"total\(order=2\) gives .* clearly different"):
        study.estimate(units["y"] + 30 * units["arm"] * (graph @ units["arm"]), "arm", effects.Total())


def test_weights_that_explode_at_a_hub_are_reported():
    graph = worlds.ring_graph(150)
    graph[0, 1:60] = 1
    _, _, study = trial(graph=graph)
    with warned("explode at hubs.*Set a low order"):
        study.estimate("y", "arm", effects.Policy(0.8, 0.2))


def test_what_is_not_covered_is_refused():
    units, graph, study = trial()
    with refused("defined for Bernoulli and Complete"):
        worlds.experiment(units, designs.TwoStage("cluster", {0: 1 / 3, 1: 2 / 3}), None, graph).simulate(
            lambda z: z, effects.Total(), draws=2, seed=0
        )
    with refused("Leave the exposure out"):
        worlds.village()[1].estimate("y", "arm", effects.Total())
    with refused("Rings needs distances"):
        study.estimate("y", "arm", effects.Rings([0, 1]))
    with refused("must be a function"):
        study.simulate({0: "x1", 1: "x1"}, effects.Total(), draws=2, seed=0)


def test_compare_anticipates_the_simulated_error():
    units, graph, study = trial(600)
    planned = ne.compare({"coins": study}, effects.Total(), outcome="x1", effect=1).iloc[0]
    simulated = row(study.simulate(lambda z: units["x1"].to_numpy(), effects.Total(), draws=300, seed=1))
    assert planned["std_error"] == pytest.approx(simulated.variance**0.5, rel=0.15)
    assert 0.05 < planned["power"] < 1 and planned["mde"] == pytest.approx(
        2.8 * planned["std_error"], rel=0.1
    )


@pytest.mark.parametrize("weight", [-1, np.inf, np.nan])
def test_bad_weights_are_refused(weight):
    with refused("weight"):
        ne.Network.from_edges(
            pd.DataFrame({"a": [1, 2], "b": [2, 3], "w": [1, weight]}), "a", "b", weight="w"
        )


def test_repeats_of_a_tie_must_agree_on_its_weight():
    with refused("weight"):
        ne.Network.from_edges(pd.DataFrame({"a": [1, 2], "b": [2, 1], "w": [1, 2]}), "a", "b", weight="w")


@pytest.mark.parametrize("design", [designs.Bernoulli({0: "q", 1: "p"}), designs.Complete({0: 3, 1: 3})])
def test_weighted_shares_equal_enumeration(design):
    units, weights = (
        worlds.table(6),
        worlds.random_graph(6, 0.6, 1) * np.random.default_rng(0).integers(1, 9, (6, 6)),
    )
    network = ne.Network.from_adjacency(weights, ids=units["id"], weighted=True)
    study = ne.Experiment(units, design, exposures.Threshold(0.6), network=network, id="id")
    coins = oracle.independent([{0: 1 - p, 1: p} for p in units["p"]])
    support = list(coins) if isinstance(design, designs.Bernoulli) else oracle.shuffled([0, 0, 0, 1, 1, 1])

    def expose(arms):
        agree = (weights * np.equal.outer(arms, arms)).sum(axis=1) >= 0.6 * weights.sum(axis=1) - 1e-9
        return [("control", "treated")[arm] if enough else None for arm, enough in zip(arms, agree)]

    truth = oracle.Truth.of(support, expose, ["treated", "control"])
    np.testing.assert_allclose(
        study.design_matrix(["treated", "control"]).toarray(), truth.design, atol=1e-10
    )


def test_switchback_epochs_are_minimax_and_its_estimate_unbiased():
    periods = pd.DataFrame({"t": np.random.default_rng(0).permutation(12)})
    study = ne.Experiment(periods, designs.Switchback("t", 2), exposures.Threshold(1.0))
    epoch = np.searchsorted([4, 6, 8], periods["t"], side="right")
    assert all(study.assign(seed).groupby(epoch).nunique().max() == 1 for seed in range(9))
    effect, total = np.random.default_rng(1).normal(2, size=12), 0
    for arms, chance in oracle.clustered(oracle.independent([{0: 0.5, 1: 0.5}] * 4), epoch):
        window = [np.mean(np.array(arms)[periods["t"].between(t - 2, t)]) for t in periods["t"]]
        found = study.estimate(
            5 + effect * window, arms, ("treated", "control"), estimator="horvitz_thompson"
        )
        total += chance * row(found).estimate
    assert total == pytest.approx(effect[periods["t"] >= 2].mean(), abs=1e-10)
