from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Design, Scheme, checked_shares
from netexp.designs.clustering import Clustering, undirected_by_id
from netexp.designs.describing import share_words
from netexp.errors import NetexpError
from netexp.inputs.checks import check_number
from netexp.inputs.kinds import kind_name
from netexp.inputs.units import Units
from netexp.wording.phrases import NEEDS_NETWORK
from netexp.wording.words import Description


@dataclass(frozen=True)
class RedrawnClusters(Design):
    """Bernoulli over graph clusters that are drawn anew for every assignment (Ugander and Yin 2023).

    No unit is always at a cluster's edge, so the smallest exposure probabilities are far larger than
    under one fixed clustering. `method`, `radius` and `resolution` are those of `graph_clusters`.

    Args:
        arms: Each arm with its probability, or a column of them.
        method: "epsilon_net", "leiden" or "louvain".
        radius: For "epsilon_net": centres lie more than this many ties apart.
        resolution: Higher values give smaller communities.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> redrawn = ne.designs.RedrawnClusters({0: 0.5, 1: 0.5})
    >>> arms = ne.Experiment(study.units, redrawn, network=study.network, id="id").assign(1)
    >>> arms.value_counts().to_dict()
    {1: 800, 0: 789}
    """

    arms: Mapping[Any, float]
    method: str = "epsilon_net"
    radius: int = 2
    resolution: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "arms", checked_shares(self.arms))
        for share in self.arms.values():
            check_number("The probability of an arm", share, 0, 1)
        Clustering(self.method, self.radius, self.resolution)

    @property
    def _needs_ties(self) -> bool:
        return True

    def _describe(self) -> Description:
        method = self.method.replace("_", " ")
        return Description(
            f"independent draws over graph clusters ({method}) that were themselves random"
            + share_words(self.arms)
        )

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Scheme:
        if adjacency is None:
            raise NetexpError(kind_name("RedrawnClusters") + " clusters the network, so " + NEEDS_NETWORK)
        clustering = Clustering(self.method, self.radius, self.resolution)
        graph = undirected_by_id(adjacency, units.order)
        shares = np.array(list(self.arms.values()))
        return Reclustered(tuple(self.arms), units.ids, clustering, graph, np.argsort(units.order), shares)


@dataclass(frozen=True, eq=False)
class Reclustered(Scheme):
    clustering: Clustering
    graph: sparse.csr_array
    rank: np.ndarray
    shares: np.ndarray

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        draws = np.empty((len(self.ids), size), dtype=np.int8)
        for draw in range(size):
            cluster = self.clustering.draw(self.graph, rng)
            draws[:, draw] = rng.choice(len(self.arms), cluster.max() + 1, p=self.shares)[cluster[self.rank]]
        return draws
