"""The effect of the weighted share of one's ties that is treated."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netexp.effects.base import Effect, Target
from netexp.effects.oracle import Oracle, colours
from netexp.effects.treatment import Treatment, marks
from netexp.exposures.base import check_arm
from netexp.inputs.argument_types import Arm
from netexp.inputs.checks import check_choice
from netexp.inputs.ties import row_shares
from netexp.wording.words import Description


@dataclass(frozen=True)
class Dose(Effect):
    """The mean effect of going from none to all of a unit's weighted ties treated, if the response is linear.

    With `per="weight"` it is the effect of one more treated neighbour, or unit of weight. This is the
    exposure-reweighted linear estimator (Harshaw et al. 2023), the usual choice for a marketplace. It is free
    of the effect of a unit's own treatment. Units whose dose never varies apart from that, as when all their
    ties lie in their own cluster, are left out.

    Args:
        treated: The arm that counts as treatment.
        per: "share" for all ties against none, or "weight" for one more.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> plain = ne.Experiment(study.units, design, network=study.network, id="id")
    >>> plain.estimate("savings", "arm", ne.effects.Dose(treated="info")).tidy()["contrast"].tolist()
    ['dose']
    """

    treated: Arm = 1
    per: str = "share"

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)
        check_choice("per", self.per, ("share", "weight"))

    def _describe(self) -> Description:
        if self.per == "weight":
            return Description(
                "Effect of one more treated tie",
                "the effect of one more treated neighbour, or unit of a tie's weight",
            )
        return Description(
            "Effect of a full dose", "the effect of going from none to all of a unit's ties treated"
        )

    def _targets(self, treatment: Treatment) -> list[Target]:
        shares = treatment.by_atom(row_shares(treatment.of_population(treatment.ties(self._label).weighted)))
        squares = shares.power(2)
        sizes = treatment.sizes
        by_block = (shares @ marks(treatment.block, len(sizes))).power(2) if treatment.in_blocks else None

        totals = self._total_weights(treatment)
        own, on_own = _regression_on_own(treatment, shares)

        def variance(spread: np.ndarray) -> np.ndarray:
            """Of what a unit's own treatment does not explain of its dose, from p (1 - p) for each atom."""
            return dose_variance(spread) - on_own**2 * spread[own]

        def dose_variance(spread: np.ndarray) -> np.ndarray:
            if by_block is None:
                return squares @ spread
            stretch = sizes / np.maximum(sizes - 1, 1)
            fixed = np.where(sizes > 1, np.bincount(treatment.block, spread) * stretch / sizes**2, 0)
            return squares @ (spread * stretch[treatment.block]) - by_block @ fixed

        always = treatment.is_random & ((sizes == 1) | (treatment.fewest > 0))[treatment.block]
        constant = variance(1.0 * always) <= 1e-12 * squares.sum(axis=1)

        def weigh(treated: np.ndarray) -> np.ndarray:
            p = treatment.realized_shares(treated)
            mean = shares @ p
            residual = shares @ (treated - p) - on_own * (treated - p)[own]
            slope = residual / np.where(constant, 1, variance(p * (1 - p)))
            if self.per == "weight":
                return (slope / totals)[:, None]
            return np.column_stack([1 + (1 - mean) * slope, 1 - mean * slope])

        assumption = (
            "A unit's outcome is linear in the weighted share of its ties that is treated, with a "
            "slope that its own treatment does not change."
        )
        sides = ("all ties treated", "no tie treated") if self.per == "share" else ("slope",)
        return [
            Target(
                self._label,
                treatment.support,
                weigh,
                sides,
                {"whose dose never varies apart from their own treatment": constant},
                assumption,
            )
        ]

    def _truths(self, oracle: Oracle) -> list[np.ndarray]:
        setting = oracle.treatment.setting
        size = len(setting.scheme.ids)
        full = oracle.of_units(np.ones(size))
        if oracle.treatment.own is not None:  # each unit with all of its ties treated, but not itself
            colour = colours(oracle.treatment.ties(self._label).adjacency)
            for number in np.unique(colour):
                full = np.where(colour[setting.population] == number, oracle.of_units(colour != number), full)
        none = oracle.of_units(np.zeros(size))
        if self.per == "weight":
            return [((full - none) / self._total_weights(oracle.treatment))[:, None]]
        return [np.column_stack([full, none])]

    def _total_weights(self, treatment: Treatment) -> np.ndarray:
        totals = treatment.of_population(treatment.ties(self._label).weighted).sum(axis=1)
        return np.where(totals > 0, totals, 1)


def _regression_on_own(treatment: Treatment, shares: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's own atom, and the slope of its dose on that atom's treatment over the design.

    The two are correlated through ties within a cluster, and through a block's fixed count.
    """
    own = treatment.own
    if own is None:
        return np.zeros(shares.shape[0], dtype=np.int64), np.zeros(shares.shape[0])
    rows = np.repeat(np.arange(len(own)), np.diff(shares.indptr))
    is_own = shares.indices == own[rows]
    is_beside = (treatment.block[shares.indices] == treatment.block[own][rows]) & ~is_own
    others = np.maximum(treatment.sizes[treatment.block[own]] - 1, 1)
    within_atom = np.bincount(rows, shares.data * is_own, len(own))
    within_block = np.bincount(rows, shares.data * is_beside, len(own))
    return own, within_atom - within_block / others
