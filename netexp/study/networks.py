"""The [network] section."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netexp.designs import Switchback
from netexp.distributed.reading import lazy_table
from netexp.errors import NetexpError
from netexp.files.decoding import read_bytes, reading
from netexp.files.parquet_folders import is_parquet_folder, parquet_parts
from netexp.files.readers import READER_OPTIONS
from netexp.inputs.checks import as_list, check_choice
from netexp.inputs.column import Column
from netexp.inputs.labels import label_text, label_texts, match_ids
from netexp.inputs.tables import MISSING_WORDS, column_name, folded_name, has_column, has_plain_cells
from netexp.inputs.ties import stated_directions, warn_of_ignored_weights, without_r_prefix
from netexp.inputs.units import Units
from netexp.inputs.uses import record_tie_column
from netexp.network import Network
from netexp.runtime.workers import active_client
from netexp.study.adjacency_lists import adjacency_list
from netexp.study.sections import check_keys, picked
from netexp.study.sources import Sources, reader_of
from netexp.wording.counting import counted, show
from netexp.wording.messages import collecting, doubt, note, say

Section = Mapping[str, Any]


NEEDS_NO_IDS = "groups", "coordinates", "periods"  # kinds whose ties come from the units' own columns
_ROW_NUMBERS = re.compile(
    r"column 1|unnamed: 0|x|\.\.\.1|index|rows?([_ .]?(names?|numbers?))?", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Ends:
    """The units at which ties start, which are the measured ones, and those at which they end."""

    measured: Units
    randomized: Units

    @property
    def are_apart(self) -> bool:
        return self.measured is not self.randomized

    @property
    def have_hashed_ids(self) -> bool:
        """Whether some id looks like the start of a comment."""
        ids = (units.ids for units in (self.measured, self.randomized))
        return any(one.dtype.kind == "O" and one.astype(str).str.startswith("#").any() for one in ids)

    def know(self, values: Any) -> np.ndarray:
        """Marks the values that are ids."""
        values, known = pd.Index(values), np.zeros(len(values), dtype=bool)
        for units in (self.measured, self.randomized)[: 1 + self.are_apart]:
            # Words are no numbers, and that is known without spelling out every id.
            may_be_words = units.ids.dtype.kind in "iu" and values.dtype.kind not in "iu"
            if not may_be_words or label_texts(values).str.contains("[0-9]").any():
                known |= match_ids(units.ids, values) >= 0
        return known


def read_network(section: Section, sources: Sources, randomized: Units, measured: Units) -> Network:
    kind = section.get("kind", "graphml" if ".graphml" in str(section.get("path")).lower() else "edges")
    check_choice("kind", kind, list(_KINDS))
    build, required, optional = _KINDS[kind]
    check_keys(
        f"[network] of the kind {kind}", section, ("kind", *required, *optional, "unknown_ids"), required
    )
    with collecting(repeat=False) as raised:
        network = build(section, sources, Ends(measured, randomized))
    for message in raised:
        if (
            measured is randomized or message.code != "self_ties"
        ):  # between two tables, equal ids are different units
            say(message)
    return network


def _number_columns(section: Section) -> list[str]:
    return [folded_name(section[key]) for key in ("weight", "distance") if key in section]


def _tie_reader(section: Section, ends: Ends) -> Callable[..., pd.DataFrame]:
    numbers = _number_columns(section)

    def is_label(name: Any) -> bool:
        return folded_name(name) not in numbers

    return partial(
        replace(reader_of(section), missing_codes=()).read, is_label=is_label, hashed_ids=ends.have_hashed_ids
    )


def read_ties(section: Section, sources: Sources, ends: Ends) -> tuple[pd.DataFrame, Any, Any]:
    """The table, and its columns of sources and targets: those named, or else the first two after any
    row numbers.
    """
    if ("source" in section) != ("target" in section):
        raise NetexpError("Give both source and target, or neither to take the first two columns.")
    path = sources.path(section["path"])
    read = partial(_tie_reader(section, ends), path)
    if "source" in section:
        names = [section["source"], section["target"]]
        table = read(names)
        if not any(has_column(table, name) for name in names) and ends.know(table.columns).any():
            raise NetexpError(
                f"{section['path']} has no header: it starts with ids. Leave source and target out."
            )
        return table, column_name(table, names[0], "source"), column_name(table, names[1], "target")
    with collecting(repeat=False) as raised:
        table = read()
    if isinstance(table.columns[0], str) and ends.know(table.columns[:2].unique()).any():
        table = read(header=False)  # what looked like a header is a tie
    else:
        for message in raised:
            say(message)
    if table.shape[1] < 2:
        raise NetexpError(f"{section['path']} has one column, but a tie needs two ids. State its delimiter.")
    table = table.iloc[:, 1:] if has_row_numbers(table) else table
    _warn_of_further_ids(table, _number_columns(section), ends)
    return table, table.columns[0], table.columns[1]


def has_row_numbers(table: pd.DataFrame) -> bool:
    """Whether the first column is the row numbers that R and pandas write."""
    first = table.iloc[:, 0]
    return (
        table.shape[1] > 2
        and bool(_ROW_NUMBERS.fullmatch(str(first.name)))
        and first.dtype.kind in "iu"
        and first.is_unique
    )


def _is_nobody(targets: pd.Series, section: Section, units: Units, blank_too: bool) -> np.ndarray:
    """The stated codes, and the words for a missing value unless some unit has one as its id."""
    missing = section.get("missing_codes", [])
    missing = missing.get(targets.name, []) if isinstance(missing, dict) else missing
    codes = [label_text(code) for code in (*as_list(section.get("nobody", [])), *as_list(missing))]
    taken = match_ids(units.ids, pd.Index(codes, dtype=object)) >= 0 if codes else np.zeros(0, dtype=bool)
    if taken.any():
        raise NetexpError(
            f"nobody is {show(codes[taken.argmax()])}, which is also a unit's id. Recode one of them."
        )
    if targets.dtype.kind in "iu" and not targets.hasnans:
        return targets.isin([int(code) for code in codes if re.fullmatch("-?[0-9]{1,18}", code)]).to_numpy()
    texts = label_texts(targets)
    words = texts[targets.notna().to_numpy()].unique()
    words = words[words.str.casefold().isin(MISSING_WORDS)]
    blank = targets.isna().to_numpy() | texts.isin(words[match_ids(units.ids, words) < 0])
    if blank.any() and not blank_too:
        note("empty_ids", "Dropped {count:#tie} with an empty id.", count=int(blank.sum()))
    return texts.isin(codes) | blank


def _named_ties(section: Section, sources: Sources, ends: Ends) -> tuple[pd.DataFrame, Any, Any]:
    table, source, target = read_ties(section, sources, ends)
    record_tie_column(table[source], "source of ties", "id")
    record_tie_column(table[target], "target of ties", "id")
    for role in ("weight", "distance"):
        if isinstance(section.get(role), str) and has_column(table, section[role]):
            record_tie_column(table[column_name(table, section[role], role)], role, "number")
    nobody = _is_nobody(table[target], section, ends.randomized, blank_too=False)
    return table[~nobody] if nobody.any() else table, source, target


def _read_on_workers(section: Section, sources: Sources, ends: Ends) -> Network | None:
    """A folder of Parquet files, each read by a worker just as this process reads the first. None where it
    must be read whole.
    """
    path = sources.path(section["path"])
    if (
        active_client() is None
        or not is_parquet_folder(path)
        or section.keys() & {"nobody", "repeats", "missing_codes"}
    ):
        return None
    parts = [part.absolute() for part in parquet_parts(path)]
    if any(part.parent != path.absolute() for part in parts):  # the folders' names are columns too
        return None
    first = {**section, "path": str(parts[0])}
    if adjacency_list(first, sources, ends.know) is not None:
        return None
    table, source, target = _named_ties(first, sources, ends)
    if "directed" not in section and stated_directions(table.drop(columns=[source, target])) is not None:
        return None
    lazy = lazy_table(partial(_tie_reader(section, ends), ids=[source, target]), parts, table)
    return Network.from_edges(
        lazy, source, target, section.get("directed", ends.are_apart), section.get("weight")
    )


def _edges(section: Section, sources: Sources, ends: Ends) -> Network:
    lazy = _read_on_workers(section, sources, ends)
    if lazy is not None:
        return lazy
    table = adjacency_list(section, sources, ends.know)
    source = "source"
    target = "target"
    if table is None:
        table, source, target = _named_ties(section, sources, ends)
    directed = section.get("directed", ends.are_apart)
    stated = None if "directed" in section else stated_directions(table.drop(columns=[source, target]))
    if stated is not None and stated.any():
        directed = True
        mirrored = table[~stated].rename(columns={source: target, target: source})
        table = pd.concat([table, mirrored], ignore_index=True)
    return Network.from_edges(
        table, source, target, directed, section.get("weight"), repeats=section.get("repeats", "drop")
    )


def _distances(section: Section, sources: Sources, ends: Ends) -> Network:
    return Network.from_distances(
        *_named_ties(section, sources, ends), section["distance"], section["radius"]
    )


def _wide(section: Section, sources: Sources, ends: Ends) -> Network:
    names = as_list(section["targets"])
    units = ends.measured
    if not names or ("path" in section and "source" not in section):
        raise NetexpError(
            "A wide network needs targets, the columns of friends, and with a path also source."
        )
    table = sources.table(section, ids=[section["source"], *names]) if "path" in section else units.frame
    source = (
        table[column_name(table, section["source"], "source")]
        if "source" in section
        else units.ids.to_series()
    )
    for name in names:
        record_tie_column(table[column_name(table, name, "targets")], "target of ties", "id")
    target = pd.concat(
        [table[column_name(table, name, "targets")].astype(object) for name in names], ignore_index=True
    )
    ties = pd.DataFrame({"source": pd.concat([source] * len(names), ignore_index=True), "target": target})
    return Network.from_edges(
        ties[~_is_nobody(target, section, ends.randomized, blank_too=True)],
        directed=section.get("directed", True),
    )


def _adjacency(section: Section, sources: Sources, ends: Ends) -> Network:
    first = sources.table(section, header=True)
    table = (
        sources.table(section, header=True, ids=list(first.columns[:1]))
        if first.iloc[:, 0].dtype.kind == "f"
        else first
    )
    if ends.are_apart:
        return _between_tables(table, section, ends)
    if table.shape[1] != len(table) + 1:
        raise NetexpError(
            f"{section['path']} has {counted(len(table), 'row')} and {counted(table.shape[1], 'column')}. "
            "An adjacency table needs the ids in its header and in its first column."
        )
    matrix = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0]), axis=0)
    return Network.from_adjacency(
        matrix.astype(object).where(matrix.notna(), 0).infer_objects(),
        weighted=section.get("weighted", False),
    )


def _between_tables(table: pd.DataFrame, section: Section, ends: Ends) -> Network:
    """A table of outcome units by randomized units, or the other way round."""
    rows = pd.Index(table.iloc[:, 0])
    header = without_r_prefix(table.columns[1:], ends.measured.ids.append(ends.randomized.ids).unique())
    cells = np.column_stack(
        [Column(column, f"The column {show(name)}").numbers() for name, column in table.iloc[:, 1:].items()]
    )
    cells = np.nan_to_num(cells)

    def fit(sources: pd.Index, targets: pd.Index) -> float:
        return float(
            np.mean(match_ids(ends.measured.ids, sources) >= 0)
            + np.mean(match_ids(ends.randomized.ids, targets) >= 0)
        )

    if fit(header, rows) > fit(rows, header):
        rows, header, cells = header, rows, cells.T
    weighted = section.get("weighted", False)
    if not weighted:
        warn_of_ignored_weights(cells)
    source, target = np.nonzero(cells)
    ties = pd.DataFrame({"source": rows[source], "target": header[target], "weight": cells[source, target]})
    return Network.from_edges(ties, directed=True, weight="weight" if weighted else False)


def _warn_of_further_ids(table: pd.DataFrame, numbers: list[str], ends: Ends) -> None:
    if table.shape[1] < 3 or not table.iloc[:1_000, 0].is_unique:
        return
    further = [name for name in table.columns[2:] if folded_name(name) not in numbers]
    samples = {name: table[name].iloc[:1_000].dropna() for name in further}
    of_ids = [
        name
        for name, sample in samples.items()
        if has_plain_cells(sample) and sample.nunique() > len(sample) / 4 and ends.know(sample).all()
    ]
    if of_ids:
        doubt(
            "further_ids",
            "Only the first two columns were taken as ties, although {columns:some} hold ids too.",
            'If each row lists all of one unit\'s ties, set kind = "wide" with source and targets.',
            columns=of_ids,
        )


def _graphml(section: Section, sources: Sources, ends: Ends) -> Network:
    import networkx

    path = sources.path(section["path"])
    data = read_bytes(path)
    if b"<!ENTITY" in data.replace(b"\0", b""):
        raise NetexpError(
            f"{path} declares XML entities, which GraphML does not need. Remove the declarations."
        )
    with reading(path, "GraphML"):
        graph = networkx.read_graphml(io.BytesIO(data))
    if "id" in section:  # igraph numbers its nodes, and keeps the ids in an attribute
        named = networkx.get_node_attributes(graph, str(section["id"]))
        if len(set(named.values())) < len(graph):
            raise NetexpError(
                f"Not every node of {path} has its own value of {show(section['id'])}. Name another id."
            )
        graph = networkx.relabel_nodes(graph, named)
    return Network.from_networkx(graph, section.get("weight"))


def _groups(section: Section, sources: Sources, ends: Ends) -> Network:
    return Network.from_groups(ends.randomized.column(section["labels"], "labels", "category"))


def _coordinates(section: Section, sources: Sources, ends: Ends) -> Network:
    tables = [ends.measured, ends.randomized][: 1 + ends.are_apart]
    points = [
        pd.DataFrame(
            {str(name): units.column(name, "points", "number") for name in as_list(section["points"])}
        )
        for units in tables
    ]
    if ends.are_apart and (match_ids(points[0].index, points[1].index) >= 0).any():
        raise NetexpError(
            "units and outcome_units share some ids, which coordinates cannot tell apart. Give each table "
            "ids of its own."
        )
    return Network.from_coordinates(pd.concat(points), **picked(section, ("radius", "metric")))


def _periods(section: Section, sources: Sources, ends: Ends) -> Network:
    return Switchback(**picked(section, ("time", "carryover", "within")))._network(ends.randomized)


_KINDS: dict[str, tuple[Callable[[Section, Sources, Ends], Network], tuple[str, ...], tuple[str, ...]]] = {
    "edges": (
        _edges,
        ("path",),
        ("source", "target", "directed", "nobody", "weight", "repeats", *READER_OPTIONS),
    ),
    "distances": (_distances, ("path", "distance", "radius"), ("source", "target", *READER_OPTIONS)),
    "wide": (_wide, ("targets",), ("path", "source", "directed", "nobody", *READER_OPTIONS)),
    "adjacency": (_adjacency, ("path",), ("weighted", *READER_OPTIONS)),
    "graphml": (_graphml, ("path",), ("id", "weight")),
    "groups": (_groups, ("labels",), ()),
    "coordinates": (_coordinates, ("points", "radius"), ("metric",)),
    "periods": (_periods, ("time", "carryover"), ("within",)),
}
