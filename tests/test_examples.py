"""The studies and scripts in designs/, and the script that makes their data."""

import runpy
import shutil
import sys

import matplotlib.pyplot as plt
import pytest

from tests.commands import rows
from tests.worlds import ROOT

EXAMPLES = ROOT / "designs"
STUDIES = {
    "friendship": {5, 2},
    "spatial": {3, 8},
    "rollout": {6, 4},
    "marketplace": {4},
    "switchback": {5},
    "rings": None,
}


@pytest.fixture
def script(monkeypatch):
    def run(path, *arguments):
        monkeypatch.setattr(sys, "argv", list(map(str, [path, *arguments])))
        return runpy.run_path(str(path), run_name="__main__")

    yield run
    plt.close("all")


def test_every_example_is_run_here():
    names = {path.stem for path in EXAMPLES.iterdir() if path.is_file()}
    assert names == {*STUDIES, "group_formation", "power_figure", "effects_figure"}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "truths"), STUDIES.items())
def test_a_study_finds_its_stated_effects(name, truths):
    compared = rows("compare", EXAMPLES / f"{name}.toml")
    assert sum(row["best"] for row in compared) == len({row["contrast"] for row in compared})
    simulated = rows("simulate", EXAMPLES / f"{name}.toml")
    found = {round(row["truth"], 9) for row in simulated}
    assert found == truths or (truths is None and len(found) == 2 and min(found) > 0)
    assert all(abs(row["bias"]) < 4 * row["bias_se"] and row["coverage"] > 0.9 for row in simulated)


def test_group_formation_has_hypergeometric_probabilities(script):
    experiment = script(EXAMPLES / "group_formation.py")["experiment"]
    alone = 79 * 78 * 77 / (119 * 118 * 117)  # three peers from the 79 others who are no mentors
    assert experiment.probabilities()["alone"].mean() == pytest.approx(alone, abs=0.003)


def test_the_reporting_scripts(script, study, capsys):
    power, effects = study.with_name("power.png"), study.with_name("effects.png")
    assert len(script(EXAMPLES / "power_figure.py", EXAMPLES / "friendship.toml", power)["axes"][0]) == 2
    script(EXAMPLES / "effects_figure.py", study, "arm", "savings", effects)
    assert "p_holm" in capsys.readouterr().out
    assert all(plt.imread(picture).std() > 0.05 for picture in (power, effects))


def test_the_synthetic_data_is_what_its_script_makes(script, tmp_path):
    script(ROOT / "data_fixtures" / "make.py", tmp_path)
    made = sorted(tmp_path.rglob("*.csv"))
    assert len(made) == 10
    for path in made:
        assert path.read_text() == (ROOT / path.relative_to(tmp_path)).read_text(), path.name


def test_the_worked_studies_data_is_what_its_script_makes(script, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "designs", ignore=shutil.ignore_patterns("*.csv"))
    script(ROOT / "data_fixtures" / "fielded.py", tmp_path / "designs")
    made = sorted(tmp_path.rglob("*.csv"))
    assert len(made) == 7
    assert all(path.read_text() == (ROOT / path.relative_to(tmp_path)).read_text() for path in made)
