from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.exposures.base import Exposure, Mapper, check_arm, find_arm, require_network
from netexp.inputs.argument_types import Arm
from netexp.runtime.limits import require_memory
from netexp.wording.counting import show


@dataclass(frozen=True)
class TwoHop(Exposure):
    """Give each unit a level by whether it is treated, anyone one tie away is, and anyone exactly two ties
    away is.

    The levels join the parts that hold: `none`, `direct`, `first`, `direct_first`, `second`,
    `direct_second`, `first_second` and `direct_first_second`.

    Args:
        treated: The arm that counts as treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> rule = ne.exposures.TwoHop(treated="info")
    >>> levels = ne.Experiment(study.units, design, rule, network=study.network, id="id").exposures(
    ...     "arm"
    ... )
    >>> levels.value_counts().to_dict()
    {'first_second': 449, 'second': 395, 'none': 191, 'first': 157, 'direct_second': 134,
    'direct_first_second': 126, 'direct': 79, 'direct_first': 58}
    """

    treated: Arm = 1

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)

    @property
    def _depends_on(self) -> str:
        return "its own arm and on whether anyone one or two ties away is treated"

    def _bind(self, scheme: Scheme, adjacency: sparse.csr_array | None) -> Mapper:
        return _Rings(
            scheme,
            require_network(adjacency, self).astype(bool, copy=False),
            find_arm(self.treated, scheme.arms, "treated"),
        )


class _Rings(Mapper):
    radius = 2
    levels = tuple(
        "_".join(part for bit, part in enumerate(("direct", "first", "second")) if code >> bit & 1) or "none"
        for code in range(8)
    )

    def __init__(self, scheme: Scheme, first: sparse.csr_array, treated: int) -> None:
        paths = np.diff(first.indptr) * np.bincount(first.indices, minlength=first.shape[0]).astype(float)
        require_memory(
            16 * paths.sum(),
            f"Listing everyone two ties away (most through the hub {show(scheme.ids[paths.argmax()])})",
            "Remove the hub's ties, or use an exposure of one hop.",
        )
        near = first + sparse.eye_array(first.shape[0], dtype=bool, format="csr")
        self._scheme = scheme
        self._treated = treated
        self._rings = first, sparse.csr_array((first @ first) > near)

    def apply(self, states: np.ndarray) -> np.ndarray:
        treated = self._scheme.arms_of(states) == self._treated
        first, second = ((ring @ treated).view(np.int8) for ring in self._rings)
        return treated.view(np.int8) + 2 * first + 4 * second

    def reachable(self) -> np.ndarray:
        first, second = (np.diff(ring.indptr)[:, None] > 0 for ring in self._rings)
        codes = np.arange(8)
        return (first | (codes & 2 == 0)) & (second | (codes & 4 == 0))

    def sources(self, levels: Sequence[int]) -> sparse.csr_array:
        return self._rings[0] + self._rings[1]
