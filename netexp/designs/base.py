"""What every design provides.

A `Design` is the user's declaration. Bound to a table of units it becomes a `Scheme`, which holds
arrays only. Assignments are int8 arrays of states, units by draws. A state is an arm's position,
except in designs that draw more than the arm.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.errors import NetexpError
from netexp.inputs.checks import check_number
from netexp.inputs.kinds import kind_name, kind_of
from netexp.inputs.labels import label_text, sorted_order
from netexp.inputs.units import Units, describe
from netexp.network import Network
from netexp.runtime.limits import MAX_ARMS, MAX_ENUMERATED, require_at_most
from netexp.wording.counting import show
from netexp.wording.phrases import either, option
from netexp.wording.words import Description

SUM_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class DesignProperties:
    """What the no-interference estimators need to know of a design.

    That is whether units are assigned independently, and their blocks. It is empty under interference
    or clustering.
    """

    independent: bool = False  # each unit is assigned by a coin of its own
    block: np.ndarray | None = None  # each unit's block, under complete randomization
    block_labels: pd.Index | None = None
    block_sizes: np.ndarray | None = None  # these count the units outside the population too
    fixed_counts: bool = False  # no block of two or more has a randomized remainder

    def among(self, included: np.ndarray) -> "DesignProperties":
        return self if self.block is None else replace(self, block=self.block[included])

    @property
    def fixed_among_these(self) -> bool:
        """Whether each block's counts are fixed even among the units at hand."""
        if self.block is None or self.block_sizes is None or not self.fixed_counts:
            return False
        return bool((np.bincount(self.block) == self.block_sizes[: self.block.max() + 1])[self.block].all())


