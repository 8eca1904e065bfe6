"""A Dask DataFrame of ties, checked and shuffled into blocks of rows without coming to the client."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.inputs import ties as tables
from netexp.inputs.labels import match_ids
from netexp.inputs.spread_ties import SpreadTies, row_spans
from netexp.inputs.tables import column_name
from netexp.inputs.ties import Ties
from netexp.runtime.cluster import Cluster
from netexp.runtime.threads import Span
from netexp.runtime.workers import active_client
from netexp.wording.messages import collecting, note, say

Ids = tuple[pd.Index, pd.Index | None]  # of the units, and of any outcome units


@dataclass(frozen=True, eq=False)
class SpreadTable:
    """The arguments of `Network.from_edges`."""

    frame: Any
    source: Any
    target: Any
    directed: bool
    weight: Any

    def aligned(self, ids: pd.Index, drop_unknown: bool, outcome_ids: pd.Index | None) -> SpreadTies | None:
        """None where the table has to be read whole, as it has without a client."""
        client = active_client()
        if client is None or (outcome_ids is not None and not self.directed):
            return None
        import dask.dataframe

        cluster, header = Cluster(client), pd.DataFrame(columns=self.frame.columns)
        ends = [column_name(header, self.source, "source"), column_name(header, self.target, "target")]
        weighted = self.weight is not None and self.weight is not False
        weight, known = (
            column_name(header, self.weight, "weight") if weighted else self.weight,
            cluster.put((ids, outcome_ids)),
        )
        parts = [
            cluster.submit(_by_position, part, known, ends, weight, self.directed)
            for part in client.compute(self.frame.to_delayed())
        ]
        listed = _report(cluster, parts, drop_unknown, outcome_ids is not None)
        spans = row_spans(len(ids if outcome_ids is None else outcome_ids), listed)
        numbered = [cluster.submit(_with_block, part, spans[0][1]) for part in parts]
        meta = pd.DataFrame(
            {"row": [0], "column": [0]} | ({"weight": [0.0]} if weighted else {}) | {"block": [0]}
        )
        table = dask.dataframe.from_delayed(numbered, meta=meta[:0], verify_meta=False)
        if len(spans) > 1:
            table = table.set_index(
                "block", divisions=[*range(len(spans)), len(spans)], shuffle_method="tasks"
            )
        else:
            table = table.repartition(npartitions=1)
        blocks = [
            cluster.submit(_as_block, part, span, known)
            for part, span in zip(client.compute(table.to_delayed()), spans, strict=True)
        ]
        count = sum(
            cluster.results([cluster.submit(getattr, one, "count") for one in blocks], "Sorting the ties")
        )
        if listed > count:
            note(
                "repeated_ties",
                "Dropped {count:#repeated or weightless tie}.",
                count=(listed - count) // (1 if self.directed else 2),
            )
        return SpreadTies(cluster, blocks, spans, len(ids), count, weighted)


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


def _with_block(part: tuple[pd.DataFrame, Any], rows_per_block: int) -> pd.DataFrame:
    table = part[0].astype({"row": np.int64, "column": np.int64})
    return table.assign(block=table["row"] // rows_per_block)


def _as_block(table: pd.DataFrame, span: Span, known: Ids) -> Ties:
    listing = table["row"].to_numpy(), table["column"].to_numpy(), None
    if "weight" in table:
        weights = table["weight"].to_numpy()
        names = known[0] if known[1] is None else known[1].append(known[0])
        shift = 0 if known[1] is None else len(known[1])
        tables.require_agreement(names, listing[0], listing[1] + shift, weights, "weight", True)
        order = np.argsort(weights)  # of repeats that differ by rounding, the same one is always kept
        rows, columns, values = tables.only((*listing[:2], weights), order[weights[order] > 0])
    else:
        rows, columns, values = listing
    return Ties.listed(rows - span[0], columns, (span[1] - span[0], len(known[0])), values)
