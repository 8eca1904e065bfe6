"""The effect of a site's treatment by distance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from netexp.effects.base import Effect, Target
from netexp.effects.direct import own_treatment
from netexp.effects.oracle import Oracle
from netexp.effects.treatment import Treatment, marks
from netexp.errors import NetexpError
from netexp.exposures.base import check_arm
from netexp.inputs.argument_types import Arm
from netexp.inputs.checks import check_number
from netexp.inputs.ties import row_shares
from netexp.runtime.limits import MAX_RINGS, require_at_most
from netexp.wording.counting import show
from netexp.wording.phrases import either
from netexp.wording.words import Description


@dataclass(frozen=True)
class Rings(Effect):
    """The effect of treating a site on the mean outcome at each distance from it (Wang, Samii, Chang and
    Aronow).

    Ring k holds the other measured units at least `edges[k]` and less than `edges[k + 1]` away, and each ring
    gets a row. The network must keep distances, and its radius must be as far as any effect reaches. Sites
    with an empty ring are left out of it. The rings do not add up to a total effect.

    Args:
        edges: The distances at which rings begin and end.
        treated: The arm that counts as treatment.

    >>> import pandas as pd
    >>> import netexp as ne
    >>> sites = pd.DataFrame({"x": range(40), "arm": [0, 1, 1, 0, 1] * 8, "y": [3, 1, 4, 1] * 10})
    >>> near = ne.Network.from_coordinates(sites[["x"]], radius=3)
    >>> trial = ne.Experiment(sites, ne.designs.Bernoulli({0: 0.5, 1: 0.5}), network=near)
    >>> trial.estimate("y", "arm", ne.effects.Rings([0, 2, 3])).tidy()["contrast"].tolist()
    ['ring 0 to 2', 'ring 2 to 3']
    """

    edges: Sequence[float]
    treated: Arm = 1

    _averages_over_design = True
    _has_sites = True

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)
        edges = self.edges if isinstance(self.edges, list | tuple | range | np.ndarray) else []
        require_at_most(len(edges) - 1, MAX_RINGS, "rings", "Use fewer and wider ones.")
        for edge in edges:
            check_number("An edge of a ring", edge, 0)
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise NetexpError(
                f"edges must list two or more rising distances, such as [0, 1, 2], not {show(self.edges)}."
            )
        object.__setattr__(self, "edges", tuple(map(float, edges)))

    def _targets(self, treatment: Treatment) -> list[Target]:
        ties = treatment.ties("rings")
        if ties.radius is None or ties.values is None:
            raise NetexpError(
                "Rings needs distances. Make the network with "
                + either(
                    "Network.from_coordinates or Network.from_distances",
                    'kind = "coordinates" or "distances"',
                )
                + "."
            )
        if self.edges[-1] > ties.radius:
            raise NetexpError(
                f"The last ring ends at {self.edges[-1]:g}, but the network knows distances only up to its "
                f"radius of {ties.radius:g}. Raise the radius."
            )
        targets, nudged = (
            [],
            ties.values * (1 + 1e-12),
        )  # so that rounding keeps a point on an edge in the outer ring
        for inner, outer in zip(self.edges, self.edges[1:]):
            members = sparse.csr_array(
                treatment.of_population(ties.holding((nudged >= inner) & (nudged < outer))).T, copy=True
            )
            members.eliminate_zeros()
            support = sparse.csr_array(
                members @ treatment.support + marks(treatment.atom, len(treatment.p))
            ).sorted_indices()
            target = own_treatment(f"ring {inner:g} to {outer:g}", treatment, support, treatment.atom, None)
            assumption = f"No treatment reaches further than {ties.radius:g}."
            targets.append(
                replace(
                    target,
                    members=members,
                    assumption=assumption,
                    columns={"distance_low": inner, "distance_high": outer},
                    description=Description(
                        f"Effect at a distance of {inner:g} to {outer:g}",
                        f"the effect of treating a site on the mean outcome from {inner:g} to {outer:g} away",
                    ),
                )
            )
        return targets

    def _truths(self, oracle: Oracle) -> list[np.ndarray]:
        own = marks(oracle.treatment.atom, len(oracle.treatment.p))
        return [
            oracle.switched(one.support, own, None, row_shares(one.members))
            for one in self._targets(oracle.treatment)
        ]
