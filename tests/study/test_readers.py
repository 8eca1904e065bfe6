import gzip
import tomllib
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netexp as ne
from netexp.inputs.toml_text import toml_value
from netexp.runtime import limits
from tests.commands import DEMO
from tests.worlds import refused


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ne.read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "ids", [["007", "7"], ["1234567890123456789", "1234567890123456788"], ["NA", "nan"], ["1e3", "1000"]]
)
@pytest.mark.parametrize("named", [(), "id"])
def test_ids_stay_apart(read, ids, named):
    assert read(f"id,y\n{ids[0]},1\n{ids[1]},2\n", ids=named)["id"].astype(str).tolist() == ids


def test_a_village_named_na_is_a_village(read):
    units = read("id,village\n1,NA\n2,NA\n3,EU\n4,EU\n")
    arms = ne.Experiment(units, ne.designs.Complete({0: 1, 1: 1}, blocks="village"), id="id").assign(0)
    assert arms[1] != arms[2] and units["village"][0] == "NA"


def test_an_id_that_a_spreadsheet_rounded_is_refused():
    with refused("too long to be exact"):
        ne.Network.from_edges(pd.DataFrame({"source": [1234567890123456789.0], "target": [1.0]}))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("id;x\n1;1.234,5\n2;2,25\n", [1234.5, 2.25]),
        ('id,x\n1,"1,234.5"\n2,2.25\n', [1234.5, 2.25]),
        ("id,x\n1,\u22123\n2,1e-3\n", [-3, 0.001]),
    ],
)
def test_spellings_of_numbers(read, text, values):
    assert read(text)["x"].tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;x\n1;1.234\n2;5\n", "decimals or for thousands"),
        ("id,x\n1,2\n2,3,4\n3,4\n", "line 3, has 3 cells"),
        ('id,x\n1,"a\n2,b\n3,c\n', "quotation mark"),
        ("id,x\n", "no rows"),
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not text|Cannot read"),
        (gzip.compress(b"id,x\n1,2\n" * 99, mtime=0)[:-9], "damaged gzip"),
        (b"PK\x03\x04broken", "as a spreadsheet"),
        (b"PAR1broken", "as Parquet"),
    ],
)
def test_a_doubtful_or_damaged_file_says_why(read, content, message):
    with refused(message):
        read(content)


def test_the_size_limit_is_on_the_unpacked_file(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with refused("once unpacked"):
        read(gzip.compress(b"id\n" + b"1\n" * 2**20))


PIECES = [*',;\t "\n\r#.-e0179', "id", "NA", "\0", "é", "1,5", "sep=", "\ufeff"]
STARTS = [b"", b"\xff\xfe", b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"<stata_dta>", b"\xd0\xcf\x11\xe0"]


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
    | st.tuples(st.sampled_from(STARTS), st.binary(max_size=60)).map(b"".join),
    st.sampled_from([(), "id"]),
    st.sampled_from([None, True, False]),
)
def test_any_file_gives_a_table_or_an_error(read, content, ids, header):
    with suppress(ne.NetexpError):
        assert len(read(content, ids=ids, header=header)) > 0


@given(
    st.lists(st.floats(-1e12, 1e12).map(lambda x: round(x, 5)), min_size=1, max_size=8),
    st.sampled_from([",.", ";,", "\t."]),
)
def test_numbers_come_back_as_written(read, values, marks):
    text = pd.DataFrame({"id": range(len(values)), "x": values}).to_csv(
        index=False, sep=marks[0], decimal=marks[1]
    )
    assert read(text, ids="id", decimal=marks[1])["x"].astype(float).tolist() == values


def leaves(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))


STORED = DEMO.parents[2] / "tests" / "study" / "stored" / "version_1"
ODD = [0, -1, 2.5, True, "", "id", "x", [], [[]], ["x", 1], [["a"]], {}, {"kind": 1}, {"x": [1]}]


@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.sampled_from(list(leaves(tomllib.loads((STORED / "study.toml").read_text())))), st.sampled_from(ODD)
)
def test_any_value_in_a_study_file_gives_a_result_or_an_error(tmp_path_factory, path, value):
    table = sections = tomllib.loads((STORED / "study.toml").read_text())
    for section, key in (
        ("units", "path"),
        ("network", "path"),
        ("analysis", "assignment"),
        ("analysis", "data"),
    ):
        sections[section][key] = str(STORED / sections[section][key])
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    study = tmp_path_factory.getbasetemp() / "odd.toml"
    study.write_text("\n".join(f"{key} = {toml_value(item)}" for key, item in sections.items()))
    commands = {"simulation": ["simulate"], "test": ["test"], "tune": ["tune"]}.get(
        path[0], ["compare", "analyze"]
    )
    for command in commands:
        with suppress(ne.NetexpError):
            assert repr(getattr(ne.load_study(study), command)())
