"""Sample sizes, against the noncentral t as scipy has it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import netexp as ne
from netexp import designs, exposures
from tests import worlds
from tests.commands import error, rows, run
from tests.studies import codes, write_study

HALF = {0: 0.5, 1: 0.5}


def textbook(effect, size=1, icc=0.0, r_squared=0.0, take_up=1.0, attrition=0.0):
    """The least even number of clusters, or of units, with a power of 0.8."""
    groups = np.arange(4, 20_000, 2)
    df = groups * (1 - attrition if size == 1 else 1) - 2
    shift = (
        effect * take_up / np.sqrt(4 * (1 - r_squared) * (icc + (1 - icc) / size / (1 - attrition)) / groups)
    )
    return groups[np.argmax(stats.nct.sf(stats.t.ppf(0.975, df), df, np.minimum(shift, 20)) >= 0.8)]


CASES = [
    (0.2, 1, {}),
    (0.8, 1, {}),
    (0.3, 1, {"r_squared": 0.5, "take_up": 0.7, "attrition": 0.2}),
    (0.25, 20, {"icc": 0.1}),
    (0.5, 30, {"icc": 0.05}),
    (0.2, 20, {"icc": 0.1, "r_squared": 0.3, "take_up": 0.8, "attrition": 0.1}),
]


@pytest.mark.parametrize(("effect", "size", "model"), CASES)
def test_flags_and_supposed_units_match_the_noncentral_t(effect, size, model):
    expected = textbook(effect, size, **model) * size
    flags = [part for name, value in model.items() for part in (f"--{name.replace('_', '-')}", value)]
    (by_flags,) = rows("size", "--effect", effect, "--cluster-size", size, *flags)
    design = designs.Complete(HALF, clusters="cluster" if size > 1 else None)
    experiment = ne.Experiment(ne.Supposed(20, size).units, design, id="id")
    grown = worlds.row(experiment.sample_size((1, 0), outcome=ne.OutcomeModel(**model), effect=effect))
    assert expected <= by_flags["units"] <= 1.05 * expected
    assert expected <= grown.units <= 1.05 * expected
    assert grown.power >= 0.8


def test_a_pilot_is_repeated_cluster_by_cluster():
    pilot = worlds.table(160, village=np.arange(160) // 20)
    experiment = worlds.experiment(pilot, designs.Complete(HALF, clusters="village"))
    found = worlds.row(experiment.sample_size((1, 0), outcome=ne.OutcomeModel(icc=0.1), effect=0.25))
    assert (found.clusters, found.units) == (textbook(0.25, 20, 0.1), 20 * textbook(0.25, 20, 0.1))


def test_a_size_that_cannot_be_reached_is_refused():
    assert "effect of zero" in error("size", "--effect", 0)
    assert "No study of up to" in error("size", "--effect", 1e-7)
    assert "--cluster-size" in error("size", "--effect", 0.2, "--icc", 0.1)
    assert "outside 0 to 1" in error("size", "--effect", 5, "--rate", 0.3)


def test_supposed_ties_are_as_stated():
    supposed = ne.Supposed(50, 20, size_cv=0.4, ties=3.5, ties_between=0.2, seed=3)
    cluster = supposed.units["cluster"]
    ties = np.array(supposed.network.to_networkx().edges)
    assert len(cluster) == 1_000
    assert cluster.value_counts().std() / 20 == pytest.approx(0.4, abs=0.02)
    assert len(ties) / 1_000 == pytest.approx(3.5, abs=0.06)
    assert np.mean(cluster[ties[:, 0]].to_numpy() != cluster[ties[:, 1]].to_numpy()) == pytest.approx(
        0.2, abs=0.02
    )


def test_a_supposed_study_plans_but_is_never_assigned(tmp_path):
    study = tmp_path / "study.toml"
    run("init", "-o", study)
    for command in (
        ["check"],
        ["compare"],
        ["simulate", "--draws", 20],
        ["report", "-o", tmp_path / "plan.html"],
    ):
        assert "Warning" not in run(command[0], study, *command[1:]).err
    assert "Power at other sizes" in run("size", study, "--plot", tmp_path / "size.png").out
    assert (tmp_path / "size.png").read_bytes()[1:4] == b"PNG"
    assert "only supposed" in error("assign", study, "--seed", 1, "-o", tmp_path / "arms.csv")


@pytest.mark.parametrize(
    "model",
    [
        ne.OutcomeModel(baseline="x1"),
        ne.OutcomeModel(baseline="x1", r_squared=0.6),
        ne.OutcomeModel(rate=0.3, r_squared=0.4, attrition=0.2),
    ],
)
def test_formula_and_simulation_read_one_model(model):
    experiment = worlds.experiment(worlds.table(800), designs.Complete(HALF))
    asked = {"covariates": ["x1"], "effect": 0.1}
    planned, said = codes(lambda: ne.compare({"one": experiment}, (1, 0), outcome=model, **asked))
    simulated = worlds.row(experiment.simulate(model, (1, 0), draws=100, seed=0, **asked))
    assert planned["estimator"][0] == simulated.estimator == "qmle"
    assert planned["reported_std_error"][0] == pytest.approx(simulated.mean_variance_estimate**0.5, rel=0.08)
    assert ("baseline_not_adjusted" in said) == (not model.r_squared)


def test_a_tie_goes_to_the_blocked_design(tmp_path):
    worlds.table(400, block=np.arange(400) // 40).to_csv(tmp_path / "units.csv", index=False)
    arms = {"0": 0.5, "1": 0.5}
    declared = {
        "coins": {"kind": "bernoulli", "arms": arms},
        "blocked": {"kind": "complete", "arms": arms, "blocks": "block"},
    }
    said = " ".join(run("compare", write_study(tmp_path, designs=declared, power={"sd": 1})).out.split())
    assert "Recommended: blocked." in said
    assert "a tie with coins" in said


def test_designs_whose_estimands_differ_are_not_ranked_in_silence():
    units = ne.Supposed(20, 10).units
    stages = designs.TwoStage("cluster", {"low": 0.2, "high": 0.5})
    experiments = {
        name: ne.Experiment(units, design, exposures.Saturation())
        for name, design in {
            "near": stages,
            "far": replace(stages, saturations={"low": 0.1, "high": 0.8}),
        }.items()
    }
    assert "different_estimands" in codes(lambda: ne.compare(experiments, ("control_high", "control_low")))[1]
    tuned = experiments["near"].tune({"indirect": ("control_high", "control_low")}, budget=0.45, treated=1)
    low, high = tuned.design.saturations.values()
    assert high - low > 0.3
    assert (low + high) / 2 <= 0.45


def test_a_design_that_balances_the_baseline_is_not_flattered_in_silence():
    design = designs.Rerandomized(designs.Complete(HALF), ["x1"], 0.2)
    experiment = worlds.experiment(worlds.table(40), design, method=ne.MonteCarlo(500, 0))
    assert "baseline_balanced" in codes(lambda: ne.compare({"one": experiment}, (1, 0), outcome="x1"))[1]


def test_a_part_of_the_supposed_units_counts_its_own_clusters():
    units = ne.Supposed(40, 20).units
    experiment = ne.Experiment(units[units["cluster"] <= 10], designs.Complete(HALF, clusters="cluster"))
    found = worlds.row(experiment.sample_size((1, 0), outcome=ne.OutcomeModel(icc=0.1), effect=0.25))
    assert found.clusters == textbook(0.25, 20, 0.1)
