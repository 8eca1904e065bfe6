"""What every effect provides: weights on the outcomes, and the atoms on which each term depends."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from netexp.effects.oracle import Oracle
from netexp.effects.treatment import Treatment
from netexp.effects.weights import Weigh
from netexp.inputs.kinds import kind_of, stated_fields
from netexp.wording.counting import capital
from netexp.wording.words import Description

NEIGHBOURS_ONLY = "A unit's outcome depends only on its own treatment and its neighbours'"


@dataclass(frozen=True, eq=False)
class Target:
    """One number to estimate: the mean over rows of Σ_side coefficient × weight × (outcome - centre).

    A side is one of the two states of the world that the effect compares. Rows are the population's units, or
    sites.
    """

    label: str
    support: Any  # rows by atoms: a sparse matrix or, on a cluster, the futures of its blocks
    weigh: Weigh
    sides: tuple[str, ...]  # there is one, which has no mean of its own, where the effect is a slope
    obstacles: dict[str, np.ndarray]  # the rows that must be left out, by cause
    assumption: str = NEIGHBOURS_ONLY + "."
    mean_square: Callable[[], np.ndarray] | None = None  # of each row's weights, where they can explode
    members: sparse.csr_array | None = (
        None  # rows by the population, where a row's outcome is a mean of theirs
    )
    columns: dict[str, Any] = field(default_factory=dict)  # what its row of results adds
    description: Description | None = None  # where the effect has several targets; otherwise its own serves

    @property
    def coefficients(self) -> np.ndarray:
        return np.array([1.0, -1.0][: len(self.sides)])


class Effect(ABC):
    """An effect that needs no exposure mapping."""

    treated: Any
    _averages_over_design: ClassVar[bool] = False  # then it is another number under another design
    _has_sites: ClassVar[bool] = False  # whether its rows are sites, and not the population's units

    @property
    def _label(self) -> str:
        """The name of the effect in results, such as "total" or "policy(share=0.6, versus=0.4)"."""
        shown = [f"{name}={value}" for name, value in stated_fields(self) if name != "treated"]
        return kind_of(type(self)) + (f"({', '.join(shown)})" if shown else "")

    def _describe(self) -> Description:
        """Its name, and as its method what it averages, such as "the effect of a unit's own treatment"."""
        return Description(capital(self._label.replace("_", " ")), f"the effect {self._label}")

    @abstractmethod
    def _targets(self, treatment: Treatment) -> list[Target]: ...

    @abstractmethod
    def _truths(self, oracle: Oracle) -> list[np.ndarray]:
        """From the definition, for each target: what is averaged, as rows by sides."""

    def _next_order(self) -> "Effect | None":
        """The same effect under a weaker assumption, against which this one can be checked."""
        return None

    def _first_stage(self, treatment: Treatment) -> "Effect | None":
        """The effect on take-up by which a complier effect is divided, if it is not this one."""
        return None
