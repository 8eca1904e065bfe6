"""Exposures: from the assignment and the network to a level for each unit."""

from netexp.exposures.custom import Custom
from netexp.exposures.rules import AnyNeighbor, Rules, Threshold
from netexp.exposures.saturation import Saturation
from netexp.exposures.two_hop import TwoHop

__all__ = ["AnyNeighbor", "Custom", "Rules", "Saturation", "Threshold", "TwoHop"]


def __dir__() -> list[str]:
    return __all__
