"""Exposures: from the assignment and the network to a level for each unit."""

from netexp.exposures._custom import Custom
from netexp.exposures._rules import AnyNeighbor, Rules, Threshold
from netexp.exposures._saturation import Saturation
from netexp.exposures._two_hop import TwoHop

__all__ = ["AnyNeighbor", "Custom", "Rules", "Saturation", "Threshold", "TwoHop"]
