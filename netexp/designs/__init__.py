"""Randomization schemes, and functions that give a label to each unit for `blocks=` or `clusters=`."""

from netexp.designs._bernoulli import Bernoulli
from netexp.designs._complete import Complete
from netexp.designs._custom import Custom
from netexp.designs._from_draws import FromDraws
from netexp.designs._graph_clusters import graph_clusters
from netexp.designs._pairs import match_pairs, order_pairs
from netexp.designs._redrawn_clusters import RedrawnClusters
from netexp.designs._rerandomized import Rerandomized
from netexp.designs._two_stage import TwoStage

__all__ = [
    "Bernoulli",
    "Complete",
    "Custom",
    "FromDraws",
    "RedrawnClusters",
    "Rerandomized",
    "TwoStage",
    "graph_clusters",
    "match_pairs",
    "order_pairs",
]
