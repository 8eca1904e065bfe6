import numpy as np
import pytest

import netexp as ne
from netexp import designs, exposures
from netexp.analysis.request import Request
from netexp.planning import tuning
from netexp.planning.shares import Shares
from tests import worlds
from tests.worlds import refused, row, warned

PAIR, ARMS = ("spillover", "none"), {0: 0.7, 1: 0.3}
DESIGNS = {
    "bernoulli": designs.Bernoulli(ARMS),
    "blocks": designs.Complete(ARMS, blocks="block"),
    "clusters": designs.Bernoulli(ARMS, clusters="cluster"),
}
THRESHOLD = ("treated", "control")


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_anticipated_errors_and_power_agree_with_simulation(name):
    units = worlds.table(1_500, block=np.arange(1_500) // 10, cluster=np.arange(1_500) // 3)
    experiment = worlds.experiment(units, DESIGNS[name], exposures.Threshold(0.5), worlds.ring_graph(1_500))
    planned = ne.compare({name: experiment}, THRESHOLD, outcome="x1", effect=0.15).iloc[0]
    for effect, power in ((0.15, planned["power"]), (planned["mde"], 0.8)):
        outcomes = {"treated": units["x1"] + effect, "control": "x1"}
        found = row(experiment.simulate(outcomes, THRESHOLD, draws=2_000, seed=1))
        assert abs(found.power - power) < 3 * found.power_se
    assert abs(found.variance - planned["std_error"] ** 2) < 3 * found.variance_se
    assert found.mean_variance_estimate == pytest.approx(planned["reported_std_error"] ** 2, rel=0.01)


@pytest.mark.parametrize("estimator", ["hajek", "horvitz_thompson"])
def test_an_outcome_model_is_the_mean_over_its_outcomes(estimator):
    units, experiment = worlds.village(60, 0, DESIGNS["blocks"])
    model = ne.OutcomeModel(mean=2, sd=3, icc=0.4, clusters="block")
    planned = ne.compare({"a": experiment}, PAIR, outcome=model, estimator=estimator).iloc[0]
    covariance = 9 * (
        0.6 * np.eye(60) + 0.4 * (units["block"].to_numpy()[:, None] == units["block"].to_numpy())
    )
    parts = [
        np.full(60, 2.0),
        *np.linalg.cholesky(covariance).T,
    ]  # the variance is quadratic, so these add up
    total = sum(
        experiment.variance(dict.fromkeys(PAIR, y), PAIR, estimators=estimator)[["variance", "bound"]]
        for y in parts
    )
    assert planned[["std_error", "reported_std_error"]].tolist() == pytest.approx(
        np.sqrt(total.iloc[0]).tolist()
    )


def test_the_table_marks_the_best_and_says_why_a_design_fails():
    chosen = DESIGNS | {"whole": designs.Complete(ARMS, clusters="block")}
    experiments = {name: worlds.village(120, 0, design)[1] for name, design in chosen.items()}
    table = ne.compare(experiments, PAIR, covariates="x1").set_index("design")
    assert table["best"].tolist() == (table["norm"] == table["norm"].min()).tolist()
    assert "can never be at 'spillover'" in table["problem"]["whole"] and table["norm"]["whole"] == np.inf
    assert table["expected_counts"]["bernoulli"] == pytest.approx(
        {"spillover": 120 * 0.7 * 0.51, "none": 120 * 0.343}
    )
    plain = {"a": worlds.experiment(worlds.table(50), designs.Complete({0: 30, 1: 20}))}
    assert ne.compare(plain, (1, 0), covariates="x1")["imbalance"][0] ** 2 == pytest.approx(
        50 / 49 * (1 / 30 + 1 / 20)
    )


def test_simulated_rows_follow_from_the_draws_and_a_failure_stays_its_own():
    units = worlds.table(8)
    experiment = worlds.experiment(units, designs.Bernoulli({0: 0.8, 1: 0.2}))
    with warned("hajek for 1 - 0 failed on"):
        result = experiment.simulate(
            {1: "x1", 0: "p"}, (1, 0), estimators=["horvitz_thompson", "hajek"], draws=3_000, seed=0
        )
    plain, hajek = result.tidy().itertuples()
    assert plain.truth == pytest.approx((units["x1"] - units["p"]).mean())
    assert plain.failures == 0 and hajek.failures == pytest.approx(3_000 * 0.8**8, rel=0.15)
    assert (
        abs(plain.bias) < 3 * plain.bias_se
        and abs(plain.variance - plain.asymptotic_variance) < 3 * plain.variance_se
    )
    assert abs(plain.mean_variance_estimate - plain.asymptotic_bound) < 3 * plain.mean_variance_estimate_se
    errors = result.draws.query("estimator == 'hajek'")["estimate"] - hajek.truth
    assert (hajek.bias, hajek.mse) == pytest.approx((errors.mean(), (errors**2).mean()))


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "budget"), [("norm", None), ("norm", 0.1), ("mde", None)])
def test_tuning_beats_a_grid_within_the_budget(objective, budget):
    def value(design):
        table = ne.compare({"a": worlds.village(90, 0, design)[1]}, contrasts, outcome="y")
        return table[objective].max()

    contrasts = [PAIR, ("direct", "none")]
    result = worlds.village(90)[1].tune(contrasts, budget=budget, objective=objective, outcome="y")
    grid = [value(designs.Bernoulli({0: 1 - p, 1: p})) for p in np.linspace(0.05, budget or 0.6, 8)]
    assert result.value == pytest.approx(value(result.design)) and result.value <= 1.01 * min(grid)
    assert result.design.arms[1] <= (budget or 1)


def test_tuning_finds_that_clusters_help_a_global_contrast():
    experiment = worlds.experiment(
        worlds.table(120), DESIGNS["bernoulli"], exposures.Threshold(1), worlds.ring_graph(120, 0, 6)
    )
    assert 'kind = "graph_clusters"' in experiment.tune(THRESHOLD).block


def test_planning_says_what_it_lacks():
    experiment = worlds.village()[1]
    with refused("needs outcome"):
        experiment.tune(PAIR, objective="mde")
    with worlds.warned("give r_squared"):
        ne.compare({"a": experiment}, PAIR, outcome=ne.OutcomeModel(), covariates=["x1"])
    with refused("'none'"):
        experiment.simulate({"spillover": "y"}, PAIR, draws=10, seed=0)


@pytest.mark.parametrize(("gain", "is_kept"), [(1e-9, True), (1e-3, False)])
def test_a_declared_design_is_kept_unless_it_is_beaten_by_more_than_rounding(monkeypatch, gain, is_kept):
    data, contrast = worlds.village(90)[1]._data, ("spillover", "none")

    stated = {"kind": "bernoulli", "arms": {0: "q", 1: "p"}}

    def rival(judge):
        value = judge.score(data.design).value * (1 - gain)
        return [tuning.candidate_of("tuned", data.design, stated, tuning.Score(value, ""))]

    monkeypatch.setattr(tuning, "_tuned", rival)
    task = tuning.Task(
        Request(contrast),
        Shares.within(data, None, None, 0.01),
        "norm",
        None,
        3,
        0,
        False,
        {"mine": (data.design, stated)},
    )
    assert ("mine is the best" in repr(tuning.tune(data, task))) == is_kept
