"""`init` finds the design in the data, says what it guessed, and no file is lost to a link or a failure."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from tests.commands import edit, run
from tests.studies import write_study
from tests.worlds import refused

AT = np.arange(600)


def init(folder, table):
    table.assign(y=np.sin(AT)).to_csv(folder / "u.csv", index=False)
    ran = run("init", folder / "u.csv", "-o", folder / "s.toml", "--assignment", "arm", "--outcome", "y")
    return tomllib.loads((folder / "s.toml").read_text()), ran.err


def test_clusters_are_found_under_any_name_and_stay_a_guess_until_confirmed(tmp_path):
    arm = np.where(AT // 20 % 2, "Cash", "Usual care")
    table = pd.DataFrame(
        {
            "id": AT,
            "kebele": AT // 20,
            "home": AT // 4,
            "group": pd.Series(arm) + (AT % 3).astype(str),
            "arm": arm,
        }
    )
    study, said = init(tmp_path, table)
    assert study["designs"]["fielded"]["clusters"] == "kebele" and study["contrasts"] == [
        ["Cash", "Usual care"]
    ]
    assert "'Usual care' is taken as the control" in said
    result = ne.load_study(tmp_path / "s.toml").analyze()
    assert not result.diagnostics["unbiased"].any() and result.warnings[0].code == "guessed_design"
    edit(tmp_path / "s.toml", "guessed = true", "")
    assert ne.load_study(tmp_path / "s.toml").analyze().diagnostics["unbiased"].all()


def test_saturations_are_found(tmp_path):
    plan = AT // 20 % 2
    study, _ = init(
        tmp_path, pd.DataFrame({"id": AT, "ward": AT // 20, "k": plan, "arm": 1 * (4 + 12 * plan > AT % 20)})
    )
    design = study["designs"]["fielded"]
    assert (design["clusters"], design["saturations"]) == ("ward", {"0": 0.2, "1": 0.8})
    assert ne.load_study(tmp_path / "s.toml").analyze().tidy()["contrast"].tolist() == ["direct", "indirect"]


def test_friends_and_rows_that_were_never_randomized_are_found(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"id": AT + 5_000, "q7_1": rng.permutation(AT) + 5_000, "q7_2": rng.permutation(AT) + 5_000}
    )
    study, said = init(
        tmp_path,
        table.assign(age=rng.integers(18, 80, 600), arm=np.where(AT < 30, np.nan, rng.random(600) < 0.3)),
    )
    assert study["network"]["targets"] == ["q7_1", "q7_2"] and "clusters" not in study["designs"]["fielded"]
    assert "30 rows have no arm" in said and len(ne.load_study(tmp_path / "s.toml").units) == 570


def test_repeated_ids_are_pointed_out(tmp_path):
    assert (
        "'user_id' looks like an id, but repeats 0"
        in init(tmp_path, pd.DataFrame({"user_id": AT % 597, "arm": AT % 2}))[1]
    )


@pytest.fixture
def drawn(tmp_path):
    pd.DataFrame({"id": AT, "y": np.sin(AT), "arm": AT % 2}).to_csv(tmp_path / "units.csv", index=False)
    study = ne.load_study(write_study(tmp_path, analysis={"assignment": "arm", "outcomes": ["y"]}))
    study.assign(tmp_path / "arms.csv", seed=1)
    return study, [tmp_path / "arms.csv", tmp_path / "arms.csv.record.json"]


def test_nothing_replaces_an_assignment_through_a_link(drawn, tmp_path):
    study, files = drawn
    before = [path.read_bytes() for path in files]
    files[0].rename(tmp_path / "object")
    files[0].symlink_to("object")
    (tmp_path / "other.csv").symlink_to(files[1].name)
    for output in ("arms.csv", "object"):
        run("analyze", study.path, "-o", tmp_path / output, status=2)
    with refused("drawn assignment or its record"):
        study.assign(tmp_path / "other.csv", seed=2, force=True)
    assert [path.read_bytes() for path in files] == before


def test_a_failed_assign_leaves_the_old_pair(drawn, monkeypatch):
    study, files = drawn
    before = [path.read_bytes() for path in files]
    move = os.replace

    def locked(source, target):
        if Path(target).name == files[1].name:
            raise PermissionError(13, "Access is denied")
        move(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with refused("Access is denied"):
        study.assign(files[0], seed=2, force=True)
    assert [path.read_bytes() for path in files] == before and not list(files[0].parent.glob(".netexp*"))
