"""Minimum-distance pairing of points, and a lower bound that certifies it.

With an odd number of points, a phantom at distance zero from all takes the one left out.
"""

import numpy as np

from netexp.runtime.progress import tracked

OPTIMAL_UP_TO = 400  # points; every pair is a candidate
_CELL = 400  # beyond `_WHOLE`, blossom matching runs on cells of at most this many points
_WHOLE = 2_500
_NEIGHBOURS = 10
_SWEEPS = 5


def pair_points(points: np.ndarray, rough: bool = False) -> np.ndarray:
    """Pairs of row numbers, with the least total distance or close to it; `rough` settles for less."""
    if len(points) < 2:
        return np.empty((0, 2), dtype=np.int64)
    if points.shape[1] == 1:
        return _by_sorting(points[:, 0])
    if rough and len(points) > _CELL:
        return _by_cells(points, 1)
    if len(points) > _WHOLE:
        return _by_cells(points, _SWEEPS)
    every = not rough and len(points) <= OPTIMAL_UP_TO
    return _blossom(points, np.column_stack(np.triu_indices(len(points), 1)) if every else candidates(points))


def on_grid(points: np.ndarray) -> np.ndarray:
    """The points rounded to about seven digits, so that no processor's last bits decide a tie."""
    return points if points.shape[1] == 1 else _rounded(points)


def _rounded(values: np.ndarray) -> np.ndarray:
    step = 2.0 ** (np.frexp(1.01 * np.abs(values).max())[1] - 25)
    return np.rint(values / step) * step


def total_distance(points: np.ndarray, pairs: np.ndarray) -> float:
    return float(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1).sum())


def spatial_order(points: np.ndarray) -> np.ndarray:
    """An order in which consecutive points tend to be close: that of a k-d tree's leaves."""
    from scipy.spatial import KDTree

    if points.shape[1] == 1 or len(points) < 2:
        return np.argsort(points[:, 0], kind="stable")
    return np.asarray(KDTree(points, leafsize=1).indices)


def _by_sorting(values: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    if len(order) % 2:
        gaps = np.diff(_rounded(values)[order])
        before = np.concatenate([[0], np.cumsum(gaps[0::2])])
        after = np.concatenate([np.cumsum(gaps[1::2][::-1])[::-1], [0]])
        order = np.delete(order, 2 * np.argmin(before + after))
    return order.reshape(-1, 2)


def candidates(points: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Edges to choose among. They include one whole pairing, `known` or a rough one, so that one exists."""
    from scipy.spatial import KDTree

    size = len(points)
    nearest = KDTree(points).query(points, min(_NEIGHBOURS + 1, size))[1]
    known = spatial_order(points)[: size // 2 * 2].reshape(-1, 2) if known is None else known
    edges = np.vstack(
        [np.column_stack([np.repeat(np.arange(size), nearest.shape[1]), nearest.ravel()]), known]
    )
    keys = np.unique(edges.min(axis=1) * size + edges.max(axis=1))
    edges = np.column_stack(np.divmod(keys, size))
    return edges[edges[:, 0] != edges[:, 1]]


def _blossom(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    import rustworkx

    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    gains = np.rint((2 - lengths / (lengths.max() or 1.0)) * 2**46).astype(np.int64)  # it takes integers
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(points)))
    graph.add_edges_from(list(zip(edges[:, 0].tolist(), edges[:, 1].tolist(), gains.tolist())))
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(sorted(sorted(pair) for pair in matching), dtype=np.int64)


def _cells(points: np.ndarray, rows: np.ndarray, most: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Cut the rows into compact cells, all of even size but at most one."""
    if len(rows) <= most:
        return [rows]
    spread = points[rows].std(axis=0) * rng.uniform(0.7, 1.3, points.shape[1])
    cut = 2 * int(len(rows) * rng.uniform(0.2, 0.3))
    rows = rows[
        np.argsort(points[rows, spread.argmax()], kind="stable")
    ]  # a partition's order depends on the processor
    return _cells(points, rows[:cut], most, rng) + _cells(points, rows[cut:], most, rng)


def _by_cells(points: np.ndarray, sweeps: int) -> np.ndarray:
    """Pair within cells, then again within other cells of whole pairs, which mends the borders."""
    rng = np.random.default_rng(0)  # only varies the cuts: the pairing is a fixed function of the points
    cells = _cells(points, np.arange(len(points)), _CELL, rng)
    pairs = np.vstack(
        [rows[pair_points(points[rows], rough=True)] for rows in tracked(cells, len(cells), "Pairing")]
    )
    for _ in range(sweeps):
        cells = _cells(points[pairs].mean(axis=1), np.arange(len(pairs)), _CELL // 2, rng)
        for cell in tracked(cells, len(cells), "Improving the pairs"):
            rows = pairs[cell].ravel()
            edges = candidates(points[rows], np.arange(len(rows)).reshape(-1, 2))
            pairs[cell] = rows[_blossom(points[rows], edges)]
    return pairs


def lower_bound(points: np.ndarray) -> float:
    """Half the cost of the assignment relaxation, which no pairing can beat."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    if len(points) > _WHOLE:
        return _lower_bound_by_cells(points)
    costs = np.pad(cdist(points, points), (0, len(points) % 2))
    np.fill_diagonal(costs, np.inf)
    nearest = costs[: len(points)].min(axis=0)  # taking it off each column changes only the solver's speed
    return float(costs[linear_sum_assignment(costs - nearest)].sum() / 2)


def _lower_bound_by_cells(points: np.ndarray) -> float:
    """A further relaxation: cells do not compete, and a far partner costs what the last neighbour does."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial import KDTree

    distances, nearest = KDTree(points).query(points, 2 * _NEIGHBOURS, workers=-1)
    total = -distances[:, -1].max() * (len(points) % 2)
    for rows in _cells(points, np.arange(len(points)), 3 * _CELL, np.random.default_rng(0)):
        partners, columns = np.unique(nearest[rows], return_inverse=True)
        costs = np.repeat(distances[rows, -1:], len(partners), axis=1)
        lengths = np.where(nearest[rows] == rows[:, None], distances[rows, -1:], distances[rows])
        np.put_along_axis(costs, columns.reshape(len(rows), -1), lengths, axis=1)
        costs = np.pad(costs, ((0, 0), (0, max(len(rows) - len(partners), 0))), mode="maximum")
        total += costs[linear_sum_assignment(costs)].sum()
    return max(float(total / 2), 0.0)
