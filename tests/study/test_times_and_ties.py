"""Times and networks, as people save them."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from tests.studies import codes, write_study
from tests.worlds import refused, row, warned


def edges(network):
    return sorted(network.to_networkx().edges())


@pytest.mark.parametrize(
    "times",
    [
        ["2024-11-03 01:30:00-04:00", "2024-11-03T01:15-0500", "2024-11-03 07:00Z"],
        ["2024-11-03 01:30 EDT", "2024-11-03 01:15 EST", "2024-11-03 09:00 GMT+2"],
        ["2023-12", "2024-01", "2024-02"],
        ["Dec 2023", "Jan 2024", "Feb 2024"],
        ["2023-W52", "2024-W01", "2024w2"],
        ["2023Q4", "2024Q1", "2024Q2"],
    ],
)
def test_times_are_ordered_by_the_instant_that_they_name(times):
    assert edges(ne.Network.from_periods(pd.Series(times)[::-1], 1)) == [(1, 0), (2, 1)]


def switchback(hours, carryover=2):
    return ne.Experiment(hours, designs.Switchback("start", carryover), exposures.Threshold(1.0), id="id")


HOURS = pd.DataFrame(
    {"id": range(60), "start": pd.date_range("2024-01-01", periods=60, freq="h"), "y": np.sin(range(60))}
)


def test_a_switchback_goes_by_time():
    whole = switchback(HOURS)
    hours = HOURS.assign(arm=whole.assign(1).to_numpy())
    assert switchback(HOURS, "90 min").assign(1).equals(whole.assign(1))
    with warned("2 periods come within the carryover"):
        gappy = switchback(hours[hours["id"] != 27])
    pd.testing.assert_frame_equal(gappy.probabilities(), whole.probabilities().drop([27, 28, 29]))
    assert row(gappy.estimate("y", "arm", ("treated", "control"))).n == 55


def test_a_switchback_that_was_drawn_by_row_is_still_analyzed():
    hours = HOURS[HOURS["id"] != 7]
    by_row = switchback(hours.assign(start=range(59)))
    arms = by_row.assign(1)
    result = switchback(hours).estimate("y", arms, ("treated", "control"))
    assert result.tidy().equals(by_row.estimate("y", arms, ("treated", "control")).tidy())
    assert "drawn_by_row" in [message.code for message in result.warnings]


@pytest.mark.parametrize("cell", ["{} 36.82 1650.0 4.8", "{}, 36.82", "POINT (36.82 {})"])
def test_a_geopoint_in_one_cell(cell):
    points = pd.DataFrame({"gps": [cell.format(latitude) for latitude in (-1.28, -1.275, -1.26)]})
    assert edges(ne.Network.from_coordinates(points, 0.6, "haversine")) == [(0, 1)]
    with warned("radius of 0.6 is in degrees"):
        ne.Network.from_coordinates(points, 0.6)


def test_a_radius_sees_distances_as_they_were_typed():
    pairs = pd.DataFrame({"a": [1, 1, 1], "b": [2, 3, 4], "km": np.float32([0.3, 0.31, np.inf])})
    assert edges(ne.Network.from_distances(pairs, "a", "b", "km", 0.3)) == [(1, 2)]


def test_repeated_rows_can_be_summed():
    orders = {"source": ["b"] * 3, "target": ["s", "s", "t"], "amount": [8, 12, 5]}
    graph = ne.Network.from_edges(orders, directed=True, weight="amount", repeats="sum").to_networkx()
    assert dict(graph["b"]) == {"s": {"weight": 20}, "t": {"weight": 5}}
    with refused('repeats="sum"'):
        ne.Network.from_edges(orders, directed=True, weight="amount")


@pytest.mark.parametrize(
    ("text", "keys", "ties"),
    [
        ("101 102 103\n102 103\n103\n", {"directed": True}, [(101, 102), (101, 103), (102, 103)]),
        (
            "Source,Target,Type\n101,102,Directed\n102,103,Undirected\n",
            {},
            [(101, 102), (102, 103), (103, 102)],
        ),
        (
            '"",X101,X102,X103\n101,0,1,0\n102,0,0,0\n103,1,0,0\n',
            {"kind": "adjacency"},
            [(101, 102), (103, 101)],
        ),
    ],
)
def test_files_of_ties(tmp_path, text, keys, ties):
    (tmp_path / "units.csv").write_text("id\n101\n102\n103\n")
    (tmp_path / "ties.txt").write_text(text)
    network = ne.load_study(write_study(tmp_path, network={"path": "ties.txt"} | keys)).network
    assert [(int(a), int(b)) for a, b in edges(network)] == ties


@pytest.mark.parametrize("text", ["b,s1,s2\nb1,1,0\nb2,1,1\nb3,0,1\n", "s,b1,b2,b3\ns1,1,1,0\ns2,0,1,1\n"])
def test_a_table_of_buyers_by_sellers(tmp_path, text):
    for name, content in {"units.csv": "id\ns1\ns2\n", "b.csv": "id\nb1\nb2\nb3\n", "m.csv": text}.items():
        (tmp_path / name).write_text(content)
    study = write_study(
        tmp_path, outcome_units={"path": "b.csv", "id": "id"}, network={"kind": "adjacency", "path": "m.csv"}
    )
    found, said = codes(lambda: ne.load_study(study))
    assert edges(found.network) == [("b1", "s1"), ("b2", "s1"), ("b2", "s2"), ("b3", "s2")] and not said