@dataclass(frozen=True, eq=False)
class ArmChances:
    """How a design of coins or urns gives out one arm. An atom is what is drawn: a unit or a cluster."""

    atom: np.ndarray  # of each unit
    chance: np.ndarray  # each atom's chance of the arm
    block: np.ndarray  # of each atom; one that is drawn by a coin has a block of its own
    fewest: np.ndarray  # for each block, the fewest atoms that ever get the arm, or ever do not


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """A design bound to its units. It draws assignments, checks fielded ones and states its properties."""

    arms: tuple[Any, ...]
    ids: pd.Index = field(repr=False)

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Independent assignments, units by draws."""

    def read(self, arms: np.ndarray) -> np.ndarray:
        """The states behind one fielded assignment; an error if the design could not have drawn it."""
        return arms

    def surprise(self, arms: np.ndarray) -> str | None:
        """What in a possible assignment the design would give less than once in 10,000 draws, if anything."""
        return None

    def arms_of(self, states: np.ndarray) -> np.ndarray:
        return states

    @property
    def clusters(self) -> np.ndarray | None:
        """A code for each unit, where units are assigned in groups."""
        return None

    @cached_property
    def atoms(self) -> np.ndarray:
        """For each unit, the number of what is given one arm: its cluster, or itself in the order of
        the ids.
        """
        return np.argsort(sorted_order(self.ids)) if self.clusters is None else self.clusters

    @property
    def properties(self) -> DesignProperties:
        """What holds of this design over all its units, if there is no interference."""
        return DesignProperties()

    @property
    def is_lottery(self) -> bool:
        """Whether the design is independent coins, or independent urns that are drawn without replacement."""
        return False

    def chances_of(self, arm: int) -> ArmChances:
        """Only a lottery can tell."""
        raise NotImplementedError

    @property
    def blocks(self) -> np.ndarray | None:
        """A code for each unit, where the numbers in each arm are fixed within groups."""
        return None

    @property
    def named_states(self) -> dict[str, str] | None:
        """Each state's name and meaning, in a design that draws more than the arm and so has levels of its
        own.
        """
        return None

    def require_telling(self, arms: np.ndarray) -> None:
        """Raise if the arms alone do not tell the states."""
        return None

    def remark_on(self, states: np.ndarray) -> None:
        """Say whatever sets a fielded assignment apart from what was planned."""
        return None

    @property
    def nearly_independent(self) -> "Scheme | None":
        """For any other design, coins over the groups of units that hardly depend on each other, if known."""
        return None

    @property
    def stand_in(self) -> "Scheme | None":
        """For a design that is analyzed given part of its draw: the design given a typical such part."""
        return None

    @property
    def same_margins(self) -> "Scheme":
        """A design, perhaps a simpler one, in which each unit alone has the same chance of each arm."""
        return self

    def as_analyzed(self, states: np.ndarray) -> "Scheme":
        """The design given whatever part of this assignment its analysis holds fixed."""
        return self

    @property
    def strata(self) -> np.ndarray | None:
        """A code for each unit, such that atoms with the same one are exchangeable; None if unknown."""
        return None

    def rigid_blocks(self, arms: np.ndarray) -> np.ndarray:
        """Each unit's block, if one of the marked arms may have a single atom there, and otherwise -1."""
        return np.full(len(self.ids), -1)

    def log_size(self) -> float:
        """The logarithm of the number of assignments that `support` would go through."""
        return math.inf

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """Every assignment, units by assignments, and their probabilities. Only if `enumerable`."""
        raise NotImplementedError

    @property
    def enumerable(self) -> bool:
        return self.log_size() <= math.log(MAX_ENUMERATED) and self.log_size() + math.log(len(self.ids)) < 18

    def given(self, states: np.ndarray, fixed: np.ndarray) -> "Scheme":
        """The design conditional on the states of the `fixed` units, and perhaps on realized counts."""
        raise NetexpError(
            "This design cannot be redrawn with some units' arms held fixed, which the test of no spillover "
            "needs. "
            + either(
                "Pass many of its draws to designs.FromDraws",
                'List many of its draws in a design with kind = "from_draws"',
            )
            + ", or test "
            + option("null", "no_effect")
            + "."
        )

    @property
    def listing(self) -> np.ndarray | None:
        """Units by the assignments that it draws from, for a design that is given as a list."""
        return None

    def coded(self, units: Units, assignment: Any) -> np.ndarray:
        """The position of each unit's arm, from the caller's assignment."""
        if units.names_columns(assignment) and len(assignment) != len(units):
            raise NetexpError(
                "assignment lists several columns, which needs a design with a factor for each: "
                + kind_name("Factorial")
                + ". Or make one column of arms from them."
            )
        return units.coded(assignment, "assignment", self.arms)

    def columns_of(self, arms: pd.Series) -> dict[str, np.ndarray]:
        """What an assignment file shows beside each unit's arm."""
        return {}


class Design(ABC):
    """A randomization scheme, declared once for planning, fielding and analysis."""

    @property
    def _needs_ties(self) -> bool:
        return False

    @abstractmethod
    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Scheme: ...

    def _network(self, units: Units) -> Network | None:
        """The ties that the design itself implies, if any."""
        return None

    def _describe(self) -> Description:
        """Its name continues the sentence "The units were assigned by"."""
        return Description(kind_of(type(self)).replace("_", " "))

    def _named_contrasts(self, names: Sequence[Any], scheme: Scheme | None = None) -> dict[str, Any] | None:
        """The contrasts that these names stand for under this design; None unless all of them are
        such names.
        """
        return None

    def _as_first_released(self) -> "Design | None":
        """The design that an earlier release would have drawn from, if that can differ."""
        return None

    @property
    def _balanced_on(self) -> list[str]:
        """Covariates that the design balances. Only an analysis that adjusts for them gains what the design
        gains.
        """
        return []

    @property
    def _shares(self) -> list[float]:
        """The shares in which its units or clusters are divided, if they are the same for all."""
        arms = getattr(self, "arms", None)
        if not isinstance(arms, Mapping) or any(hasattr(share, "__len__") for share in arms.values()):
            return []
        return [share / sum(arms.values()) for share in arms.values()]


