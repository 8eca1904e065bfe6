import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csgraph

from netexp import designs, exposures
from netexp.variance import intervals
from tests import oracle, worlds
from tests.worlds import row

PAIR = ("spillover", "none")


def test_neyman_within_blocks():
    units = worlds.table(21, block=[0] * 9 + [1] * 12)
    experiment = worlds.experiment(units, designs.Complete(pattern=[0, 1, 2], blocks="block"))
    units["arm"] = experiment.assign(0).to_numpy()
    cells = units[units["arm"] < 2].groupby(["block", "arm"])["x1"]
    found = row(experiment.estimate("x1", "arm", (1, 0)))
    assert found.bound == "neyman"
    assert found.std_error**2 == pytest.approx(
        (cells.var() / cells.size()).groupby("block").sum() @ (np.array([9, 12]) / 21) ** 2
    )


@pytest.mark.parametrize("bandwidth", [2, 3, None])
def test_hac_against_all_distances(bandwidth):
    units, experiment = worlds.village(150)
    result = experiment.estimate("y", "arm", PAIR, bound="hac", bandwidth=bandwidth)
    distances = csgraph.shortest_path(worlds.ring_graph(150), directed=False)
    u = np.zeros(150)
    for level, sign in zip(PAIR, (1, -1)):
        weights = ((experiment.exposures("arm") == level) / experiment.probabilities()[level]).to_numpy()
        u += sign * weights * (units["y"].to_numpy() - np.average(units["y"], weights=weights))
    bandwidth = bandwidth or round(distances[distances > 0].mean() ** (1 / 3))  # a ring grows polynomially
    assert result.diagnostics["bandwidth"][0] == bandwidth
    assert row(result).std_error ** 2 == pytest.approx(u @ (distances <= bandwidth) @ u / 150**2)


def test_a_negative_variance_is_repaired_aloud():
    units, graph = worlds.table(6), worlds.ring_graph(6, 1)
    support = oracle.shuffled([0, 0, 0, 0, 1, 1])
    truth = oracle.Truth.of(support, oracle.any_neighbor(graph), PAIR)
    experiment = worlds.experiment(units, designs.Complete({0: 4, 1: 2}), exposures.AnyNeighbor(), graph)
    for (arms, _), r in zip(support, truth.indicators):
        terms = np.outer(r, r) * truth.over_p(truth.aronow_samii)
        values, vectors = np.linalg.eigh(terms)
        if values[0] < -1e-6:
            z = vectors[:, 0]
            result = experiment.estimate(z[:6] - z[6:], arms, PAIR, estimator="horvitz_thompson")
            assert row(result).std_error ** 2 == pytest.approx(np.abs(z) @ np.abs(terms) @ np.abs(z) / 36)
            assert any("was negative" in message for message in result.warnings)
            return
    pytest.fail("no assignment gives a negative estimate")


def test_holm():
    found = intervals.holm(np.array([0.04, 0.01, np.nan, 0.03, 0.5]))
    assert found == pytest.approx([0.09, 0.04, np.nan, 0.09, 0.5], nan_ok=True)


def test_power_is_the_noncentral_t():
    limit = stats.t.ppf(0.975, 12)
    assert intervals.power(1.0, 0.4, 0.4, 12, 0.95) == pytest.approx(
        stats.nct.sf(limit, 12, 2.5) + stats.nct.cdf(-limit, 12, 2.5), abs=1e-3
    )
    assert intervals.detectable_effect(1, 2, np.inf, 0.95, 0.8) == pytest.approx(2 * 1.959964 + 0.841621)
