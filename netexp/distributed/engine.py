"""The exact engine on a Dask cluster: each worker runs the ordinary engine on a portion of the pairs."""

from functools import cached_property
from typing import Any

import numpy as np

from netexp.designs.base import Scheme
from netexp.designs.lotteries import Coins, Urns
from netexp.distributed.pairs import RemotePairs, Share
from netexp.distributed.patches import Patch, Trial, linked_by_atoms, linked_by_blocks, pairs_to_visit
from netexp.distributed.regions import find_regions
from netexp.exposures.base import Mapper
from netexp.inputs.ties import Ties
from netexp.moments.base import Engine, Moments
from netexp.moments.exact.engine import ExactEngine, probabilities_of
from netexp.moments.portion import Portion
from netexp.runtime.threads import Span

_PAIRS_PER_TASK = 2e8  # a region with more, as around a hub, takes several tasks
_MOST_TURNS = 1_000


class RemoteEngine(Engine):
    """Moments for one use stay on the cluster. Those that are stored are the local engine's."""

    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        """If the mapper keeps its ties on a cluster, in which case it asks."""
        return isinstance(scheme, Coins | Urns)

    def __init__(self, scheme: Any, rules: Any, population: np.ndarray) -> None:
        self._scheme = scheme
        self._rules = rules
        self._population = population
        self._untied = ExactEngine(scheme, rules.untied, population)
        self._moments = dict[tuple[int, ...], Moments]()

    @cached_property
    def _gathered(self) -> ExactEngine:
        return ExactEngine(self._scheme, self._rules.gather(), self._population)

    @cached_property
    def _trial(self) -> Any:
        return self._rules.trial_for(self._scheme)

    @cached_property
    def _shares(self) -> list[Share]:
        ties = self._rules.ties
        cluster = ties.cluster
        shares = []
        if isinstance(self._scheme, Urns):
            far = find_regions(cluster, ties.each(linked_by_blocks, self._trial))
            shares += [Share(region, Portion(region.window, is_far=True)) for region in far]
        near = find_regions(cluster, ties.each(linked_by_atoms, self._trial))
        work = [cluster.submit(pairs_to_visit, region.rows, self._trial) for region in near]
        for region, pairs in zip(near, cluster.results(work, "Counting dependent pairs")):
            turns = min(int(pairs // _PAIRS_PER_TASK) + 1, _MOST_TURNS)
            shares += [Share(region, Portion(region.window, turns=turns, turn=turn)) for turn in range(turns)]
        return shares

    def moments(self, levels: tuple[int, ...]) -> Moments:
        is_tied = self._rules.untied.looks_at_neighbours(levels)
        return (self._gathered if is_tied else self._untied).moments(levels)

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        return self.for_one_use(levels).probabilities

    def for_one_use(self, levels: tuple[int, ...]) -> Moments:
        if not self._rules.untied.looks_at_neighbours(levels):
            return self._untied.for_one_use(levels)
        if levels not in self._moments:
            ties = self._rules.ties
            parts = ties.cluster.results(
                ties.each(_probabilities, self._trial, levels), "Finding the probabilities"
            )
            probabilities = np.concatenate(list(parts))
            size = len(probabilities)
            self._moments[levels] = Moments(
                probabilities if len(self._population) == size else probabilities[self._population],
                lambda: self.moments(levels).layers,
                lambda: self.moments(levels).dependence,
                find_stream=lambda: RemotePairs(
                    ties.cluster, self._trial, self._shares, levels, self._population, size
                ),
            )
        return self._moments[levels]


def _probabilities(block: Ties, span: Span, trial: Trial, levels: tuple[int, ...]) -> np.ndarray:
    patch = Patch.of_block(trial, block, span)
    return probabilities_of(patch.scheme, patch.rules, patch.rows, levels)
