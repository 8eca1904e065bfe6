"""The dense table for independent coins gives what the general table of states gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netexp import designs, exposures
from netexp.moments.exact import joint
from tests import worlds

EXPOSURES = [exposures.AnyNeighbor(), exposures.Threshold(0.5), exposures.Threshold(0.9)]


def ratios(units, design, exposure, graph):
    setting = worlds.experiment(units, design, exposure, graph)._data.setting
    moments = setting.moments(tuple(range(len(setting.mapper.levels))))
    return moments.probabilities, moments.matrix(np.positive).toarray()


def assert_both_agree(*study):
    found = ratios(*study)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joint, "_by_coins", lambda *given: np.full(len(given[-1]), np.nan))
        for mine, general in zip(found, ratios(*study)):
            np.testing.assert_allclose(mine, general, rtol=1e-11)  # so zeros are the same too


@given(st.integers(0, 10**6), st.sampled_from(EXPOSURES), st.booleans())
def test_on_random_designs(seed, exposure, clustered):
    rng = np.random.default_rng(seed)
    cluster = rng.integers(7, size=12) if clustered else np.arange(12)
    p = rng.choice([0, 0.2, 0.35, 0.7, 1], 12, p=[0.1, 0.3, 0.3, 0.2, 0.1])[cluster]
    units = worlds.table(12, seed, cluster=cluster, one=p, zero=1 - p)
    design = designs.Bernoulli({0: "zero", 1: "one"}, clusters="cluster")
    assert_both_agree(units, design, exposure, worlds.random_graph(12, rng.uniform(0.1, 0.6), seed))


@pytest.mark.parametrize("exposure", EXPOSURES[:2])
def test_a_hub_with_a_large_threshold_or_a_tiny_chance_takes_the_general_way(exposure):
    graph = worlds.ring_graph(90)
    graph[0, 1:] = 1
    assert_both_agree(worlds.table(90), designs.Bernoulli({0: 1e-4, 1: 1 - 1e-4}), exposure, graph)
