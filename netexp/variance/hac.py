"""The network HAC variance (Leung 2022; Gao and Ding 2023): u'Ku for a kernel K of ones and zeros.

K need not be positive semidefinite, and then u'Ku can be too small. `hac_psd` zeroes its negative
eigenvalues.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError
from netexp.inputs.labels import sorted_order
from netexp.moments.setting import Setting
from netexp.moments.spectrum import positive_part
from netexp.runtime.limits import require_memory
from netexp.variance.base import Bound
from netexp.variance.linearization import Linearization, Variance
from netexp.variance.overlap import Kernel, Stored
from netexp.wording.messages import doubt, note
from netexp.wording.phrases import NEEDS_NETWORK, option

KERNEL_BOUNDS = "hac", "hac_psd"
_SOURCES = 64


@dataclass(eq=False)
class KernelBound(Bound):
    name: str
    kernel: Kernel
    bandwidth: int | None = None
    most_df: float = np.inf
    falls_back: bool = False  # on hac_psd, where its own estimate is negative

    def mended(self, rows: Linearization, influence: np.ndarray) -> Variance:
        if not self.falls_back:
            return super().mended(rows, influence)
        return Variance(replace(self, name="hac_psd").form(rows, influence, influence), np.nan, "hac_psd")

    def diagonal_at(self, rows: Linearization) -> np.ndarray:
        return np.ones(len(rows.units))

    def _by_unit(self, rows: Linearization, columns: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(rows.units, column, self.kernel.size) for column in columns.T])

    def products(self, rows: Linearization, x: np.ndarray) -> tuple[np.ndarray, float]:
        both = self.kernel.dot(self._by_unit(rows, x)).take(rows.units, axis=0)
        return both, float(np.einsum("i,i->", x[:, -1], both[:, -1]))

    def absolute(self, rows: Linearization, u: np.ndarray) -> float:
        return self.products(rows, np.abs(u)[:, None])[1]

    def form(self, rows: Linearization, u: np.ndarray, product: np.ndarray) -> float:
        if self.name == "hac":
            return super().form(rows, u, product)
        u = self._by_unit(rows, u[:, None])[:, 0]
        bound = self.kernel.upper_bound(u)
        if bound is None:
            return positive_part(lambda x: self.kernel.dot(x[:, None])[:, 0], u)
        note(
            "loose_kernel",
            "There are too many dependent pairs for hac_psd's own kernel, so each pair counts once for every "
            "unit or cluster that it shares.",
            "That is conservative; " + option("bound", "hac") + " is narrower.",
        )
        return bound


def hac(
    name: str, setting: Setting, rows: np.ndarray, bandwidth: int | None, cluster: np.ndarray | None
) -> Bound:
    """For the units at `rows`. Ties count in both directions, and `cluster` joins units besides."""
    if setting.ties is None:
        raise NetexpError(f'bound="{name}" measures distances in the network, ' + "so " + NEEDS_NETWORK)
    graph = sparse.csr_array(setting.gather_adjacency() + setting.gather_adjacency().T)
    radius = setting.mapper.radius
    if bandwidth is None:
        bandwidth = _leung_bandwidth(graph, sorted_order(setting.scheme.ids), radius)
    if bandwidth < 2 * radius:
        doubt(
            "short_bandwidth",
            "The bandwidth {bandwidth} leaves out pairs whose exposures share a neighbour, so intervals may "
            "be too short.",
            bandwidth=bandwidth,
        )
    if cluster is None and name == "hac_psd":
        cluster = setting.scheme.clusters
    elif cluster is None and setting.scheme.clusters is not None:
        doubt(
            "clusters_ignored",
            "The hac variance ignores that units of one cluster are assigned together unless they lie within "
            "the bandwidth, so intervals may be too short.",
            "Name their column as cluster, or use " + option("bound", "hac_psd", "analysis") + ".",
        )
    near = _within(graph, rows, bandwidth)
    if cluster is not None:
        touched = sparse.csr_array((np.ones(len(cluster), dtype=bool), (np.arange(len(cluster)), cluster)))
        for _ in range(radius):
            touched = touched + setting.gather_adjacency() @ touched
        pairs = np.sum(np.bincount(touched[rows].indices) ** 2.0)
        require_memory(
            24 * pairs,
            f"The {pairs:.2g} pairs that share a cluster",
            "Use " + option("bound", "tight", "analysis") + ".",
        )
        near = sparse.csr_array(near + touched[rows] @ touched[rows].T)
    return KernelBound(name, Stored(near), bandwidth)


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
    length = np.mean(lengths) / (len(members) - 1)
    size = graph.shape[0]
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
        "Set a smaller bandwidth, or use " + option("bound", "tight", "analysis") + ".",
    )
    return grown(rows)[:, rows]
