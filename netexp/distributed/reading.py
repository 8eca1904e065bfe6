"""A Dask DataFrame of ties, checked and shuffled into blocks of rows without coming to the client."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.distributed.cluster import Cluster, grouped_positions
from netexp.distributed.rules import RemoteTies
from netexp.distributed.ties import row_spans
from netexp.inputs import ties as tables
from netexp.inputs.labels import match_ids
from netexp.inputs.tables import column_name
from netexp.inputs.ties import LazyEdges, Ties
from netexp.network import Network
from netexp.runtime.threads import Span
from netexp.runtime.workers import active_client
from netexp.wording.messages import collecting, note, say

Ids = tuple[pd.Index, pd.Index | None]  # of the units, and of any outcome units


def aligned_ties(network: Network, ids: pd.Index, drop_unknown: bool, outcome_ids: pd.Index | None) -> Ties:
    """A network's ties in the order of the units. Those of a Dask table stay on the active client's
    workers.
    """
    remote = None if network._lazy is None else _on_workers(network._lazy, ids, drop_unknown, outcome_ids)
    return remote or network._gather()._aligned(ids, drop_unknown, outcome_ids)


def sent_to_workers(ties: Ties | None) -> Ties | None:
    """Ties that are in memory, sent to the active client's workers if they are enough for several blocks."""
    client = active_client()
    if (
        client is None
        or ties is None
        or ties.is_remote
        or len(row_spans(len(ties.degrees()), ties.count)) < 2
    ):
        return ties
    return RemoteTies.of(ties, Cluster(client))


def lazy_table(read: Callable[[Path], pd.DataFrame], parts: list[Path], like: pd.DataFrame) -> Any:
    """A Dask table whose partitions are the files as `read` gives them."""
    import dask
    import dask.dataframe

    with dask.config.set({"dataframe.convert-string": False}):
        return dask.dataframe.from_map(
            partial(_read_quietly, read), parts, meta=like.iloc[:0], enforce_metadata=False
        )


def _read_quietly(read: Callable[[Path], pd.DataFrame], part: Path) -> pd.DataFrame:
    with collecting(repeat=False):
        return read(part)


def _on_workers(
    edges: LazyEdges, ids: pd.Index, drop_unknown: bool, outcome_ids: pd.Index | None
) -> RemoteTies | None:
    """None where the table has to be read whole, as it has without a client."""
    client = active_client()
    if client is None or (outcome_ids is not None and not edges.directed):
        return None
    cluster = Cluster(client)
    header = pd.DataFrame(columns=edges.frame.columns)
    ends = [column_name(header, edges.source, "source"), column_name(header, edges.target, "target")]
    weighted = edges.weight is not None and edges.weight is not False
    weight = column_name(header, edges.weight, "weight") if weighted else edges.weight
    known = cluster.put((ids, outcome_ids))
    parts = [
        cluster.submit(_by_position, part, known, ends, weight, edges.directed)
        for part in client.compute(edges.frame.to_delayed())
    ]
    listed = _report(cluster, parts, drop_unknown, outcome_ids is not None)
    spans = row_spans(len(ids if outcome_ids is None else outcome_ids), listed)
    pieces = cluster.shuffled([cluster.submit(_by_block, part, spans[0][1]) for part in parts], len(spans))
    del parts
    blocks = [
        cluster.submit(_as_block, some, span, known, weighted)
        for some, span in zip(pieces, spans, strict=True)
    ]
    del pieces
    count = sum(
        cluster.results([cluster.submit(getattr, one, "count") for one in blocks], "Sorting the ties")
    )
    if listed > count:
        note(
            "repeated_ties",
            "Dropped {count:#repeated or weightless tie}.",
            count=(listed - count) // (1 if edges.directed else 2),
        )
    return RemoteTies(cluster, blocks, spans, len(ids), count, weighted)


def _by_position(
    frame: pd.DataFrame, known: Ids, ends: list[Any], weight: Any, directed: bool
) -> tuple[pd.DataFrame, Any]:
    """One partition's ties between known ids, and what was seen on the way."""
    ids, sources, targets, whole = tables.numbered_ends(frame, ends)
    with collecting(repeat=False) as doubts:
        if weight is None:
            tables.warn_of_zeros(frame.drop(columns=ends))
    values = None
    if weight is not None and weight is not False:
        values = tables.checked_values(frame[weight][whole], "weight", (ids[sources], ids[targets]))
    columns = match_ids(known[0], ids)
    rows = columns if known[1] is None else match_ids(known[1], ids)
    loops = (sources == targets) & (known[1] is None)
    strange = ((rows[sources] < 0) | (columns[targets] < 0)) & ~loops
    strangers = ids[np.union1d(sources[rows[sources] < 0], targets[columns[targets] < 0])][:100].tolist()
    listing = tables.only((rows[sources], columns[targets], values), ~loops & ~strange)
    listing = listing if directed else tables.both_ways(listing)
    table = pd.DataFrame(
        {name: part for name, part in zip(("row", "column", "weight"), listing) if part is not None}
    )
    counts = Counter(
        listed=len(table), empty=int((~whole).sum()), loops=int(loops.sum()), strange=int(strange.sum())
    )
    return table, (counts, strangers, doubts)


def _report(cluster: Cluster, parts: list[Any], drop_unknown: bool, bipartite: bool) -> int:
    """Say what was dropped, and give the number of ties left."""
    seen = [cluster.submit(tuple.__getitem__, part, 1) for part in parts]
    counts, strangers, doubts = zip(*cluster.results(seen, "Reading the ties"))
    total = sum(counts, Counter[str]())
    for message in dict.fromkeys(message for some in doubts for message in some):
        say(message)
    if total["empty"]:
        note("empty_ids", "Dropped {count:#tie} with an empty id.", count=total["empty"])
    if total["loops"]:
        note("self_ties", "Dropped {count:#self-tie}.", count=total["loops"])
    if total["strange"]:
        first = list(dict.fromkeys(one for some in strangers for one in some))[:5]
        tables.drop_strangers(total["strange"], first, bipartite, drop_unknown)
    return int(total["listed"])


def _by_block(part: tuple[pd.DataFrame, Any], rows_per_block: int) -> dict[int, dict[str, np.ndarray]]:
    table = part[0].astype({"row": np.int32, "column": np.int32})
    columns = {name: table[name].to_numpy() for name in table}
    positions = grouped_positions(columns["row"] // rows_per_block)
    return {
        block: {name: values[rows] for name, values in columns.items()} for block, rows in positions.items()
    }


def _as_block(pieces: list[dict[str, np.ndarray]], span: Span, known: Ids, weighted: bool) -> Ties:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype=np.int32), *(piece[name] for piece in pieces)])

    listing = joined("row"), joined("column"), None
    if weighted:
        weights = joined("weight").astype(float)
        names = known[0] if known[1] is None else known[1].append(known[0])
        shift = 0 if known[1] is None else len(known[1])
        tables.require_agreement(names, listing[0], listing[1] + shift, weights, "weight", True)
        order = np.argsort(weights)  # of repeats that differ by rounding, the same one is always kept
        rows, columns, values = tables.only((*listing[:2], weights), order[weights[order] > 0])
    else:
        rows, columns, values = listing
    return Ties.listed(rows - span[0], columns, (span[1] - span[0], len(known[0])), values)
