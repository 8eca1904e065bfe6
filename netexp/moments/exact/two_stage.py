"""Exact moments of a two-stage design, for levels that depend on own arm and saturation alone.

There are three layers: pairs in one block (through its fixed numbers of clusters), pairs in one cluster, and
each unit with itself. Clusters of the same block, size and counts are of one kind.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme, distinct_rows
from netexp.designs.stages import Stages
from netexp.exposures.base import Mapper
from netexp.moments.base import Dependence, Engine, Layer, Moments
from netexp.moments.patterns import Pattern
from netexp.runtime.limits import require_memory


class TwoStageEngine(Engine):
    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        return isinstance(scheme, Stages) and mapper.by_own_state

    def __init__(self, scheme: Stages, mapper: Mapper, population: np.ndarray) -> None:
        self._scheme = scheme
        self._cluster = scheme.cluster[population]
        states = np.arange(2 * len(scheme.saturations), dtype=np.int8)
        self._level_of_state = mapper.apply(states[None, :])[0].reshape(-1, 2)
        kinds, self._kind = distinct_rows(
            np.column_stack([np.bincount(scheme.cluster), *scheme.rounded(), scheme.first.block])
        )
        self._size = kinds[:, :1]
        (self._floor, self._extra) = np.split(kinds[:, 1:-1], 2, axis=1)
        self._block = kinds[:, -1].astype(np.int64)
        self._moments: dict[tuple[int, ...], Moments] = {}

    def moments(self, levels: tuple[int, ...]) -> Moments:
        if levels not in self._moments:
            at_level = (self._level_of_state[:, :, None] == np.array(levels)).astype(float)
            alone, together = self._within()
            given = np.einsum("gsz,sza->gsa", alone, at_level)
            share = self._first_stage[0][self._block]
            by_kind = np.einsum("gs,gsa->ga", share, given)
            same_cluster = np.einsum("gs,gsyz,sya,szb->gab", share, together, at_level, at_level)
            self._moments[levels] = Moments(
                by_kind[self._kind[self._cluster]],
                lambda: self._layers(by_kind, given, same_cluster),
                lambda: Dependence(_with_itself(self._cluster, self._kind), complete=False),
            )
        return self._moments[levels]

    @cached_property
    def _first_stage(self) -> tuple[np.ndarray, np.ndarray]:
        """By block: the chance of one cluster's saturation, and of two clusters' saturations."""
        first = self._scheme.first
        one, two = zip(*(urn.moments() for urn in first.urns))
        return np.array(one)[first.urn], np.array(two)[first.urn]

    def _within(self) -> tuple[np.ndarray, np.ndarray]:
        """By kind and saturation: the chance of one unit's arm, and of two units' arms."""
        alone = np.zeros((*self._floor.shape, 2))
        together = np.zeros((*self._floor.shape, 2, 2))
        for treated, chance in ((self._floor, 1 - self._extra), (self._floor + 1, self._extra)):
            counts = np.stack([self._size - treated, treated], axis=-1)
            alone += (chance / self._size)[..., None] * counts
            ways = counts[..., :, None] * (counts[..., None, :] - np.eye(2))
            together += (chance / np.maximum(self._size * (self._size - 1), 1))[..., None, None] * ways
        return alone, together

    def _layers(self, by_kind: np.ndarray, given: np.ndarray, same_cluster: np.ndarray) -> list[Layer]:
        kinds, levels = by_kind.shape
        require_memory(
            (48.0 * levels**2 + 8 * given.shape[1] ** 2) * np.sum(np.bincount(self._block) ** 2.0),
            f"{kinds:,} different kinds of cluster",
            "Use nominal counts.",
        )
        members = sparse.csr_array((np.ones(kinds), (np.arange(kinds), self._block)))
        pairs = sparse.csr_array(members @ members.T).sorted_indices()
        g = np.repeat(np.arange(kinds), np.diff(pairs.indptr))
        h = pairs.indices
        apart = (
            np.einsum("gsa,gst->gta", given, self._first_stage[1][self._block])[g].swapaxes(1, 2) @ given[h]
        )
        products = by_kind[g, :, None] * by_kind[h, None, :]
        own_products = products[g == h]
        each = np.arange(kinds)
        unit_kind = self._kind[self._cluster]
        return [
            Layer(Pattern.of(unit_kind, pairs, np.arange(pairs.nnz)), _ratio(apart, products)),
            Layer(
                _with_itself(self._cluster, self._kind),
                _ratio(same_cluster, own_products),
                np.flatnonzero(g == h),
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
