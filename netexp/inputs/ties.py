"""Ties as sparse matrices, with the weight or the distance of each."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.inputs.labels import label_texts, match_ids
from netexp.inputs.tables import folded_name
from netexp.inputs.units import check_ids
from netexp.wording.counting import counted, show, some
from netexp.wording.messages import doubt, note
from netexp.wording.phrases import option

Listing = tuple[np.ndarray, np.ndarray, np.ndarray | None]  # sources, targets and their weights or distances
SUMMING = "To add up the weights of repeated rows, set " + option("repeats", "sum") + "."
_STRENGTH = re.compile("weight|strength|^w$|count|freq|value", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Ties:
    """Row i of `adjacency` marks who can affect i. `values` follow its entries, whose columns are sorted."""

    adjacency: sparse.csr_array
    values: np.ndarray | None = None
    radius: float | None = None  # if given, the values are distances up to it; otherwise they are weights

    @classmethod
    def listed(
        cls,
        rows: np.ndarray,
        columns: np.ndarray,
        shape: tuple[int, int],
        values: np.ndarray | None = None,
        radius: float | None = None,
    ) -> "Ties":
        """Of a tie that is listed twice, the first value is kept."""
        if values is not None:
            first = np.unique(rows.astype(np.int64) * shape[1] + columns, return_index=True)[1]
            rows = rows[first]
            columns = columns[first]
            values = values[first]
        ends = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
        return cls(sparse.csr_array((np.ones(len(rows), dtype=bool), ends), shape=shape), values, radius)

    @property
    def count(self) -> int:
        """The number of ties; one that runs both ways counts twice."""
        return int(self.adjacency.nnz)

    def is_directed(self) -> bool:
        matrix = self.weighted
        return matrix.shape[0] != matrix.shape[1] or (matrix != matrix.T).nnz > 0

    def degrees(self) -> np.ndarray:
        """How many units can affect each one."""
        return np.diff(self.adjacency.indptr)

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        matrix = self.adjacency
        return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr)), matrix.indices

    def in_order(
        self, row_rank: np.ndarray, rank: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """In one or more parts: a number for each tie from the ranks of its ends, sorted, and the ties'
        values.
        """
        sources, targets = self.ends()
        keys = row_rank[sources].astype("<i8") * len(rank) + rank[targets]
        yield np.sort(keys), None if self.values is None else self.values[np.argsort(keys)]

    def holding(self, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, self.adjacency.indices, self.adjacency.indptr), self.adjacency.shape)

    @property
    def is_weighted(self) -> bool:
        return self.values is not None and self.radius is None

    @property
    def weighted(self) -> sparse.csr_array:
        """The matrix of weights or, for ties without any, the boolean adjacency."""
        return (
            self.holding(self.values) if self.values is not None and self.radius is None else self.adjacency
        )

    @property
    def is_remote(self) -> bool:
        """Whether they lie on a cluster's workers. Such ties have no `adjacency` until `gather` is called."""
        return False

    def gather(self) -> "Ties":
        """The same ties in this process's memory."""
        return self

    def mapper(self, exposure: Any, scheme: Any) -> Any:
        """The exposure, bound to a design and to these ties."""
        return exposure._bind(scheme, self.weighted)


class LazyEdges(NamedTuple):
    """The arguments of `Network.from_edges`, for a table that is read only when and where it is needed."""

    frame: Any
    source: Any
    target: Any
    directed: bool
    weight: Any


def checked_values(values: pd.Series, noun: str, ends: tuple[Any, Any]) -> np.ndarray:
    """Weights or distances as numbers; an error if one is negative, infinite or missing."""
    if noun == "distance":  # an infinite one is no tie
        far = (
            values.isin([np.inf])
            if values.dtype.kind == "f"
            else values.astype(str).str.casefold().isin(["inf", "infinity"])
        )
        numbers = np.where(far, np.inf, Column(values.mask(far), "The distance").as_written())
    else:
        numbers = Column(values, f"The {noun}").numbers()
    wrong = np.flatnonzero(~(numbers >= 0))
    if len(wrong):
        first = wrong[0]
        raise NetexpError(
            f"The {noun} is negative or missing for {counted(len(wrong), 'tie')}, first from "
            f"{show(np.asarray(ends[0])[first])} to {show(np.asarray(ends[1])[first])}. Give each a {noun} "
            "of at least zero, or remove its row."
        )
    return numbers


