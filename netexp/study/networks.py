"""The [network] section."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from netexp.errors import NetexpError, counted, show, warn
from netexp.files.decoding import read_bytes, reading
from netexp.files.readers import READER_OPTIONS
from netexp.inputs.checks import as_list, check_choice
from netexp.inputs.labels import label_text, label_texts, match_ids
from netexp.inputs.tables import MISSING_WORDS, column_name, has_column
from netexp.inputs.units import Units
from netexp.network import Network
from netexp.study.sections import check_keys, picked
from netexp.study.sources import Sources

Section = Mapping[str, Any]


def read_network(section: Section, sources: Sources, units: Units) -> Network:
    kind = section.get("kind", "graphml" if ".graphml" in str(section.get("path")).lower() else "edges")
    check_choice("kind", kind, list(_KINDS))
    build, required, optional = _KINDS[kind]
    check_keys(
        f"[network] of the kind {kind}", section, ("kind", *required, *optional, "unknown_ids"), required
    )
    return build(section, sources, units)


def read_edges(section: Section, sources: Sources, units: Units) -> tuple[pd.Series, pd.Series]:
    """The two ends of each tie: the named columns, or else the first two."""
    if ("source" in section) != ("target" in section):
        raise NetexpError("Give both source and target, or neither to take the first two columns.")
    if "source" in section:
        names = [section["source"], section["target"]]
        table = sources.table(section, ids=names)
        if (
            not any(has_column(table, name) for name in names)
            and (match_ids(units.ids, table.columns) >= 0).any()
        ):
            raise NetexpError(
                f"{section['path']} has no header: it starts with ids. Leave source and target out."
            )
        return table[column_name(table, names[0], "source")], table[column_name(table, names[1], "target")]
    table = sources.table(section, ids=[0, 1], header=False)
    if table.shape[1] < 2:
        raise NetexpError(f"{section['path']} has one column, but a tie needs two ids. State its delimiter.")
    if (
        table[0].dtype.kind != "i"
        and (match_ids(units.ids, pd.Index(table.iloc[0, :2].astype(str).unique())) < 0).all()
    ):
        table = table.iloc[1:]  # a header, as neither cell is an id
    return table[0], table[1]


def _is_nobody(ends: pd.Series, section: Section, units: Units, blank_too: bool) -> Any:
    """The stated codes, and the words for a missing value unless some unit has one as its id."""
    codes = [label_text(code) for code in as_list(section.get("nobody", []))]
    taken = match_ids(units.ids, pd.Index(codes, dtype=object)) >= 0
    if taken.any():
        raise NetexpError(
            f"nobody is {show(codes[taken.argmax()])}, which is also a unit's id. Recode one of them."
        )
    if ends.dtype.kind in "iu" and not codes:
        return pd.Series(False, index=ends.index).to_numpy()
    texts = label_texts(ends)
    words = texts[ends.notna().to_numpy()].unique()
    words = words[words.str.casefold().isin(MISSING_WORDS)]
    blank = ends.isna().to_numpy() | texts.isin(words[match_ids(units.ids, words) < 0])
    if blank.any() and not blank_too:
        warn(f"Dropped {counted(int(blank.sum()), 'tie')} with an empty id.")
    return texts.isin(codes) | blank


def _edges(section: Section, sources: Sources, units: Units) -> Network:
    source, target = read_edges(section, sources, units)
    nobody = _is_nobody(target, section, units, blank_too=False)
    ties = pd.DataFrame({"source": source, "target": target})[~nobody]
    return Network.from_edges(ties, directed=section.get("directed", False))


def _wide(section: Section, sources: Sources, units: Units) -> Network:
    names = as_list(section["targets"])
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
    target = pd.concat(
        [table[column_name(table, name, "targets")].astype(object) for name in names], ignore_index=True
    )
    ties = pd.DataFrame({"source": pd.concat([source] * len(names), ignore_index=True), "target": target})
    return Network.from_edges(
        ties[~_is_nobody(target, section, units, blank_too=True)], directed=section.get("directed", True)
    )


def _adjacency(section: Section, sources: Sources, units: Units) -> Network:
    first = sources.table(section, header=True)
    table = (
        sources.table(section, header=True, ids=list(first.columns[:1]))
        if first.iloc[:, 0].dtype.kind == "f"
        else first
    )
    if table.shape[1] != len(table) + 1:
        raise NetexpError(
            f"{section['path']} has {counted(len(table), 'row')} and {counted(table.shape[1], 'column')}. "
            "An adjacency table needs the ids in its header and in its first column."
        )
    return Network.from_adjacency(table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0]), axis=0).fillna(0))


def _graphml(section: Section, sources: Sources, units: Units) -> Network:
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
    return Network.from_networkx(graph)


def _groups(section: Section, sources: Sources, units: Units) -> Network:
    return Network.from_groups(units.column(section["labels"], "labels"))


def _coordinates(section: Section, sources: Sources, units: Units) -> Network:
    points = pd.DataFrame({str(name): units.column(name, "points") for name in as_list(section["points"])})
    return Network.from_coordinates(points, **picked(section, ("radius", "metric")))


_KINDS: dict[str, tuple[Callable[[Section, Sources, Units], Network], tuple[str, ...], tuple[str, ...]]] = {
    "edges": (_edges, ("path",), ("source", "target", "directed", "nobody", *READER_OPTIONS)),
    "wide": (_wide, ("targets",), ("path", "source", "directed", "nobody", *READER_OPTIONS)),
    "adjacency": (_adjacency, ("path",), READER_OPTIONS),
    "graphml": (_graphml, ("path",), ("id",)),
    "groups": (_groups, ("labels",), ()),
    "coordinates": (_coordinates, ("points", "radius"), ("metric",)),
}
