"""Who can affect whom."""

import datetime
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.errors import NetexpError
from netexp.inputs import ties as tables
from netexp.inputs.argument_types import Table
from netexp.inputs.checks import check_choice, check_flag, check_number
from netexp.inputs.coordinates import pairs_within
from netexp.inputs.group_ties import pairs_in_groups
from netexp.inputs.neighbor_means import mean_over_ties
from netexp.inputs.periods import Periods, duration_of
from netexp.inputs.tables import as_frame, column_name
from netexp.inputs.tie_set import ROW_NUMBERS, TieSet
from netexp.inputs.ties import LazyEdges, Listing, Ties, count_of_ties, degree_words
from netexp.inputs.units import Units, check_ids
from netexp.wording.counting import counted
from netexp.wording.messages import doubt
from netexp.wording.phrases import option

if TYPE_CHECKING:
    import networkx

__all__ = ["Network"]


class Network(TieSet):
    """Ties between units, matched to a table of units by id. Make one with a `from_` method.

    A directed tie from s to t says that s names t, so t's treatment reaches s: row i of the adjacency lists
    who can affect i. Weights are used only if you name them.

    >>> import netexp as ne
    >>> ne.Network.from_edges({"source": ["a", "b"], "target": ["b", "c"]})
    Network(3 units, 2 ties; 1 to 2 neighbours each, 1.33 on average; 0 with none)
    """

    _too_early: pd.Index | None = None  # periods that come before a whole carryover has passed

    _lazy: LazyEdges | None = None  # a Dask table that is not read yet; there are then no `_ids` and `_ties`

    def _gather(self) -> "Network":
        """The network in this process's memory."""
        if self._lazy is not None:
            whole = self.from_edges(self._lazy.frame.compute(), *self._lazy[1:])
            self._ids = whole._ids
            self._ties = whole._ties
            self._as_given = whole._as_given
            self._lazy = None
        return self

    def __init__(self) -> None:
        raise NetexpError("Make a network with Network.from_edges, or another of its from_ methods.")

    @property
    def _adjacency(self) -> sparse.csr_array:
        return self._ties.adjacency

    @classmethod
    def from_edges(
        cls,
        table: Table,
        source: Hashable = "source",
        target: Hashable = "target",
        directed: bool = False,
        weight: str | bool | None = None,
        *,
        repeats: str = "drop",
    ) -> Self:
        """Make a network from a table with a row for each tie, whose ends are in the columns `source` and
        `target`.

        `weight` names a column of weights, in which zero is no tie; `False` says that no column is one.
        Rows with an empty end, self-ties and repeats are dropped with a warning; `repeats="sum"` adds up
        repeated rows instead, as in a log of orders. A Dask DataFrame stays on the workers of the active
        client.

        Args:
            table: A table with a row for each tie.
            source: The column of those who name someone.
            target: The column of those who are named.
            directed: Whether treatment travels only from the target to the source.
            weight: The name of the ties' weights.
            repeats: "drop" or "sum", for repeated rows.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> ties = ne.read_table(study.path.with_name("ties.csv"))
        >>> ne.Network.from_edges(ties, "id", "friend_id", directed=True)
        Network(1,589 units, 4,007 directed ties; 1 to 4 neighbours each, 2.52 on average; 0 with none)
        """
        check_flag("directed", directed)
        check_choice("repeats", repeats, ("drop", "sum"))
        if type(table).__module__.startswith("dask"):
            if repeats == "sum":
                raise NetexpError(
                    "The repeats of a Dask table cannot be summed here. Group it by its two ends first."
                )
            network = cls.__new__(cls)
            network._lazy = LazyEdges(table, source, target, directed, weight)
            network._directed = directed
            return network
        frame = as_frame(table, "The table of ties")
        names = [column_name(frame, source, "source"), column_name(frame, target, "target")]
        ids, sources, targets, whole = tables.numbered_ends(frame, names)
        weights = None
        if weight is None:
            tables.warn_of_zeros(frame.drop(columns=names))
        elif weight is not False:
            column = frame[column_name(frame, weight, "weight")][whole]
            weights = tables.checked_values(column, "weight", (ids[sources], ids[targets]))
        stated = tables.stated_directions(frame.drop(columns=names))
        if not directed and stated is not None and stated.any():
            doubt(
                "direction_ignored",
                "A column of the table says that its ties are directed, but they were taken both ways.",
                "Set " + option("directed", True) + " to heed it.",
            )
        listing: Listing = sources, targets, weights
        return cls._from_positions(
            ids, tables.summed(listing, len(ids), directed) if repeats == "sum" else listing, directed
        )

    @classmethod
    def from_networkx(cls, graph: "networkx.Graph", weight: str | None = None) -> Self:
        """Make a network from a networkx graph whose nodes are unit ids. `weight` names an attribute of its
        edges.

        Args:
            graph: A graph whose nodes are unit ids.
            weight: The edges' attribute that holds their weights.

        >>> import netexp as ne
        >>> import networkx
        >>> ne.Network.from_networkx(networkx.path_graph(4))
        Network(4 units, 3 ties; 1 to 2 neighbours each, 1.5 on average; 0 with none)
        """
        if not hasattr(graph, "is_directed") or not hasattr(graph, "edges"):
            raise NetexpError(f"from_networkx needs a networkx graph, not {type(graph).__name__}.")
        position = {node: index for index, node in enumerate(graph)}
        ids = pd.Index(list(graph), tupleize_cols=False)
        check_ids(ids, "The graph")
        ends = np.array([(position[s], position[t]) for s, t in graph.edges()], dtype=np.int64).reshape(-1, 2)
        weights = None
        if weight is not None:
            values = pd.Series([value for *_, value in graph.edges(data=weight)])
            weights = tables.checked_values(values, "weight", (ids[ends[:, 0]], ids[ends[:, 1]]))
        return cls._from_positions(ids, (ends[:, 0], ends[:, 1], weights), graph.is_directed())

    @classmethod
    def from_adjacency(
        cls,
        matrix: "np.ndarray | sparse.sparray | pd.DataFrame",
        ids: Sequence[Hashable] | None = None,
        weighted: bool = False,
    ) -> Self:
        """Make a network from a square matrix, dense or sparse, whose row i marks who can affect i.

        The ids are `ids`, or a DataFrame's index, or else 0, 1, 2 and so on. If `weighted`, its entries are
        weights.

        Args:
            matrix: A square matrix, dense or sparse.
            ids: The id of each row.
            weighted: Whether its entries are weights.

        >>> import netexp as ne
        >>> ne.Network.from_adjacency([[0, 1], [0, 0]], ["a", "b"])
        Network(2 units, 1 directed tie; 0 to 1 neighbours each, 0.5 on average; 1 with none)
        """
        check_flag("weighted", weighted)
        if isinstance(matrix, pd.DataFrame) and ids is None:
            ids = matrix.index
            matrix = tables.columns_like_rows(matrix)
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
        return cls._of(ids, tables.from_matrix(adjacency, weighted), None)

    @classmethod
    def from_groups(cls, labels: pd.Series) -> Self:
        """Tie every two units with the same label. `labels` is indexed by unit id; one that is missing ties
        nobody.

        Args:
            labels: Each unit's group, by id.

        >>> import pandas as pd
        >>> import netexp as ne
        >>> ne.Network.from_groups(pd.Series({"a": "room 1", "b": "room 1", "c": "room 2"}))
        Network(3 units, 1 tie; 0 to 1 neighbours each, 0.667 on average; 1 with none)
        """
        if not isinstance(labels, pd.Series):
            raise NetexpError(
                f"labels must be a pandas Series indexed by unit id, not {type(labels).__name__}."
            )
        check_ids(labels.index, "The index of labels")
        return cls._from_positions(labels.index, (*pairs_in_groups(labels), None), False)

    @classmethod
    def from_coordinates(
        cls, points: Table, radius: float, metric: str = "euclidean", id: str | None = None
    ) -> Self:
        """Tie units that lie within `radius`, and keep their distances.

        `points` has a column for each coordinate. Its ids are the column `id`, or else its index. For
        `metric="haversine"` the columns are latitude and longitude in degrees, in that order unless their
        names say otherwise, and the radius is in km.

        Args:
            points: A column for each coordinate.
            radius: The greatest distance between tied units.
            metric: "euclidean", or "haversine" for latitude and longitude.
            id: The column of ids. By default the index serves.

        >>> import netexp as ne
        >>> ne.Network.from_coordinates({"id": [7, 8, 9], "x": [1, 2, 5], "y": [0, 0, 0]}, 1.5, id="id")
        Network(3 units, 1 tie; 0 to 1 neighbours each, 0.667 on average; 1 with none)
        """
        check_choice("metric", metric, ("euclidean", "haversine"))
        check_number("radius", radius, 0)
        frame = points.to_frame() if isinstance(points, pd.Series) else as_frame(points, "points")
        if id is not None:
            frame = frame.set_index(column_name(frame, id, "id"))
        check_ids(frame.index, "The index of points")
        pairs, distances = pairs_within(frame, radius, metric)
        network = cls._from_positions(frame.index, (pairs[:, 0], pairs[:, 1], distances), False, radius)
        if id is None and not isinstance(points, pd.Series | pd.DataFrame):
            network._ids = network._ids.rename(ROW_NUMBERS)
        return network

    @classmethod
    def from_distances(
        cls, table: Table, source: Hashable, target: Hashable, distance: Hashable, radius: float
    ) -> Self:
        """Tie the pairs of a table whose `distance` is at most `radius`. A pair that is listed once counts
        both ways.

        Args:
            table: A table with a row for each pair.
            source: The column of those who name someone.
            target: The column of those who are named.
            distance: The column of distances.
            radius: The greatest distance between tied units.

        >>> import netexp as ne
        >>> pairs = {"from": ["a", "a"], "to": ["b", "c"], "km": [0.4, 3.0]}
        >>> ne.Network.from_distances(pairs, "from", "to", "km", radius=1)
        Network(3 units, 1 tie; 0 to 1 neighbours each, 0.667 on average; 1 with none)
        """
        check_number("radius", radius, 0)
        frame = as_frame(table, "The table of distances")
        names = [column_name(frame, source, "source"), column_name(frame, target, "target")]
        ids, sources, targets, whole = tables.numbered_ends(frame, names)
        column = frame[column_name(frame, distance, "distance")][whole]
        distances = tables.checked_values(column, "distance", (ids[sources], ids[targets]))
        tables.require_agreement(ids, sources, targets, distances, "distance", True)
        given = sources, targets, distances
        rows, columns, values = tables.both_ways(tables.only(given, sources != targets))
        every = Ties.listed(
            rows, columns, (len(ids), len(ids)), values
        )  # a listed direction beats a mirrored one
        assert every.values is not None
        rows, columns, values = tables.only((*every.ends(), every.values), every.values <= radius)
        network = cls._of(ids, Ties.listed(rows, columns, (len(ids), len(ids)), values, radius), None)
        network._as_given = tables.only(given, distances <= radius)
        return network

    @classmethod
    def from_periods(
        cls, times: pd.Series, carryover: int | str | datetime.timedelta, within: pd.Series | None = None
    ) -> Self:
        """Tie each period to the `carryover` periods before it, for a switchback experiment.

        `times` is indexed by unit id, and orders the periods. There is one series for each value of `within`.
        `carryover` may be a duration, such as "2h". Unless you name a population, periods that lack part of
        their past, at the start or after an absent period, are not in it.

        Args:
            times: Each period's time, by id.
            carryover: For how many further periods an effect lasts, or a duration such as "2h".
            within: Groups that are treated apart.

        >>> import pandas as pd
        >>> import netexp as ne
        >>> ne.Network.from_periods(pd.Series(range(5)), carryover=2)
        Network(5 units, 7 directed ties; 0 to 2 neighbours each, 1.4 on average; 1 with none)
        """
        duration_of(carryover)
        if not isinstance(times, pd.Series):
            raise NetexpError(
                f"times must be a pandas Series indexed by unit id, not {type(times).__name__}."
            )
        return cls._of_periods(
            times.index, Periods.of(Units(times.to_frame("time")), "time", within), carryover
        )

    @classmethod
    def _of_periods(cls, ids: pd.Index, periods: Periods, carryover: Any) -> Self:
        later, earlier, lacking = periods.ties(periods.lag(carryover))
        network = cls._from_positions(ids, (later, earlier, None), True)
        network._too_early = ids[lacking]
        return network

    def neighbor_mean(self, values: pd.Series) -> pd.Series:
        """Return the mean of `values`, a Series by id, over each unit's neighbours, by the ties' weights.

        Missing values are skipped, and a unit with no neighbour that has one gets none.

        Args:
            values: Numbers by unit id.

        >>> import pandas as pd
        >>> import netexp as ne
        >>> line = ne.Network.from_edges({"source": ["a", "b"], "target": ["b", "c"]})
        >>> line.neighbor_mean(pd.Series({"a": 1, "b": 5, "c": 3})).tolist()
        [5.0, 2.0, 5.0]
        """
        return mean_over_ties(self._gather()._ids, self._ties, values)

    def to_networkx(self) -> Any:
        """Return a networkx `Graph` or `DiGraph` whose nodes are the ids. Edges keep any `weight` or
        `distance`.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> study.network.to_networkx().number_of_edges()
        4007
        """
        import networkx

        self._gather()
        graph = networkx.DiGraph() if self._is_directed() else networkx.Graph()
        ties = self._ties
        graph.add_nodes_from(self._ids)
        ends = [self._ids[end] for end in ties.ends()]
        if ties.values is None:
            graph.add_edges_from(zip(*ends))
        else:
            graph.add_weighted_edges_from(
                zip(*ends, ties.values.tolist()), "weight" if ties.is_weighted else "distance"
            )
        return graph

    def __repr__(self) -> str:
        if self._lazy is not None:
            return "Network(in a Dask DataFrame)"
        return (
            f"Network({counted(len(self._ids), 'unit')}, "
            f"{count_of_ties(self._ties, self._is_directed())}; {degree_words(self._ties.degrees())})"
        )
