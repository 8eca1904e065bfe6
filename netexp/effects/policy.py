"""The effect of treating one share at random against another."""

from dataclasses import dataclass

import numpy as np

from netexp.effects.base import NEIGHBOURS_ONLY, Effect, Target
from netexp.effects.oracle import Oracle
from netexp.effects.treatment import Treatment
from netexp.effects.weights import NEVER_VARIED, BlockCorrection, likelihood_ratio, mean_square
from netexp.errors import NetexpError
from netexp.exposures.base import check_arm
from netexp.inputs.argument_types import Arm
from netexp.inputs.checks import check_integer, check_number
from netexp.wording.counting import share_text
from netexp.wording.words import Description


@dataclass(frozen=True)
class Policy(Effect):
    """The mean outcome if each unit were treated with the chance `share`, less that with the chance `versus`.

    It needs no model. But its weights grow quickly with a unit's neighbours and with the distance of the
    shares from the design's; `order` tames them by assuming that at most so many treatments interact.

    Args:
        share: The share of units that is treated at random.
        versus: The share that it is compared with.
        order: How many treatments may interact.
        treated: The arm that counts as treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> plain = ne.Experiment(study.units, design, network=study.network, id="id")
    >>> policy = ne.effects.Policy(0.3, 0.2, order=1, treated="info")
    >>> plain.estimate("savings", "arm", policy).tidy()["contrast"].tolist()
    ['policy(share=0.3, versus=0.2, order=1)']
    """

    share: float
    versus: float
    order: int | None = None
    treated: Arm = 1

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)
        check_number("share", self.share, 0, 1)
        check_number("versus", self.versus, 0, 1)
        if self.share == self.versus:
            raise NetexpError(
                f"share and versus are both {self.share:g}. Give two different shares to compare."
            )
        if self.order is not None:
            check_integer("order", self.order, 1)

    def _describe(self) -> Description:
        shares = f"{share_text(self.share)} against {share_text(self.versus)}"
        order = "" if self.order is None else f", with up to {self.order} treatments interacting"
        return Description(
            f"Treating {shares}{order}", f"the effect of treating, at random, {shares} of the units"
        )

    def _targets(self, treatment: Treatment) -> list[Target]:
        shares = (self.share, self.versus)
        support = treatment.support
        order = self.order
        blocks = BlockCorrection(treatment, support)
        linear = [blocks.additive(share - treatment.p) for share in shares] if order == 1 else []

        def weigh(treated: np.ndarray) -> np.ndarray:
            if linear:
                return 1 + np.column_stack([side(treated) for side in linear])
            ratios = [likelihood_ratio(treatment, support, treated, share, order) for share in shares]
            return np.column_stack(ratios) * blocks.factor(treated)[:, None]

        def squares() -> np.ndarray:
            return np.maximum(*(mean_square(treatment, support, share, order) for share in shares))

        interactions = {None: "", 1: ", and their effects add up"}.get(
            order, f", and at most {order} of them interact"
        )
        obstacles = {NEVER_VARIED: support @ ~treatment.is_random} | blocks.obstacles(additive=order == 1)
        sides = tuple(f"{100 * share:g}% treated" for share in shares)
        return [
            Target(
                self._label, support, weigh, sides, obstacles, f"{NEIGHBOURS_ONLY}{interactions}.", squares
            )
        ]

    def _truths(self, oracle: Oracle) -> list[np.ndarray]:
        return [
            np.column_stack(
                [oracle.expectation(share, oracle.outcomes) for share in (self.share, self.versus)]
            )
        ]
