"""Rules as arrays: for each level, the unit's own arms and a range of counts for each arm."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.errors import NetexpError
from netexp.exposures.base import Mapper
from netexp.exposures.conditions import UNLIMITED, Condition
from netexp.runtime.threads import run_spans, weighted_spans
from netexp.wording.counting import counted, show


@dataclass(frozen=True)
class Rule:
    own: tuple[int, ...]
    conditions: tuple[tuple[int, Condition], ...] = ()  # each with the arm that it counts


def count_ranges(
    rules: Mapping[Any, Rule], arm_count: int, degrees: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest counts, as degrees by levels by arms. Overlapping levels are an error."""
    low = np.zeros((len(degrees), len(rules), arm_count), dtype=np.int32)
    high = np.full_like(low, UNLIMITED)
    for level, rule in enumerate(rules.values()):
        for arm, condition in rule.conditions:
            least, greatest = condition.allowed(degrees)
            low[:, level, arm] = np.maximum(low[:, level, arm], least)
            high[:, level, arm] = np.minimum(high[:, level, arm], greatest)
    for (a, (first, rule)), (b, (second, other)) in itertools.combinations(enumerate(rules.items()), 2):
        if set(rule.own) & set(other.own):
            both = _attainable(np.maximum(low[:, a], low[:, b]), np.minimum(high[:, a], high[:, b]), degrees)
            if both.any():
                raise NetexpError(
                    f"The levels {show(first)} and {show(second)} overlap: a unit with "
                    f"{counted(int(degrees[both][0]), 'neighbour')} can meet both. Tighten one of their "
                    "rules."
                )
    high[high >= degrees[:, None, None]] = UNLIMITED
    return low, high


def _attainable(low: np.ndarray, high: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    fits = (low.sum(axis=-1, dtype=np.int64) <= degrees) & (high.sum(axis=-1, dtype=np.int64) >= degrees)
    return fits & (low <= high).all(axis=-1)


class RuleTable(Mapper):
    def __init__(self, rules: Mapping[Any, Rule], scheme: Scheme, adjacency: sparse.csr_array | None) -> None:
        size = len(scheme.ids)
        arm_count = len(scheme.arms)
        self.levels = tuple(rules)
        self.own = np.array([[arm in rule.own for arm in range(arm_count)] for rule in rules.values()])
        self.tested = np.zeros_like(self.own)
        for level, rule in enumerate(rules.values()):
            self.tested[level, [arm for arm, _ in rule.conditions]] = True
        self.interference = bool(self.tested.any())
        self.radius = int(self.interference)
        self._scheme = scheme
        self._no_ties = sparse.csr_array((size, size), dtype=bool)
        self._adjacency = adjacency if self.interference and adjacency is not None else self._no_ties
        self.multiplicities = self._adjacency  # how many times each neighbour counts
        degree = (
            np.diff(self._adjacency.indptr) if self._adjacency.dtype == bool else self._adjacency.sum(axis=1)
        )
        present = np.bincount(degree) > 0
        self._degrees = np.flatnonzero(present)
        self.row = (np.cumsum(present) - 1)[degree]
        self.low, self.high = count_ranges(rules, arm_count, self._degrees)  # indexed by a unit's `row`

    def apply(self, states: np.ndarray) -> np.ndarray:
        arms = np.ascontiguousarray(self._scheme.arms_of(states))
        if not self.interference:
            return np.where(self.own.any(axis=0), self.own.argmax(axis=0), -1).astype(np.int8)[arms]
        from netexp.exposures.kernels import apply_rules

        levels = np.full(arms.shape, -1, dtype=np.int8)
        graph = self._adjacency
        tables = self.own, self.tested, self.row, self.low, self.high
        run_spans(
            lambda start, stop: apply_rules(
                start, stop, graph.indptr, graph.indices, graph.data, arms, *tables, levels
            ),
            weighted_spans(graph.indptr, max(2**22 // arms.shape[1], 2**16)),
        )
        return levels

    def counted_arms(self, count: int) -> np.ndarray:
        return np.flatnonzero(self.tested.any(axis=0)) if self.interference else np.arange(count)

    def always_has_level(self) -> np.ndarray:
        """Marks the units that meet some rule whatever the assignment.

        It is known where one arm is counted.
        """
        counted_arms = self.counted_arms(self.own.shape[1])
        if len(counted_arms) > 1:
            return np.zeros(len(self.row), dtype=bool)
        most = self._degrees[:, None]
        spans = np.maximum(
            np.minimum(self.high[:, :, counted_arms[0]], most) - self.low[:, :, counted_arms[0]] + 1, 0
        )
        return (spans @ self.own == most + 1).all(axis=1)[self.row]

    def arms_behind(self, levels: Sequence[int], count: int) -> np.ndarray:
        single = self.own & (self.own.sum(axis=1, keepdims=True) == 1)
        return (single | self.tested)[list(levels)].any(axis=0)

    def narrowed(self, levels: Sequence[int]) -> Mapper:
        table = copy.copy(self)
        wanted = np.isin(np.arange(len(self.levels)), levels)[:, None]
        table.own = self.own & wanted
        table.tested = self.tested & wanted
        return table

    def reachable(self) -> np.ndarray:
        return (_attainable(self.low, self.high, self._degrees[:, None]) & self.own.any(axis=1))[self.row]

    def looks_at_neighbours(self, levels: Sequence[int]) -> bool:
        return bool(self.tested[list(levels)].any())

    def sources(self, levels: Sequence[int]) -> sparse.csr_array:
        return self._adjacency if self.looks_at_neighbours(levels) else self._no_ties


def own_arm(scheme: Scheme) -> RuleTable:
    """No interference: the levels are the arms."""
    return RuleTable({arm: Rule((position,)) for position, arm in enumerate(scheme.arms)}, scheme, None)
