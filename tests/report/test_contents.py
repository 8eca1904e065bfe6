"""What the report says, for each kind of study."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.display.rounding import Precision, p_clause
from tests.commands import edit, run
from tests.report.reading import sections
from tests.worlds import ROOT


def report(study):
    return sections(ne.load_study(study), study.parent, draw=True)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (11.576, 0.63, "11.58"),
        (-1648.5, 1063, "−1,600"),
        (-0.0004, 0.05, "0.000"),
        (3.21e-10, 1.2e-11, "3.21e−10"),
        (4.0, 0.0996, "4.00"),
    ],
)
def test_numbers_are_rounded_to_their_error(value, error, text):
    assert Precision.of(error)(value) == text


def test_rounding_never_hides_the_side_of_zero():
    assert Precision(1).interval(0.004, 8.21) == "0.004 to 8.2"
    assert (p_clause(6e-30), p_clause(0.0234)) == ("p < 0.001", "p = 0.023")


def test_the_summary_claims_what_the_intervals_support(study):
    found = report(study)
    assert list(found) == [
        "Summary",
        "Effects",
        "Flow of units",
        "Balance",
        "Tests",
        "Sensitivity",
        "Methods",
        "How the study was read",
        "Diagnostics",
    ]
    assert (
        "Higher by 11.58 (95% interval 10.33 to 12.84; p < 0.001). The comparison mean (not told, no friend "
        "told) is 87.63" in found["Summary"]
    )
    assert "Spillover effect. No clear difference: the estimate is 0.031" in found["Summary"]
    del found["How the study was read"]  # it shows the columns' own names
    assert not re.search(r"[a-z]_[a-z]|e-[0-9]|fails|Read with care", " ".join(found.values()))


def test_a_trial_with_losses_take_up_and_subgroups(study):
    households = pd.read_csv(study.with_name("households.csv"))
    households.loc[::9, "savings"], households["adult"] = np.nan, households["age"] > 25
    households.to_csv(study.with_name("households.csv"), index=False)
    kinds = (
        '{ kind = "compliers", outcome = "savings", take_up = "opened_account" }, { kind = "bounded", '
        'outcome = "savings" }'
    )
    edit(study, '"opened_account"]', f'{kinds}]\nby = "literate"\nmissing = "drop"\nmin_probability = 0.09')
    edit(study, 'id = "id"', 'id = "id"\npopulation = "adult"')
    found = report(study)
    assert {"Attrition", "Take-up", "Subgroups"} <= set(found) and "the effect is between" in found["Summary"]
    loaded = ne.load_study(study)
    direct, chances = (
        loaded.experiment().exposures("arm").eq("direct").to_numpy(),
        loaded.experiment().probabilities(),
    )
    likely = (
        (chances[["direct", "none"]].min(axis=1) >= 0.09)
        .reindex(households["id"], fill_value=False)
        .to_numpy()
    )
    lost, adult = households["savings"].isna(), households["adult"]
    counts = [
        direct,
        direct & ~adult,
        direct & adult & ~likely,
        direct & likely & lost,
        direct & likely & ~lost,
    ]
    assert f"told, no friend told {' '.join(str(one.sum()) for one in counts)} " in found["Flow of units"]


def test_the_threshold_is_varied(study):
    edit(study, 'kind = "any_neighbor"', 'kind = "threshold"\nshare = 0.5')
    edit(study, '[["direct", "none"], ["spillover", "none"]]', '[["treated", "control"]]')
    found = report(study)["Sensitivity"]
    assert all(part in found for part in ("Primary analysis", "Threshold: 75%", "Aronow–Samii", "Hájek"))


def test_a_plan_can_be_registered(study):
    import hashlib

    edit(study, 'assignment = "arm"', 'assignment = "assignment.csv"')
    edit(study, "draws = 500", "draws = 20")
    found = report(study)
    assert list(found)[:6] == [
        "Summary",
        "Estimands",
        "Designs and power",
        "Planned analysis",
        "Simulation",
        "Inputs",
    ]
    assert "Recommended: A quarter of each village" in found["Summary"]
    assert "Primary estimator: leave-out regression" in found["Planned analysis"]
    assert hashlib.sha256(study.with_name("ties.csv").read_bytes()).hexdigest() in found["Inputs"]


def test_only_ties_that_are_used_are_counted(study):
    with study.with_name("ties.csv").open("a") as ties:
        ties.write("1001,77\n")
    edit(study, "directed = true", 'unknown_ids = "drop"\ndirected = true')
    assert "4,007 directed ties" in report(study)["Summary"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "outcome", "claim"),
    [
        ("rings", "income", "Effect at a distance of 2 to 4"),
        ("marketplace", "spending", "Effect of a full dose"),
        ("rollout", "score", "their effects add up"),
    ],
)
def test_effects_without_an_exposure(tmp_path, name, outcome, claim):
    for folder in ("designs", "data_fixtures"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    study = tmp_path / "designs" / f"{name}.toml"
    design = ne.load_study(study).designs[0]
    run("assign", study, "--seed", 1, "--design", design, "-o", study.with_name("arms.csv"))
    study.write_text(study.read_text() + f'[analysis]\nassignment = "arms.csv"\noutcomes = ["{outcome}"]\n')
    found, loaded = report(study), ne.load_study(study)
    assert claim in found["Summary"] and "Variance: conservative network HAC" in found["Sensitivity"]
    label = ne.plots.effects(loaded.analyze()).get_xlabel()
    assert ("Distance" in label) == (name == "rings")
    assert ne.plots.network(
        loaded.experiment(design), loaded.experiment(design).assign(1), max_units=30
    ).collections
