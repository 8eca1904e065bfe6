"""A column means the same in every format, and to `where` as to the analysis."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import netexp as ne
from netexp import designs, outcomes
from netexp.inputs.column import Column
from tests.files import r_files as r
from tests.studies import codes, write_study
from tests.worlds import refused, row, warned

ANSWERS = {1: "Yes", 2: "No"}


def save_everywhere(table, folder):
    """`bought` and `took` are coded 1 for yes, 2 for no and -99 for no answer."""
    labels = {"bought": ANSWERS, "took": ANSWERS}
    worded = table.assign(**{name: table[name].map(ANSWERS).fillna("-99") for name in labels})
    worded.to_csv(folder / "t.csv", index=False)
    worded.to_excel(folder / "t.xlsx", index=False)
    worded.to_parquet(folder / "t.parquet")
    worded.to_feather(folder / "t.feather")
    worded.to_parquet(folder / "parts", partition_cols=["arm"])
    table.astype({"score": "float32"}).to_stata(
        folder / "t.dta", write_index=False, value_labels=labels, convert_dates={"day": "td"}
    )
    pyreadstat.write_sav(table, str(folder / "t.sav"), variable_value_labels=labels)
    pyreadstat.write_xport(worded, str(folder / "t.xpt"))
    days = (table["day"] - pd.Timestamp(0)).dt.days
    columns = {name: r.vector(table[name]) for name in ("id", "arm", "score")}
    columns |= {name: r.labelled(table[name], ANSWERS) for name in labels}
    r.save(folder / "t.rds", r.frame(len(table), **columns, day=r.vector(days, class_=r.words("Date"))))
    return ["t.csv", "t.xlsx", "t.parquet", "t.feather", "parts", "t.dta", "t.sav", "t.xpt", "t.rds"]


@settings(max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([0.3, 0.7, 0.9]))
def test_one_table_gives_one_result_from_every_format(tmp_path_factory, seed, limit):
    rng = np.random.default_rng(seed)
    arm = rng.permutation(200) % 2
    table = pd.DataFrame({"id": np.arange(1, 201), "arm": arm, "score": rng.integers(0, 11, 200) / 10})
    table["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 20, 200), "D")
    table["took"] = np.where(rng.random(200) < 0.1 + 0.7 * arm, 1, 2)
    table["bought"] = np.where(table["id"] % 23 == 0, -99, np.where(rng.random(200) < 0.3 + 0.4 * arm, 1, 2))
    kept = table.query(f"score <= {limit} and day >= '2024-01-03' and bought > 0")
    means = (kept[["bought", "took"]] == 1).groupby(kept["arm"]).mean().diff().iloc[1]
    folder = tmp_path_factory.mktemp("formats")
    readings = []
    for name in save_everywhere(table, folder):
        units = {
            "path": name,
            "id": "id",
            "missing_codes": [-99],
            "where": {"score": f"<={limit}", "day": ">=2024-01-03"},
        }
        analysis = {
            "assignment": "arm",
            "outcomes": [{"kind": "compliers", "outcome": "bought", "take_up": "took"}],
            "missing": "drop",
        }
        study = ne.load_study(write_study(folder, units, analysis=analysis))
        assert row(study.analyze()).estimate == pytest.approx(means["bought"] / means["took"]), name
        readings.append(study.check().tidy().query("role != 'id'").to_numpy().tolist())
    assert all(reading == readings[0] for reading in readings)
    assert ["took", "take_up", "Yes → 1, No → 0", 0] in readings[0]


@pytest.mark.parametrize(
    ("labels", "effect", "said"),
    [
        ({1: "Oui", 2: "Non"}, 0.5, []),
        ({1: "Tak", 2: "Nie"}, -0.5, ["two_values"]),
        ({}, -0.5, ["two_values"]),
    ],
)
def test_two_values_are_never_signed_in_silence(tmp_path, labels, effect, said):
    table = pd.DataFrame({"arm": [0] * 40 + [1] * 40, "y": [1] * 10 + [2] * 30 + [1] * 30 + [2] * 10})
    pyreadstat.write_sav(
        table, str(tmp_path / "t.sav"), variable_value_labels={"y": labels} if labels else {}
    )
    result = ne.Experiment(ne.read_table(tmp_path / "t.sav"), designs.Complete(counts_from="arm")).estimate(
        "y", "arm", (1, 0)
    )
    assert row(result).estimate == effect and [message.code for message in result.warnings] == said
    units = {"path": "t.sav", "derive": {"yes": {"when": {"y": 1}}}}
    study = write_study(tmp_path, units, analysis={"assignment": "arm", "outcomes": ["yes"]})
    assert row(ne.load_study(study).analyze()).estimate == 0.5


def test_a_negative_first_stage_gets_a_remark():
    units = {"arm": [0, 1] * 30, "took": [1, 0] * 29 + [0, 0], "y": np.sin(np.arange(60))}
    with warned("first stage of 1 - 0 is negative"):
        ne.Experiment(units, designs.Complete(counts_from="arm")).estimate(
            outcomes.Compliers("y", "took"), "arm", (1, 0)
        )


PEOPLE = (
    "id,status,age,seen\n1,real,17,2024-01-10 23:00\n2,Test,30,2024-01-11 08:00\n3,TEST,,2024-01-12 "
    "00:00\n4,,70,\n"
)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"status": "test"}, [2, 3]),
        ({"status": "!=test"}, [1]),
        ({"status": "not test"}, [1]),
        ({"status": {"not": ["test"]}}, [1]),
        ({"status": ["real", ""]}, [1, 4]),
        ({"age": ""}, [3]),
        ({"age": "!="}, [1, 2, 4]),
        ({"age": {"not": ">=18,<65"}}, [1, 4]),
        ({"seen": "<=2024-01-11"}, [1, 2]),
        ({"seen": ">2024-01-10 23:30"}, [2, 3]),
        ({"seen": datetime.date(2024, 1, 11)}, [2]),
        ({"seen": "!=2024-01-11"}, [1, 3]),
    ],
)
def test_where(tmp_path, where, kept):
    (tmp_path / "u.csv").write_text(PEOPLE)
    assert (
        ne.load_study(write_study(tmp_path, {"path": "u.csv", "where": where})).units["id"].tolist() == kept
    )


@pytest.mark.parametrize("test", ["unreal", "!=tset", ">real"])
def test_where_never_suggests_the_opposite(tmp_path, test):
    (tmp_path / "u.csv").write_text(PEOPLE)
    with refused("A test is a value") as caught:
        ne.load_study(write_study(tmp_path, {"path": "u.csv", "where": {"status": test}}))
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("test", "kept"), [(2, [2]), ("!=2", [1]), ("<2", [1]), (">0", [1]), (True, [1]), ("no", [2])]
)
def test_where_on_labelled_answers(tmp_path, test, kept):
    pd.DataFrame({"id": [1, 2], "moved": [1, 2]}).to_stata(
        tmp_path / "u.dta", value_labels={"moved": ANSWERS}
    )
    assert (
        ne.load_study(write_study(tmp_path, {"path": "u.dta", "where": {"moved": test}})).units["id"].tolist()
        == kept
    )


def test_ids_are_never_joined_to_row_numbers(tmp_path):
    (tmp_path / "u.csv").write_text("hh,arm\n2,0\n1,1\n")
    (tmp_path / "e.csv").write_text("hh,y\n1,5\n2,0\n")
    analysis = {"assignment": "arm", "outcomes": ["y"], "data": {"path": "e.csv", "id": "hh"}}
    with refused("row numbers are no ids"):
        ne.load_study(write_study(tmp_path, {"path": "u.csv"}, analysis=analysis)).analyze()


def test_an_r_workspace_with_everything_in_it(tmp_path):
    table = r.frame(
        3,
        big=r.vector([3 * 10**9, -(2**63), 2**60 + 1], "q", class_=r.words("integer64")),
        hours=r.labelled(
            [20, 55, 99], {55: "Refused"}, na_values=r.vector([55]), na_range=r.vector([90, 99])
        ),
        arm=r.vector([1, 2, r.NA], "i", levels=r.words("traité", None), class_=r.words("factor")),
        scaled=r.vector([-1, 0, 1], dim=r.vector([3, 1], "i"), label=r.words("Age, scaled")),
        nested=r.listing(*[r.vector([1, 2])] * 3),
    )
    r.save(tmp_path / "w.RData", r.tagged({"helper": r.FUNCTION, "units": table}), workspace=True)
    found = ne.read_table(tmp_path / "w.RData")
    assert found["big"].dropna().tolist() == [3 * 10**9, 2**60 + 1] and found["hours"].dropna().tolist() == [
        20
    ]
    assert found["arm"].dropna().tolist() == ["traité"] and found["scaled"].tolist() == [-1, 0, 1]
    with refused("'nested' .* is a list or a matrix"):
        ne.Experiment(found, designs.Bernoulli({0: 0.5, 1: 0.5}, clusters="nested"))


def test_an_ambiguous_column_sinks_only_a_study_that_uses_it(tmp_path):
    (tmp_path / "u.csv").write_text('id,arm,y,odd\n1,0,1.5,"1,234"\n2,1,2.5,1.234\n3,0,2,7\n4,1,4,8\n')
    study = write_study(tmp_path, "u.csv", analysis={"assignment": "arm", "outcomes": ["y"]})
    assert row(ne.load_study(study).analyze()).estimate == 1.5
    with refused("decimals or for thousands"):
        ne.load_study(study).experiment().estimate("odd", "arm", (1, 0))


def test_durations_are_numbers(tmp_path):
    seconds = [3_600.0, 90_000.0, 60.0, 30.0]
    pyreadstat.write_sav(
        pd.DataFrame({"t": seconds}), str(tmp_path / "t.sav"), variable_format={"t": "TIME8"}
    )
    spellings = (
        ne.read_table(tmp_path / "t.sav")["t"],
        pd.to_timedelta(seconds, "s"),
        ["1:00:00", "25:00:00", "0:01:00", "0:00:30"],
    )
    for values in spellings:
        assert Column(pd.Series(values)).numbers().tolist() == seconds


def test_a_workbook_with_a_low_table_and_a_far_cell(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        page = book.add_worksheet()
        page.write_column(300, 0, ["id", 1, 2, 3])
        other = book.add_worksheet("Other")
        other.write(0, 0, "note")
        other.write(1_000_000, 90, "x")
    assert ne.read_table(tmp_path / "b.xlsx", ids="id")["id"].tolist() == [1, 2, 3]
    with refused("stray cell at CM1000001"):
        ne.read_table(tmp_path / "b.xlsx", sheet="Other")


def test_a_failed_formula_in_an_old_workbook_is_an_error(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    page = book.add_sheet("data")
    for at, value in enumerate(["y", 1.5, 2.5, 3.5]):
        page.write(at, 0, value)
    page.row(4).set_cell_error(0, "#DIV/0!")
    book.save(tmp_path / "b.xls")
    with refused("row 4 .* has '#DIV/0!'"):
        Column(ne.read_table(tmp_path / "b.xls")["y"]).numbers()


@pytest.mark.parametrize(
    ("start", "name"),
    [
        ("*Vertices 2\n1 a\n", "Pajek"),
        ("<?xml version='1.0'?>\n<gexf>", "GEXF"),
        ("DL N=4\n", "UCINET"),
        ("graph [\n", "GML"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, start, name):
    (tmp_path / "ties").write_text(start)
    with refused(name):
        ne.read_table(tmp_path / "ties")


def test_a_record_survives_a_better_reading_of_its_file(tmp_path):
    """Earlier releases saw codes where an R file now gives labels and missing values."""
    columns = {"id": [1, 2, 3, 4], "said": [1, 2, 2, 1], "hours": [20, 55, 30, 40]}
    r.save(tmp_path / "u.rds", r.frame(4, **{name: r.vector(values) for name, values in columns.items()}))
    study = write_study(tmp_path, "u.rds", analysis={"assignment": "arms.csv", "outcomes": ["id"]})
    ne.load_study(study).assign(tmp_path / "arms.csv", seed=1)
    hours = r.labelled(columns["hours"], {55: "Refused"}, na_values=r.vector([55]))
    r.save(
        tmp_path / "u.rds",
        r.frame(4, id=r.vector(columns["id"]), said=r.labelled(columns["said"], ANSWERS), hours=hours),
    )
    assert "inputs_changed" not in codes(ne.load_study(study).analyze)[1]
