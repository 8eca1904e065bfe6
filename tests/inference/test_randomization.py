import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp import designs, exposures
from tests import oracle, worlds
from tests.worlds import refused, row

BLOCKS = designs.Complete({0: 0.6, 1: 0.4}, blocks="block")
CLUSTERS = designs.Bernoulli({0: 0.6, 1: 0.4}, clusters="cluster")


def fisher(experiment, y, arms, **options):
    return row(experiment.test(y, arms, **{"null": "no_effect", "draws": 199, "seed": 0} | options))


def test_a_small_design_is_enumerated_with_welchs_statistic():
    units, arms = worlds.table(9), np.array([1, 0, 0, 1, 1, 0, 0, 0, 1])
    y = units["x1"].to_numpy() + arms

    def welch(arms):
        return abs(stats.ttest_ind(y[np.array(arms) == 1], y[np.array(arms) == 0], equal_var=False).statistic)

    found = fisher(worlds.experiment(units, designs.Complete({0: 5, 1: 4})), y, arms)
    assert (found.method, found.draws) == ("exact", 126) and found.statistic == pytest.approx(welch(arms))
    assert found.p_value == pytest.approx(
        sum(p for z, p in oracle.shuffled(arms.tolist()) if welch(z) >= welch(arms) - 1e-9)
    )


def test_the_interval_holds_the_effects_that_the_test_accepts():
    units = worlds.table(40, block=np.arange(40) // 10)
    experiment = worlds.experiment(units, BLOCKS)
    arms = experiment.assign(1).to_numpy()
    y = units["x1"].to_numpy() + 3 * arms
    found = fisher(experiment, y, arms, level=0.9)
    assert found.p_value == 1 / 200 and found.method == "monte_carlo" and found.conf_low < 3 < found.conf_high
    for end, outward in ((found.conf_low, -1e-4), (found.conf_high, 1e-4)):
        inside, outside = (
            fisher(experiment, y - (end + step) * arms, arms).p_value for step in (-outward, outward)
        )
        assert outside <= 0.1 + 1e-12 < inside


@pytest.mark.parametrize("null", ["no_effect", "no_spillover"])
def test_exact_validity_over_every_assignment(null):
    units, graph = worlds.table(7, focal=[True, False, False, True, False, True, False]), worlds.ring_graph(7)
    experiment = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}), exposures.AnyNeighbor(), graph)
    support = list(oracle.independent([{0: 1 - p, 1: p} for p in units["p"]]))
    direct, focal = (50 * units["x2"], "focal") if null == "no_spillover" else (0, None)
    values = np.array(
        [
            fisher(experiment, units["x1"] + direct * np.array(z), z, null=null, focal=focal).p_value
            for z, _ in support
        ]
    )
    chances = np.array([chance for _, chance in support])
    assert (
        all(chances[values <= value + 1e-12].sum() <= value + 1e-9 for value in values) and values.min() < 0.2
    )


@pytest.mark.slow
@pytest.mark.parametrize("design", [None, BLOCKS, CLUSTERS], ids=["bernoulli", "blocks", "clusters"])
@pytest.mark.parametrize(("null", "direct"), [("no_effect", 0), ("no_spillover", 100)])
def test_size_in_simulation(design, null, direct):
    units, experiment = worlds.village(90, 0, design)
    values = []
    for seed in range(300):
        arms = experiment.assign(seed).to_numpy()
        y = units["y"] + direct * arms * units["p"]
        values.append(fisher(experiment, y, arms, null=null, draws=39, seed=seed).p_value)
    for size in (0.05, 0.25):
        assert abs(np.mean(np.array(values) <= size + 1e-12) - size) < 3 * np.sqrt(size * (1 - size) / 300)


@pytest.mark.parametrize("null", ["no_effect", "no_spillover"])
def test_a_spillover_is_found(null):
    units, experiment = worlds.village(400)
    y = units["y"] + 2 * (worlds.ring_graph(400) @ units["arm"] > 0)
    assert fisher(experiment, y, "arm", null=null).p_value == 1 / 200


def test_spillover_within_two_stage_villages():
    units = pd.DataFrame({"village": np.arange(120) // 6, "y": np.random.default_rng(0).normal(size=120)})
    network = ne.Network.from_adjacency(worlds.ring_graph(120))
    experiment = ne.Experiment(units, designs.TwoStage("village", [1 / 3, 2 / 3]), network=network)
    arms = experiment.assign(0).to_numpy()
    assert (
        fisher(experiment, units["y"] + 9 * worlds.ring_graph(120) @ arms, arms, null="no_spillover").p_value
        < 0.02
    )


def test_the_spillover_test_needs_a_network():
    units = worlds.table(8, arm=[0, 1] * 4)
    with refused("needs a network"):
        fisher(worlds.experiment(units, designs.Complete({0: 4, 1: 4})), "x1", "arm", null="no_spillover")


def test_a_sharp_null_other_than_zero():
    units, experiment = worlds.village(200)
    y = units["y"] + 3 * experiment.exposures("arm").eq("spillover").to_numpy()
    shifted, plain = (
        fisher(experiment, y, "arm", effect={"spillover": 3}),
        fisher(experiment, units["y"], "arm"),
    )
    assert shifted.p_value == plain.p_value > 0.05 > fisher(experiment, y, "arm").p_value


@pytest.mark.parametrize("null", ["no_effect", "no_spillover"])
def test_covariates_add_power(null):
    units, experiment = worlds.village(400)
    y = units["y"] + 40 * units["x1"] + 1.5 * (worlds.ring_graph(400) @ units["arm"] > 0)
    assert (
        fisher(experiment, y, "arm", null=null, covariates="x1").p_value
        < 0.02
        < fisher(experiment, y, "arm", null=null).p_value
    )


def test_the_exposure_is_kept_when_right_and_rejected_when_wrong():
    units, graph = worlds.table(200, block=np.arange(200) // 50), worlds.ring_graph(200, degree=4)
    experiment, values = worlds.experiment(units, BLOCKS, exposures.AnyNeighbor(), graph), []
    for seed in range(150):
        arms = experiment.assign(seed).to_numpy()
        values.append(
            fisher(
                experiment, units["x1"] + 9 * (graph @ arms > 0), arms, null="exposure", draws=19, seed=seed
            ).p_value
        )
    assert abs(np.mean(np.array(values) <= 0.25) - 0.25) < 0.1
    assert fisher(experiment, units["x1"] + 3 * graph @ arms, arms, null="exposure").p_value < 0.02


def test_max_t_equals_the_step_down_over_every_assignment():
    units, arms = worlds.table(8), np.array([1, 0, 0, 1, 1, 0, 0, 1])
    columns = np.column_stack([units["x1"] + 2 * arms, units["x1"] + units["p"] + arms, units["x2"]])
    draws = np.array([z for z, _ in oracle.shuffled(arms.tolist())])
    t, own = (
        np.abs([stats.ttest_ind(columns[z == 1], columns[z == 0], equal_var=False).statistic for z in some])
        for some in (draws, [arms])
    )
    order = np.argsort(-own[0])
    expected = np.maximum.accumulate(
        [np.mean(t[:, order[at:]].max(axis=1) >= own[0, order[at]] - 1e-9) for at in range(3)]
    )
    experiment = worlds.experiment(units, designs.Complete({0: 4, 1: 4}))
    table = experiment.test(list(columns.T), arms, null="no_effect", draws=100, seed=0).tidy(adjusted=True)
    assert table["p_max_t"][order].tolist() == pytest.approx(expected.tolist())
