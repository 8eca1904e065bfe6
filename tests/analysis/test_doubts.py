"""Warnings of intervals that cannot be trusted: each names its cause, and ordinary studies get none."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from netexp import estimators as es
from tests import worlds
from tests.worlds import row

HALF = {0: 0.5, 1: 0.5}


def said(units, design, **options):
    return " ".join(
        ne.Experiment(pd.DataFrame(units), design, **options).estimate("y", "arm", (1, 0)).warnings
    )


def test_one_treated_cluster_has_no_variance():
    units = worlds.table(60, cluster=np.arange(60) // 10, arm=1 * (np.arange(60) < 10))
    result = worlds.experiment(units, designs.Complete({0: 5, 1: 1}, clusters="cluster")).estimate(
        "x1", "arm", (1, 0)
    )
    assert np.isnan(row(result).std_error) and np.isfinite(row(result).estimate)
    assert all(
        text in " ".join(result.warnings) for text in ("Only one cluster", "No variance can be estimated")
    )


def test_rare_events_whichever_value_is_rare():
    arm, rare = np.repeat([0, 1], [300, 40]), np.arange(340) % 340 < 30
    for y in (rare, 2 - rare):
        assert "too few events at the level 1" in said(
            {"arm": arm, "y": y}, designs.Complete(counts_from="arm")
        )


def test_rounding_is_no_effect():
    units = pd.DataFrame({"arm": [0, 1] * 20, "y": [0.3, 0.1 + 0.2] * 20})
    experiment = ne.Experiment(units, designs.Complete(HALF))
    estimated, tested = (
        experiment.estimate("y", "arm", (1, 0)),
        experiment.test("y", "arm", null="no_effect", draws=99, seed=0),
    )
    assert row(estimated).estimate == 0 and row(tested).p_value == pytest.approx(1)
    assert "but for rounding" in estimated.warnings[0] and "but for rounding" in tested.warnings[0]


@pytest.mark.parametrize(("treated", "warns"), [(70, True), (69, False), (30, True)])
def test_a_count_rarer_than_one_in_ten_thousand(treated, warns):
    """Of 100 fair coins, 70 or more of either side has the chance 7.9e-5, and 69 or more 1.8e-4."""
    units = {"arm": np.arange(100) < treated, "y": np.sin(np.arange(100))}
    assert ("once in 10,000" in said(units, designs.Bernoulli(HALF))) == warns


def test_swapped_probabilities():
    p = np.tile([0.2, 0.8], 100)
    units = {"p": p, "q": 1 - p, "arm": np.random.default_rng(0).random(200) > p, "y": np.sin(np.arange(200))}
    assert "do not follow" in said(units, designs.Bernoulli({0: "q", 1: "p"}))


def test_a_population_chosen_after_the_draw_is_never_called_unbiased():
    units, first = worlds.village(300)
    units["wanted"] = (units["arm"] == 1) | (units.index % 4 == 0)
    experiment = worlds.experiment(
        units, first._data.design, exposures.AnyNeighbor(), worlds.ring_graph(300), population="wanted"
    )
    result = experiment.estimate("y", "arm", ("both", "direct"), estimator="horvitz_thompson")
    assert "population seems to depend on the assignment" in worlds.remarks(result)[0]
    assert not result.diagnostics["unbiased"].any()


@pytest.mark.parametrize(
    "design",
    [
        designs.Bernoulli({0: "q", 1: "p"}),
        designs.Complete(HALF, blocks="block"),
        designs.Bernoulli(HALF, "cluster"),
    ],
)
def test_ordinary_studies_are_quiet(design):
    units = worlds.table(
        400, block=np.arange(400) // 10, cluster=np.arange(400) // 5, wanted=np.arange(400) % 3 > 0
    )
    units["bought"], graph = 1 * (units["x1"] > 0.3), worlds.ring_graph(400)
    experiment = worlds.experiment(units, design, exposures.Threshold(0.5), graph, population="wanted")
    for seed in range(100):
        assert not worlds.remarks(
            experiment.estimate(["x1", "bought"], experiment.assign(seed), ("treated", "control"))
        )


@pytest.mark.parametrize(
    "estimator",
    ["horvitz_thompson", "hajek", "qmle", "opt_gr", "network_loora", "lin", "loora_ht", es.Loop("linear")],
)
@pytest.mark.parametrize("bound", ["auto", "aronow_samii"])
def test_unequal_attrition_goes_by_the_units_observed(estimator, bound):
    rng, arm = np.random.default_rng(0), 1 * (np.arange(2_000) % 5 == 0)
    y = np.where(rng.random(2_000) < np.where(arm, 0.5, 0.05), np.nan, 4 + arm + rng.normal(size=2_000))
    units = worlds.table(2_000, 1, arm=arm, y=y)
    experiment = worlds.experiment(units, designs.Bernoulli({0: 0.8, 1: 0.2}))
    result = experiment.estimate(
        "y", "arm", (1, 0), estimator=estimator, covariates="x1", missing="drop", bound=bound
    )
    by_arm = units.groupby("arm")["y"]
    assert row(result).estimate == pytest.approx(by_arm.mean() @ [-1, 1], abs=0.02)
    assert row(result).std_error == pytest.approx(np.sqrt((by_arm.sem() ** 2).sum()), rel=0.05)
    assert f"Response rates are {by_arm.count()[1] / 400:.1%} at 1" in " ".join(result.warnings)
    assert not result.diagnostics["unbiased"].any()
