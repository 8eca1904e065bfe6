"""The exact engine: rule exposures under Bernoulli and complete randomization.

D is a sparse matrix over units that share an atom, plus one over classes of units that share only
a block. The second has low rank when blocks are few, and is sparse when they are many.
"""

from dataclasses import replace

import numpy as np

from netexp.designs.base import Scheme
from netexp.designs.lotteries import Coins, Urns
from netexp.exposures.base import Mapper
from netexp.exposures.conditions import UNLIMITED
from netexp.exposures.rule_table import RuleTable
from netexp.moments.atoms import AtomMap
from netexp.moments.base import Engine, Layer, Moments, NeymanBlocks
from netexp.moments.exact.joint import Scaled, joint_probabilities
from netexp.moments.exact.streaming import Ratios, StreamedPairs
from netexp.moments.pairs import Pairs
from netexp.moments.portion import Portion
from netexp.runtime.limits import require_memory

_MOST_STORED = 3e7  # pairs, counted once for each atom that they share; for one use, more are streamed


class ExactEngine(Engine):
    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        return isinstance(scheme, Coins | Urns) and isinstance(mapper, RuleTable)

    def __init__(self, scheme: Coins | Urns, rules: RuleTable, population: np.ndarray) -> None:
        self._scheme = scheme
        self._rules = rules
        self._population = population
        self._solvers: dict[bool, _Solver] = {}
        self._moments: dict[tuple[int, ...], Moments] = {}

    def moments(self, levels: tuple[int, ...]) -> Moments:
        if levels not in self._moments:
            # Levels that ignore neighbours have far fewer dependent pairs.
            counting = self._rules.looks_at_neighbours(levels)
            if counting not in self._solvers:
                self._solvers[counting] = _Solver(self._scheme, self._rules, self._population, levels)
            solver = self._solvers[counting]
            self._moments[levels] = Moments(
                solver.probabilities(levels),
                lambda: solver.layers(levels),
                solver.atoms.dependence,
                lambda: None if counting else solver.neyman(levels),
            )
        return self._moments[levels]

    def for_one_use(self, levels: tuple[int, ...]) -> Moments:
        stored = self.moments(levels)
        solver = self._solvers[self._rules.looks_at_neighbours(levels)]
        return stored.remember(
            "one use",
            lambda: replace(
                stored, find_layers=lambda: stored.layers, find_stream=lambda: solver.stream(levels)
            ),
        )


def probabilities_of(
    scheme: Coins | Urns, rules: RuleTable, rows: np.ndarray, levels: tuple[int, ...]
) -> np.ndarray:
    """Rows by levels. Unlike an engine, it keeps nothing."""
    return _Solver(scheme, rules, rows, levels).probabilities(levels)


def moments_of_portion(
    scheme: Coins | Urns, rules: RuleTable, rows: np.ndarray, levels: tuple[int, ...], portion: Portion
) -> Moments:
    """Moments whose matrices, over all portions, add up to the whole. They serve a single use."""
    solver = _Solver(scheme, rules, rows, levels, portion)
    probabilities = solver.probabilities(levels)
    if portion.is_far:
        far = solver.far_layer(levels)
        assert far is not None
        return Moments(probabilities, lambda: [far])
    stream = replace(solver.streamed(levels), portion=portion)
    return Moments(probabilities, list, find_stream=lambda: stream)


