"""The effect of one's neighbours' treatments."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netexp.effects.base import Effect, Target
from netexp.effects.direct import Direct
from netexp.effects.oracle import Oracle
from netexp.effects.treatment import Treatment, marks
from netexp.effects.weights import NEVER_VARIED, BlockCorrection, scores
from netexp.exposures.base import check_arm
from netexp.inputs.argument_types import Arm
from netexp.wording.words import Description


@dataclass(frozen=True)
class Indirect(Effect):
    """The effect on a unit of treating one more neighbour, summed over its neighbours (Hu, Li and Wager
    2022).

    It is also the mean effect that one more treatment has on all other units together.

    Args:
        treated: The arm that counts as treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> plain = ne.Experiment(study.units, design, network=study.network, id="id")
    >>> plain.estimate("savings", "arm", ne.effects.Indirect(treated="info")).tidy()[
    ...     "contrast"
    ... ].tolist()
    ['indirect']
    """

    treated: Arm = 1

    _averages_over_design = True

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)

    def _describe(self) -> Description:
        return Description(
            "Indirect effect",
            "the effect on a unit of treating one more neighbour, summed over its neighbours",
        )

    def _others(self, treatment: Treatment) -> sparse.csr_array:
        treatment.ties(self._label)
        if treatment.own is None:
            return treatment.support
        return sparse.csr_array(treatment.support > marks(treatment.own, len(treatment.p)))

    def _targets(self, treatment: Treatment) -> list[Target]:
        others = self._others(treatment)
        blocks = BlockCorrection(treatment, treatment.support)

        def weigh(treated: np.ndarray) -> np.ndarray:
            return ((others @ scores(treated, treatment.p)) * blocks.factor(treated))[:, None]

        obstacles = {NEVER_VARIED: others @ ~treatment.is_random} | blocks.obstacles(additive=False)
        return [Target(self._label, treatment.support, weigh, ("neighbours",), obstacles)]

    def _truths(self, oracle: Oracle) -> list[np.ndarray]:
        on, off = oracle.switched(oracle.treatment.support, self._others(oracle.treatment), None).T
        return [(on - off)[:, None]]

    def _first_stage(self, treatment: Treatment) -> Effect | None:
        """Hoshino and Yanagi's: the effect on others of each take-up that an offer brings about."""
        return None if treatment.own is None else Direct(treated=self.treated)
