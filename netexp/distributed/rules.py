"""A rule exposure on ties that stay on the workers of a cluster."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.designs.lotteries import Coins, Urns
from netexp.distributed.engine import RemoteEngine
from netexp.distributed.patches import Patch, Trial
from netexp.distributed.ties import RowBlocks
from netexp.exposures.base import Exposure, Mapper
from netexp.exposures.rule_table import RuleTable
from netexp.inputs.ties import Ties
from netexp.runtime.threads import Span


class RemoteRules(Mapper):
    radius = 1

    def __init__(self, exposure: Exposure, scheme: Coins | Urns, ties: RowBlocks, untied: RuleTable) -> None:
        self.exposure = exposure
        self._scheme = scheme
        self.ties = ties
        self.levels = untied.levels
        self.untied = untied  # the same rules without any ties
        self._gathered: Mapper | None = None
        self._trial = self._sent(scheme)

    def gather(self) -> Mapper:
        if self._gathered is None:
            self._gathered = self.exposure._bind(self._scheme, self.ties.gather().adjacency)
        return self._gathered

    def own_engine(self, scheme: Scheme, population: np.ndarray) -> Any:
        return RemoteEngine(scheme, self, population) if RemoteEngine.serves(scheme, self) else None

    def __reduce__(self) -> tuple[Any, ...]:
        return self.exposure._bind, (self._scheme, self.ties.gather().adjacency)

    def _sent(self, scheme: Coins | Urns) -> Any:
        cluster = self.ties.cluster
        return cluster.submit(Trial.of, cluster.put(self.exposure), cluster.put(scheme))

    def trial_for(self, scheme: Coins | Urns) -> Any:
        """The future of its `Trial`. The scheme may differ from the declared one, by what an analysis holds
        fixed.
        """
        return self._trial if scheme is self._scheme else self._sent(scheme)

    def _of_blocks(self, work: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        futures = self.ties.each(work, self._trial, *arguments)
        return np.concatenate(list(self.ties.cluster.results(futures, "Finding the levels")))

    def apply(self, states: np.ndarray) -> np.ndarray:
        return (
            self.gather().apply(states)
            if self.ties.is_gathered
            else self._of_blocks(_levels, self.ties.cluster.put(states))
        )

    def reachable(self) -> np.ndarray:
        return self._of_blocks(_reachable)

    def sources(self, levels: Sequence[int]) -> sparse.csr_array | None:
        return (self.gather() if self.untied.looks_at_neighbours(levels) else self.untied).sources(levels)

    def in_one_piece(self) -> Mapper:
        return self.gather()

    def counted_arms(self, count: int) -> np.ndarray:
        return self.untied.counted_arms(count)

    def arms_behind(self, levels: Sequence[int], count: int) -> np.ndarray:
        return self.untied.arms_behind(levels, count)

    def narrowed(self, levels: Sequence[int]) -> Mapper:
        return self.gather().narrowed(levels)


def _levels(block: Ties, span: Span, trial: Trial, states: np.ndarray) -> np.ndarray:
    patch = Patch.of_block(trial, block, span)
    return patch.rules.apply(states[patch.units])[patch.rows]


def _reachable(block: Ties, span: Span, trial: Trial) -> np.ndarray:
    """It goes by the number of neighbours alone, so one unit with each will do."""
    _, first, alike = np.unique(block.degrees(), return_index=True, return_inverse=True)
    chosen = np.sort(first)
    patch = Patch.of(trial, span[0] + chosen, block.adjacency[chosen])
    return patch.rules.reachable()[patch.rows[np.searchsorted(chosen, first)]][alike]


class RemoteTies(RowBlocks):
    """Ties on a cluster, on which rule exposures stay there too."""

    def mapper(self, exposure: Exposure, scheme: Scheme) -> Mapper:
        if not self.is_weighted and isinstance(scheme, Coins | Urns):
            untied = exposure._bind(scheme, sparse.csr_array(self.shape, dtype=bool))
            if isinstance(untied, RuleTable):
                return RemoteRules(exposure, scheme, self, untied) if untied.interference else untied
        return exposure._bind(scheme, self.gather().weighted)
