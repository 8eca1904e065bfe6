"""Clusters that keep neighbours together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.errors import NetexpError
from netexp.inputs.checks import check_choice, check_integer, check_number
from netexp.inputs.labels import sorted_order
from netexp.inputs.units import UNLISTED_ALONE
from netexp.network import Network
from netexp.runtime.workers import stream


@dataclass(frozen=True)
class Clustering:
    method: str
    radius: int = 2
    resolution: float = 1.0

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("leiden", "louvain", "epsilon_net"))
        check_integer("radius", self.radius, 1)
        check_number("resolution", self.resolution, 0, ends="()")

    def draw(self, graph: sparse.csr_array, rng: np.random.Generator) -> np.ndarray:
        """A cluster for each node of an undirected graph, numbered from zero."""
        if self.method == "epsilon_net":
            from netexp.designs.kernels import epsilon_net

            labels = epsilon_net(graph.indptr, graph.indices, rng.permutation(graph.shape[0]), self.radius)
        elif self.method == "leiden":
            labels = _leiden(graph, self.resolution, int(rng.integers(2**31)))
        else:
            import networkx

            communities = networkx.community.louvain_communities(
                networkx.from_scipy_sparse_array(graph), None, self.resolution, seed=int(rng.integers(2**31))
            )
            labels = np.empty(graph.shape[0], dtype=np.int64)
            for label, members in enumerate(communities):
                labels[list(members)] = label
        return pd.factorize(labels)[0]


def _leiden(graph: sparse.csr_array, resolution: float, seed: int) -> np.ndarray:
    from graspologic_native import leiden_csr

    size = graph.shape[0]
    labels = size + np.arange(size)
    if graph.nnz:
        ties = graph.indptr.astype(np.int64), graph.indices.astype(np.int32), np.ones(graph.nnz)
        found = leiden_csr(*ties, size, resolution=float(resolution), seed=seed)[1]
        labels[np.fromiter(found, np.int64)] = np.fromiter(found.values(), np.int64)
    return labels


def undirected_by_id(adjacency: sparse.csr_array, order: np.ndarray) -> sparse.csr_array:
    """The graph with its nodes sorted by id, so that clusters do not depend on the order of any table."""
    graph = sparse.csr_array(adjacency + adjacency.T)[order][:, order]
    graph.sort_indices()
    return graph


def graph_clusters(
    network: Network, method: str, seed: int, *, radius: int = 2, resolution: float = 1.0
) -> pd.Series:
    """Return a cluster for each unit, by id, that keeps neighbours together. Ties count in both directions.

    `"leiden"` finds communities in graphs of any size, smaller for a higher `resolution`. `"louvain"` does
    likewise, far more slowly. `"epsilon_net"` picks random centres more than `radius` ties apart and joins
    each unit to the nearest; the default is the 3-net of Ugander et al. (2013). Units without ties are
    clusters of their own.

    Args:
        network: Who can affect whom.
        method: "leiden", "louvain" or "epsilon_net".
        seed: A whole number that fixes all randomness.
        radius: For "epsilon_net": centres lie more than this many ties apart.
        resolution: Higher values give smaller communities.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> clusters = ne.designs.graph_clusters(study.network, "epsilon_net", seed=1)
    >>> clustered = ne.designs.Bernoulli({0: 0.5, 1: 0.5}, clusters=clusters)
    >>> int(clusters.nunique())
    210
    """
    if not isinstance(network, Network):
        raise NetexpError("graph_clusters needs a Network. In a study file, add a [network] section.")
    check_integer("seed", seed)
    return cluster_graph(
        network._gather()._adjacency, network._ids, Clustering(method, radius, resolution), seed
    )


def cluster_graph(adjacency: sparse.csr_array, ids: pd.Index, clustering: Clustering, seed: int) -> pd.Series:
    # Isolates take no part, so that listing them in the network or not gives the same clusters.
    tied = (np.diff(adjacency.indptr) + np.bincount(adjacency.indices, minlength=len(ids))) > 0
    order = sorted_order(ids)
    order = order[tied[order]]
    labels = np.full(len(ids), -1)
    labels[order] = clustering.draw(undirected_by_id(adjacency, order), stream(seed)) if len(order) else []
    labels[~tied] = labels.max(initial=-1) + 1 + np.arange((~tied).sum())
    clusters = pd.Series(labels, index=ids.rename(ids.name or "id"), name="cluster")
    clusters.attrs[UNLISTED_ALONE] = True
    return clusters
