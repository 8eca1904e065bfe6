"""Ties under their own ids, and how they are matched to a table of units."""

from typing import Self

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs import ties as tables
from netexp.inputs.labels import match_ids
from netexp.inputs.ties import Listing, Ties
from netexp.wording.messages import doubt, note

ROW_NUMBERS = "row number"  # names the ids of points from a table without an index


class TieSet:
    _ids: pd.Index
    _ties: Ties
    _directed: bool | None
    _as_given: Listing | None = None  # kept where it matters between two tables, whose ids may overlap

    @classmethod
    def _of(cls, ids: pd.Index, ties: Ties, directed: bool | None) -> Self:
        network = cls.__new__(cls)
        network._ids = ids
        network._ties = ties
        network._directed = directed
        return network

    @classmethod
    def _from_positions(
        cls, ids: pd.Index, listing: Listing, directed: bool, radius: float | None = None
    ) -> Self:
        if listing[2] is not None and radius is None:
            tables.require_agreement(ids, listing[0], listing[1], listing[2], "weight", directed)
            listing = tables.only(listing, listing[2] > 0)
        loops = listing[0] == listing[1]
        if loops.any():
            note(
                "self_ties",
                "Dropped {count:#self-tie}, such as of {ids:some}.",
                "Between two tables, as with outcome_units, they still count." if directed else "",
                count=int(loops.sum()),
                ids=list(ids[listing[0][loops][:3]]),
            )
        kept = tables.only(listing, ~loops) if loops.any() else listing
        sources, targets, values = kept if directed else tables.both_ways(kept)
        ties = Ties.listed(sources, targets, (len(ids), len(ids)), values, radius)
        repeats = len(kept[0]) - ties.adjacency.nnz // (1 if directed else 2)
        if repeats:
            both_ways = "" if directed else " (a tie listed in both directions counts as repeated)"
            loses_weight = values is not None and radius is None and directed
            (doubt if loses_weight else note)(
                "repeated_ties",
                "Dropped {count:#repeated tie}" + both_ways + ".",
                tables.SUMMING if values is not None and radius is None else "",
                count=repeats,
            )
        network = cls._of(ids, ties, directed)
        network._as_given = listing if directed and loops.any() else None
        return network

    def _is_directed(self) -> bool:
        if self._directed is None:
            self._directed = self._ties.is_directed()
        return self._directed

    def _aligned(self, ids: pd.Index, drop_unknown: bool, outcome_ids: pd.Index | None = None) -> Ties:
        """The ties with their columns in the order of `ids`, and their rows in that of `outcome_ids` or
        `ids`.
        """
        if outcome_ids is None and ids.equals(self._ids):
            return self._ties
        if self._ids.name == ROW_NUMBERS and not ids.sort_values().equals(self._ids):
            raise NetexpError(
                "The network's points had no ids, so they cannot be matched to the units. Give "
                "from_coordinates its id."
            )
        columns = match_ids(ids, self._ids)
        rows = columns
        listing = (*self._ties.ends(), self._ties.values)
        if outcome_ids is not None:
            rows = match_ids(outcome_ids, self._ids)
            listing = self._between(rows, columns, listing)
        sources, targets, values = listing
        known = (rows[sources] >= 0) & (columns[targets] >= 0)
        if not known.all():
            strangers = self._ids[np.union1d(sources[rows[sources] < 0], targets[columns[targets] < 0])]
            lost = int((~known).sum()) // (1 if outcome_ids is not None or self._is_directed() else 2)
            tables.drop_strangers(lost, strangers, outcome_ids is not None, drop_unknown)
            sources, targets, values = tables.only(listing, known)
        shape = len(ids if outcome_ids is None else outcome_ids), len(ids)
        return Ties.listed(rows[sources], columns[targets], shape, values, self._ties.radius)

    def _between(self, rows: np.ndarray, columns: np.ndarray, listing: Listing) -> Listing:
        """The ties that may run from outcome units, whose positions are `rows`, to the randomized ones."""
        overlap = ((rows >= 0) & (columns >= 0)).any()
        if self._directed or (overlap and self._as_given is not None):
            return self._as_given or listing
        if overlap:
            raise NetexpError(
                "units and outcome_units share ids, so an undirected tie does not tell which end is which. "
                "Make the network directed."
            )
        return tables.only(listing, (columns[listing[0]] < 0) & (rows[listing[1]] < 0))
