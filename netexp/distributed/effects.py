"""Effects on ties that stay on the workers of a cluster.

Weights go block by block, and kernels region by region.
"""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from netexp.distributed.cluster import Cluster, Weighed
from netexp.distributed.regions import Linked, Region, Rows, find_regions
from netexp.distributed.rules import RemoteTies
from netexp.effects.base import Effect, Target
from netexp.effects.centre import Kernels, linked
from netexp.effects.treatment import Treatment
from netexp.inputs.labels import renumbered
from netexp.inputs.ties import Ties
from netexp.runtime.threads import Span
from netexp.variance.overlap import Kernel, overlap


def targets_of(effect: Effect, treatment: Treatment) -> list[Target]:
    ties = treatment.setting.ties
    if not isinstance(ties, RemoteTies) or effect._has_sites:
        return effect._targets(treatment)
    cluster = ties.cluster
    rows = treatment.setting.population
    shared = cluster.put(
        (effect, replace(treatment, setting=replace(treatment.setting, ties=None, lender=None)))
    )
    busy = np.diff(np.searchsorted(rows, ties.spans)).ravel() > 0

    def each(part: str, *arguments: Any) -> list[Any]:
        given = shared, part, *map(cluster.put, arguments)
        blocks = itertools.compress(zip(ties.blocks, ties.spans), busy)
        return [cluster.submit(_on_block, block, span, *given) for block, span in blocks]

    def joined(part: str, *arguments: Any) -> np.ndarray:
        return np.concatenate(list(cluster.results(each(part, *arguments), "Weighting on the cluster")))

    found = list(cluster.results(each("outline"), "Weighting on the cluster"))
    obstacles = {
        cause: np.concatenate([one.obstacles[cause] for one, _ in found]) for cause in found[0][0].obstacles
    }
    squares = partial(joined, "mean_square") if found[0][1] else None
    return [
        replace(
            found[0][0],
            support=each("support"),
            weigh=partial(joined, "weigh"),
            obstacles=obstacles,
            mean_square=squares,
        )
    ]


def _in_place(block: Ties, span: Span, rows: int) -> Ties:
    """The block among all rows, of which the others are empty."""
    matrix = block.adjacency
    pointer = np.pad(matrix.indptr, (span[0], rows - span[1]), mode="edge")
    return Ties(
        sparse.csr_array((matrix.data, matrix.indices, pointer), (rows, matrix.shape[1])), block.values
    )


def _on_block(block: Ties, span: Span, shared: tuple[Effect, Treatment], part: str, *arguments: Any) -> Any:
    effect, treatment = shared
    setting = treatment.setting
    rows = setting.population[slice(*np.searchsorted(setting.population, span))]
    own = replace(setting, ties=_in_place(block, span, len(setting.measured.ids)), population=rows)
    (target,) = effect._targets(replace(treatment, setting=own))
    if part == "outline":
        return replace(
            target, support=None, weigh=np.asarray, mean_square=None
        ), target.mean_square is not None
    return target.support if part == "support" else getattr(target, part)(*arguments)


def kernels_of(treatment: Treatment, target: Target, groups: np.ndarray | None) -> Kernels:
    return (_RemoteKernels if isinstance(target.support, list) else Kernels)(
        treatment, target.support, groups
    )


class _RemoteKernels(Kernels):
    def _overlap(self, by_blocks: bool, groups: np.ndarray | None = None) -> Kernel:
        ties = self.treatment.setting.ties
        rows = self.treatment.setting.population
        assert isinstance(ties, RemoteTies)
        cluster = ties.cluster
        spans = [(a, b) for a, b in np.searchsorted(rows, ties.spans).tolist() if b > a]
        block = cluster.put(self.treatment.block if by_blocks else None)
        count = 0 if groups is None else groups.max() + 1
        links = [
            cluster.submit(
                _linked, support, start, block, None if groups is None else groups[start:stop], count
            )
            for support, (start, stop) in zip(self.support, spans)
        ]
        return _RemoteKernel(cluster, find_regions(cluster, links), len(rows))


def _linked(support: sparse.csr_array, start: int, *arguments: Any) -> Linked:
    links = sparse.csr_array(linked(support, *arguments), dtype=bool)
    return Linked(Rows(np.arange(start, start + links.shape[0], dtype=np.int32), links), links)


class _RemoteKernel(Kernel):
    def __init__(self, cluster: Cluster, regions: list[Region], size: int) -> None:
        self.size = size
        self._cluster = cluster
        self._parts = [
            (region.units, cluster.submit(_Part.of, region.rows, *region.window)) for region in regions
        ]
        self._is_alone = np.ones(size, dtype=bool)  # a row without links depends on itself alone
        for region in regions:
            self._is_alone[region.units] = False

    def dot(self, x: np.ndarray) -> np.ndarray:
        total = np.where(self._is_alone[:, None], x, 0.0)
        tasks = ((_Part.dot, part, x.take(rows, axis=0)) for rows, part in self._parts)
        results = self._cluster.in_turn(tasks, len(self._parts), "Summing on the cluster")
        for (rows, _), values in zip(self._parts, results):
            total[rows] += values
        return total


@dataclass(frozen=True, eq=False)
class _Part(Weighed):
    """The pairs whose first shared link lies in a window: those that share one up to its end, less those that
    share one before it.
    """

    up_to_end: Kernel
    before: Kernel | None
    early: np.ndarray  # the rows that have a link before the window

    @classmethod
    def of(cls, region: Rows, start: int, stop: int) -> "_Part":
        matrix = region.matrix
        column, links = renumbered(matrix.indices)
        own = sparse.csr_array((matrix.data, column, matrix.indptr), (matrix.shape[0], len(links)))
        before, up_to_end = (own[:, : np.count_nonzero(links < edge)] for edge in (start, stop))
        early = np.flatnonzero(np.diff(before.indptr))
        return cls(overlap(up_to_end), overlap(before[early]) if len(early) else None, early)

    def dot(self, x: np.ndarray) -> np.ndarray:
        product = self.up_to_end.dot(x)
        if self.before is not None:
            product[self.early] -= self.before.dot(x[self.early])
        return product
