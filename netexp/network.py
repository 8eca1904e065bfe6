"""Who can affect whom."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.errors import NetexpError, counted, show, some, warn
from netexp.inputs.checks import check_choice, check_flag, check_number
from netexp.inputs.labels import label_texts, match_ids
from netexp.inputs.tables import as_frame, as_numbers, column_name
from netexp.inputs.units import check_ids
from netexp.runtime.limits import require_memory

__all__ = ["Network"]

_EARTH_RADIUS_KM = 6371.0088
_BYTES_PER_TIE = 40.0  # while a network is being built


class Network:
    """Ties between units, matched to a table of units by id. Make one with a `from_` method.

    A directed edge from s to t says that s names t, so t's treatment reaches s: row i of the
    adjacency lists who can affect i.
    """

    _ids: pd.Index
    _adjacency: sparse.csr_array
    _directed: bool | None

    def __init__(self) -> None:
        raise NetexpError("Make a network with Network.from_edges, or another of its from_ methods.")

    @classmethod
    def _of(cls, ids: pd.Index, adjacency: sparse.csr_array, directed: bool | None) -> Self:
        network = cls.__new__(cls)
        network._ids, network._adjacency, network._directed = ids, adjacency, directed
        return network

    @classmethod
    def _from_positions(cls, ids: pd.Index, sources: np.ndarray, targets: np.ndarray, directed: bool) -> Self:
        loops = sources == targets
        if loops.any():
            warn(
                f"Dropped {counted(int(loops.sum()), 'self-tie')}, such as of "
                f"{some(ids[sources[loops][:3]])}."
            )
            sources, targets = sources[~loops], targets[~loops]
        listed = len(sources)
        if not directed:
            sources, targets = np.concatenate([sources, targets]), np.concatenate([targets, sources])
        adjacency = _pattern(sources, targets, len(ids))
        repeats = listed - adjacency.nnz // (1 if directed else 2)
        if repeats:
            both_ways = "" if directed else " (a tie listed in both directions counts as repeated)"
            warn(f"Dropped {counted(repeats, 'repeated tie')}{both_ways}.")
        return cls._of(ids, adjacency, directed)

    @classmethod
    def from_edges(
        cls, table: Any, source: Any = "source", target: Any = "target", directed: bool = False
    ) -> Self:
        """From a table with a row for each tie. Rows with an empty end are dropped with a warning."""
        check_flag("directed", directed)
        frame = as_frame(table, "The table of ties")
        ends = [
            frame[column_name(frame, name, role)] for name, role in ((source, "source"), (target, "target"))
        ]
        blank = ends[0].isna().to_numpy() | ends[1].isna().to_numpy()
        if blank.any():
            warn(f"Dropped {counted(int(blank.sum()), 'tie')} with an empty id.")
            ends = [end[~blank] for end in ends]
        if ends[0].dtype != ends[1].dtype or ends[0].dtype.kind not in "iu":
            ends = [pd.Series(label_texts(end)) for end in ends]
        codes, ids = pd.factorize(pd.concat(ends, ignore_index=True))
        return cls._from_positions(pd.Index(ids), codes[: len(ends[0])], codes[len(ends[0]) :], directed)

    @classmethod
    def from_networkx(cls, graph: Any) -> Self:
        """From a networkx graph, directed or not, whose nodes are unit ids. Weights are ignored."""
        if not hasattr(graph, "is_directed") or not hasattr(graph, "edges"):
            raise NetexpError(f"from_networkx needs a networkx graph, not {type(graph).__name__}.")
        position = {node: index for index, node in enumerate(graph)}
        ids = pd.Index(list(graph), tupleize_cols=False)
        check_ids(ids, "The graph")
        ends = np.array([(position[s], position[t]) for s, t in graph.edges()], dtype=np.int64).reshape(-1, 2)
        return cls._from_positions(ids, ends[:, 0], ends[:, 1], graph.is_directed())

    @classmethod
    def from_adjacency(cls, matrix: Any, ids: Any = None) -> Self:
        """From a square matrix whose row i marks who can affect i.

        The ids are `ids`, or a DataFrame's index, or else 0, 1, 2 and so on.
        """
        if isinstance(matrix, pd.DataFrame) and ids is None:
            ids, matrix = matrix.index, _columns_like_rows(matrix)
        try:
            adjacency = sparse.csr_array(
                matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
            )
        except (TypeError, ValueError) as error:
            raise NetexpError("The adjacency must be a square matrix of zeros and ones.") from error
        size = adjacency.shape[0]
        ids = pd.RangeIndex(size) if ids is None else pd.Index(ids, tupleize_cols=False)
        if adjacency.shape != (size, size) or len(ids) != size:
            raise NetexpError(
                f"The adjacency has the shape {adjacency.shape} and {counted(len(ids), 'id')}. "
                "It must be square, with an id for each row."
            )
        check_ids(ids, "The adjacency")
        return cls._of(ids, _binary(adjacency), None)

    @classmethod
    def from_groups(cls, labels: pd.Series) -> Self:
        """Tie every two units with the same label. `labels` is indexed by unit id."""
        if not isinstance(labels, pd.Series):
            raise NetexpError(
                f"labels must be a pandas Series indexed by unit id, not {type(labels).__name__}."
            )
        check_ids(labels.index, "The index of labels")
        codes, names = pd.factorize(labels)
        members = np.flatnonzero(codes >= 0)
        if len(members) < len(codes):
            warn(f"The group is missing for {counted(len(codes) - len(members), 'unit')}; they have no ties.")
        sizes = np.bincount(codes[members], minlength=1).astype(float)
        if len(names):
            require_memory(
                _BYTES_PER_TIE * (sizes @ sizes),
                f"Tying all members of each group ({show(names[sizes.argmax()])} has {sizes.max():,.0f})",
                "Use smaller groups, or designs.TwoStage, which needs no network.",
            )
        ones = np.ones(len(members), dtype=bool)
        member_of = sparse.csr_array((ones, (members, codes[members])), shape=(len(codes), len(sizes)))
        ties = sparse.triu(member_of @ member_of.T, k=1).tocoo()
        return cls._from_positions(labels.index, ties.row, ties.col, False)

    @classmethod
    def from_coordinates(cls, points: Any, radius: float, metric: str = "euclidean") -> Self:
        """Tie units that lie within `radius`. `points` is indexed by unit id.

        For `metric="haversine"` the columns are latitude and longitude in degrees, in that order
        unless their names say otherwise, and the radius is in km.
        """
        from scipy.spatial import KDTree

        check_choice("metric", metric, ("euclidean", "haversine"))
        check_number("radius", radius, 0)
        frame = points.to_frame() if isinstance(points, pd.Series) else as_frame(points, "points")
        check_ids(frame.index, "The index of points")
        if frame.empty:
            raise NetexpError("points is empty. Give a row for each unit and a column for each coordinate.")
        positions = np.column_stack(
            [as_numbers(frame[name], f"The coordinate {show(name)}") for name in frame]
        )
        unplaced = np.isnan(positions).any(axis=1)
        if unplaced.any():
            raise NetexpError(
                f"Coordinates are missing for the ids {some(frame.index[unplaced])}. Fill them in."
            )
        if metric == "haversine":
            positions = _on_sphere(positions, [str(name).casefold() for name in frame])
            radius = 2 * np.sin(min(radius / _EARTH_RADIUS_KM, np.pi) / 2)
        tree, radius = KDTree(positions), radius * (1 + 1e-12)  # keeps pairs at exactly the radius
        require_memory(
            _BYTES_PER_TIE * tree.count_neighbors(tree, radius),
            "The ties within this radius",
            "Use a smaller one.",
        )
        ties = tree.query_pairs(radius, output_type="ndarray")
        return cls._from_positions(frame.index, ties[:, 0], ties[:, 1], False)

    def to_networkx(self) -> Any:
        """A networkx `Graph` or `DiGraph` whose nodes are the ids."""
        import networkx

        graph = networkx.DiGraph() if self._is_directed() else networkx.Graph()
        ties = self._adjacency.tocoo()
        graph.add_nodes_from(self._ids)
        graph.add_edges_from(zip(self._ids[ties.row], self._ids[ties.col]))
        return graph

    def __repr__(self) -> str:
        directed = self._is_directed()
        ties = counted(self._adjacency.nnz // (1 if directed else 2), "directed tie" if directed else "tie")
        return f"Network({counted(len(self._ids), 'unit')}, {ties})"

    def _is_directed(self) -> bool:
        if self._directed is None:
            self._directed = (self._adjacency != self._adjacency.T).nnz > 0
        return self._directed

    def _aligned(self, ids: pd.Index, drop_unknown: bool) -> sparse.csr_array:
        """The adjacency with its rows and columns in the order of `ids`."""
        if ids.equals(self._ids):
            return self._adjacency
        positions = match_ids(ids, self._ids)
        ties = self._adjacency.tocoo()
        known = (positions[ties.row] >= 0) & (positions[ties.col] >= 0)
        if not known.all():
            ends = np.union1d(ties.row[~known], ties.col[~known])
            strangers = self._ids[ends[positions[ends] < 0]]
            lost = counted(int((~known).sum()) // (1 if self._is_directed() else 2), "tie")
            cause = f"{lost} to unknown ids, which the table of units lacks: {some(strangers)}"
            if not drop_unknown:
                raise NetexpError(
                    f'The network has {cause}. Add those units, or drop the ties with unknown_ids="drop".'
                )
            warn(f"Dropped {cause}.")
        return _pattern(positions[ties.row[known]], positions[ties.col[known]], len(ids))


def _pattern(rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    ends = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.csr_array((np.ones(len(rows), dtype=bool), ends), shape=(size, size))


def _binary(matrix: sparse.csr_array) -> sparse.csr_array:
    """A boolean copy without self-ties."""
    if not (matrix.data >= 0).all():
        raise NetexpError("The adjacency has negative or missing entries. Use 1 for a tie and 0 for none.")
    weighted = int(((matrix.data != 0) & (matrix.data != 1)).sum())
    if weighted:
        warn(f"The adjacency has {counted(weighted, 'value')} other than 0 and 1; each counts as one tie.")
    adjacency = matrix.astype(bool, copy=True)
    adjacency.sum_duplicates()
    loops = adjacency.diagonal()
    if loops.any():
        warn(f"Dropped {counted(int(loops.sum()), 'self-tie')} on the adjacency's diagonal.")
        adjacency.data[adjacency.indices == np.repeat(np.arange(len(loops)), np.diff(adjacency.indptr))] = (
            False
        )
    adjacency.eliminate_zeros()
    return adjacency


def _columns_like_rows(table: pd.DataFrame) -> np.ndarray:
    check_ids(table.columns, "The header of the adjacency")
    positions = match_ids(table.columns, table.index)
    if (positions < 0).any() or table.shape[0] != table.shape[1]:
        odd = [*table.index[positions < 0], *table.columns.delete(positions[positions >= 0])]
        raise NetexpError(
            f"The adjacency's rows and columns must have the same ids, but differ in {some(odd)}."
        )
    columns = [
        as_numbers(table.iloc[:, at], f"The adjacency's column {show(table.columns[at])}") for at in positions
    ]
    return np.column_stack(columns) if columns else np.zeros((0, 0))


def _on_sphere(degrees: np.ndarray, names: list[str]) -> np.ndarray:
    if names[0].startswith(("lon", "lng")) or names[-1].startswith("lat"):
        degrees = degrees[:, ::-1]
    if degrees.shape[1] != 2 or np.abs(degrees[:, 0]).max() > 90 or np.abs(degrees[:, 1]).max() > 360:
        raise NetexpError("haversine needs two columns in degrees: latitude (within ±90), then longitude.")
    latitude, longitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
