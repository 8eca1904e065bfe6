"""Defaults and doubts on awkward studies."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, effects
from tests import worlds
from tests.studies import codes

HALF = {0: 0.5, 1: 0.5}


def trial(design, sizes=None, size=600, outcome=None, **options):
    rng = np.random.default_rng(0)
    cluster = np.arange(size) if sizes is None else np.repeat(np.arange(len(sizes)), sizes)
    units = pd.DataFrame({"cluster": cluster, "pair": cluster // 2, "x": rng.normal(size=len(cluster))})
    units["far"] = units["x"] + 40 * (units.index == 3)
    units["y"] = units["x"] + rng.normal(size=len(units)) if outcome is None else outcome(rng, len(units))
    experiment = ne.Experiment(units, design)
    return codes(lambda: experiment.estimate("y", experiment.assign(1), (1, 0), **options))


@pytest.mark.parametrize(
    ("design", "sizes", "covariate", "expected"),
    [
        (designs.Bernoulli(HALF), None, "x", "network_loora"),
        (designs.Bernoulli(HALF), None, "far", "qmle"),
        (designs.Complete(HALF), None, "x", "qmle"),
        (designs.Bernoulli(HALF, clusters="cluster"), [20] * 30, "x", "qmle"),
    ],
)
def test_the_default_goes_by_the_design_and_the_covariates_and_warns_of_nothing(
    design, sizes, covariate, expected
):
    result, said = trial(design, sizes, covariates=[covariate])
    assert worlds.row(result).estimator == expected
    assert not said


def test_a_rerandomized_design_adjusts_for_its_own_covariates():
    design = designs.Rerandomized(designs.Complete(HALF), ["x"], 0.3)
    assert worlds.row(trial(design, size=60)[0]).estimator == "qmle"


@pytest.mark.parametrize(
    ("sizes", "arms", "code"),
    [([300] + [10] * 29, HALF, "unequal_clusters"), ([10] * 30, {0: 27, 1: 3}, "few_clusters")],
)
def test_clusters_that_no_interval_serves_raise_a_doubt(sizes, arms, code):
    result, said = trial(designs.Complete(arms, clusters="cluster"), sizes)
    assert code in said
    assert worlds.row(result).df <= 29


def test_skew_is_doubted_in_a_small_arm_only():
    def revenue(rng, size):
        return rng.lognormal(0, 1.5, size) * (rng.random(size) < 0.2)

    assert "skewed_outcome" in trial(designs.Complete({0: 0.9, 1: 0.1}), outcome=revenue)[1]
    assert not trial(designs.Complete(HALF), outcome=revenue)[1]


def test_clustering_by_the_clusters_of_a_paired_design_keeps_the_pairs():
    design = designs.Complete(HALF, blocks="pair", clusters="cluster")
    plain = worlds.row(trial(design, [10] * 30)[0])
    clustered = worlds.row(trial(design, [10] * 30, cluster="cluster")[0])
    assert clustered.std_error == pytest.approx(plain.std_error)


def test_dropping_from_an_effect_allows_for_each_arms_response():
    units = worlds.table(600)
    experiment = worlds.experiment(units, designs.Bernoulli(HALF), None, worlds.ring_graph(600))
    arms = experiment.assign(0).to_numpy()
    y = np.where(arms & (np.arange(600) % 2), np.nan, 5.0 + 2 * arms)
    result, _ = codes(lambda: experiment.estimate(y, arms, effects.Direct(), missing="drop"))
    assert worlds.row(result).estimate == pytest.approx(2, abs=0.25)
