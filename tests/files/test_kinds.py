"""Each kind of trouble that field teams' files have, in two or more formats."""

import datetime
import os
import stat
import unicodedata

import networkx
import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
import rdata
import xlsxwriter
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

import netexp as ne
from netexp import designs
from tests.commands import edit, error, rows, run
from tests.worlds import refused, row, warned


@pytest.fixture
def saved(tmp_path):
    """Saves text as it is, and a table in the format of the ending."""

    def save(content, ending="csv", **options):
        path = tmp_path / f"table.{ending}"
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        elif ending == "dta":
            content.to_stata(path, write_index=False, version=118, **options)
        elif ending == "sav":
            pyreadstat.write_sav(content, path, **options)
        elif ending == "rds":
            rdata.write_rds(path, content)
        elif ending == "RData":
            rdata.write_rda(path, {"trial": content})
        else:
            getattr(content, {"xlsx": "to_excel", "csv": "to_csv", "parquet": "to_parquet"}[ending])(
                path, index=False
            )
        return path

    return save


def trial(**columns):
    return pd.DataFrame(
        {"id": range(1, 25), "arm": [0, 1] * 12, "y": np.arange(24) * 7 % 11 + 0.125} | columns
    )


def adjusted(table, covariate="x", outcome="y"):
    experiment = ne.Experiment(table, designs.Complete(counts_from="arm"), id="id")
    return experiment.estimate(outcome, "arm", (1, 0), covariates=covariate, estimator="qmle")


@pytest.mark.parametrize(
    "command", [["compare"], ["analyze"], ["report"], ["assign", "--seed", 1, "--force"]]
)
@pytest.mark.parametrize("target", ["households.csv", "link.csv", "study.toml", "drawn.csv.record.json"])
def test_no_output_replaces_an_input_by_any_name(study, command, target):
    run("assign", study, "--seed", 7, "-o", study.with_name("drawn.csv"))
    study.with_name("link.csv").symlink_to("ties.csv")
    before = {path: path.read_bytes() for path in study.parent.iterdir()}
    error(command[0], study, *command[1:], "-o", study.with_name(target))
    assert {path: path.read_bytes() for path in study.parent.iterdir()} == before


def test_a_drawn_assignment_is_safe_from_other_commands(study):
    run("assign", study, "--seed", 7, "-o", study.with_name("drawn.csv"))
    assert "drawn assignment" in error("analyze", study, "-o", study.with_name("drawn.csv"))


def test_an_output_keeps_its_permissions_and_follows_a_link(study):
    real, link = study.with_name("real.csv"), study.with_name("out.csv")
    real.touch(0o600)
    link.symlink_to(real)
    run("compare", study, "-o", link)
    assert (
        link.is_symlink()
        and real.read_text().startswith("design,")
        and stat.S_IMODE(real.stat().st_mode) == 0o600
    )


@pytest.mark.parametrize("ending", ["xlsx", "dta", "parquet", "sav", "rds", "RData"])
def test_typed_cells_are_never_read_again(saved, ending):
    table = ne.read_table(saved(trial(price=pd.Series(["1,5", "2,25"] * 12, dtype=object)), ending))
    assert table["y"].tolist() == trial()["y"].tolist()


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_list_of_answers_decides_no_decimal_mark(saved, delimiter):
    text = 'id|ticked|y\n1|"1,3"|3.125\n2|"2,4"|1.250\n3|2|2.375\n'.replace("|", delimiter)
    table = ne.read_table(saved(text))
    assert table["y"].tolist() == [3.125, 1.25, 2.375] and table["ticked"][0] == "1,3"


@pytest.mark.parametrize("value", ["#DIV/0!", ""])
def test_a_failed_or_uncomputed_formula_is_no_blank(tmp_path, value):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for at, cells in enumerate([trial().columns, *trial().to_numpy()]):
            sheet.write_row(at, 0, cells)
        sheet.write_formula(3, 2, "=1/0", None, "#DIV/0!")
    if not value:  # a library that saves a workbook drops its results
        openpyxl.load_workbook(tmp_path / "book.xlsx").save(tmp_path / "book.xlsx")
    with refused("#DIV/0!|#FORMULA!"):
        table = ne.read_table(tmp_path / "book.xlsx")
        ne.Experiment(table, designs.Complete(counts_from="arm")).estimate("y", "arm", (1, 0), missing="drop")