class _Solver:
    """Computes each signature once for each pair of levels."""

    def __init__(
        self,
        scheme: Coins | Urns,
        rules: RuleTable,
        population: np.ndarray,
        levels: tuple[int, ...],
        portion: Portion | None = None,
    ) -> None:
        ranges = np.stack([rules.low, rules.high], axis=-1)
        if not rules.looks_at_neighbours(levels):
            ranges = ranges[:1].repeat(len(ranges), axis=0)
        self._ranges, rule = np.unique(ranges, axis=0, return_inverse=True)
        rule = rule.ravel()[rules.row[population]]
        low = self._ranges[..., 0]
        high = self._ranges[..., 1]
        cap = np.where(high < UNLIMITED, high + 1, np.minimum(low, 2**28)).max(axis=(1, 2))
        self.atoms = AtomMap(scheme, rules.sources(levels), population, rule, cap[rule], portion)
        self._rules = rules
        self._population = population
        self._marginals: dict[int, Scaled] = {}
        self._ratios: dict[tuple[bool, int, int], np.ndarray] = {}

    def marginal(self, level: int) -> Scaled:
        """The probability of each kind of unit."""
        if level not in self._marginals:
            alone = np.column_stack([self.atoms.kinds[1]] * 2)
            self._marginals[level] = joint_probabilities(
                self.atoms, self._rules, self._ranges, (level, level), alone, False
            )
        return self._marginals[level]

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        by_kind = np.column_stack([self.marginal(level).floats() for level in levels])
        return by_kind.take(self.atoms.kinds[0], axis=0)

    def layers(self, levels: tuple[int, ...]) -> list[Layer]:
        both = (self.atoms.far, True), (self.atoms.near, False)
        return [self._layer(pairs, apart, levels) for pairs, apart in both if pairs is not None]

    def _layer(self, pairs: Pairs, apart: bool, levels: tuple[int, ...]) -> Layer:
        require_memory(
            48.0 * len(pairs.mirror) * len(levels) ** 2,
            f"The tables for {len(pairs.mirror):,} different kinds of dependent pairs",
            "Round the units' probabilities to a few values, or use fewer levels in one contrast.",
        )
        blocks = [self._ratio(pairs, apart, a, b) for a in levels for b in levels]
        return Layer(
            pairs.pattern, np.stack(blocks, axis=1).reshape(-1, len(levels), len(levels)), pairs.parent
        )

    def stream(self, levels: tuple[int, ...]) -> StreamedPairs | None:
        """None if the pairs are stored already, or few enough to be."""
        if self.atoms.has_stored_pairs or self.atoms.finder.work[-1] <= _MOST_STORED:
            return None
        return self.streamed(levels)

    def streamed(self, levels: tuple[int, ...]) -> StreamedPairs:
        def solve(units: np.ndarray) -> np.ndarray:
            blocks = [self._solve(units, False, a, b) for a in levels for b in levels]
            return np.stack(blocks, axis=1).reshape(-1, len(levels), len(levels))

        finder = self.atoms.finder
        return StreamedPairs(finder, Ratios(solve, len(levels)), self.far_layer(levels), finder.label)

    def far_layer(self, levels: tuple[int, ...]) -> Layer | None:
        return None if self.atoms.far is None else self._layer(self.atoms.far, True, levels)

    def _solve(self, units: np.ndarray, apart: bool, a: int, b: int) -> np.ndarray:
        """The ratio of each pair of `units`, with the first at the level a and the second at b."""
        joint = joint_probabilities(self.atoms, self._rules, self._ranges, (a, b), units, apart)
        kinds = self.atoms.kinds[0][units]
        return joint.over(self.marginal(a)[kinds[:, 0]], self.marginal(b)[kinds[:, 1]])

    def _ratio(self, pairs: Pairs, apart: bool, a: int, b: int) -> np.ndarray:
        if a > b:
            return self._ratio(pairs, apart, b, a)[pairs.mirror]
        if (apart, a, b) not in self._ratios:
            signatures = np.arange(len(pairs.mirror))
            needed = signatures[signatures <= pairs.mirror] if a == b else signatures
            ratio = np.empty(len(signatures))
            ratio[needed] = self._solve(pairs.examples[needed], apart, a, b)
            if a == b:
                ratio[pairs.mirror[needed]] = ratio[needed]
            self._ratios[apart, a, b] = ratio
        return self._ratios[apart, a, b]

    def neyman(self, levels: tuple[int, ...]) -> NeymanBlocks | None:
        scheme = self.atoms.scheme
        far = self.atoms.far
        if not isinstance(scheme, Urns) or far is None:
            return None
        block = scheme.block[scheme.atom[self._population]]
        fewest = np.array([(urn.counts @ self._rules.own[list(levels)].T).min() for urn in scheme.urns])
        sizes = scheme.block_sizes[block[far.examples[:, 0]]]
        return NeymanBlocks(sizes, fewest[scheme.urn[block]] >= 2, scheme.clusters is not None)
