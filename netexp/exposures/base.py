"""What every exposure provides.

An `Exposure` is the user's declaration. Bound to a design and a network it becomes a `Mapper`,
which turns states (units by draws) into the positions of levels, with -1 for no level.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.errors import NetexpError, unknown
from netexp.inputs.kinds import kind_name, kind_of
from netexp.inputs.labels import find_label, label_text
from netexp.runtime.limits import MAX_LEVELS, require_at_most
from netexp.wording import works
from netexp.wording.counting import show
from netexp.wording.phrases import NEEDS_NETWORK, cite
from netexp.wording.words import Description


class Mapper(ABC):
    """An exposure bound to a design and a network."""

    levels: tuple[Any, ...]
    radius: int  # how many ties away a unit's level can come from
    interference: bool = True

    @property
    def by_own_state(self) -> bool:
        """Whether a unit's own state tells its level, with no look at its neighbours."""
        return not self.interference

    @abstractmethod
    def apply(self, states: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def reachable(self) -> np.ndarray:
        """Units by levels: false where no assignment whatever could bring the unit to the level."""

    def sources(self, levels: Sequence[int]) -> sparse.csr_array | None:
        """Row i marks the other units whose arms can decide these levels of i; None if unknown."""
        return None

    def in_one_piece(self) -> "Mapper":
        """The same exposure with all its ties on this machine."""
        return self

    def counted_arms(self, count: int) -> np.ndarray:
        """The arms, of the design's `count`, that are thought to reach others.

        All of them, if it is not known.
        """
        return np.arange(count)

    def arms_behind(self, levels: Sequence[int], count: int) -> np.ndarray:
        """Marks the arms, of the design's `count`, that these levels ask for."""
        return np.ones(count, dtype=bool)

    def narrowed(self, levels: Sequence[int]) -> "Mapper":
        """One that need only be right about these levels, and may be quicker."""
        return self

    def require_readable(self, arms: np.ndarray) -> None:
        """Raise if the arms alone do not tell the levels."""
        return None

    def own_engine(self, scheme: Scheme, population: np.ndarray) -> Any:
        """The engine for its moments, if only it knows one."""
        return None


class Exposure(ABC):
    """A rule that gives each unit a level, from the assignment and the network."""

    @abstractmethod
    def _bind(self, scheme: Scheme, adjacency: sparse.csr_array | None) -> Mapper: ...

    @property
    def _depends_on(self) -> str:
        """What a unit's outcome is assumed to depend on, as the end of a sentence."""
        return "its level of exposure"

    def _describe(self) -> Description:
        assumption = "A unit's outcome is assumed to depend only on " + self._depends_on
        return Description(
            kind_of(type(self)).replace("_", " "),
            assumption + cite(works.ARONOW_SAMII) + ".",
            assumption + ".",
        )

    def _level_words(self, scheme: Scheme) -> Mapping[Any, str]:
        """Plain words for those of its levels whose names do not speak for themselves."""
        return {}

    def _difference_words(self, first: Any, second: Any) -> str | None:
        """The usual name of one level less another, if there is one."""
        return None

    def _alternatives(self) -> "dict[str, Exposure]":
        """Exposures that could as well have been chosen, each with what it changes, for a report's
        sensitivity.
        """
        return {}

    def _count_at(self, level: Any) -> tuple[Hashable, int] | None:
        """For a level that counts one arm among the neighbours: all else that it asks for, and its least
        count.
        """
        return None

    def _chance_to_leave(self, level: Any, treated: np.ndarray) -> float:
        """The largest chance that one more neighbour moves a unit out of the level, from the units' chances
        of treatment.
        """
        return 1.0


def find_arm(arm: Any, arms: Sequence[Any], subject: str) -> int:
    position = find_label(arm, arms)
    if position is None:
        raise unknown(f"{subject} names the arm", arm, "the design has", arms)
    return position


def check_arm(name: str, arm: Any) -> None:
    if not np.isscalar(arm):
        raise NetexpError(f"{name} must be one arm, not {show(arm)}.")


def check_level_names(levels: Sequence[Any]) -> None:
    require_at_most(len(levels), MAX_LEVELS, "exposure levels", "Merge those that no contrast tells apart.")
    if not levels or len({label_text(level) for level in levels}) < len(levels):
        raise NetexpError(f"An exposure needs one or more levels with different names, not {show(levels)}.")


def require_network(adjacency: sparse.csr_array | None, exposure: Exposure) -> sparse.csr_array:
    if adjacency is None:
        raise NetexpError(
            "The exposure " + kind_name(type(exposure).__name__) + " looks at neighbours, so " + NEEDS_NETWORK
        )
    return adjacency
