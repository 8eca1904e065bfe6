import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import netexp as ne
from tests.commands import edit, error, rows, run


def assign(study, name="drawn.csv", *options):
    run("assign", study, "--seed", 7, "--output", study.parent / name, *options)
    return study.parent / name


def rewrite(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def test_the_order_of_rows_changes_neither_the_draw_nor_the_record(study):
    first = assign(study)
    for name in ("households.csv", "ties.csv"):
        rewrite(study.parent / name, shuffled)
    second = assign(study, "again.csv")
    records = [json.loads(Path(f"{path}.record.json").read_text()) for path in (first, second)]
    assert first.read_bytes() == second.read_bytes() and records[0] == records[1]
    assert (records[0]["design"], records[0]["seed"]) == ("by_village", 7)
    assert records[0]["netexp_version"] == ne.__version__
    rewrite(first, shuffled)
    assert not run("analyze", study, "--assignment", first).err


def test_nothing_is_overwritten_without_force(study):
    path = assign(study)
    before = path.read_bytes()
    assert "--force" in error("assign", study, "--seed", 8, "--output", path)
    assert path.read_bytes() == before
    run("assign", study, "--seed", 8, "--output", path, "--force")
    assert path.read_bytes() != before and not list(study.parent.glob(".*"))


def swap_two(table):
    other = table.index[table["arm"] != table["arm"][0]][0]
    table.loc[[0, other], "arm"] = table.loc[[other, 0], "arm"].to_numpy()
    return table


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("ties.csv", lambda table: table[1:], "the ties"),
        ("households.csv", lambda table: table.assign(age=table["age"] + 1), "columns 'age'"),
        ("drawn.csv", swap_two, "the arms in the file itself"),
    ],
)
def test_changed_inputs_are_named(study, name, change, message):
    path = assign(study)
    rewrite(study.parent / name, change)
    assert message in run("analyze", study, "--assignment", path).err


def test_another_design_a_lost_unit_and_a_bad_record(study):
    path, record = assign(study), study.parent / "drawn.csv.record.json"
    assert "it was 'by_village'" in run("analyze", study, "--assignment", path, "--design", "half").err
    edit(record, '"format_version": 2', '"format_version": 3')
    assert "Upgrade" in error("analyze", study, "--assignment", path)
    record.write_text("{")
    assert "damaged" in error("analyze", study, "--assignment", path)
    record.unlink()
    assert "no record" in run("analyze", study, "--assignment", path).err
    rewrite(path, lambda table: table[1:])
    assert "differ in the ids 1001" in error("analyze", study, "--assignment", path)


def test_awkward_ids_and_arms_come_back_whole(tmp_path):
    ids = ["007", "7", "NA", "=1+1", "'=1+1", "-5", "9223372036854775807", "9223372036854775806", "a,b", "é"]
    pd.DataFrame({"id": ids, "y": range(10)}).to_csv(tmp_path / "units.csv", index=False)
    study = tmp_path / "study.toml"
    study.write_text(
        'contrasts = [["+cash", "none"]]\n[units]\npath = "units.csv"\n'
        '[designs.only]\nkind = "complete"\narms = { none = 5, "+cash" = 5 }\n'
        '[analysis]\nassignment = "drawn.csv"\noutcomes = ["y"]\n'
    )
    cells = pd.read_csv(assign(study), dtype=str, keep_default_na=False).to_numpy().ravel()
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    treated, y = ne.load_study(study).experiment().assign(7).to_numpy() == "+cash", pd.Series(range(10))
    assert rows("analyze", study)[0]["estimate"] == pytest.approx(y[treated].mean() - y[~treated].mean())
    assert not run("analyze", study).err


@pytest.mark.parametrize("stored", sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda p: p.name)
def test_files_stored_by_every_release_still_open(stored, tmp_path):
    """Never regenerate these folders: add one for each new format version."""
    study = shutil.copytree(stored, tmp_path / "copy") / "study.toml"
    assert not run("analyze", study).err
    expected = json.loads((stored / "estimates.json").read_text())
    for found, then in zip(rows("analyze", study), expected, strict=True):
        assert {key: found[key] for key in then} == pytest.approx(then)
    assert rows("compare", study) and rows("simulate", study) and rows("test", study) and rows("tune", study)
    drawn = assign(study, "again.csv", "--design", "blocked")
    assert drawn.read_bytes() == (stored / "assignment.csv").read_bytes()


def test_the_record_keeps_computed_blocks(study, monkeypatch):
    edit(study, 'blocks = "village"', 'blocks = { kind = "match_pairs", on = ["age"], within = "village" }')
    edit(study, "control = 0.75, info = 0.25", "control = 0.5, info = 0.5")
    path = assign(study)
    expected = rows("analyze", study, "--assignment", path)
    rewrite(study.with_name("households.csv"), lambda table: table.assign(age=table["age"].to_numpy()[::-1]))
    edit(study, '"age", "literate"]', '"literate"]')
    assert rows("analyze", study, "--assignment", path)[0] == expected[0]
    record = json.loads(Path(f"{path}.record.json").read_text())
    del record["labels"]
    Path(f"{path}.record.json").write_text(json.dumps(record | {"format_version": 1}))
    assert "save the labels as a column" in error("analyze", study, "--assignment", path)


def test_an_assignment_and_a_table_can_be_stata_files(study):
    folder = study.parent
    for name in ("arms.dta", "arms.csv"):
        run("assign", study, "--seed", 7, "-o", folder / name)
    assert (
        pd.read_stata(folder / "arms.dta")["arm"].tolist() == pd.read_csv(folder / "arms.csv")["arm"].tolist()
    )
    assert (
        "Warning"
        not in run("analyze", study, "--assignment", folder / "arms.dta", "-o", folder / "effects.dta").err
    )
    assert pd.read_stata(folder / "effects.dta")["estimate"].tolist() == [
        row["estimate"] for row in rows("analyze", study)
    ]
