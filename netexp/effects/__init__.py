"""Effects that need no exposure mapping. Each stands wherever a contrast does.

They assume only that a unit's outcome depends on its own arm and on its neighbours'. Every arm but `treated`
counts as untreated. Under a design of clusters, treatments are those of whole clusters.
"""

from netexp.effects.direct import Direct
from netexp.effects.dose import Dose
from netexp.effects.indirect import Indirect
from netexp.effects.policy import Policy
from netexp.effects.rings import Rings
from netexp.effects.total import Total

__all__ = ["Direct", "Dose", "Indirect", "Policy", "Rings", "Total"]


def __dir__() -> list[str]:
    return __all__
