import io
import re

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from tests.commands import edit, error, rows, run


def test_the_demo_finds_its_true_effects_and_keeps_the_users_edits(tmp_path):
    ran = run("demo", "--output", tmp_path)
    assert "whole_villages fails" in ran.out and "Results" in (tmp_path / "report.html").read_text()
    found = [row for row in rows("analyze", tmp_path / "study.toml") if row["outcome"] == "savings"]
    assert all(row["conf_low"] < true < row["conf_high"] for row, true in zip(found, (12, 12, 5, 5)))
    assert rows("analyze", tmp_path / "study.toml", "--assignment", tmp_path / "assignment.csv")[:4] == found
    edit(tmp_path / "study.toml", "effect = 5", "effect = 6")
    assert "--force" in error("demo", "--output", tmp_path)
    assert "effect = 6" in (tmp_path / "study.toml").read_text()


@pytest.mark.slow
def test_a_new_user_goes_from_two_tables_to_a_report(study, monkeypatch):
    monkeypatch.chdir(study.parent)
    study.unlink()
    households = pd.read_csv("households.csv")
    households[["id", "village", "age", "savings_before"]].to_csv("households.csv", index=False)
    run("init", "households.csv", "ties.csv")
    assert {row["design"] for row in rows("compare", study)} == {"bernoulli", "complete", "blocked"}
    run("report", study)
    assert "Plan of a randomized" in (study.parent / "report.html").read_text()
    assert "names the outcome" in error("analyze", study)

    run("assign", study, "--design", "blocked", "--seed", 3, "--output", "assignment.csv")
    endline = pd.read_csv("assignment.csv").merge(households[["id", "savings_before"]])
    endline["outcome"] = endline.pop("savings_before") + 20 * (endline.pop("arm") == "treated")
    endline.sample(frac=1, random_state=0).to_csv("endline.csv", index=False)
    edit(study, "# data =", "data =")
    edit(study, "# covariates =", "covariates =")
    direct, spillover = rows("analyze", study)
    assert direct["estimator"] == "network_loora" and not run("analyze", study).err
    assert (direct["estimate"], spillover["estimate"]) == pytest.approx((20, 0), abs=0.5)
    run("report", study)
    assert (
        "assigned by complete randomization within blocks (“village”)"
        in (study.parent / "report.html").read_text()
    )
    assert "--force" in error("init", "households.csv")


@pytest.mark.parametrize("form", ["wide", "headerless", "none"])
def test_init_recognizes_the_form_of_the_ties(study, form):
    folder, ties = study.parent, pd.read_csv(study.parent / "ties.csv")
    if form == "wide":
        ties["slot"] = "friend" + (ties.groupby("id").cumcount() + 1).astype(str)
        ties.pivot(index="id", columns="slot", values="friend_id").to_csv(folder / "other.csv")
    else:
        ties.to_csv(folder / "other.csv", sep=" ", header=False, index=False)
    edges = [] if form == "none" else [folder / "other.csv"]
    run("init", folder / "households.csv", *edges, "--output", folder / "new.toml")
    assert repr(ne.load_study(folder / "new.toml").network) == repr(
        edges and ne.load_study(study).network or None
    )
    assert all(row["mde"] > 0 for row in rows("compare", folder / "new.toml"))


def test_every_format_has_the_same_numbers(study):
    table = pd.DataFrame(rows("analyze", study))
    assert list(table) == [
        "outcome",
        "contrast",
        "estimator",
        "estimate",
        "std_error",
        "df",
        "p_value",
        "conf_low",
        "conf_high",
        "n",
        "n_excluded",
        "bound",
        "method",
    ]
    text = run("analyze", study, "--format", "csv").out
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), table, rtol=1e-12, atol=0)
    for form in ("table", "markdown", "latex"):
        assert f"{table['estimate'][0]:.2f}" in run("analyze", study, "--format", form).out
    assert not run("analyze", study, "--output", study.parent / "out.csv").out
    assert (study.parent / "out.csv").read_text() == text
    assert all(row["p_holm"] >= row["p_value"] for row in rows("analyze", study, "--holm"))


def test_an_infinite_norm_is_null_in_json(study):
    failing = rows("compare", study, "--design", "whole_villages")[0]
    assert failing["norm"] is None and failing["n_zero"] == 1_589 and not failing["best"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [["compare", "--design", "half", "--second-order"], ["analyze"], ["simulate", "--draws", 20], ["test"]],
    ids=lambda command: command[0],
)
def test_tables_fit_eighty_columns(study, command):
    lines = run(command[0], study, *command[1:]).out.splitlines()
    assert len(lines) > 5 and max(map(len, lines)) <= 80 and not any("…" in line for line in lines)


