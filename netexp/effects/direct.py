"""The effect of one's own treatment."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from netexp.effects.base import Effect, Target
from netexp.effects.oracle import Oracle
from netexp.effects.treatment import Treatment, marks
from netexp.effects.weights import NEVER_VARIED, BlockCorrection, likelihood_ratio, mean_square
from netexp.errors import NetexpError
from netexp.exposures.base import check_arm
from netexp.inputs.argument_types import Arm
from netexp.inputs.checks import check_number
from netexp.wording.counting import share_text
from netexp.wording.words import Description


@dataclass(frozen=True)
class Direct(Effect):
    """The mean effect of a unit's own treatment (Sävje, Aronow and Hudgens 2021).

    The others are treated independently, with their chances under the design or else with the chance `share`.

    Args:
        share: The share at which the others are treated. By default the design's.
        treated: The arm that counts as treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> plain = ne.Experiment(study.units, design, network=study.network, id="id")
    >>> plain.estimate("savings", "arm", ne.effects.Direct(treated="info")).tidy()["contrast"].tolist()
    ['direct']
    """

    share: float | None = None
    treated: Arm = 1

    _averages_over_design = True

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)
        if self.share is not None:
            check_number("share", self.share, 0, 1)

    def _describe(self) -> Description:
        meaning = "the effect of a unit's own treatment"
        if self.share is None:
            return Description(
                "Direct effect", meaning + ", while the others are treated as the design treats them"
            )
        share = share_text(self.share)
        return Description(
            f"Direct effect with {share} treated", meaning + f", while {share} of the others are treated"
        )

    def _targets(self, treatment: Treatment) -> list[Target]:
        if treatment.own is None:
            raise NetexpError(
                "Outcome units have no treatment of their own, so there is no direct effect. Use Dose, "
                "Total or Rings."
            )
        return [own_treatment(self._label, treatment, treatment.support, treatment.own, self.share)]

    def _truths(self, oracle: Oracle) -> list[np.ndarray]:
        treatment = oracle.treatment
        assert treatment.own is not None
        return [oracle.switched(treatment.support, marks(treatment.own, len(treatment.p)), self.share)]


def own_treatment(
    label: str, treatment: Treatment, support: sparse.csr_array, own: np.ndarray, share: float | None
) -> Target:
    """The effect on each row of its `own` atom."""
    blocks = BlockCorrection(treatment, support)
    p = treatment.p[own]
    random = treatment.is_random[own]
    others = sparse.csr_array(support > marks(own, len(treatment.p)))
    inverse = np.column_stack([1 / np.where(random, p, 1), 1 / np.where(random, 1 - p, 1)])

    def weigh(treated: np.ndarray) -> np.ndarray:
        rest = 1.0 if share is None else likelihood_ratio(treatment, others, treated, share, None)
        return (
            inverse
            * np.column_stack([treated[own], 1 - treated[own]])
            * (rest * blocks.factor(treated))[:, None]
        )

    obstacles = {"whose own treatment is not random": ~random} | blocks.obstacles(additive=False)
    target = Target(label, support, weigh, ("treated", "untreated"), obstacles)
    if share is None:
        return target
    obstacles[NEVER_VARIED] = (others @ ~treatment.is_random) & random
    return replace(target, mean_square=lambda: mean_square(treatment, others, share, None))
