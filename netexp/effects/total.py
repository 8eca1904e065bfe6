"""The effect of treating everyone."""

from dataclasses import dataclass, replace

import numpy as np

from netexp.effects.base import Effect, Target
from netexp.effects.oracle import Oracle
from netexp.effects.policy import Policy
from netexp.effects.treatment import Treatment
from netexp.exposures.base import check_arm
from netexp.inputs.argument_types import Arm
from netexp.inputs.checks import check_integer
from netexp.wording.words import Description


@dataclass(frozen=True)
class Total(Effect):
    """The mean effect of treating everyone against no one, if at most `order` treatments interact.

    This is SNIPE (Cortez-Rodriguez, Eichhorn and Yu 2023). It uses every unit, not only those whose
    neighbours all share their arm. netexp warns where the next order gives a clearly different answer.

    Args:
        order: How many treatments may interact.
        treated: The arm that counts as treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> plain = ne.Experiment(study.units, design, network=study.network, id="id")
    >>> plain.estimate("savings", "arm", ne.effects.Total(treated="info")).tidy()["contrast"].tolist()
    ['total']
    """

    order: int = 1
    treated: Arm = 1

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)
        check_integer("order", self.order, 1)

    def _describe(self) -> Description:
        order = "" if self.order == 1 else f", with up to {self.order} treatments interacting"
        return Description(f"Total effect{order}", "the effect of treating everyone against no one")

    def _targets(self, treatment: Treatment) -> list[Target]:
        (target,) = Policy(1, 0, self.order, self.treated)._targets(treatment)
        return [replace(target, label=self._label, sides=("all treated", "none treated"))]

    def _truths(self, oracle: Oracle) -> list[np.ndarray]:
        return [np.column_stack([oracle.outcomes(np.full(len(oracle.treatment.p), on)) for on in (1.0, 0.0)])]

    def _next_order(self) -> Effect:
        return replace(self, order=self.order + 1)