def test_the_tuned_block_can_be_pasted(study):
    printed = run("tune", study, "--budget", 200).out
    study.write_text(study.read_text() + "\n" + printed[printed.index("[designs.tuned]") :])
    worst = pd.DataFrame(rows("compare", study)).groupby("design")["norm"].max()
    assert worst["tuned"] == pytest.approx(rows("tune", study, "--budget", 200)[0]["norm"])
    assert (
        float(re.findall(r"info = ([0-9.]+)", printed)[-1]) * 1_589 <= 200 and worst["tuned"] < worst["half"]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('blocks = "village"', 'block = "village"', "Did you mean 'blocks'"),
        ('["spillover", "none"]', '["spilover", "none"]', "Did you mean 'spillover'"),
        ('kind = "any_neighbor"', 'kind = "custom"', "holds no code"),
        ('path = "ties.csv"', 'path = "tie.csv"', "Cannot read"),
        ('id = "id"', 'id = "village"', "duplicate ids"),
        ("info = 0.25", "info = 0.35", "sum to 1.1"),
        ("control = 0.75, info = 0.25", "control = 0.5, info = 0.5", "could not have produced"),
        ("version = 1", "version = 2", "Upgrade netexp"),
        ("version = 1", "version = ", "not valid TOML"),
        ('"hajek", "network_loora"', '"hayek"', "Did you mean 'hajek'"),
    ],
)
def test_a_mistake_is_one_message_and_status_two(study, old, new, message):
    edit(study, old, new)
    assert message in error("analyze", study)


def test_an_output_never_replaces_an_input(study):
    before = (study.parent / "ties.csv").read_bytes()
    for command in (["analyze"], ["report"], ["assign", "--seed", 1, "--force"]):
        assert "own inputs" in error(command[0], study, *command[1:], "--output", study.parent / "ties.csv")
    assert (study.parent / "ties.csv").read_bytes() == before
    assert "Cannot write" in error("analyze", study, "--output", study.parent / "absent" / "out.csv")


def test_compare_leads_with_one_table_and_a_recommendation(study):
    table, advice = run("compare", study).out.split("\n\n")
    assert len(table.splitlines()) == 7 and max(map(len, table.splitlines())) <= 80
    assert advice.startswith("Recommended: by_village. It can estimate every effect")


def test_a_warning_is_said_once_for_all_contrasts(study):
    edit(study, "[analysis]", "[analysis]\nmin_probability = 0.1")
    edit(study, '["spillover", "none"]]', '["both", "none"]]')
    warnings = run("analyze", study).err.splitlines()
    assert (
        len(warnings) == 1
        and "direct - none leaves" in warnings[0]
        and "both - none leaves 431" in warnings[0]
    )


@pytest.mark.parametrize(
    "command",
    [
        ["analyze", "-o", "out.sav"],
        ["analyze", "--format", "csv", "-o", "out.json"],
        ["compare", "--format", "table", "-o", "out.xlsx"],
        ["test", "--format", "xlsx", "-o", "out.txt"],
        ["report", "-o", "out.pdf"],
    ],
)
def test_an_ending_always_matches_the_content(study, monkeypatch, command):
    monkeypatch.chdir(study.parent)
    assert "its ending does not say" in error(command[0], study, *command[1:])
    assert not list(study.parent.glob("out.*"))


def test_a_replication_file_without_ids_goes_from_init_to_a_report(tmp_path):
    rng, size = np.random.default_rng(0), 360
    table = pd.DataFrame(
        {"state": np.arange(size) % 3, "school": np.arange(size) // 3 % 4, "site": np.arange(size) // 288}
    )
    arm = (
        pd.Series(rng.random(size))
        .groupby([table["state"], table["school"], table["site"]])
        .rank()
        .astype(int)
        % 3
    )
    table = table.assign(
        t1=1 * (arm == 1), t2=1 * (arm == 2), score=(rng.normal(size=size) + 2 * arm).round(2)
    )
    table.to_stata(tmp_path / "data.dta", write_index=False)
    study = tmp_path / "study.toml"
    run(
        "init",
        tmp_path / "data.dta",
        "-o",
        study,
        "--assignment",
        "t1",
        "--assignment",
        "t2",
        "--outcome",
        "score",
    )
    text = re.sub(r"(?m)^(# )?blocks = .*", 'blocks = ["state", "school"]', study.read_text())
    study.write_text(text.replace("# where = { site = 1 }", "where = { site = 0 }"))
    means = table[:288].groupby(arm)["score"].mean()
    found = rows("analyze", study)
    assert [row["estimate"] for row in found] == pytest.approx([means[1] - means[0], means[2] - means[0]])
    assert {(row["n"], row["bound"]) for row in found} == {(288, "neyman")}
    assert not re.search(r"covariates = .*(t1|t2|score)", text)
    run("report", study, "-o", tmp_path / "report.html")


def test_advice_is_in_the_terms_of_the_study_file(study):
    edit(study.parent / "households.csv", "control,100.6,", "control,,")
    assert 'missing = "drop" in [analysis]' in error("analyze", study)
