"""A first study file, guessed from the user's tables. Every guess is stated in a comment."""

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError, counted, warn
from netexp.files.readers import read_table
from netexp.inputs.labels import find_label, label_texts, match_ids
from netexp.inputs.toml_text import toml_value
from netexp.inputs.units import Units
from netexp.study.networks import read_edges
from netexp.study.sections import FORMAT_VERSION
from netexp.study.sources import Sources

_ID = r"(^|[_ .])id$|^id[_ .]|id$"
_ARM = r"^(arm|treat|treated|treatment|assignment|assigned|z)$"
_GROUP = r"village|block|strat|school|class|cluster|site|region|district|county|clinic|branch|team|group"
_OUTCOME = r"^y$|outcome|endline|take.?up|adopt"


def scaffold(
    units_path: Path, edges_path: Path | None, output: Path, id: str | None, directed: bool | None
) -> str:
    def relative(path: Path) -> str:
        return Path(os.path.relpath(path.resolve(), output.resolve().parent)).as_posix()

    id = id or _guess_id(read_table(units_path), units_path)
    units = Units(read_table(units_path, ids=[id]), id)
    table = units.frame
    arm = next(
        (name for name in _named(table, _ARM) if table[name].nunique() == 2 and table[name].notna().all()),
        None,
    )
    control, treated = _control_first(table[arm]) if arm else ("control", "treated")
    group = next(
        (
            name
            for name in _named(table, _GROUP)
            if table[name].notna().all() and 2 <= table[name].nunique() <= len(table) / 2
        ),
        None,
    )
    outcomes = [name for name in _named(table, _OUTCOME) if name != arm]
    numeric = [
        str(name)
        for name in table.select_dtypes(["number", "bool"])
        if name not in (id, arm, group, *outcomes)
    ]
    arms = (
        f"arms = {toml_value({control: 0.7, treated: 0.3} if edges_path else {control: 0.5, treated: 0.5})}"
    )
    contrasts = [["direct", "none"], ["spillover", "none"]] if edges_path else [[treated, control]]
    lines = [
        "# A first study file. Check each guess, then run: netexp compare " + _one_line(output.name),
        f"version = {FORMAT_VERSION}",
        "",
        "# Each contrast is one level minus another.",
        f"contrasts = {toml_value(contrasts)}",
        "",
        "[units]  # a row for every randomized unit",
        f"path = {toml_value(relative(units_path))}",
        f"id = {toml_value(id)}",
        '# population = "eligible"  # a yes/no column: whose average effect is wanted',
    ]
    if edges_path is not None:
        lines += [
            "",
            "[network]",
            f"path = {toml_value(relative(edges_path))}",
            *_network(edges_path, units, directed),
        ]
        lines += [
            "",
            "[exposure]  # levels: none, direct, spillover, both. Other kinds: threshold, rules, two_hop",
        ]
        lines += ['kind = "any_neighbor"', f"treated = {toml_value(treated)}"]
    lines += ["", "[designs.bernoulli]  # a coin for each unit", 'kind = "bernoulli"', arms]
    lines += ["", "[designs.complete]  # fixed numbers in each arm", 'kind = "complete"', arms]
    if group is not None:
        lines += [
            "",
            "[designs.blocked]  # fixed numbers within each block",
            'kind = "complete"',
            arms,
            f"blocks = {toml_value(group)}",
        ]
    lines += [
        "",
        "[power]  # for an outcome with this spread; or give baseline, a column like the outcome",
        "sd = 1.0",
        "effect = 0.2",
        "",
        "# To field it: netexp assign STUDY --design NAME --seed N --output assignment.csv",
        "[analysis]",
        '# design = "complete"  # the fielded one; the record of netexp assign names it for you',
        f"assignment = {toml_value(arm or 'assignment.csv')}  # a column, or the file from netexp assign",
        f"outcomes = {toml_value(outcomes or ['outcome'])}  # columns of the units, or of data",
        '# data = "endline.csv"  # outcomes in a table of their own, joined by id',
        f"# covariates = {toml_value(numeric[:8])}  # only what was measured before treatment",
        '# missing = "drop"  # leaves units without an outcome out of the estimand',
    ]
    return "\n".join(lines) + "\n"


