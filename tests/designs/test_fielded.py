"""Designs as published experiments have them."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from netexp import estimators as es
from tests import oracle, worlds
from tests.worlds import row


def test_balanced_remainders_hit_the_totals_and_stay_exact():
    units = pd.DataFrame(
        {"block": np.arange(7 * 900) // 7, "y": np.random.default_rng(0).normal(size=7 * 900)}
    )
    units["y"] += 50 * units["block"]
    experiment = ne.Experiment(
        units, designs.Complete({0: 0.4, 1: 0.3, 2: 0.3}, blocks="block", remainders="balanced")
    )
    for seed in range(3):
        units["arm"] = experiment.assign(seed)
        assert (
            np.abs(units["arm"].value_counts().sort_index() - np.array([0.4, 0.3, 0.3]) * len(units)).max()
            < 1
        )
    found, counted = (
        row(one.estimate("y", "arm", (1, 0)))
        for one in (experiment, ne.Experiment(units, designs.Complete(counts_from="arm", blocks="block")))
    )
    assert (
        found.method == "exact"
        and found.std_error == pytest.approx(counted.std_error)
        and found.std_error < 0.05
    )


def test_two_stage_effects_keep_their_names():
    design, units = (
        designs.TwoStage("cluster", {"low": 0.25, "high": 0.75}),
        worlds.table(160, cluster=np.arange(160) // 8),
    )
    experiment = worlds.experiment(units, design, exposures.Saturation())
    table = experiment.estimate("x1", experiment.assign(1), design.effects("high", "low")).tidy()
    assert table["contrast"].tolist() == ["direct", "indirect", "total", "overall"]
    assert table["estimate"][2] == pytest.approx(table["estimate"][:2].sum())


def test_two_stages_on_a_network_keep_network_loora_and_the_spillover_test():
    units, graph = worlds.table(180, cluster=np.arange(180) // 6), worlds.ring_graph(180)
    design = designs.TwoStage("cluster", [1 / 6, 1 / 2])
    experiment = worlds.experiment(
        units, design, exposures.AnyNeighbor(), graph, method=ne.MonteCarlo(4_000, 1)
    )
    arms = experiment.assign(1).to_numpy()
    y = units["x1"] + 3 * (graph @ arms > 0)
    found = row(
        experiment.estimate(y, arms, ("spillover", "none"), covariates="x1", estimator="network_loora")
    )
    assert found.estimator == "network_loora" and found.estimate == pytest.approx(3, abs=0.2)
    assert row(experiment.test(y, arms, null="no_spillover", draws=99, seed=1)).p_value < 0.05


@pytest.mark.parametrize(
    ("estimator", "complete"),
    [(es.LooraHT(), False), (es.Loop("linear"), False), (es.LooraDM(), True), (es.Loop("mean"), True)],
)
def test_two_arms_of_three_are_unbiased(estimator, complete):
    size, three = 7 if complete else 4, {0: 0.3, 1: 0.45, 2: 0.25}
    units, potential = worlds.table(size), np.random.default_rng(1).normal(2, size=(3, size))
    experiment = worlds.experiment(
        units, designs.Complete({0: 3, 1: 3, 2: 1}) if complete else designs.Bernoulli(three)
    )
    support = oracle.shuffled([0, 0, 0, 1, 1, 1, 2]) if complete else oracle.independent([three] * size)
    mean = sum(
        chance
        * row(
            experiment.estimate(
                np.choose(arms, potential), arms, (1, 0), estimator=estimator, covariates="x1"
            )
        ).estimate
        for arms, chance in support
        if set(arms) != {2}  # then there is no estimate, and its formula is zero
    )
    assert mean == pytest.approx(np.mean(potential[1] - potential[0]), abs=1e-10)


def test_lin_on_two_arms_of_three_fits_within_each_arm():
    units = worlds.table(90)
    experiment = worlds.experiment(units, designs.Complete({0: 30, 1: 40, 2: 20}))
    arms = experiment.assign(1).to_numpy()
    lines = [
        np.polyval(np.polyfit(units["x1"][arms == arm], units["x2"][arms == arm], 1), units["x1"].mean())
        for arm in (2, 0)
    ]
    assert row(
        experiment.estimate("x2", arms, (2, 0), estimator="lin", covariates="x1")
    ).estimate == pytest.approx(lines[0] - lines[1])


def test_balanced_remainders_are_unbiased_given_the_counts():
    units, (few, many) = (
        worlds.table(6, block=list("uuuvvv")),
        (oracle.shuffled([0, 0, 1]), oracle.shuffled([0, 1, 1])),
    )
    experiment = worlds.experiment(
        units, designs.Complete({0: 0.5, 1: 0.5}, blocks="block", remainders="balanced")
    )
    for first, second in ((few, many), (many, few)):
        mean = sum(
            chance * row(experiment.estimate(np.where(arms, units["x2"], units["x1"]), arms, (1, 0))).estimate
            for arms, chance in oracle.combined(6, ([0, 1, 2], first), ([3, 4, 5], second))
        )
        assert mean == pytest.approx((units["x2"] - units["x1"]).mean(), abs=1e-10)
