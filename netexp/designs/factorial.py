"""Factors that are drawn independently, each by a design of its own."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Design, Scheme, distinct_rows, product
from netexp.designs.bernoulli import Bernoulli
from netexp.designs.complete import Complete
from netexp.designs.lotteries import Coins, Urns, as_lottery
from netexp.errors import NetexpError
from netexp.inputs.labels import find_control, label_text
from netexp.inputs.tables import folded_name
from netexp.inputs.units import Units
from netexp.runtime.limits import MAX_ARMS, require_at_most
from netexp.wording.counting import show
from netexp.wording.phrases import joined
from netexp.wording.words import Description


@dataclass(frozen=True)
class Factorial(Design):
    """Cross two or more factors, each drawn independently by its own design.

    An arm is a cell, named like "visit=1 call=0". The assignment may be a list of columns, one for each
    factor.

    Args:
        factors: Each factor's name, with a `Bernoulli` or `Complete` design. One may be by clusters and
            another not.

    >>> import netexp as ne
    >>> coin = ne.designs.Bernoulli({0: 0.5, 1: 0.5})
    >>> crossed = ne.designs.Factorial({"visit": coin, "call": coin})
    >>> list(crossed.effects())
    ['visit', 'call', 'visit:call']
    """

    factors: Mapping[str, Design]

    def __post_init__(self) -> None:
        if not isinstance(self.factors, Mapping) or len(self.factors) < 2:
            raise NetexpError(
                f"factors must map two or more names to their designs, not {show(self.factors)}."
            )
        for name, design in self.factors.items():
            if (
                not isinstance(design, Bernoulli | Complete)
                or getattr(design, "remainders", "") == "balanced"
            ):
                raise NetexpError(
                    f"The factor {show(name)} needs a Bernoulli or Complete design, without balanced "
                    f"remainders."
                )
        object.__setattr__(self, "factors", dict(self.factors))

    def effects(self) -> dict[str, dict[str, float]]:
        """Return the main effects and interactions, by name, as contrasts of the cells.

        A main effect averages equally over the other factors, and an interaction is a difference of
        differences. Each arm is compared with the factor's control: one named 0 or like "control", or else
        its first. A factor that is declared by `counts_from` is taken to have the arms 0 and 1.
        """
        return self._effects([_stated_arms(design) for design in self.factors.values()])

    def _effects(self, arms: Sequence[Sequence[Any]]) -> dict[str, dict[str, float]]:
        cells = _cell_names(list(self.factors), arms)
        steps: list[dict[str, np.ndarray]] = []
        for name, own in zip(self.factors, arms):
            control = find_control(own) or 0
            each = np.eye(len(own))
            steps.append(
                {
                    name if len(own) == 2 else f"{name}={label_text(arm)}": each[at] - each[control]
                    for at, arm in enumerate(own)
                    if at != control
                }
            )
        found = {}
        for order in range(1, len(arms) + 1):
            for chosen in itertools.combinations(range(len(arms)), order):
                for names in itertools.product(*(steps[at] for at in chosen)):
                    parts = [np.full(len(own), 1 / len(own)) for own in arms]
                    for at, name in zip(chosen, names):
                        parts[at] = steps[at][name]
                    found[":".join(names)] = {
                        cell: float(weight) for cell, weight in zip(cells, reduce(np.kron, parts)) if weight
                    }
        return found

    def _named_contrasts(self, names: Sequence[Any], scheme: Scheme | None = None) -> dict[str, Any] | None:
        known = (
            self._effects([one.arms for one in scheme.factors])
            if isinstance(scheme, Crossed)
            else self.effects()
        )
        if all(isinstance(name, str) and name in known for name in names):
            return {name: known[name] for name in names or known}
        return None

    @property
    def _shares(self) -> list[float]:
        by_cluster = [one for one in self.factors.values() if getattr(one, "clusters", None) is not None]
        return [share for one in by_cluster or self.factors.values() for share in one._shares]

    def _describe(self) -> Description:
        parts = (f"{name} by " + design._describe().name for name, design in self.factors.items())
        return Description(
            "a factorial design, whose factors are drawn independently: " + joined(parts, "; ")
        )

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> "Crossed":
        factors = tuple(as_lottery(design._bind(units, None)) for design in self.factors.values())
        assert all(factors)
        schemes = tuple(one for one in factors if one is not None)
        require_at_most(
            math.prod(len(one.arms) for one in schemes),
            MAX_ARMS,
            "cells in the factorial",
            "Merge some arms.",
        )
        return Crossed(
            tuple(_cell_names(list(self.factors), [one.arms for one in schemes])),
            units.ids,
            tuple(self.factors),
            schemes,
        )


def _stated_arms(design: Design) -> list[Any]:
    stated = getattr(design, "arms", None) or getattr(design, "pattern", None) or (0, 1)
    return list(dict.fromkeys(stated))


def _cell_names(names: Sequence[str], arms: Sequence[Sequence[Any]]) -> list[str]:
    return [
        " ".join(f"{name}={label_text(arm)}" for name, arm in zip(names, cell))
        for cell in itertools.product(*arms)
    ]


@dataclass(frozen=True, eq=False)
class Crossed(Scheme):
    names: tuple[str, ...]
    factors: tuple[Coins | Urns, ...]

    def _cells(self, arms: Sequence[np.ndarray]) -> np.ndarray:
        return np.ravel_multi_index(tuple(arms), [len(one.arms) for one in self.factors]).astype(np.int8)

    def by_factor(self, cells: np.ndarray) -> list[np.ndarray]:
        return [
            arms.astype(np.int8) for arms in np.unravel_index(cells, [len(one.arms) for one in self.factors])
        ]

    def columns_of(self, arms: pd.Series) -> dict[str, np.ndarray]:
        parts = self.by_factor(pd.Index(self.arms).get_indexer(arms))
        return {
            name: pd.Index(one.arms).to_numpy()[own]
            for name, one, own in zip(self.names, self.factors, parts)
        }

    def coded(self, units: Units, assignment: Any) -> np.ndarray:
        if isinstance(assignment, pd.DataFrame):
            assignment = [assignment[name] for name in assignment]
        if not isinstance(assignment, list | tuple) or len(assignment) == len(units) != len(self.factors):
            return units.coded(assignment, "assignment", self.arms)
        if len(assignment) != len(self.factors):
            raise NetexpError(
                f"assignment needs a column for each factor, in the order {show(list(self.names))}."
            )
        by_name = {
            folded_name(one if isinstance(one, str) else getattr(one, "name", None)): one
            for one in assignment
        }
        if set(by_name) == set(map(folded_name, self.names)):
            assignment = [by_name[folded_name(name)] for name in self.names]
        return self._cells(
            [units.coded(column, "assignment", one.arms) for column, one in zip(assignment, self.factors)]
        )

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._cells([one.draw(rng, size) for one in self.factors])

    def read(self, arms: np.ndarray) -> np.ndarray:
        for one, own in zip(self.factors, self.by_factor(arms)):
            one.read(own)
        return arms

    def surprise(self, arms: np.ndarray) -> str | None:
        never = np.bincount(arms, minlength=len(self.arms)) == 0
        if never.any() and self.atoms.max() > 20 * len(self.arms):
            return (
                f"No unit is in the cell {show(self.arms[never.argmax()])}, as if one factor were nested "
                f"in another"
            )
        return next(
            filter(None, (one.surprise(own) for one, own in zip(self.factors, self.by_factor(arms)))), None
        )

    @cached_property
    def clusters(self) -> np.ndarray | None:
        """Those of the factor that has fewest."""
        return min(
            (one.clusters for one in self.factors if one.clusters is not None), key=np.max, default=None
        )

    @cached_property
    def as_coins(self) -> Coins | None:
        """The same design as one coin with a side for each cell, if all factors are coins on the same units
        or clusters.
        """
        first = self.factors[0]
        coins = [
            one for one in self.factors if isinstance(one, Coins) and np.array_equal(one.atom, first.atom)
        ]
        if len(coins) < len(self.factors):
            return None
        kinds, coin = distinct_rows(np.column_stack([one.coin for one in coins]))
        sides = self.by_factor(np.arange(len(self.arms)))
        chances = math.prod(
            one.probabilities[kind][:, side] for one, kind, side in zip(coins, kinds.T, sides)
        )
        return Coins(self.arms, self.ids, first.atom, first.cluster_labels, np.asarray(chances), coin)

    def rigid_blocks(self, arms: np.ndarray) -> np.ndarray:
        blocks = [one.rigid_blocks(np.ones(len(one.arms), dtype=bool)) for one in self.factors]
        whole = [
            block
            for block in blocks
            if all(
                len(np.unique(one.atom * (block.max() + 2) + block)) == one.atom_count for one in self.factors
            )
        ]
        return max(whole, key=lambda block: np.sum(block >= 0), default=np.full(len(self.ids), -1))

    def log_size(self) -> float:
        return sum(one.log_size() for one in self.factors)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        stacked, chances = product([one.support() for one in self.factors])
        return self._cells(np.split(stacked, len(self.factors))), chances

    def given(self, states: np.ndarray, fixed: np.ndarray) -> Scheme:
        parts: Any = tuple(one.given(own, fixed) for one, own in zip(self.factors, self.by_factor(states)))
        return Crossed(self.arms, self.ids, self.names, parts)
