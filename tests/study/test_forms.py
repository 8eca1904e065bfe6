"""The demo's files, saved as people save them, give the clean result."""

import gzip
import io

import networkx
import pandas as pd
import pytest

import netexp as ne
from tests.commands import DEMO, edit
from tests.worlds import refused, warned

UNITS, TIES = pd.read_csv(DEMO / "households.csv"), pd.read_csv(DEMO / "ties.csv")
EDGES = 'source = "id"\ntarget = "friend_id"\n'


def numbers(study):
    return ne.load_study(study).analyze().tidy()[["estimate", "std_error", "n"]].to_numpy()


@pytest.fixture(scope="module")
def clean():
    return pytest.approx(numbers(DEMO / "study.toml"), rel=1e-9)


def csv(table, **options):
    return table.to_csv(index=False, **{"lineterminator": "\n"} | options)


def binary(write):
    def saved(table):
        write(table, buffer := io.BytesIO())
        return buffer.getvalue()

    return saved


def with_notes_sheet(table, buffer):
    with pd.ExcelWriter(buffer) as book:
        pd.DataFrame({"notes": ["collected in May"]}).to_excel(book, sheet_name="about", index=False)
        table.to_excel(book, sheet_name="data", index=False, startrow=3, startcol=1)


def accented(table):
    return table.assign(note="Côte d'Ivoire, très éloigné")


def shouting(table):
    table = table.rename(columns=lambda name: f" {name.upper()} ")
    return table.replace({"info": " Info", "control": "CONTROL "})


FORMS = {
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(accented(t), sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: csv(t).encode("utf-16-be"),
    "cp1252": lambda t: csv(accented(t)).encode("cp1252"),
    "shift-jis": lambda t: csv(t.assign(note="東京都の小さな村です")).encode("shift_jis"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "sep hint": lambda t: "sep=;\n" + csv(t, sep=";"),
    "crlf": lambda t: csv(t, lineterminator="\r\n"),
    "cr": lambda t: csv(t, lineterminator="\r"),
    "tabs": lambda t: csv(t, sep="\t"),
    "aligned with spaces": lambda t: t.to_string(index=False),
    "title": lambda t: "Savings study, wave 1\n\n" + csv(t),
    "comments": lambda t: "# made, with care\n" + csv(t) + "# end\n",
    "empty rows": lambda t: csv(t).replace("\n1002", "\n\n" + "," * (t.shape[1] - 1) + "\n1002") + "\n\n",
    "trailing delimiters": lambda t: csv(t).replace("\n", ",\n"),
    "all quoted": lambda t: csv(t, quoting=1),
    "spaces and case": lambda t: csv(shouting(t)),
    "spaces after commas": lambda t: csv(t).replace(",", ", "),
    "yes and no": lambda t: csv(
        t.replace({name: {0: "no", 1: "Yes"} for name in ("literate", "opened_account")})
    ),
    "float ids": lambda t: csv(t.astype({"id": float})),
    "row numbers": lambda t: t.to_csv(),
    "shuffled": lambda t: csv(t.sample(frac=1, random_state=0).iloc[:, ::-1]),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "excel": binary(with_notes_sheet),
    "stata": binary(lambda t, to: t.astype({"id": float}).to_stata(to, write_index=False, version=118)),
    "parquet": binary(lambda t, to: t.set_index("id").to_parquet(to)),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("name", "table"), [("households.csv", UNITS), ("ties.csv", TIES)], ids=["units", "ties"]
)
def test_a_table_in_any_form(study, clean, form, name, table):
    saved = FORMS[form](table)
    (study.parent / name).write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert numbers(study) == clean


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_study_file_from_windows(study, clean, encoding):
    study.write_bytes(("# Étude\n" + study.read_text()).replace("\n", "\r\n").encode(encoding))
    assert numbers(study) == clean


def test_an_edge_list_without_a_header(study, clean):
    (study.parent / "ties.csv").write_text(
        "# FromNodeId\tToNodeId\n% more\n" + csv(TIES, sep=" ", header=False)
    )
    with refused("no header"):
        numbers(study)
    edit(study, EDGES, "")
    assert numbers(study) == clean


def test_wide_survey_columns(study, clean):
    slots = TIES.assign(slot=TIES.groupby("id").cumcount()).pivot(
        index="id", columns="slot", values="friend_id"
    )
    slots.fillna({3: 99}).add_prefix("friend").to_csv(study.parent / "ties.csv", na_rep="NA")
    edit(
        study, 'target = "friend_id"', 'kind = "wide"\ntargets = ["friend0", "friend1", "friend2", "friend3"]'
    )
    with refused("unknown ids, which the table of units lacks: '?99"):
        numbers(study)
    edit(study, 'kind = "wide"', 'kind = "wide"\nnobody = 99')
    assert numbers(study) == clean


@pytest.mark.parametrize("kind", ["graphml", "adjacency"])
def test_a_whole_graph(study, clean, kind):
    graph = networkx.from_pandas_edgelist(TIES, "id", "friend_id", create_using=networkx.DiGraph)
    if kind == "graphml":
        networkx.write_graphml(graph, study.parent / "ties.csv")
    else:
        networkx.to_pandas_adjacency(graph, dtype=int).iloc[:, ::-1].to_csv(study.parent / "ties.csv")
    edit(study, EDGES + "directed = true", f'kind = "{kind}"')
    assert numbers(study) == clean


@pytest.mark.parametrize("word", ["", "NA", "n/a", ".", "NULL", "#N/A", "nan"])
def test_spellings_of_a_missing_outcome(study, word):
    units = UNITS.assign(savings=UNITS["savings"].mask(UNITS.index == 4))
    (study.parent / "households.csv").write_text(csv(units, na_rep=word))
    with refused("'savings' is missing for 1 unit: 1005"):
        numbers(study)


@pytest.mark.parametrize("column", ["savings", "age"])
def test_a_stray_word_is_never_a_category(study, column):
    units = UNITS.astype({column: object})
    units.loc[4, column] = "refused"
    (study.parent / "households.csv").write_text(csv(units))
    with refused(r"row 5 \(id 1005\) has 'refused'"):
        numbers(study)


def test_a_guessed_code_page_is_reported(study):
    (study.parent / "households.csv").write_bytes(FORMS["cp1252"](UNITS))
    with warned("read as cp1252.*Côte"):
        ne.load_study(study)
