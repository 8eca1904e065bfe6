"""Missing and hidden ties, signs of a capped survey, and a learner that stays unbiased."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import netexp as ne
from netexp import designs, estimators, exposures
from netexp.analysis.estimation import Assignment
from netexp.analysis.population import Missing
from netexp.analysis.request import Options, Request
from netexp.analysis.settling import settle
from netexp.estimators import buffered
from netexp.inference.missing_ties import breakdown_point, largest_bias
from netexp.outcomes.base import Plain
from tests import oracle, worlds
from tests.studies import codes

SPILLOVER = "spillover", "none"
COINS = designs.Bernoulli({0: 0.75, 1: 0.25})
RING = np.roll(np.eye(8, dtype=int), 1, axis=1)
EVERY_DRAW = list(oracle.independent([{0: 0.75, 1: 0.25}] * 8))


def mean_estimate(outcome, **request):
    """Over every assignment of a ring of eight."""
    units = worlds.table(8, hidden=[0, 1, 2, 0, 1, 1, 3, 0])
    data = worlds.experiment(units, COINS, exposures.AnyNeighbor(), RING)._data
    protocol = settle(data, Request(SPILLOVER, **request))
    (estimation,) = protocol.estimands[0].estimations(protocol, Plain(None), Missing.nobody(protocol.setting))
    draws = ((np.array(arms, dtype=np.int8), chance) for arms, chance in EVERY_DRAW)
    return sum(
        chance * estimation.fit(Assignment(protocol.setting, arms), outcome(arms)).estimate
        for arms, chance in draws
    )


def with_hidden(counts, gain):
    """Each unit also has that many friends, two and more steps along the ring, whom the network lacks."""
    hidden = np.array([np.roll(np.arange(8) < count, unit + 2) for unit, count in enumerate(counts)])
    return lambda arms: np.arange(8.0) + gain * ((RING + hidden) @ arms > 0)


@pytest.mark.parametrize(("response", "expected"), [(1, 0.0603), (0.2, 0.2530), (0.1, 0.4617)])
def test_breakdown_points(response, expected):
    assert breakdown_point(0.06, response, 3.739, np.array([0, 0.25]), np.array([1, -1])) == pytest.approx(
        expected, abs=5e-5
    )


def test_the_bound_on_the_bias_is_attained():
    found = mean_estimate(with_hidden([1, 2] * 4, 0.7), estimators="horvitz_thompson")
    assert 0.7 - found == pytest.approx(0.7 * largest_bias(0.6, 1, np.array([0, 0.25]), np.array([1, -1])))


def test_known_hidden_ties_are_corrected_without_bias():
    gain = np.arange(8) / 3
    found = mean_estimate(
        with_hidden([0, 1, 2, 0, 1, 1, 3, 0], gain),
        estimators="horvitz_thompson",
        options=Options(hidden_ties="hidden"),
    )
    assert found == pytest.approx(gain.mean(), abs=1e-12)


def test_missing_ties_speaks_in_words_and_refuses_clusters():
    units, experiment = worlds.village(400, design=COINS)
    units["y"] += 2 * (experiment.exposures("arm") == "spillover").to_numpy()
    result = experiment.missing_ties("y", "arm", SPILLOVER, response=[4, 8, 0.1])
    low = worlds.row(experiment.estimate("y", "arm", SPILLOVER)).conf_low
    first, second, never = result.tidy()["breakdown"]
    assert 4 * largest_bias(first, 2, np.array([0, 0.25]), np.ones(2)) == pytest.approx(low)
    assert second < first < never == 1
    assert "The finding survives unless more than" in repr(result)
    _, clustered = worlds.village(design=designs.Bernoulli({0: 0.5, 1: 0.5}, clusters="cluster"))
    with worlds.refused("not for clusters"):
        clustered.missing_ties("y", "arm", SPILLOVER)
    with worlds.refused("one probability for all units"):
        worlds.village()[1].estimate("y", "arm", SPILLOVER, hidden_ties="block")


@pytest.mark.parametrize(
    ("mean", "cap", "asked", "expected"),
    [
        (7, 3, 1, {"capped_nominations": "doubt"}),
        (4.2, 5, 1, {"capped_nominations": "note"}),
        (3, 99, 1, {}),
        (3, 99, 0.4, {"partly_surveyed": "doubt"}),
    ],
)
def test_a_cap_or_a_partial_survey_is_noticed(mean, cap, asked, expected):
    graph = worlds.random_graph(600, mean / 600, 2)
    graph *= (graph.cumsum(axis=1) <= cap) * (np.arange(600) < 600 * asked)[:, None]
    experiment = worlds.experiment(worlds.table(600), COINS, exposures.AnyNeighbor(), graph)
    result, _ = codes(lambda: experiment.estimate("x1", experiment.assign(0), SPILLOVER))
    assert {
        one.code: one.severity
        for one in result.warnings
        if one.code in ("capped_nominations", "partly_surveyed")
    } == expected


def test_neighbor_means_go_by_id_and_weight():
    ties = pd.DataFrame({"source": [3, 3, 3, 1], "target": [1, 2, 4, 4], "w": [1, 3, 5, 1]})
    network = ne.Network.from_edges(ties, directed=True, weight="w")
    means = network.neighbor_mean(pd.Series({4: np.nan, 2: 8, 3: 0, 1: 4, 9: 1}))
    assert means.dropna().to_dict() == {3: 7} and list(means.index) == [4, 2, 3, 1, 9]


@pytest.mark.parametrize("has_buffer", [True, False])
def test_a_learner_is_unbiased_by_its_buffer(monkeypatch, has_buffer):
    monkeypatch.setattr(buffered, "_LEAST_ROWS", 1)
    if not has_buffer:
        monkeypatch.setattr(buffered, "independent_of", lambda pattern, members: ~members)
    gain = np.arange(8) / 3

    class Memory(DecisionTreeRegressor):
        """It learns from how many rows it sees, as a linear fit leaves no residuals in so few."""

        def fit(self, x, y):
            self.seen_ = len(y) + np.abs(x).sum()
            return self

        def predict(self, x):
            return self.seen_ * (1 + x[:, 0] + x[:, -1])

    learner = estimators.NetworkLoora(learner=Memory(), folds=4)
    found = mean_estimate(
        lambda arms: np.arange(8.0) ** 2 + gain * (RING @ arms), estimators=learner, covariates=["x1"]
    )
    assert (abs(found - gain.mean()) < 1e-12) == has_buffer


def test_a_learner_helps_with_a_curved_outcome_whatever_the_order_of_the_rows():
    supposed = ne.Supposed(60, 25, ties=2)
    units = supposed.units.assign(x=np.random.default_rng(0).normal(size=1_500))
    units["y"] = 3 * np.abs(units["x"]) + 0.3 * np.sin(units["id"])
    found = []
    for table, learner in itertools.product((units, units[::-1]), (None, "boosting")):
        experiment = ne.Experiment(table, COINS, exposures.AnyNeighbor(), network=supposed.network, id="id")
        result = experiment.estimate(
            "y", experiment.assign(1), SPILLOVER, covariates="x", estimator=estimators.NetworkLoora(learner)
        )
        found.append(worlds.row(result).std_error)
    assert found[1] < 0.5 * found[0] and found[2:] == pytest.approx(found[:2])
    assert result.diagnostics["share_to_learn_from"][0] == pytest.approx(0.8, abs=0.02)
