"""Pairs that are streamed by runs of rows give what stored pairs give."""

import numpy as np
import pytest

import netexp as ne
from netexp import designs, exposures
from netexp.moments.exact import engine, streaming
from netexp.moments.portion import Portion
from tests import worlds

DESIGNS = [
    designs.Bernoulli({0: "q", 1: "p"}),
    designs.Bernoulli({0: 0.7, 1: 0.3}, clusters="cluster"),
    designs.Complete({0: 0.7, 1: 0.3}),
    designs.Complete({0: 0.75, 1: 0.25}, blocks="block"),
]


def estimates(design, **options):
    units, graph = worlds.village(240, design=design)[0], worlds.ring_graph(240)
    graph[::9, 5] = 1
    study = worlds.experiment(
        units, design, exposures.AnyNeighbor(), graph, population=np.arange(240) % 11 > 0
    )
    contrasts = [("spillover", "none"), {"both": 1, "direct": -0.5, "none": -0.5}]
    table = study.estimate("y", "arm", contrasts, estimator=["hajek", "horvitz_thompson"], **options).tidy()
    return table[["estimate", "std_error", "df"]].to_numpy(), study


@pytest.fixture
def streamed(monkeypatch):
    def start():
        monkeypatch.setattr(engine, "_MOST_STORED", 0)
        monkeypatch.setattr(streaming, "_RUN", 90)
        monkeypatch.setattr(streaming, "_MOST_KNOWN", 500)

    return start


@pytest.mark.parametrize("options", [{}, {"bound": "aronow_samii"}, {"by": np.arange(240) % 2}])
@pytest.mark.parametrize("design", DESIGNS)
def test_streamed_pairs_equal_stored_ones(streamed, design, options):
    stored = estimates(design, **options)[0]
    streamed()
    found, study = estimates(design, **options)
    assert study._data.setting.for_one_use.moments((2, 0)).stream is not None
    np.testing.assert_allclose(found, stored, rtol=1e-10)


def test_conflicts_that_are_too_many_to_keep_are_still_paid_for(streamed, monkeypatch):
    alone = estimates(DESIGNS[0], cluster="id")[0]
    streamed()
    monkeypatch.setattr("netexp.moments.tally._MOST_KEPT", 0)
    np.testing.assert_allclose(estimates(DESIGNS[0], cluster="id")[0], alone, rtol=1e-10)


def test_threads_change_no_bit(streamed, monkeypatch):
    streamed()
    first = estimates(DESIGNS[3])[0]
    monkeypatch.setattr("netexp.runtime.threads.thread_count", lambda: 1)
    assert np.array_equal(estimates(DESIGNS[3])[0], first)


def test_absurd_work_is_refused_by_its_hub():
    size = 100_000
    star = ne.Network.from_edges(
        {"source": np.arange(1, size), "target": np.zeros(size - 1, dtype=int)}, directed=True
    )
    study = ne.Experiment(
        {"y": np.sin(np.arange(size))},
        designs.Bernoulli({0: 0.5, 1: 0.5}),
        exposures.AnyNeighbor(),
        network=star,
    )
    with worlds.refused("The hub 0 reaches 100,000 units.* would take too long"):
        study.estimate("y", study.assign(1), ("spillover", "none"), estimator="horvitz_thompson")


@pytest.mark.parametrize("design", DESIGNS)
def test_portions_count_each_pair_once(streamed, design):
    setting = worlds.village(90, design=design)[1]._data.setting
    x = np.random.default_rng(0).normal(size=(90, 2))
    whole = setting.moments((2, 0)).design.dot(x)
    streamed()
    portions = [
        Portion((start, start + 13), turns=3, turn=turn) for start in range(0, 90, 13) for turn in range(3)
    ]
    if isinstance(design, designs.Complete):
        portions += [Portion(window, is_far=True) for window in ((0, 1), (1, 2), (2, 90))]
    given = setting.scheme, setting.mapper, setting.population, (2, 0)
    total = sum(engine.moments_of_portion(*given, portion).design.dot(x) for portion in portions)
    np.testing.assert_allclose(total, whole, atol=1e-11)
