"""Exact moments of a two-stage design, for levels that depend on own arm and saturation alone.

There are three layers: all pairs (through the fixed numbers of clusters), pairs in one cluster, and
each unit with itself. Clusters of the same size and counts are of one kind.
"""

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme, distinct_rows
from netexp.designs.two_stage import Stages
from netexp.exposures.base import Mapper
from netexp.moments.base import Dependence, Engine, Layer, Moments
from netexp.moments.patterns import Pattern
from netexp.runtime.limits import require_memory


class TwoStageEngine(Engine):
    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        return isinstance(scheme, Stages) and mapper.by_own_state

    def __init__(self, scheme: Stages, mapper: Mapper, population: np.ndarray) -> None:
        self._scheme, self._cluster = scheme, scheme.cluster[population]
        states = np.arange(2 * len(scheme.saturations), dtype=np.int8)
        self._level_of_state = mapper.apply(states[None, :])[0].reshape(-1, 2)
        kinds, self._kind = distinct_rows(np.column_stack([np.bincount(scheme.cluster), *scheme.rounded()]))
        self._size, (self._floor, self._extra) = kinds[:, :1], np.split(kinds[:, 1:], 2, axis=1)
        self._moments: dict[tuple[int, ...], Moments] = {}

    def moments(self, levels: tuple[int, ...]) -> Moments:
        if levels not in self._moments:
            at_level = (self._level_of_state[:, :, None] == np.array(levels)).astype(float)
            alone, together = self._within()
            given = np.einsum("gsz,sza->gsa", alone, at_level)
            share = self._scheme.first.chances @ self._scheme.first.counts / len(self._kind)
            by_kind = np.einsum("s,gsa->ga", share, given)
            same_cluster = np.einsum("s,gsyz,sya,szb->gab", share, together, at_level, at_level)
            self._moments[levels] = Moments(
                by_kind[self._kind[self._cluster]],
                lambda: self._layers(by_kind, given, same_cluster),
                lambda: Dependence(_with_itself(self._cluster, self._kind), complete=False),
            )
        return self._moments[levels]

    def _within(self) -> tuple[np.ndarray, np.ndarray]:
        """By kind and saturation: the chance of one unit's arm, and of two units' arms."""
        alone, together = np.zeros((*self._floor.shape, 2)), np.zeros((*self._floor.shape, 2, 2))
        for treated, chance in ((self._floor, 1 - self._extra), (self._floor + 1, self._extra)):
            counts = np.stack([self._size - treated, treated], axis=-1)
            alone += (chance / self._size)[..., None] * counts
            ways = counts[..., :, None] * (counts[..., None, :] - np.eye(2))
            together += (chance / np.maximum(self._size * (self._size - 1), 1))[..., None, None] * ways
        return alone, together

    def _layers(self, by_kind: np.ndarray, given: np.ndarray, same_cluster: np.ndarray) -> list[Layer]:
        (kinds, levels), clusters, first = by_kind.shape, len(self._kind), self._scheme.first
        require_memory(
            48.0 * (kinds * levels) ** 2, f"{kinds:,} different kinds of cluster", "Use nominal counts."
        )
        ways = first.counts[:, :, None] * (first.counts[:, None, :] - np.eye(first.counts.shape[1]))
        two_saturations = np.tensordot(first.chances, ways, 1) / max(clusters * (clusters - 1), 1)
        apart = np.einsum("gsa,st,htb->ghab", given, two_saturations, given, optimize=True)
        products = by_kind[:, None, :, None] * by_kind[None, :, None, :]
        own_products, each = products[np.arange(kinds), np.arange(kinds)], np.arange(kinds)
        unit_kind = self._kind[self._cluster]
        everyone = Pattern.of(unit_kind, sparse.csr_array(np.ones((kinds, kinds))), np.arange(kinds**2))
        return [
            Layer(everyone, _ratio(apart, products).reshape(-1, levels, levels)),
            Layer(
                _with_itself(self._cluster, self._kind),
                _ratio(same_cluster, own_products),
                each * (kinds + 1),
            ),
            Layer(
                _with_itself(np.arange(len(unit_kind)), unit_kind),
                _ratio(by_kind[:, :, None] * np.eye(levels), own_products),
                each,
            ),
        ]


def _with_itself(label: np.ndarray, signature: np.ndarray) -> Pattern:
    return Pattern.of(label, sparse.eye_array(len(signature), format="csr"), signature)


def _ratio(joint: np.ndarray, product: np.ndarray) -> np.ndarray:
    return np.divide(joint, product, out=np.ones(product.shape), where=product > 0)
