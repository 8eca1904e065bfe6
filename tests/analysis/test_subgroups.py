import numpy as np
import pytest

from netexp import designs, effects, exposures
from tests import oracle, worlds
from tests.worlds import refused, warned

SPILLOVER = ("spillover", "none")


def test_subgroups_are_unbiased_and_so_is_the_bound_of_their_difference():
    units, graph = worlds.table(6, sex=list("fmmfmf")), worlds.ring_graph(6, degree=1)
    study = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}), exposures.AnyNeighbor(), graph)
    support, expose = (
        list(oracle.independent([{0: 1 - p, 1: p} for p in units["p"]])),
        oracle.any_neighbor(graph),
    )
    truth, potential = (
        oracle.Truth.of(support, expose, SPILLOVER),
        np.random.default_rng(0).uniform(1, 3, (2, 6)),
    )
    gains, men, mean = potential[0] - potential[1], (units["sex"] == "m").to_numpy(), np.zeros(3)
    z = (potential * [[1], [-1]] * np.where(men, 2, -2)).ravel()
    for (arms, chance), seen in zip(support, truth.indicators):
        y = np.where(np.array(expose(arms)) == "spillover", *potential)
        table = study.estimate(
            y, arms, SPILLOVER, estimator="horvitz_thompson", bound="aronow_samii", by="sex"
        ).tidy()
        mean += chance * table["estimate"].to_numpy()
        if truth.variance_estimate(seen, z) > 1e-9:
            assert table["std_error"][2] ** 2 == pytest.approx(truth.variance_estimate(seen, z))
    assert table["subgroup"].tolist() == ["f", "m", "m - f"]
    assert mean == pytest.approx(
        [gains[~men].mean(), gains[men].mean(), gains[men].mean() - gains[~men].mean()], abs=1e-12
    )


def test_horvitz_thompson_subgroups_average_to_the_whole():
    units, study = worlds.village(300)
    units["grade"] = np.arange(300) % 7 // 3
    whole, parts = (
        study.estimate("y", "arm", SPILLOVER, estimator="horvitz_thompson", by=by).tidy()
        for by in (None, "grade")
    )
    assert parts["subgroup"].tolist() == ["0", "1", "2", "1 - 0", "2 - 0"]
    assert np.average(parts["estimate"][:3], weights=parts["n"][:3]) == pytest.approx(whole["estimate"][0])


def test_a_subgroup_that_lacks_a_level_leaves_the_others_standing():
    units, study = worlds.village(300)
    lonely = study.exposures("arm").eq("none").to_numpy() & (np.arange(300) < 40)
    with warned("In the subgroup 'c': hajek .* is undefined"):
        table = study.estimate(
            "y", "arm", SPILLOVER, by=np.where(lonely, "c", np.where(np.arange(300) % 2, "a", "b"))
        ).tidy()
    assert table["estimate"].isna().tolist() == [False, False, True, False, True]


@pytest.mark.parametrize("by", ["y", "arm", "copy"])
def test_subgroups_that_treatment_can_change_are_refused(by):
    units, study = worlds.village()
    units["copy"] = units["arm"].map({0: "no", 1: "yes"})
    with refused("is an outcome or the assignment"):
        study.estimate("y", "arm", SPILLOVER, by=by)


def test_simulated_subgroups_of_an_effect_cover():
    units, graph = worlds.table(400, old=np.arange(400) % 2), worlds.ring_graph(400)
    study = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}), None, graph)
    table = study.simulate(
        lambda z: (units["x1"] + units["old"] * (graph @ z)).to_numpy(),
        effects.Total(),
        by="old",
        draws=150,
        seed=1,
    ).tidy()
    assert table["truth"].tolist() == pytest.approx([0, 2, 2]) and (table["coverage"] > 0.9).all()
    assert (table["bias"].abs() < 4 * table["bias_se"]).all()


def test_balance_is_weighted_by_the_design_and_sees_a_leak():
    units, study = worlds.village(400)
    units["leak"] = units["x1"] + 2 * study.exposures("arm").eq("spillover").to_numpy()
    table = study.balance("arm", SPILLOVER, ["x1", "x2"], draws=200).tidy()
    plain = study.estimate(["x1", "x2"], "arm", SPILLOVER).tidy()
    assert table["p_value"].tolist() == pytest.approx(plain["p_value"].tolist())
    assert table["joint_p_value"][0] > 0.05
    assert study.balance("arm", SPILLOVER, ["leak", "x2"], draws=200).tidy()["joint_p_value"][0] < 0.01
