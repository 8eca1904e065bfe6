"""Which part of a network to draw, and where."""

import numpy as np
from scipy import sparse

from netexp.runtime.workers import stream


def sample_and_place(
    adjacency: sparse.csr_array, most: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of up to `most` units that lie together, their points, and their ties by position."""
    import networkx
    from scipy.sparse import csgraph

    graph = sparse.csr_array(adjacency + adjacency.T, dtype=bool)
    left = np.ones(graph.shape[0], dtype=bool)
    parts: list[np.ndarray] = []
    for start in stream(seed).permutation(len(left)):
        room = most - sum(map(len, parts))
        if not room:
            break
        if left[start]:
            parts.append(csgraph.breadth_first_order(graph, start, return_predecessors=False)[:room])
            left[parts[-1]] = False

    # Components are laid out apart and shelved by size, or the small ones would squeeze the large.
    parts.sort(key=len, reverse=True)
    shelf = 1.2 * np.sqrt(sum(map(len, parts)))
    points = []
    corner = np.zeros(2)
    height = 0.0
    for part in parts:
        side = np.sqrt(len(part))
        layout = networkx.kamada_kawai_layout if len(part) <= 500 else None
        piece = networkx.from_scipy_sparse_array(graph[part][:, part])
        placed = (
            layout(piece, weight=None)
            if layout and len(part) > 2
            else networkx.spring_layout(piece, weight=None, seed=seed)
        )
        if corner[0] and corner[0] + side > shelf:
            corner = np.array([0, corner[1] + height])
            height = 0.0
        points.append(corner + side * (0.5 + 0.45 * np.array([placed[node] for node in range(len(part))])))
        corner = corner + [side, 0]
        height = max(height, side)
    rows = np.concatenate(parts)
    ties = sparse.triu(graph[np.concatenate(parts)][:, np.concatenate(parts)]).tocoo()
    return rows, np.vstack(points) * [1, -1], np.column_stack([ties.row, ties.col])
