"""Ratios and bounds. Each stands wherever an outcome does, with any contrast or effect for which it is
defined.
"""

from netexp.outcomes.bounded import Bounded
from netexp.outcomes.compliers import Compliers
from netexp.outcomes.lift import Lift
from netexp.outcomes.ratio import Ratio

__all__ = ["Bounded", "Compliers", "Lift", "Ratio"]


def __dir__() -> list[str]:
    return __all__
