"""Exact moments where each block draws a row of a list, for rules that count one arm among the neighbours."""

from functools import cached_property

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.designs.block_lists import BlockLists
from netexp.designs.pieces import BlockPieces
from netexp.exposures.base import Mapper
from netexp.exposures.conditions import UNLIMITED
from netexp.exposures.rule_table import RuleTable
from netexp.moments.base import Dependence, Engine, Layer, Moments
from netexp.moments.patterns import Pattern
from netexp.runtime.limits import require_memory
from netexp.runtime.threads import even_spans, run_spans

_HIGHEST_COUNT = 12  # that a rule may have to tell from the next; the work grows with its fourth power
_PAIRS_PER_RUN = 2**16


class ListEngine(Engine):
    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        if not isinstance(scheme, BlockLists) or not isinstance(mapper, RuleTable) or len(scheme.chances) > 1:
            return False
        return mapper.tested.any(axis=0).sum() <= 1 and _top_count(mapper) <= _HIGHEST_COUNT

    def __init__(self, scheme: BlockLists, rules: RuleTable, population: np.ndarray) -> None:
        self._scheme = scheme
        self._rules = rules
        self._population = population
        self._arm = int(rules.tested.any(axis=0).argmax())
        self._moments: dict[tuple[int, ...], Moments] = {}

    @cached_property
    def _cut(self) -> BlockPieces:
        return BlockPieces.of(self._rules.multiplicities, self._scheme.block, self._population)

    @cached_property
    def _counts(self) -> np.ndarray:
        from netexp.moments.exact.list_kernels import count_masks

        cut = self._cut
        states = self._scheme.states
        counts = np.zeros(
            (len(cut.block) + 1, _top_count(self._rules) + 1, -(-states.shape[1] // 8)), dtype=np.uint8
        )
        count_masks(cut.pointer, cut.neighbours, cut.times, states == self._arm, counts)
        counts[-1, 0] = 255
        return counts

    @cached_property
    def _chance_of(self) -> np.ndarray:
        """For each byte of a mask and each of its values, the chance of the rows that it marks."""
        chances = self._scheme.chances[0]
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
        return np.pad(chances, (0, -len(chances) % 8)).reshape(-1, 8) @ bits.T

    @cached_property
    def _pairs(self) -> Pattern:
        """The units that share a block with each other's closed neighbourhood."""
        cut = self._cut
        reach = np.bincount(cut.block).astype(float)
        require_memory(
            64 * (reach @ reach),
            f"The {reach @ reach:.2g} pairs of units that share a block",
            "Use smaller blocks.",
        )
        touches = sparse.csr_array((np.ones(len(cut.block), dtype=bool), cut.block, cut.unit_pointer))
        pairs = sparse.csr_array(touches @ touches.T).sorted_indices()
        return Pattern.of(np.arange(len(self._population)), pairs, np.arange(pairs.nnz))

    def moments(self, levels: tuple[int, ...]) -> Moments:
        if levels not in self._moments:
            units = np.arange(len(self._population), dtype=np.int32)
            chances = np.column_stack([self._joint((level,), units, units)[:, 0, 0] for level in levels])
            self._moments[levels] = Moments(
                chances,
                lambda: [self._layer(levels, chances)],
                lambda: Dependence(self._pairs, complete=True),
            )
        return self._moments[levels]

    def _layer(self, levels: tuple[int, ...], chances: np.ndarray) -> Layer:
        pairs = self._pairs
        firsts = np.repeat(np.arange(pairs.classes, dtype=np.int32), np.diff(pairs.indptr))
        is_upper = firsts <= pairs.indices
        ratio = np.empty((len(firsts), len(levels), len(levels)))
        ratio[is_upper] = self._joint(levels, firsts[is_upper], pairs.indices[is_upper])
        mirror = np.argsort(pairs.indices, kind="stable")
        ratio[~is_upper] = ratio[mirror[~is_upper]].swapaxes(1, 2)
        for divisor in (chances[firsts, :, None], chances[pairs.indices, None, :]):
            np.divide(ratio, divisor, out=ratio, where=divisor > 0)
        ratio[(chances[firsts, :, None] == 0) | (chances[pairs.indices, None, :] == 0)] = 1
        return Layer(pairs, ratio)

    def _joint(self, levels: tuple[int, ...], firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        from netexp.moments.exact.list_kernels import joint_chances

        rules = self._rules
        cut = self._cut
        states = self._scheme.states[self._population]
        own = np.stack(
            [np.packbits(rules.own[level][states], axis=1, bitorder="little") for level in levels], axis=1
        )
        limits = np.stack([rules.low, rules.high], axis=-1)[:, list(levels), self._arm]
        limits[..., 1] = np.minimum(limits[..., 1], self._counts.shape[1] - 1)
        ranges = np.ascontiguousarray(limits[rules.row[self._population]])
        pieces = cut.unit_pointer, cut.block, self._scheme.block[self._population]
        masks = self._counts, own, self._chance_of
        joint = np.empty((len(firsts), len(levels), len(levels)))
        run_spans(
            lambda start, stop: joint_chances(
                firsts[start:stop], seconds[start:stop], pieces, masks, ranges, joint[start:stop]
            ),
            even_spans(len(firsts), _PAIRS_PER_RUN),
        )
        return joint


def _top_count(rules: RuleTable) -> int:
    """The count from which on no rule tells two counts apart."""
    return int(
        np.where(rules.high < UNLIMITED, rules.high + 1, np.where(rules.low < UNLIMITED, rules.low, 0)).max()
    )
