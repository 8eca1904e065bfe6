import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netexp as ne
from netexp import designs, exposures
from tests import worlds
from tests.worlds import refused, warned

COINS = designs.Bernoulli({0: 0.5, 1: 0.5})


def ties(*pairs):
    return pd.DataFrame(pairs, columns=["source", "target"])


def edges(network):
    return {frozenset(edge) for edge in network.to_networkx().edges}


def bound(network, ids, **options):
    return ne.Experiment(pd.DataFrame(index=ids), COINS, exposures.AnyNeighbor(), network=network, **options)


@pytest.mark.parametrize(
    "network",
    [
        ne.Network.from_edges(ties(("a", "b")), directed=True),
        ne.Network.from_networkx(networkx.DiGraph([("a", "b")])),
        ne.Network.from_adjacency([[0, 0], [1, 0]], ["b", "a"]),
        ne.Network.from_adjacency(sparse.coo_array([[0, 1], [0, 0]]), ["a", "b"]),
        ne.Network.from_adjacency(pd.DataFrame([[1, 0], [0, 0]], ["a", "b"], ["b", "a"])),
    ],
)
def test_treatment_reaches_the_one_who_names(network):
    experiment = bound(network, ["isolate", "b", "a"])
    assert experiment.exposures([0, 1, 0]).tolist() == ["none", "direct", "spillover"]
    assert experiment.exposures([0, 0, 1]).tolist() == ["none", "none", "direct"]
    assert list(network.to_networkx().edges) == [("a", "b")]


def test_self_ties_and_repeats_are_counted():
    with warned("Dropped") as caught:
        network = ne.Network.from_edges(ties((1, 1), (1, 2), (2, 1), (1, 2), (2, 3)))
    assert [str(warning.message)[:18] for warning in caught] == ["Dropped 1 self-tie", "Dropped 2 repeated"]
    assert edges(network) == {frozenset((1, 2)), frozenset((2, 3))}


def test_unknown_ids_are_an_error_unless_dropped():
    network = ne.Network.from_edges(ties((1, 2), (2, 99)))
    with refused('lacks: 99.*unknown_ids="drop"'):
        bound(network, [1, 2])
    with warned("Dropped 1 tie to unknown"):
        assert bound(network, [1, 2], unknown_ids="drop").probabilities()["none"].tolist() == [0.25, 0.25]


def test_ids_match_across_types_but_padded_ones_stay_apart():
    network = ne.Network.from_edges(ties((1111030.0, 5.0)))
    assert bound(network, ["5", "1111030"]).exposures([1, 0]).tolist() == ["direct", "spillover"]
    network = ne.Network.from_edges(ties(("007", "x")))
    assert bound(network, ["7", "007", "x"]).exposures([0, 0, 1]).tolist() == ["none", "spillover", "direct"]


def test_groups():
    network = ne.Network.from_groups(pd.Series(list("xyxzx"), list("abcde")))
    assert edges(network) == set(map(frozenset, ["ac", "ae", "ce"]))


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_coordinates_against_all_distances(metric):
    rng = np.random.default_rng(0)
    points = pd.DataFrame(
        {"lat": rng.uniform(60, 70, 60), "lon": (rng.uniform(170, 190, 60) + 180) % 360 - 180}
    )
    points.index = rng.permutation(60)
    gaps, radius = points.to_numpy()[:, None] - points.to_numpy(), 3 if metric == "euclidean" else 300
    distances = np.linalg.norm(gaps, axis=2)
    if metric == "haversine":
        halves, cosines = np.sin(np.radians(gaps) / 2) ** 2, np.cos(np.radians(points["lat"].to_numpy()))
        distances = (
            2 * 6371.0088 * np.arcsin(np.sqrt(halves[..., 0] + np.outer(cosines, cosines) * halves[..., 1]))
        )
    expected = {frozenset(points.index[pair]) for pair in np.argwhere(np.triu(distances <= radius, 1))}
    for columns in (points, points[["lon", "lat"]]):
        assert edges(ne.Network.from_coordinates(columns, radius, metric)) == expected


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_tables_serve_as_dataframes(library):
    convert = getattr(pytest.importorskip(library), "from_pandas" if library == "polars" else "table")
    units, experiment = worlds.village(60)
    source, target = units["id"].to_numpy()[np.array(np.nonzero(worlds.ring_graph(60)))]
    network = ne.Network.from_edges(convert(ties(*zip(source, target))), directed=True)
    other = ne.Experiment(
        convert(units), experiment._data.design, exposures.AnyNeighbor(), network=network, id="id"
    )
    assert worlds.row(other.estimate("y", convert(units)["arm"], ("spillover", "none"))) == worlds.row(
        experiment.estimate("y", "arm", ("spillover", "none"))
    )
