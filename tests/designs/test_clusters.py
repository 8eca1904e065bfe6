import networkx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from tests import worlds
from tests.worlds import refused


@pytest.mark.parametrize("radius", [1, 2, 3])
def test_an_epsilon_net_has_a_centre_near_every_member(radius):
    graph = networkx.connected_watts_strogatz_graph(200, 4, 0.05, seed=1)
    labels = designs.graph_clusters(ne.Network.from_networkx(graph), "epsilon_net", 0, radius=radius)
    assert 1 < labels.nunique() < 200 / radius
    assert all(
        networkx.radius(graph.subgraph(members)) <= radius
        for members in labels.groupby(labels).groups.values()
    )


def test_louvain_finds_cliques():
    labels = designs.graph_clusters(ne.Network.from_networkx(networkx.ring_of_cliques(5, 6)), "louvain", 0)
    assert labels.tolist() == np.repeat(range(5), 6).tolist()


@pytest.mark.parametrize("method", ["louvain", "epsilon_net"])
def test_clusters_depend_on_the_seed_and_not_on_the_order(method):
    ties = networkx.to_pandas_edgelist(networkx.gnm_random_graph(80, 140, seed=0))
    first, shuffled, other = (
        designs.graph_clusters(ne.Network.from_edges(table), method, seed).sort_index()
        for table, seed in ((ties, 1), (ties[::-1], 1), (ties, 2))
    )
    assert first.equals(shuffled) and not first.equals(other)


def test_redrawn_clusters_on_a_path_of_three():
    """The middle is the only centre a third of the time. Otherwise both ends are, and it joins one."""
    experiment = ne.Experiment(
        pd.DataFrame(index=range(3)),
        designs.RedrawnClusters({0: 0.7, 1: 0.3}, radius=1),
        exposures.Threshold(1),
        network=ne.Network.from_networkx(networkx.path_graph(3)),
        method=ne.MonteCarlo(4_000, 0),
    )
    found, error = (experiment.probabilities(errors=errors)["treated"][1] for errors in (False, True))
    assert abs(found - (0.3 / 3 + 0.09 * 2 / 3)) < 3 * error


def test_a_custom_design_is_sampled_and_checked():
    units = worlds.table(8)
    custom = designs.Custom(lambda rng: (rng.random(8) < units["p"]).astype(int).to_numpy(), [0, 1])
    experiment = worlds.experiment(units, custom, method=ne.MonteCarlo(2_000, 0))
    assert experiment.probabilities()[1].to_numpy() == pytest.approx(units["p"], abs=0.035)
    for value, message in (([0, 1], r"shape \(2,\): \[0, 1\]"), ([5] * 8, "the arm 5")):
        with refused(message):
            worlds.experiment(units, designs.Custom(lambda rng, value=value: value, [0, 1])).assign(0)
    with refused('method="auto"'):
        worlds.experiment(units, custom, method="exact")


def test_two_stage_effects_add_up():
    units = worlds.table(200, village=np.arange(200) // 10)
    design = designs.TwoStage("village", {"low": 0.2, "high": 0.7})
    experiment = worlds.experiment(units, design, exposures.Saturation())
    means = {"control_low": 0, "treated_low": 3, "control_high": 1, "treated_high": 5}
    arms = experiment.assign(0)
    result = experiment.estimate(
        experiment.exposures(arms).map(means), arms, list(design.effects("high", "low").values())
    )
    assert result.tidy()["estimate"].tolist() == pytest.approx([4, 1, 5, 0.7 * 5 + 0.3 * 1 - 0.2 * 3])
    assert set(result.tidy()["method"]) == {"exact"}
