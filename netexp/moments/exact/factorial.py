"""Exact moments of a factorial design.

A pair's ratio p / ππ' is the product of its ratios under each factor. Where the factors' blocks and clusters
are nested, as villages in districts, each of those partitions is one layer of pairs.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Scheme, distinct_rows
from netexp.designs.factorial import Crossed
from netexp.designs.lotteries import Coins, Urns
from netexp.exposures.base import Mapper
from netexp.inputs.labels import is_nested
from netexp.moments.base import Dependence, Engine, Layer, Moments
from netexp.moments.patterns import Pattern
from netexp.runtime.limits import require_memory

_FEW_GROUPS = 12  # with fewer, leaving a whole group out would leave too little


def _partitions(scheme: Crossed) -> list[np.ndarray] | None:
    """The distinct partitions, from the coarsest to the single units; None unless they are nested."""
    found = [
        np.arange(len(scheme.ids)),
        *(one.atom for one in scheme.factors),
        *(one.strata for one in scheme.factors if isinstance(one, Urns)),
    ]
    found.sort(key=np.max)
    if not all(map(is_nested, found[1:], found)):
        return None
    return list({partition.max(): partition for partition in found}.values())


def _chances(factor: Coins | Urns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unit's coin or urn; their chances of each arm; and those of two arms for two atoms of
    one block.
    """
    if isinstance(factor, Coins):
        alone = factor.probabilities
        return factor.coin[factor.atom], alone, alone[:, :, None] * alone[:, None, :]
    moments = [urn.moments() for urn in factor.urns]
    return (
        factor.urn[factor.strata],
        np.array([one for one, _ in moments]),
        np.array([two for _, two in moments]),
    )


class FactorialEngine(Engine):
    """For levels that are the cells themselves."""

    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        return (
            isinstance(scheme, Crossed)
            and mapper.levels == scheme.arms
            and not mapper.interference
            and _partitions(scheme) is not None
        )

    def __init__(self, scheme: Crossed, mapper: Mapper, population: np.ndarray) -> None:
        self._scheme = scheme
        self._population = population
        self._chances = [_chances(one) for one in scheme.factors]
        self._moments: dict[tuple[int, ...], Moments] = {}

    def moments(self, levels: tuple[int, ...]) -> Moments:
        if levels not in self._moments:
            arms = self._scheme.by_factor(np.array(levels))
            chances: Any = math.prod(
                alone[source[self._population]][:, own]
                for (source, alone, _), own in zip(self._chances, arms)
            )
            self._moments[levels] = Moments(chances, lambda: self._layers(arms), self._dependence)
        return self._moments[levels]

    @cached_property
    def _patterns(self) -> list[tuple[np.ndarray, Pattern, np.ndarray, np.ndarray | None]]:
        """For each partition: itself, its pairs of classes, two units for each signature, and the parents of
        those.
        """
        rows = self._population
        kind = distinct_rows(np.column_stack([source[rows] for source, _, _ in self._chances]))[1]
        found: list[tuple[np.ndarray, Pattern, np.ndarray, np.ndarray | None]] = []
        for partition in _partitions(self._scheme) or ():
            classes, label = distinct_rows(np.column_stack([partition[rows], kind]))
            require_memory(
                100.0 * len(self._scheme.arms) ** 2 * np.sum(np.bincount(classes[:, 0]) ** 2.0),
                "The pairs of a factorial design",
                "Round the units' probabilities to a few values.",
            )
            members = sparse.csr_array(
                (np.ones(len(classes), dtype=bool), (np.arange(len(classes)), classes[:, 0]))
            )
            pairs = sparse.csr_array(members @ members.T).sorted_indices()
            example = np.empty(len(classes), dtype=np.int64)
            example[label] = np.arange(len(label))
            ends = np.column_stack([np.repeat(example, np.diff(pairs.indptr)), example[pairs.indices]])
            kinds, signature = distinct_rows(kind[ends])
            examples = np.empty((len(kinds), 2), dtype=np.int64)
            examples[signature] = ends
            parent = None
            if found:  # a signature is a pair of kinds, so its parent is the same pair in the layer before
                before = kind[found[-1][2]]
                parent = pd.Index(before @ [len(kind), 1]).get_indexer(kinds @ [len(kind), 1])
            found.append((partition, Pattern.of(label, pairs, signature), examples, parent))
        return found

    def _layers(self, arms: list[np.ndarray]) -> list[Layer]:
        layers = []
        for partition, pattern, examples, parent in self._patterns:
            ratio = np.ones((len(examples), len(arms[0]), len(arms[0])))
            for factor, (source, alone, together), own in zip(self._scheme.factors, self._chances, arms):
                first = source[self._population[examples[:, 0]]]
                if is_nested(partition, factor.atom):
                    joint = alone[first][:, :, None] * np.eye(alone.shape[1])
                elif isinstance(factor, Urns) and is_nested(partition, factor.strata):
                    joint = together[first]
                else:
                    continue
                products = alone[first][:, :, None] * alone[first][:, None, :]
                ratio *= np.divide(joint, products, out=np.ones(joint.shape), where=products > 0)[:, own][
                    :, :, own
                ]
            chances = [
                math.prod(
                    alone[source[self._population[end]]][:, own]
                    for (source, alone, _), own in zip(self._chances, arms)
                )
                for end in examples.T
            ]
            ratio[np.einsum("sa,sb->sab", *chances) == 0] = 1
            layers.append(Layer(pattern, ratio, parent))
        return layers

    def _dependence(self) -> Dependence:
        depth = next(
            (at for at, (partition, *_) in enumerate(self._patterns) if partition.max() + 1 >= _FEW_GROUPS), 0
        )
        return Dependence(self._patterns[depth][1], complete=depth == 0)
