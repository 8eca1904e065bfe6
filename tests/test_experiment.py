"""The facade: what it refuses, what it warns of, and what it leaves alone."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from tests import worlds
from tests.worlds import refused, row, warned

PAIR = ("spillover", "none")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda u, e: e.complexity(("spilover", "none")),
            "none, direct, spillover, both. Did you mean 'spillover'",
        ),
        (lambda u, e: e.complexity(("none", "none")), "different levels"),
        (lambda u, e: e.estimate("yy", "arm", PAIR), "column 'yy'.*Did you mean 'y'"),
        (lambda u, e: e.estimate("y", u["arm"] + 1, PAIR), "the arm 2; the design has 0, 1"),
        (lambda u, e: e.estimate("y", [0, 1], PAIR), "2 values for 120 units"),
        (
            lambda u, e: e.estimate(u["y"].mask(u.index == 3), "arm", PAIR),
            'missing for 1 unit.*missing="drop"',
        ),
        (lambda u, e: e.estimate("y", "arm", PAIR, bound="neyman"), 'Use bound="aronow_samii"'),
        (lambda u, e: e.estimate("y", "arm", PAIR, level=95), r"level must be a number in \(0, 1\)"),
        (lambda u, e: e.estimate("y", "arm", PAIR, min_probability=0.9), "lower min_probability"),
        (lambda u, e: e.assign(None), "seed must be a whole number"),
        (lambda u, e: worlds.experiment(u.assign(id=u["id"] // 2), e._data.design), "duplicate ids"),
        (lambda u, e: worlds.experiment(u, e._data.design, exposures.AnyNeighbor()), "network"),
        (lambda u, e: worlds.experiment(u, e._data.design, population="x1"), "true or false"),
        (lambda u, e: worlds.experiment(u.assign(q=0.5), e._data.design), "sum to .* for the id"),
        (lambda u, e: designs.Bernoulli({0: 0.5, 1: 0.6}), "sum to 1.1"),
        (lambda u, e: designs.Bernoulli(dict.fromkeys(range(100), 0.01)), "limit is 60"),
        (lambda u, e: exposures.Rules({n: {"count": {1: n}} for n in range(200)}), "limit is 120"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with refused(message):
        call(*worlds.village())


@pytest.mark.parametrize(
    ("design", "arms", "message"),
    [
        (designs.Complete({0: 1, 1: 1}, blocks="group"), [1, 1, 0, 0], "block 'a'"),
        (designs.Bernoulli({0: 0.5, 1: 0.5}, clusters="group"), [1, 1, 0, 1], "cluster 'b'"),
        (designs.Bernoulli({0: "q", 1: "p"}), [1, 0, 0, 1], "id 3"),
        (designs.TwoStage("group", [0, 0.5]), [1, 1, 0, 0], "cluster 'a'"),
        (designs.FromDraws(pd.DataFrame([[0, 1, 0, 1], [1, 0, 1, 0]])), [1, 1, 0, 0], "not among the rows"),
    ],
)
def test_an_assignment_that_the_design_could_not_draw(design, arms, message):
    units = pd.DataFrame({"group": list("aabb"), "p": [0.5, 0.5, 0.5, 0], "q": [0.5, 0.5, 0.5, 1], "y": 1.0})
    with refused(f"could not have produced.*{message}"):
        ne.Experiment(units, design).estimate("y", arms, (1, 0))


def test_units_without_an_outcome_still_expose_their_neighbours():
    units, experiment = worlds.village()
    units["seen"] = np.arange(120) % 5 > 0
    units["y"] = units["y"].where(units["seen"])
    with warned("missing for 24 units"):
        dropped = row(experiment.estimate("y", "arm", PAIR, missing="drop"))
    narrowed = worlds.experiment(
        units, experiment._data.design, exposures.AnyNeighbor(), worlds.ring_graph(120), population="seen"
    )
    expected = row(narrowed.estimate("y", "arm", PAIR))
    assert (dropped.n, dropped.n_excluded, expected.n_excluded) == (96, 24, 0)
    assert (dropped.estimate, dropped.std_error) == pytest.approx((expected.estimate, expected.std_error))


def test_a_level_that_nobody_realized():
    units = worlds.table(12, arm=[0, 1] * 6)
    experiment = worlds.experiment(units, designs.Bernoulli({0: 0.5, 1: 0.3, 2: 0.2}))
    result = experiment.estimate("x1", "arm", [(2, 0), (1, 0)], estimator=["horvitz_thompson", "hajek"])
    assert result.tidy()["estimate"].isna().tolist() == [False, True, False, False]
    assert result.tidy()["estimate"][0] == pytest.approx(-units["x1"][::2].sum() / 0.5 / 12)
    assert len(result.warnings) >= 2 and any(
        "hajek for 2 - 0" in text and "undefined" in text for text in result.warnings
    )


def test_the_callers_data_is_never_changed():
    units, experiment = worlds.village()
    units.loc[3, "x2"] = np.nan
    before, y = units.copy(), units["y"].to_numpy(copy=True)
    experiment.estimate(y, "arm", PAIR, covariates=["x1", "x2"], winsorize=0.1)
    handed_out = experiment.probabilities()
    handed_out.iloc[:] = 0
    designs.match_pairs(units, ["x1", "x2"])
    assert units.equals(before) and (y == before["y"]).all() and experiment.probabilities().min(axis=None) > 0


def test_a_result_carries_its_diagnostics_and_prints():
    units, experiment = worlds.village()
    result = experiment.estimate("y", "arm", PAIR, estimator=["horvitz_thompson", "hajek"])
    weights = 1 / experiment.probabilities()["none"][experiment.exposures("arm") == "none"]
    level = result.levels.iloc[-1]
    assert (level["count"], level["effective_size"]) == pytest.approx(
        (len(weights), weights.sum() ** 2 / (weights**2).sum())
    )
    assert level["mean"] == pytest.approx(
        np.average(units.set_index("id")["y"][weights.index], weights=weights)
    )
    assert result.diagnostics["unbiased"].tolist() == [True, False]
    assert "Exactly unbiased here: horvitz_thompson." in repr(result) and "<table" in result._repr_html_()


def test_covariates_as_people_have_them():
    units, experiment = worlds.village(200)
    units["region"] = np.array(["north", "south", "east"])[np.arange(200) % 3]
    units["flag"], units["one"], units["sum"] = (
        np.where(units["x2"] > 45, "yes", "no"),
        1,
        units["x1"] + units["x2"],
    )
    units["gappy"] = units["p"].mask(units.index % 4 == 0)
    messy = ["x1", "x2", "sum", "one", "region", "flag", "gappy"]
    result = experiment.estimate("y", "arm", PAIR, estimator="qmle", covariates=messy)
    assert all(
        part in " ".join(result.warnings) for part in ("dropped: 'one'", "dropped: 'x2'", "an indicator")
    )
    assert row(experiment.estimate("y", "arm", PAIR, estimator="qmle", covariates=messy[::-1])) == row(result)
    by_hand = {"a": units["region"] == "north", "b": units["region"] == "east", "c": units["x2"] > 45}
    by_hand |= {"d": units["gappy"].fillna(units["gappy"].mean()), "e": units["gappy"].isna()}
    units[list(by_hand)] = pd.DataFrame(by_hand)
    clean = row(experiment.estimate("y", "arm", PAIR, estimator="qmle", covariates=["x1", "x2", *by_hand]))
    assert (row(result).estimate, row(result).std_error) == pytest.approx((clean.estimate, clean.std_error))


def test_winsorizing_and_the_limit_on_categories():
    units, experiment = worlds.village()
    units["capped"] = units["x2"].clip(*units["x2"].quantile([0.1, 0.9]))
    assert row(
        experiment.estimate("y", "arm", PAIR, covariates="x2", winsorize=0.1)
    ).estimate == pytest.approx(row(experiment.estimate("y", "arm", PAIR, covariates="capped")).estimate)
    named = worlds.table(1_200, name=[f"person {number}" for number in range(1_200)], arm=[0, 1] * 600)
    with refused("1,200 categories in the covariate 'name'"):
        worlds.experiment(named, experiment._data.design).estimate("x1", "arm", (1, 0), covariates="name")


def test_an_assignment_that_is_possible_but_implausible_is_warned_of():
    units = worlds.table(600, arm=np.arange(600) < 480, cluster=np.arange(600) // 120)
    coins, clusters = (
        worlds.experiment(units, designs.Bernoulli({0: 0.5, 1: 0.5}, clusters)).estimate("x1", "arm", (1, 0))
        for clusters in (None, "cluster")
    )
    assert "has 480 units, where the design expects 300" in coins.warnings[0]
    assert not any("design expects" in message for message in clusters.warnings)


@pytest.mark.parametrize(("covariate", "warns"), [("y", True), ("ARM", True), ("x1", False)])
def test_adjusting_for_the_outcome_or_the_assignment_is_warned_of(covariate, warns):
    result = worlds.village()[1].estimate("y", "arm", PAIR, covariates=covariate)
    assert any("also an outcome or the assignment" in message for message in result.warnings) == warns