def _one_line(text: str) -> str:
    return toml_value(text)[1:-1]


def _named(table: pd.DataFrame, pattern: str) -> list[Any]:
    single = table.columns[~table.columns.duplicated(keep=False)]
    return [name for name in single if re.search(pattern, str(name), re.IGNORECASE)]


def _guess_id(table: pd.DataFrame, path: Path) -> str:
    for name in [*_named(table, "^id$"), *_named(table, _ID), *_named(table, "")]:
        values = table[name]
        if (
            isinstance(name, str)
            and values.notna().all()
            and values.is_unique
            and (values.dtype.kind != "f" or (values % 1 == 0).all())
        ):
            return name
    raise NetexpError(
        f"No named column of {path} has a different value for every unit. Add one, or name it with --id."
    )


def _control_first(arms: pd.Series) -> list[str]:
    values = sorted(label_texts(arms).unique())
    control = next(
        (
            at
            for at in (find_label(name, values) for name in (0, "control", "untreated", "none"))
            if at is not None
        ),
        0,
    )
    return [values[control], values[1 - control]]


def _network(path: Path, units: Units, directed: bool | None) -> list[str]:
    if ".graphml" in path.name.lower():
        return ['kind = "graphml"']
    table = read_table(path)
    if table.shape[1] == len(table) + 1 > 3 and (match_ids(units.ids, table.columns[1:]) >= 0).all():
        return ['kind = "adjacency"  # row i marks who can affect i']
    known = {
        name: (match_ids(units.ids, pd.Index(table[name].dropna().unique())) >= 0).mean()
        for name in _named(table, "")
        if table[name].nunique() > 0
        and (table[name].dtype.kind != "f" or (table[name].dropna() % 1 == 0).all())
    }
    ends = [name for name, share in known.items() if share > 0.5]
    if len(ends) < 2:
        raise NetexpError(
            f"{path} has no two columns of the units' ids. Check both tables, or name the id column with "
            "--id."
        )
    stems = [
        name for name in ends[1:] if re.sub(r"[0-9]+", "", str(name)) == re.sub(r"[0-9]+", "", str(ends[1]))
    ]
    headed = isinstance(ends[0], str) and (match_ids(units.ids, pd.Index(ends[:2])) < 0).all()
    if headed and len(stems) > 1:
        keys = {"kind": "wide", "source": ends[0], "targets": stems}
        source, target = (
            pd.concat([table[ends[0]]] * len(stems)),
            pd.concat([table[name].astype(object) for name in stems]),
        )
        directed = directed is not False
    else:
        keys = {"source": ends[0], "target": ends[1]} if headed else {}
        source, target = read_edges({"path": path.name, **keys}, Sources(path), units)
    both = source.notna().to_numpy() & target.notna().to_numpy()
    first, second = (match_ids(units.ids, pd.Index(end[both])) for end in (source, target))
    inside = (first >= 0) & (second >= 0) & (first != second)
    if directed is None:  # a list that has some ties in both directions means them to have one
        forward, backward = (
            pd.Index(a[inside] * len(units) + b[inside]) for a, b in ((first, second), (second, first))
        )
        directed = bool(backward.isin(forward).any())
    lines = [f"{key} = {toml_value(value)}" for key, value in keys.items()] or [
        "# No header: the first two columns are source and target."
    ]
    lines.append(
        f"directed = {toml_value(directed)}  # if true, a source names its target, whose treatment then "
        "reaches the source"
    )
    strangers = int(((first < 0) | (second < 0)).sum())
    if strangers:
        warn(
            f"{path} has {counted(strangers, 'tie')} to ids that the units lack. The study file drops them; "
            "check that it should."
        )
        lines.append(f'unknown_ids = "drop"  # {counted(strangers, "tie")} to ids that the units lack')
    return [*lines, "# nobody = 99  # the code for an empty answer"]