def require_agreement(
    ids: pd.Index, sources: np.ndarray, targets: np.ndarray, values: np.ndarray, noun: str, directed: bool
) -> None:
    low, high = (
        (sources, targets) if directed else (np.minimum(sources, targets), np.maximum(sources, targets))
    )
    keys = low.astype(np.int64) * len(ids) + high
    order = np.argsort(keys, kind="stable")
    differs = np.flatnonzero(
        (np.diff(keys[order]) == 0) & ~np.isclose(values[order][1:], values[order][:-1], rtol=1e-9, atol=0)
    )
    if len(differs):
        one, other = order[differs[0] : differs[0] + 2]
        raise NetexpError(
            f"The tie from {show(ids[sources[one]])} to {show(ids[targets[one]])} is repeated with the "
            f"{noun}s {values[one]:g} and {values[other]:g}. Keep one row for each tie"
            + ("" if directed else ", or make the network directed")
            + (". " + SUMMING if noun == "weight" else ".")
        )


def numbered_ends(
    frame: pd.DataFrame, names: list[Any]
) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """The ids, both ends of each tie by position, and which rows have both ends."""
    ends = [frame[name] for name in names]
    whole = ends[0].notna().to_numpy() & ends[1].notna().to_numpy()
    if not whole.all():
        note("empty_ids", "Dropped {count:#tie} with an empty id.", count=int((~whole).sum()))
        ends = [end[whole] for end in ends]
    dotted = all(end.dtype.kind == "f" for end in ends) and any((end % 1 > 0).any() for end in ends)
    if not dotted and not (ends[0].dtype.kind == ends[1].dtype.kind and ends[0].dtype.kind in "iu"):
        if any(
            end.dtype.kind == "f" and (end % 1 > 0).any() for end in ends
        ):  # refuses 1.1 beside "1.1" and "1.10"
            match_ids(*(pd.Index(end.unique()) for end in ends))
        ends = [pd.Series(label_texts(end)) for end in ends]
    codes, ids = pd.factorize(pd.concat(ends, ignore_index=True), sort=ends[0].dtype.kind in "iu")
    return pd.Index(ids), codes[: len(ends[0])], codes[len(ends[0]) :], whole


def columns_with_zeros(others: pd.DataFrame) -> list[Any]:
    """Those further columns of a table of ties whose zeros may mean that a row is no tie."""
    found = []
    for name, column in others.items():
        try:
            Column(column.iloc[:100]).numbers()
            numbers = Column(column).numbers()
        except NetexpError:
            continue
        numbers = numbers[~np.isnan(numbers)]
        if (
            (numbers == 0).any()
            and numbers.min() == 0
            and (np.isin(numbers, (0, 1)).all() or _STRENGTH.search(str(name)) or isinstance(name, int))
        ):
            found.append(name)
    return found


def from_matrix(matrix: sparse.csr_array, weighted: bool) -> Ties:
    """A copy of a square matrix, without its diagonal."""
    if matrix.nnz and not (matrix.data.min() >= 0 and matrix.data.max() < np.inf):
        raise NetexpError(
            "The adjacency has negative, infinite or missing entries. Use 1 for a tie and 0 for none."
        )
    if not weighted:
        warn_of_ignored_weights(matrix.data)
    copy = matrix.astype(float if weighted else bool, copy=True)
    copy.sum_duplicates()
    loops = copy.diagonal()
    if loops.any():
        note(
            "self_ties",
            "Dropped {count:#self-tie} on the adjacency's diagonal.",
            count=int(np.count_nonzero(loops)),
        )
        copy.data[np.equal(*Ties(copy).ends())] = 0
    copy.eliminate_zeros()
    return replace(Ties(copy.astype(bool)), values=copy.data) if weighted else Ties(copy)


