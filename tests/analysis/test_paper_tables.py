"""Weights, moderators, factors and one-sided tests, against least squares and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp import designs, effects, exposures, outcomes
from tests import oracle, worlds
from tests.studies import codes
from tests.worlds import row

HALF = {0: 0.5, 1: 0.5}


def wls(columns, y, weights):
    x = np.column_stack(columns)
    return np.linalg.solve((x.T * weights) @ x, (x.T * weights) @ y)


def trial(design=None, size=300):
    units = worlds.table(size, w=np.random.default_rng(2).lognormal(size=size), cluster=np.arange(size) // 5)
    experiment = worlds.experiment(units, design or designs.Bernoulli({0: "q", 1: "p"}))
    units["arm"] = experiment.assign(3).to_numpy()
    units["y"] = 5 + units["x2"] / 9 + (units["arm"] == 1) * (1 + units["x1"]) + np.sin(units["id"])
    return units, experiment


def test_weighted_means_and_slopes_equal_weighted_least_squares():
    units, experiment = trial()
    z, x, one = units["arm"].to_numpy(), units["x1"].to_numpy(), np.ones(300)
    weights = (units["w"] / np.where(z, units["p"], units["q"])).to_numpy()
    mean, slope = experiment.estimate("y", "arm", (1, 0), weights="w", moderators=["x1"]).tidy()["estimate"]
    assert mean == pytest.approx(wls([one, z], units["y"], weights)[1])
    assert slope == pytest.approx(wls([one, z, x, z * x], units["y"], weights)[3])
    for estimator in ("qmle", "least_squares"):
        adjusted = experiment.estimate("y", "arm", (1, 0), weights="w", covariates="x2", estimator=estimator)
        assert row(adjusted).estimate == pytest.approx(wls([one, z, units["x2"]], units["y"], weights)[1])


@pytest.mark.parametrize(
    "estimator", ["hajek", "qmle", "opt_i", "no_harm", "network_loora", "missing_imputed"]
)
def test_equal_weights_change_nothing(estimator):
    units, experiment = trial()
    plain, weighted = (
        row(experiment.estimate("y", "arm", (1, 0), covariates="x2", estimator=estimator, weights=weights))
        for weights in (None, np.full(300, 7.0))
    )
    assert (weighted.estimate, weighted.std_error) == pytest.approx((plain.estimate, plain.std_error))


@pytest.mark.parametrize(
    ("estimator", "asked"),
    [
        ("horvitz_thompson", ("spillover", "none")),
        ("network_loora", ("spillover", "none")),
        (None, effects.Indirect()),
    ],
)
def test_weighted_effects_and_slopes_are_unbiased_under_interference(estimator, asked):
    units = worlds.table(6, w=[1, 5, 2, 0.5, 3, 8])
    graph = np.roll(np.eye(6, dtype=int), 1, axis=1)
    gain = np.array([1.0, -2, 4, 0, 3, 7])
    experiment = worlds.experiment(
        units, designs.Bernoulli({0: "q", 1: "p"}), estimator and exposures.AnyNeighbor(), graph
    )
    options = {"weights": "w", "estimator": estimator} | (
        {"covariates": "x2"} if estimator == "network_loora" else {"moderators": ["x1"]}
    )
    mean = 0
    for arms, chance in oracle.independent([{0: 1 - p, 1: p} for p in units["p"]]):
        y = units["x2"].to_numpy() + gain * (graph @ arms)
        mean += (
            chance * experiment.estimate(y, np.array(arms), asked, **options).tidy()["estimate"].to_numpy()
        )
    truth = [
        np.average(gain, weights=units["w"]),
        wls([np.ones(6), units["x1"]], gain, units["w"].to_numpy())[1],
    ]
    assert mean == pytest.approx(truth[: len(mean)], abs=1e-9)


def test_what_cannot_take_weights_says_so():
    units, experiment = trial(designs.Complete(HALF))
    with worlds.refused("lin does not take weights"):
        experiment.estimate("y", "arm", (1, 0), weights="w", estimator="lin")
    with worlds.refused("missing or negative"):
        experiment.estimate("y", "arm", (1, 0), weights="x1")
    with worlds.refused("moderators takes plain outcomes"):
        experiment.estimate(outcomes.Lift("y"), "arm", (1, 0), moderators=["x1"])
    with worlds.refused("is an outcome or the assignment"):
        experiment.estimate("y", "arm", (1, 0), moderators=["y"])


def test_balance_and_power_heed_the_weights():
    units, experiment = trial(designs.Complete(HALF))
    means = units.groupby("arm").apply(
        lambda own: np.average(own["x1"], weights=own["w"]), include_groups=False
    )
    assert row(experiment.balance("arm", (1, 0), ["x1"], draws=20, weights="w")).difference == pytest.approx(
        means[1] - means[0]
    )
    plain, weighted = (
        ne.compare({"a": experiment}, (1, 0), outcome=ne.OutcomeModel(), weights=w)["std_error"][0]
        for w in (None, "w")
    )
    assert weighted / plain == pytest.approx(np.sqrt(np.mean(units["w"] ** 2)) / units["w"].mean(), rel=0.03)


@pytest.mark.parametrize(
    "outcome", ["y", outcomes.Lift("y"), outcomes.Bounded("y"), outcomes.Lift(outcomes.Ratio("y", "x2"))]
)
@pytest.mark.parametrize(("alternative", "end"), [("greater", "conf_low"), ("less", "conf_high")])
def test_a_one_sided_interval_ends_where_its_test_just_rejects(outcome, alternative, end):
    experiment = trial()[1]
    result = experiment.estimate(outcome, "arm", (1, 0), alternative=alternative)
    limit = result.tidy()[end][0]
    assert np.isinf(row(result).conf_low + row(result).conf_high)
    assert row(
        experiment.estimate(outcome, "arm", (1, 0), alternative=alternative, null_value=limit)
    ).p_value == pytest.approx(0.05)
    assert "one-sided" in result.to_markdown() and result.plot()


def test_non_inferiority_and_the_lift_of_a_ratio_by_hand():
    units, experiment = trial(designs.Complete(HALF))
    found = row(experiment.estimate("y", "arm", (1, 0), alternative="greater", null_value=0.8))
    assert found.p_value == pytest.approx(stats.t.sf((found.estimate - 0.8) / found.std_error, found.df))
    sums = units.groupby("arm")[["y", "x2"]].mean()
    ratios = sums["y"] / sums["x2"]
    relative = (
        units["y"] / units["arm"].map(sums["y"]) - units["x2"] / units["arm"].map(sums["x2"])
    ).groupby(units["arm"])
    lift = row(experiment.estimate(outcomes.Lift(outcomes.Ratio("y", "x2")), "arm", (1, 0)))
    assert lift.estimate == pytest.approx(ratios[1] / ratios[0] - 1)
    assert lift.std_error == pytest.approx(
        ratios[1] / ratios[0] * np.sqrt((relative.sem() ** 2).sum()), rel=1e-3
    )


CLUSTER = [0, 1, 1, 2, 0]
FACTORS = {
    "coins": (designs.Bernoulli({0: 0.7, 1: 0.3}), list(oracle.independent([{0: 0.7, 1: 0.3}] * 5))),
    "urn": (designs.Complete({0: 3, 1: 2}), list(oracle.shuffled([0, 0, 0, 1, 1]))),
    "clusters": (
        designs.Complete({0: 2, 1: 1}, clusters="cluster"),
        list(oracle.clustered(oracle.shuffled([0, 0, 1]), CLUSTER)),
    ),
}


@pytest.mark.parametrize(("first", "second"), list(itertools.product(FACTORS, repeat=2)))
def test_factorial_moments_equal_enumeration(first, second):
    design = designs.Factorial({"a": FACTORS[first][0], "b": FACTORS[second][0]})
    experiment = worlds.experiment(worlds.table(5, cluster=CLUSTER), design)
    support = [
        (tuple(f"a={a} b={b}" for a, b in zip(one, two)), p * q)
        for one, p in FACTORS[first][1]
        for two, q in FACTORS[second][1]
    ]
    cells = list(experiment.probabilities())
    truth = oracle.Truth.of(support, list, cells, slice(None))
    assert type(experiment._data.setting.engine).__name__ in ("FactorialEngine", "ExactEngine")
    np.testing.assert_allclose(experiment.probabilities().to_numpy().T.ravel(), truth.pi, atol=1e-12)
    np.testing.assert_allclose(experiment.design_matrix(cells).toarray(), truth.design, atol=1e-11)


def test_main_effects_and_interactions_equal_least_squares_on_centred_factors():
    design = designs.Factorial(
        {"visit": designs.Complete(HALF, clusters="cluster"), "call": designs.Bernoulli(HALF)}
    )
    units, experiment = trial(design)
    units[["visit", "call"]] = units["arm"].str.extract(r"visit=(\d) call=(\d)").astype(int)
    a, b = units["visit"] - 0.5, units["call"] - 0.5
    found = experiment.estimate("y", ["call", "visit"], design.effects()).tidy()
    assert found["contrast"].tolist() == ["visit", "call", "visit:call"]
    assert found["estimate"].tolist() == pytest.approx(
        wls([1 + 0 * a, a, b, a * b], units["y"], np.ones(300))[1:]
    )
    assert set(found["method"]) == {"exact"}


def test_contrasts_over_counts_share_one_population():
    graph = worlds.random_graph(300, 0.01, 1)
    rules = exposures.Rules(
        {name: {"count": {1: test}} for name, test in {"zero": 0, "one": 1, "more": ">=2"}.items()}
    )
    experiment = worlds.experiment(worlds.table(300), designs.Bernoulli({0: 0.7, 1: 0.3}), rules, graph)
    result, _ = codes(
        lambda: experiment.estimate("x1", experiment.assign(0), [("one", "zero"), ("more", "zero")])
    )
    assert result.tidy()["n"].tolist() == [(graph.sum(axis=1) >= 2).sum()] * 2
    assert result.tidy()["treated_neighbors"].tolist() == [1, 2]
    assert result.plot().get_xlabel() == "Treated neighbours"


def test_units_whose_subgroup_is_unknown_are_one_of_their_own():
    units, experiment = trial()
    units["band"] = pd.Series([10, 9, None] * 100)
    assert experiment.estimate("y", "arm", (1, 0), by="band").tidy()["subgroup"][:3].tolist() == [
        "9",
        "10",
        "unknown",
    ]
