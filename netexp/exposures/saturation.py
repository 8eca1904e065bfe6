from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure, Mapper
from netexp.inputs.kinds import kind_name
from netexp.wording.phrases import either


@dataclass(frozen=True)
class Saturation(Exposure):
    """Under `designs.TwoStage`, give each unit a level by its own arm and its cluster's saturation.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> stages = ne.designs.TwoStage("village", {"low": 0.25, "high": 0.75})
    >>> list(ne.Experiment(study.units, stages, ne.exposures.Saturation()).probabilities())
    ['control_low', 'treated_low', 'control_high', 'treated_high']
    """

    @property
    def _depends_on(self) -> str:
        return "its own arm and its cluster's saturation"

    def _level_words(self, scheme: Scheme) -> Mapping[Any, str]:
        return scheme.named_states or {}

    def _bind(self, scheme: Scheme, adjacency: sparse.csr_array | None) -> Mapper:
        if scheme.named_states is None:
            raise NetexpError(
                "The exposure "
                + kind_name("Saturation")
                + " needs the design "
                + kind_name("TwoStage")
                + ". With another design, use Rules on the share of treated neighbours in "
                + either("Network.from_groups", 'a [network] with kind = "groups"')
                + "."
            )
        return StateLevels(scheme)


class StateLevels(Mapper):
    radius = 1
    by_own_state = True

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self.levels = tuple(scheme.named_states or ())

    def apply(self, states: np.ndarray) -> np.ndarray:
        return states

    def reachable(self) -> np.ndarray:
        return np.ones((len(self._scheme.ids), len(self.levels)), dtype=bool)

    def require_readable(self, arms: np.ndarray) -> None:
        self._scheme.require_telling(arms)
