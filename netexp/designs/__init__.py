"""Randomization schemes, and functions that give a label to each unit for `blocks=` or `clusters=`."""

from netexp.designs.bernoulli import Bernoulli
from netexp.designs.clustering import graph_clusters
from netexp.designs.complete import Complete
from netexp.designs.custom import Custom
from netexp.designs.factorial import Factorial
from netexp.designs.from_draws import FromDraws
from netexp.designs.pairs import match_pairs, order_pairs
from netexp.designs.redrawn_clusters import RedrawnClusters
from netexp.designs.rerandomized import Rerandomized
from netexp.designs.switchback import Switchback
from netexp.designs.two_stage import TwoStage

__all__ = [
    "Bernoulli",
    "Complete",
    "Custom",
    "Factorial",
    "FromDraws",
    "RedrawnClusters",
    "Rerandomized",
    "Switchback",
    "TwoStage",
    "graph_clusters",
    "match_pairs",
    "order_pairs",
]


def __dir__() -> list[str]:
    return __all__
