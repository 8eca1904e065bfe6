"""The network HAC variance (Leung 2022; Gao and Ding 2023): W is one for pairs within a graph distance."""

import math

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError, warn
from netexp.inputs.labels import sorted_order
from netexp.moments.patterns import PairMatrix, Pattern
from netexp.moments.setting import Setting
from netexp.runtime.limits import require_memory
from netexp.variance.base import Bound, PairBound

_SOURCES = 64


def hac(setting: Setting, rows: np.ndarray, levels: int, bandwidth: int | None) -> Bound:
    """The variance for the units at `rows`. Ties count in both directions."""
    if setting.adjacency is None:
        raise NetexpError('bound="hac" measures distances in the network, so the experiment needs one.')
    graph = sparse.csr_array(setting.adjacency + setting.adjacency.T)
    if bandwidth is None:
        bandwidth = _leung_bandwidth(graph, sorted_order(setting.scheme.ids), setting.mapper.radius)
    if bandwidth < 2 * setting.mapper.radius:
        warn(
            f"The bandwidth {bandwidth} leaves out pairs whose exposures share a neighbour, so intervals "
            "may be too short."
        )
    if setting.scheme.clusters is not None:
        warn(
            "The hac variance ignores that units of one cluster are assigned together unless they lie "
            'within the bandwidth, so intervals may be too short. bound="aronow_samii" accounts for clusters.'
        )
    near = _within(graph, rows, bandwidth)
    pattern = Pattern.of(np.arange(len(rows)), near, np.zeros(near.nnz, dtype=np.int32))
    ones = PairMatrix(((pattern, np.ones((1, levels, levels))),), np.zeros((len(rows), levels)))
    return PairBound("hac", lambda function: ones, np.ones(ones.extra.shape), lambda: None, bandwidth)


def _leung_bandwidth(graph: sparse.csr_array, order: np.ndarray, radius: int) -> int:
    """max(L/2 or ∛L, 2 × radius), rounded; L is the mean distance in the largest component.

    L/2 applies where neighbourhoods grow exponentially: L < 2 log n / log(mean degree).
    """
    from scipy.sparse import csgraph

    component = csgraph.connected_components(graph, directed=False)[1][order]
    members = order[component == component[np.bincount(component)[component].argmax()]]
    if len(members) < 2:
        return 2 * radius
    sources = members[np.linspace(0, len(members) - 1, min(_SOURCES, len(members))).astype(int)]
    lengths = [csgraph.dijkstra(graph, indices=source, unweighted=True)[members].sum() for source in sources]
    length, size = np.mean(lengths) / (len(members) - 1), graph.shape[0]
    exponential = graph.nnz <= size or length < 2 * math.log(size) / math.log(graph.nnz / size)
    return round(max(length / 2 if exponential else length ** (1 / 3), 2 * radius))


def _within(graph: sparse.csr_array, rows: np.ndarray, distance: int) -> sparse.csr_array:
    identity = sparse.eye_array(graph.shape[0], dtype=bool, format="csr")
    step = graph + identity

    def grown(sources: np.ndarray) -> sparse.csr_array:
        near = identity[sources]
        for _ in range(distance):
            near = near @ step
        return near

    sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), 64)).astype(int)]
    pairs = grown(sample).nnz / len(sample) * len(rows)
    require_memory(
        24 * pairs,
        f"The {pairs:.2g} pairs within {distance} ties of each other",
        'Set a smaller bandwidth, or use bound="aronow_samii".',
    )
    return grown(rows)[:, rows]