def columns_like_rows(table: pd.DataFrame) -> np.ndarray:
    check_ids(table.columns, "The header of the adjacency")
    table = table.set_axis(without_r_prefix(table.columns, table.index), axis=1)
    positions = match_ids(table.columns, table.index)
    if (positions < 0).any() or table.shape[0] != table.shape[1]:
        odd = [*table.index[positions < 0], *table.columns.delete(positions[positions >= 0])]
        raise NetexpError(
            f"The adjacency's rows and columns must have the same ids, but differ in {some(odd)}."
        )
    columns = [
        Column(table.iloc[:, at], f"The adjacency's column {show(table.columns[at])}").numbers()
        for at in positions
    ]
    return np.column_stack(columns) if columns else np.zeros((0, 0))


def row_shares(adjacency: sparse.csr_array) -> sparse.csr_array:
    """A copy whose rows sum to one, or are empty."""
    matrix = sparse.csr_array(adjacency, dtype=float, copy=True)
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix


def only(listing: Listing, kept: np.ndarray) -> Listing:
    sources, targets, values = listing
    return sources[kept], targets[kept], None if values is None else values[kept]


def both_ways(listing: Listing) -> Listing:
    sources, targets, values = listing
    return (
        np.concatenate([sources, targets]),
        np.concatenate([targets, sources]),
        None if values is None else np.tile(values, 2),
    )


def warn_of_zeros(others: pd.DataFrame) -> None:
    doubtful = columns_with_zeros(others)
    if doubtful:
        doubt(
            "zero_weights",
            "Every row was taken as a tie, although the table has zeros in {columns:some}.",
            "If those rows are no ties, set "
            + option("weight", doubtful[0])
            + "; if they are, "
            + option("weight", False)
            + ".",
            columns=doubtful,
        )


def drop_strangers(lost: int, ids: Any, bipartite: bool, allowed: bool) -> None:
    """Warn that ties to unknown ids were dropped, or refuse to drop them."""
    ties = counted(lost, "tie")
    cause = f"{ties} to unknown ids, which the table of units lacks: {some(ids)}"
    if bipartite:
        cause = f"{ties} that do not run from an id of outcome_units to one of units: {some(ids)}"
    if not allowed:
        raise NetexpError(
            f"The network has {cause}. Add those units, or drop the ties with "
            + option("unknown_ids", "drop", "network")
            + "."
        )
    doubt("unknown_ids", "Dropped {ties}.", ties=cause, count=lost)


def count_of_ties(ties: Ties, directed: bool) -> str:
    kind = "directed tie" if directed else "tie"
    return counted(
        ties.count if directed else ties.count // 2, f"weighted {kind}" if ties.is_weighted else kind
    )


def degree_words(degrees: np.ndarray) -> str:
    isolated = int(np.sum(degrees == 0))
    spread = f"{degrees.min(initial=degrees.max(initial=0)):,} to {degrees.max(initial=0):,} neighbours each"
    return f"{spread}, {degrees.sum() / max(len(degrees), 1):.3g} on average; {isolated:,} with none"


def summed(listing: Listing, size: int, directed: bool) -> Listing:
    """One row for each tie, with the total of its weights, or else the number of its rows."""
    sources, targets, values = listing
    if not directed:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    keys, tie = np.unique(sources.astype(np.int64) * size + targets, return_inverse=True)
    return keys // size, keys % size, np.bincount(tie, values).astype(float)


def stated_directions(others: pd.DataFrame) -> np.ndarray | None:
    """Whether each row is directed, if a column says so, as Gephi's Type does."""
    for name, column in others.items():
        if folded_name(name) == "directed":
            with suppress(NetexpError):
                return Column(column).flags()
        elif column.dtype.kind == "O" and str(column.iloc[0] if len(column) else "").casefold() in (
            "directed",
            "undirected",
        ):
            return (column.astype(str).str.casefold() != "undirected").to_numpy()
    return None


def without_r_prefix(header: pd.Index, ids: pd.Index) -> pd.Index:
    """R puts an X before a column name that starts with a digit."""
    bare = pd.Index([re.sub(r"^X(?=[0-9])", "", str(name)) for name in header])
    return bare if (match_ids(ids, bare) >= 0).sum() > (match_ids(ids, header) >= 0).sum() else header


def warn_of_ignored_weights(entries: np.ndarray) -> None:
    others = int(np.count_nonzero((entries != 0) & (entries != 1)))
    if others:
        doubt(
            "weights_ignored",
            "The adjacency has {count:#value} other than 0 and 1; each counts as one tie.",
            "To use them as weights, set " + option("weighted", True) + ".",
            count=others,
        )
