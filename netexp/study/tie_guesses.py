"""What a file of ties seems to be, as the keys of a [network] section."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.inputs.labels import match_ids
from netexp.inputs.ties import columns_with_zeros, stated_directions, without_r_prefix
from netexp.inputs.toml_text import toml_value
from netexp.inputs.units import Units
from netexp.study.adjacency_lists import adjacency_list
from netexp.study.guesses import columns_like
from netexp.study.networks import Ends, has_row_numbers, read_ties
from netexp.study.sources import Sources
from netexp.wording.counting import counted
from netexp.wording.messages import collecting, doubt

_DISTANCE = r"dist|(^|[_ .])(km|m|mi|miles|met(er|re)s)$"
_WEIGHT = r"weight|strength|^w$"
_NEIGHBOURS = 4  # on average, within the radius that is suggested


def guess_network(path: Path, section: dict[str, Any], units: Units, directed: bool | None) -> list[str]:
    """The lines after `path`. `section` has the reader's keys."""
    if ".graphml" in path.name.lower():
        return ['kind = "graphml"']
    section = section | {"path": path.name}
    sources = Sources(path)
    with collecting(repeat=False):
        if adjacency_list(section, sources, Ends(units, units).know) is not None:
            return [
                "# An adjacency list: each line has a unit and all that it names.",
                f"directed = {toml_value(directed is not False)}",
            ]
        table = read_ties(section, sources, Ends(units, units))[0]
    square = sources.table(section, header=True) if table.shape[1] >= len(table) - 1 else None
    if square is not None:
        square.columns = [square.columns[0], *without_r_prefix(square.columns[1:], units.ids)]
    if (
        square is not None
        and square.shape[1] == len(square) + 1 > 3
        and (match_ids(units.ids, square.columns[1:]) >= 0).mean() > 0.5
    ):
        return _adjacency(square, units)
    ends = _id_columns(table.iloc[:, int(has_row_numbers(table)) :], units, path)
    headed = isinstance(ends[0], str)
    friends = [
        name for name in ends[1:] if headed and re.sub("[0-9]+", "", name) == re.sub("[0-9]+", "", ends[1])
    ]
    keys = {"source": ends[0], "target": ends[1]} if headed else {}
    if len(friends) > 1:
        keys = {"kind": "wide", "source": ends[0], "targets": friends}
        directed = directed is not False
    source = pd.concat([table[ends[0]]] * max(len(friends), 1))
    target = (
        pd.concat([table[name].astype(object) for name in friends]) if len(friends) > 1 else table[ends[1]]
    )
    both = source.notna().to_numpy() & target.notna().to_numpy()
    first, second = (match_ids(units.ids, pd.Index(end[both])) for end in (source, target))
    lines = [f"{key} = {toml_value(value)}" for key, value in keys.items()] or [
        "# No header: the first two columns are source and target."
    ]
    others = table.drop(columns=ends[:2] + friends)
    distances = columns_like(others, _DISTANCE) if len(friends) < 2 else []
    if distances:
        lines += _distances(others[distances[0]], len(units))
    else:
        if directed is None and stated_directions(others) is not None:
            lines.append("# A column of the table says which ties are directed.")
        else:
            lines += _direction(first, second, len(units), directed)
        lines += [] if len(friends) > 1 else _weights(others)
        lines.append("# nobody = 99  # the code for an empty answer")
    return lines + _strangers(int(((first < 0) | (second < 0)).sum()), path)


def _id_columns(table: pd.DataFrame, units: Units, path: Path) -> list[Any]:
    candidates = [
        name
        for name in table.columns[~table.columns.duplicated(keep=False)]
        if name not in columns_like(table, f"{_DISTANCE}|{_WEIGHT}")
    ]
    ends = [
        name
        for name in candidates
        if table[name].notna().any()
        and (match_ids(units.ids, pd.Index(table[name].dropna().unique())) >= 0).mean() > 0.5
    ]
    if len(ends) < 2:
        raise NetexpError(
            f"{path} has no two columns of the units' ids. Check both tables, or name the id column with "
            "--id."
        )
    return ends if isinstance(ends[0], str) else list(table.columns[:2])


def _adjacency(square: pd.DataFrame, units: Units) -> list[str]:
    values = square.iloc[:, 1:].apply(pd.to_numeric, errors="coerce").fillna(0).to_numpy()
    weights = (
        []
        if np.isin(values, (0, 1)).all()
        else ["# weighted = true  # uses its values as weights; without it, each is one tie"]
    )
    strangers = match_ids(units.ids, square.columns[1:]) < 0
    return [
        'kind = "adjacency"  # row i marks who can affect i',
        *weights,
        *(['unknown_ids = "drop"  # it has ids that the units lack'] if strangers.any() else []),
    ]


def _distances(column: pd.Series, size: int) -> list[str]:
    ordered = np.sort(Column(column, "The distance").numbers())
    radius = float(f"{ordered[min(_NEIGHBOURS * size // 2, int(np.isfinite(ordered).sum()) - 1)]:.2g}")
    return [
        'kind = "distances"',
        f"distance = {toml_value(column.name)}",
        f"radius = {radius}  # a guess: set it to how far a treatment can reach",
    ]


def _direction(first: np.ndarray, second: np.ndarray, size: int, directed: bool | None) -> list[str]:
    if directed is None:  # a list that has some ties in both directions means them to have one
        inside = (first >= 0) & (second >= 0) & (first != second)
        forward, backward = (
            pd.Index(a[inside] * size + b[inside]) for a, b in ((first, second), (second, first))
        )
        directed = bool(backward.isin(forward).any())
    return [
        f"directed = {toml_value(directed)}  # if true, a source names its target, whose treatment then "
        "reaches the source"
    ]


def _weights(others: pd.DataFrame) -> list[str]:
    zeros = columns_with_zeros(others)
    weights = columns_like(others, _WEIGHT)
    if len(zeros) == 1:
        return [
            f"weight = {toml_value(zeros[0])}  # a row with zero here is no tie; false takes every row as one"
        ]
    return [
        f"# weight = {toml_value(name)}  # weights are used only if named"
        for name in dict.fromkeys(zeros + weights)
    ]


def _strangers(count: int, path: Path) -> list[str]:
    if not count:
        return []
    doubt(
        "unknown_ids",
        "{file} has {count:#tie} to ids that the units lack.",
        "The study file drops them; check that it should.",
        file=str(path),
        count=count,
    )
    return [f'unknown_ids = "drop"  # {counted(count, "tie")} to ids that the units lack']
