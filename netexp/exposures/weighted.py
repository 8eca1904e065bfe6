"""Rules on shares of weight. They stay with the exact engine wherever they come down to counting."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.errors import NetexpError
from netexp.exposures.base import Mapper
from netexp.exposures.rule_table import Rule, RuleTable
from netexp.inputs.ties import row_shares
from netexp.wording.counting import show

_MOST_COPIES = 300  # of neighbours, when each is counted as often as its weight says


def weighted_mapper(rules: Mapping[Any, Rule], scheme: Scheme, weights: sparse.csr_array) -> Mapper:
    subtle = [one for rule in rules.values() for _, one in rule.conditions if not one.asks_only_whether_any]
    copies = _as_copies(weights) if any(one.is_share for one in subtle) else weights.astype(bool)
    if copies is not None and copies.data.max(initial=1) == 1:
        return RuleTable(rules, scheme, weights.astype(bool))
    if copies is not None and all(one.is_share for one in subtle):
        return RuleTable(rules, scheme, copies)
    return _WeightedRules(rules, scheme, weights)


def _as_copies(weights: sparse.csr_array) -> sparse.csr_array | None:
    """Each row as small whole numbers in the same proportions; None if some row has none."""
    lengths = np.diff(weights.indptr)
    starts = weights.indptr[:-1][lengths > 0]
    lengths = lengths[lengths > 0]
    if not len(starts):
        return weights.astype(bool)
    relative = weights.data / np.repeat(np.minimum.reduceat(weights.data, starts), lengths)
    copies = np.zeros(weights.nnz)
    for factor in range(1, 21):
        whole = np.logical_and.reduceat(np.abs(factor * relative - np.rint(factor * relative)) < 1e-9, starts)
        copies = np.where((copies == 0) & np.repeat(whole, lengths), np.rint(factor * relative), copies)
        if copies.all():
            fits = (np.add.reduceat(copies, starts) <= np.maximum(lengths, _MOST_COPIES)).all()
            return (
                sparse.csr_array((copies.astype(np.int32), weights.indices, weights.indptr), weights.shape)
                if fits
                else None
            )
    return None


class _WeightedRules(Mapper):
    radius = 1

    def __init__(self, rules: Mapping[Any, Rule], scheme: Scheme, weights: sparse.csr_array) -> None:
        self.levels = tuple(rules)
        self._rules = list(rules.values())
        self._scheme = scheme
        self._counts = weights.astype(bool).astype(float)
        self._isolated = np.diff(weights.indptr) == 0
        self._shares = row_shares(weights)

    def apply(self, states: np.ndarray) -> np.ndarray:
        arms = self._scheme.arms_of(states)
        levels = np.full(states.shape, -1, dtype=np.int8)
        sums: dict[tuple[int, bool], np.ndarray] = {}
        for level, rule in enumerate(self._rules):
            meets = np.isin(arms, rule.own)
            for arm, condition in rule.conditions:
                if (arm, condition.is_share) not in sums:
                    sums[arm, condition.is_share] = (self._shares if condition.is_share else self._counts) @ (
                        arms == arm
                    ).astype(float)
                meets &= condition.passes(sums[arm, condition.is_share]) | (
                    self._isolated[:, None] & condition.isolates_pass
                )
            if (levels[meets] >= 0).any():
                raise NetexpError(
                    f"The levels {show(self.levels[levels[meets].max()])} and {show(self.levels[level])} "
                    "overlap: a unit can meet both. Tighten one of their rules."
                )
            levels[meets] = level
        return levels

    def reachable(self) -> np.ndarray:
        """Only for a unit without ties is it known that some level is out of reach."""
        alone = [
            all(one.isolates_pass or one.passes(np.zeros(1))[0] for _, one in rule.conditions)
            for rule in self._rules
        ]
        return ~self._isolated[:, None] | np.array(alone)

    def sources(self, levels: Sequence[int]) -> sparse.csr_array:
        return self._counts.astype(bool)

    def counted_arms(self, count: int) -> np.ndarray:
        return np.unique([arm for rule in self._rules for arm, _ in rule.conditions])
