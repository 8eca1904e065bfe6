"""Random tables come back as they were written, and damaged files give a table or a clear error."""

import csv
from contextlib import suppress

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import netexp as ne
from netexp.inputs.labels import label_texts

IDS = st.one_of(
    st.lists(st.integers(1, 10**9), min_size=3, max_size=12, unique=True),
    st.lists(st.from_regex(r"[1-9]\.[1-9]0?", fullmatch=True), min_size=3, max_size=12, unique=True),
    st.lists(
        st.from_regex(r"0[0-9]{1,3}|[1-9][0-9]{18}|[hé][a-c ,;\"]{0,3}[0-9]", fullmatch=True),
        min_size=3,
        max_size=12,
        unique=True,
    ),
)
VALUES = st.integers(-(10**7), 10**7).map(lambda whole: whole / 1000)


def text(delimiter, decimal=".", **options):
    return lambda table, path: table.to_csv(path, sep=delimiter, decimal=decimal, index=False, **options)


WRITERS = {
    "comma.csv": text(","),
    "semicolon.csv": text(";", ",", encoding="utf-8-sig", lineterminator="\r\n"),
    "tab.txt": text("\t", encoding="utf-16"),
    "pipe.csv.gz": text("|", quoting=csv.QUOTE_ALL),
    "book.xlsx": lambda table, path: table.to_excel(path, index=False),
    "stata.dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "spss.sav": pyreadstat.write_sav,
    "r.rds": lambda table, path: rdata.write_rds(
        path, table if table["id"].dtype.kind == "i" else table.astype({"id": object})
    ),
    "arrow.parquet": lambda table, path: table.to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=20)
@given(IDS, st.data())
def test_a_table_comes_back_as_written(tmp_path_factory, name, ids, data):
    values = data.draw(st.lists(VALUES | st.just(np.nan), min_size=len(ids), max_size=len(ids)))
    table, path = (
        pd.DataFrame({"id": ids, "y": [0.5, *values[1:]], "n": range(len(ids))}),
        tmp_path_factory.getbasetemp() / name,
    )
    WRITERS[name](table, path)
    found = ne.read_table(path, ids="id")
    assert label_texts(found["id"]).tolist() == list(map(str, ids))
    np.testing.assert_array_equal(found[["y", "n"]].to_numpy(float), table[["y", "n"]].to_numpy(float))


WHOLE = b'Survey\n\nid;name;y;day\n1;"a;\nb";1,5;01/02/2020\n2;c;.a;13/02/2020\n3;d;2;\nTotal;;3,5;\n'
DAMAGE = st.sampled_from(
    [b"", b'"', b"\n", b"\r", b";", b",", b"\0", b"\xff", b"\t", b"#", b" ", b"{'w': 1}", b"9" * 400]
)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, len(WHOLE)), st.integers(0, 9), DAMAGE), max_size=5),
    st.sampled_from([None, True]),
)
def test_damaged_text_gives_a_table_or_an_error(tmp_path_factory, cuts, day_first):
    content, path = WHOLE, tmp_path_factory.getbasetemp() / "damaged.csv"
    for at, length, filler in cuts:
        content = content[:at] + filler + content[at + length :]
    path.write_bytes(content)
    with suppress(ne.NetexpError):
        assert len(ne.read_table(path, day_first=day_first))


@pytest.mark.parametrize("name", list(WRITERS)[3:])
def test_a_truncated_file_is_an_error(tmp_path, name):
    WRITERS[name](pd.DataFrame({"id": range(500), "y": np.sin(range(500))}), tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-900])
    with pytest.raises(ne.NetexpError):
        ne.read_table(tmp_path / name)
