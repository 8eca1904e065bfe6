"""Effects on ties that stay on the workers of a cluster.

Weights go block by block, and kernels by two blocks.
"""

import itertools
import pickle
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from netexp.distributed.cluster import Cluster
from netexp.distributed.rules import RemoteTies, in_place
from netexp.effects.base import Effect, Target
from netexp.effects.centre import Kernels, linked
from netexp.effects.treatment import Treatment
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


def _on_block(block: Ties, span: Span, shared: tuple[Effect, Treatment], part: str, *arguments: Any) -> Any:
    effect, treatment = shared
    setting = treatment.setting
    rows = setting.population[slice(*np.searchsorted(setting.population, span))]
    own = replace(setting, ties=in_place(block, span, len(setting.measured.ids)), population=rows)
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
            cluster.submit(linked, support, block, None if groups is None else groups[start:stop], count)
            for support, (start, stop) in zip(self.support, spans)
        ]
        return _RemoteKernel(cluster, links, spans)


class _RemoteKernel(Kernel):
    def __init__(self, cluster: Cluster, links: list[Any], spans: list[Span]) -> None:
        self.size = spans[-1][1]
        self._cluster = cluster
        self._spans = spans
        blocks = range(len(links))
        self._parts = {
            some: cluster.submit(_Part, *(links[at] for at in some))
            for some in (*itertools.combinations(blocks, 1), *itertools.combinations(blocks, 2))
        }

    def dot(self, x: np.ndarray) -> np.ndarray:
        cluster = self._cluster
        total = np.zeros(x.shape)
        pieces = [cluster.put(np.asarray(x[start:stop], dtype=float)) for start, stop in self._spans]
        tasks = [
            cluster.submit(_Part.dot, part, *(pieces[at] for at in some))
            for some, part in self._parts.items()
        ]
        for some, results in zip(self._parts, cluster.results(tasks, "Summing on the cluster")):
            for at, (rows, values) in zip(some, results):
                total[slice(*self._spans[at])][rows] += values
        return total


class _Part:
    """The kernel within one block, or between the rows of two blocks that share something."""

    def __init__(self, *links: sparse.csr_array) -> None:
        self._rows: list[Any] = [slice(None)]
        if len(links) == 2:
            used = [np.bincount(one.indices, minlength=one.shape[1]) > 0 for one in links]
            shared = np.flatnonzero(used[0] & used[1])
            narrow = [sparse.csr_array(one[:, shared]) for one in links]
            self._rows = [np.flatnonzero(np.diff(one.indptr)) for one in narrow]
            links = (
                sparse.csr_array(
                    sparse.vstack([one[rows] for one, rows in zip(narrow, self._rows)], format="csr")
                ),
            )
        self._kernel = overlap(links[0]) if links[0].shape[0] else None
        self._bytes = len(pickle.dumps(self._kernel))

    def __sizeof__(self) -> int:  # Dask goes by it, to move what does not fit to disk
        return self._bytes

    def dot(self, *pieces: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        if self._kernel is None:
            return []
        if len(pieces) == 1:
            return [(self._rows[0], self._kernel.dot(pieces[0]))]
        one, other = (piece[rows] for piece, rows in zip(pieces, self._rows))
        both = self._kernel.dot(np.block([[0 * one, one], [other, 0 * other]]))
        width = one.shape[1]
        return [(self._rows[0], both[: len(one), :width]), (self._rows[1], both[len(one) :, width:])]