@pytest.mark.parametrize(
    ("units", "ties"),
    [
        (["José", "Zoë"], [unicodedata.normalize("NFD", name) for name in ("José", "Zoë")]),
        ([100000, 200000], ["1e+05", "2e+05"]),
        (["#1", "#2"], ["#1", "#2"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
    ],
)
@pytest.mark.parametrize("ending", ["parquet", "xlsx"])
def test_an_id_matches_across_formats_and_spellings(saved, units, ties, ending):
    table = ne.read_table(saved(pd.DataFrame({"id": units}), ending), ids="id")
    edges = ne.read_table(saved("source,target\n" + ",".join(ties) + "\n"), ids=["source", "target"])
    network, coins = ne.Network.from_edges(edges, directed=True), designs.Bernoulli({0: 0.5, 1: 0.5})
    experiment = ne.Experiment(table, coins, ne.exposures.AnyNeighbor(), network=network, id="id")
    assert experiment.probabilities()["spillover"].tolist() == [0.25, 0]


@pytest.mark.parametrize(
    "labels", [["1.1", "1.10"], ["1 23", "12 3"], ["12345678901234567890", "12345678901234567891"]]
)
@pytest.mark.parametrize("form", ["csv", "xlsx", polars.DataFrame, pyarrow.table])
def test_different_clusters_never_merge(saved, labels, form):
    columns = {"id": [1, 2, 3, 4], "cluster": labels * 2}
    table = form(columns) if callable(form) else ne.read_table(saved(pd.DataFrame(columns), form))
    arms = ne.Experiment(table, designs.Complete({0: 1, 1: 1}, clusters="cluster"), id="id").assign(0)
    assert arms[1] == arms[3] != arms[2]


@pytest.mark.parametrize(("ending", "key"), [("dta", "value_labels"), ("sav", "variable_value_labels")])
def test_a_value_label_is_not_a_value(saved, ending, key):
    table = trial(x=np.arange(24) % 5, sick=1 * (np.arange(24) % 7 < 3))
    labels = {"x": {0: "None"}, "sick": {0: "Healthy", 1: "Ill"}}
    found = adjusted(ne.read_table(saved(table, ending, **{key: labels})), outcome="sick")
    assert row(found).estimate == pytest.approx(row(adjusted(table, outcome="sick")).estimate)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_statas_missing_values_and_an_arm_called_none(saved, ending):
    table = ne.read_table(saved(trial(arm=["none", "cash"] * 12, y=[".a", ".z", *range(22)]), ending))
    experiment = ne.Experiment(table, designs.Complete(counts_from="arm"))
    found = row(experiment.estimate("y", "arm", ("cash", "none"), missing="drop"))
    assert (found.n, found.estimate) == (22, pytest.approx(1))


@pytest.mark.parametrize(("ending", "code"), [("csv", -99), ("dta", 999), ("sav", -99)])
def test_a_missing_code_is_pointed_out_and_can_be_stated(saved, ending, code):
    path = saved(trial(x=[code, *range(20, 43)]), ending)
    with warned(rf"missing_codes=\[{code}\]"):
        adjusted(ne.read_table(path))
    assert ne.read_table(path, missing_codes=[code])["x"].isna().tolist() == [True] + [False] * 23


@pytest.mark.parametrize("missing", [None, "", "NA"])
def test_a_missing_group_is_no_group(missing):
    with warned("group is missing"):
        assert " 1 tie;" in repr(ne.Network.from_groups(pd.Series(["a", "a", missing, missing])))


DAYS = np.arange(24) * 11 % 97
DATES = [datetime.date(2021, 1, 1) + datetime.timedelta(int(day)) for day in DAYS]


@pytest.mark.parametrize(
    ("ending", "spelling"),
    [
        ("csv", "%Y-%m-%d"),
        ("csv", "%d/%m/%Y"),
        ("csv", "%d%b%Y"),
        ("xlsx", "%B %d, %Y"),
        ("xlsx", None),
        ("parquet", None),
        ("sav", None),
    ],
)
def test_a_date_is_a_number_of_days(saved, ending, spelling):
    table = ne.read_table(
        saved(trial(x=[day.strftime(spelling) if spelling else day for day in DATES]), ending)
    )
    assert row(adjusted(table)).estimate == pytest.approx(row(adjusted(trial(x=DAYS))).estimate)


@pytest.mark.parametrize("ending", ["csv", "dta"])
def test_day_first_is_asked_where_the_column_cannot_tell(saved, ending):
    path = saved(trial(x=[f"0{1 + at % 5}/0{1 + at % 7}/2021" for at in range(24)]), ending)
    with refused("day_first"):
        adjusted(ne.read_table(path))
    assert ne.read_table(path, day_first=True)["x"][5] == pd.Timestamp("2021-06-01")


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("at", "cells"),
    [
        (24, ["Total", 12, 123]),
        (24, ["Source: the 2021 survey", None, None]),
        (0, [None, "-", "-"]),
        (0, [None, None, "(kg)"]),
        (0, ["Your id?", "Which arm?", "How much?"]),
    ],
)
def test_rows_that_are_not_units_are_left_out(saved, ending, at, cells):
    lines = trial().astype(object).to_numpy().tolist()
    lines.insert(at, cells)
    with warned("left out"):
        table = ne.read_table(saved(pd.DataFrame(lines, columns=["id", "arm", "y"]), ending))
    assert table["id"].tolist() == list(range(1, 25)) and table["y"].dtype == float


@pytest.mark.parametrize(
    "text",
    ['"","id","note"\n"1",7,"two\nlines"\n"2",9,"a"\n', '"id" "note"\n"1" 7 "two\nlines"\n"2" 9 "a"\n'],
)
def test_rs_row_names_and_cells_that_span_lines(saved, text):
    table = ne.read_table(saved(text))
    assert table["id"].tolist() == [7, 9] and table["note"][0] == "two\nlines"


@pytest.mark.parametrize("form", ["row numbers", "attributes", "parquet", "dta"])
def test_ties_as_other_programs_write_them(study, form):
    ties, path = (
        pd.read_csv(study.with_name("ties.csv")),
        study.with_name(f"other.{form if ' ' not in form else 'csv'}"),
    )
    expected = rows("analyze", study)
    if form == "attributes":
        graph = networkx.from_pandas_edgelist(
            ties.assign(kind="friend", years=2), "id", "friend_id", True, networkx.DiGraph
        )
        networkx.write_edgelist(graph, path)
    elif form == "dta":
        ties.to_stata(path, write_index=False)
    else:
        (ties.to_csv if form == "row numbers" else ties.to_parquet)(path)
    edit(study, 'path = "ties.csv"\nsource = "id"\ntarget = "friend_id"', f'path = "{path.name}"')
    assert rows("analyze", study) == expected


@pytest.mark.parametrize(("name", "values"), [("knows", [1, 0, 1]), ("weight", [2.5, 0, 1])])
def test_a_column_with_zeros_is_never_ignored_in_silence(name, values):
    ties = {"source": [1, 2, 3], "target": [2, 3, 1], name: values}
    with warned(f'set weight="{name}"'):
        ne.Network.from_edges(ties)
    assert "2 " in repr(ne.Network.from_edges(ties, weight=name)).partition(", ")[2]


@pytest.mark.parametrize("names", [("gps_longitude", "gps_latitude"), ("hhLon", "hhLat")])
def test_longitude_is_recognized_and_null_island_reported(names):
    points = pd.DataFrame([[10.0, 60], [10.015, 60], [0, 0], [0, 0]], columns=names)
    with warned(r"\(0, 0\)"):
        assert ne.Network.from_coordinates(points, 1, "haversine").to_networkx().has_edge(0, 1)


@pytest.mark.parametrize("form", [polars.Categorical, polars.Enum(["a", "b", "c"]), polars.String])
def test_text_covariates_from_polars(form):
    table = trial(x=list("abc") * 8)
    other = polars.DataFrame(table.to_dict("list")).with_columns(polars.col("x").cast(form))
    assert row(adjusted(other)) == row(adjusted(table))


@pytest.mark.parametrize(
    "learner", [LassoCV(cv=KFold(3, shuffle=True), alphas=[0.01, 0.1, 1]), RandomForestRegressor(3)]
)
def test_a_learners_seed_reaches_all_that_is_random_in_it(learner):
    experiment = ne.Experiment(trial(x=DAYS), designs.Bernoulli({0: 0.5, 1: 0.5}))
    estimator = ne.estimators.Loop(learner, folds=3)
    assert (
        len(
            {
                row(experiment.estimate("y", "arm", (1, 0), covariates="x", estimator=estimator)).estimate
                for _ in range(3)
            }
        )
        == 1
    )


@pytest.mark.parametrize("path", ["absent.csv", ".", "households.csv/x", "a\\u0000b", "x" * 300, os.devnull])
def test_a_wrong_path_is_a_message(study, path):
    edit(study, '"households.csv"', f'"{path}"')
    assert error("compare", study)