def impossible(cause: str) -> NetexpError:
    return NetexpError(
        f"The design could not have produced this assignment: {cause}. "
        "Correct the assignment, or declare the design that was fielded."
    )


def check_arm_names(arms: Sequence[Any]) -> None:
    require_at_most(len(arms), MAX_ARMS, "arms", "Check that these are arms and not ids, or merge some.")
    if len(arms) < 2 or len({label_text(arm) for arm in arms}) < len(arms):
        raise NetexpError(f"A design needs two or more different arms, not {show(list(arms))}.")


def checked_shares(arms: Any) -> dict[Any, Any]:
    """A private copy of a mapping from arm to probability or column, checked as far as it can be."""
    if not isinstance(arms, Mapping):
        raise NetexpError(
            f"arms must map each arm to its probability, such as {{0: 0.7, 1: 0.3}}, not {show(arms)}."
        )
    check_arm_names(list(arms))
    plain = {arm: share for arm, share in arms.items() if not hasattr(share, "__len__")}
    for arm, share in plain.items():
        check_number(f"The probability of the arm {show(arm)}", share, 0, 1)
    if len(plain) == len(arms) and abs(sum(plain.values()) - 1) > SUM_TOLERANCE:
        raise NetexpError(
            f"The probabilities of the arms sum to {sum(plain.values()):.10g}: {show(plain)}. "
            "List every arm, with enough digits that they sum to one."
        )
    return dict(arms)


def unit_shares(arms: Mapping[Any, Any], units: Units) -> np.ndarray:
    """The arms' probabilities: a row for each unit, or one row if none comes from a column."""
    columns = []
    for arm, share in arms.items():
        role = f"The probability of the arm {show(arm)}"
        values = units.numbers(share, role) if hasattr(share, "__len__") else np.array([float(share)])
        outside = np.flatnonzero(~((values >= 0) & (values <= 1)))
        if len(outside):
            raise NetexpError(
                f"{describe(role, share)} is {values[outside[0]]:g} for the id "
                f"{show(units.ids[outside[0]])}. It must lie between 0 and 1."
            )
        columns.append(values)
    shares = np.column_stack(np.broadcast_arrays(*columns))
    totals = shares.sum(axis=1)
    off = np.flatnonzero(np.abs(totals - 1) > 1e-6)  # columns often pass through single precision
    if len(off):
        names = [share for share in arms.values() if isinstance(share, str)]
        raise NetexpError(
            f"The probabilities of the arms (columns {show(names)}) sum to {totals[off[0]]:.10g} for the id "
            f"{show(units.ids[off[0]])}. They must sum to one for every unit."
        )
    return shares / totals[:, None]


def per_group(values: np.ndarray, groups: np.ndarray, labels: pd.Index, what: str, noun: str) -> np.ndarray:
    """Each group's common value, or row of values."""
    common = np.empty((len(labels), *values.shape[1:]), dtype=values.dtype)
    common[groups] = values
    differs = np.flatnonzero((np.abs(common[groups] - values) > 1e-12).reshape(len(groups), -1).any(axis=1))
    if len(differs):
        raise NetexpError(
            f"{what} differs within the {noun} {show(labels[groups[differs[0]]])}. "
            f"It must be the same for all units of a {noun}."
        )
    return common


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows and each row's position among them; by hashing, so without a sort."""
    codes = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        values, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + values)[0]
    example = np.empty(codes.max() + 1, dtype=np.int64)
    example[codes] = np.arange(len(table))
    return table[example], codes


def product(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The joint support of independent parts, each given as (rows by outcomes, probabilities)."""
    weights = np.ones(1)
    for _, probabilities in parts:
        weights = np.outer(weights, probabilities).ravel()
    rows = []
    stride = len(weights)
    for outcomes, probabilities in parts:
        stride //= len(probabilities)
        rows.append(outcomes[:, np.arange(len(weights)) // stride % len(probabilities)])
    return np.concatenate(rows), weights
