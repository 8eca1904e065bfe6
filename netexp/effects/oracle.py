"""True effects of a known outcome function, for simulation.

They come from the definitions, not the weights.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.effects.treatment import Treatment
from netexp.errors import NetexpError
from netexp.runtime.workers import stream
from netexp.wording.counting import show

_ENUMERATED = 10  # atoms
_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Oracle:
    treatment: Treatment
    function: Callable[[np.ndarray], Any]  # from zeros and ones over the units to outcomes
    seed: int

    def of_units(self, treated: np.ndarray) -> np.ndarray:
        """The population's outcomes."""
        setting = self.treatment.setting
        value = self.function(treated.astype(np.int64))
        if (
            np.shape(value) != (len(setting.measured.ids),)
            or not np.isfinite(np.asarray(value, dtype=float)[setting.population]).all()
        ):
            raise NetexpError(
                f"potential_outcomes must return a number for each of the {len(setting.measured.ids):,} "
                f"measured units, in their order, not {show(value)}."
            )
        return np.asarray(value, dtype=float)[setting.population]

    def outcomes(self, treated: np.ndarray) -> np.ndarray:
        """The population's outcomes, given each atom's treatment."""
        return self.of_units(treated[self.treatment.atom])

    def expectation(
        self, share: float | None, value: Callable[[np.ndarray], np.ndarray], calls: int = 1
    ) -> np.ndarray:
        """The mean of a function of independent draws, at `share` or at the design's chances.

        Every call uses the same random numbers. A function that makes many `calls` gets fewer draws.
        """
        p = self.treatment.p if share is None else np.full(len(self.treatment.p), share)
        if len(p) <= _ENUMERATED:
            draws = np.array(list(itertools.product((0.0, 1.0), repeat=len(p))))
            return np.asarray(sum(np.where(one, p, 1 - p).prod() * value(one) for one in draws))
        rng = stream(self.seed, 2**31)
        count = max(_DRAWS * 10 // (9 + calls), 20)
        pairs = (
            side
            for uniform in (rng.random(len(p)) for _ in range(count // 2))
            for side in (uniform, 1 - uniform)
        )
        return np.asarray(sum(value(1.0 * (uniform < p)) for uniform in pairs)) / (count // 2 * 2)

    def switched(
        self,
        support: sparse.csr_array,
        chosen: sparse.csr_array,
        share: float | None,
        members: sparse.csr_array | None = None,
    ) -> np.ndarray:
        """For each row, the sum over its `chosen` atoms of its mean outcome with that atom on, and with
        it off.
        """
        colour = colours(sparse.csr_array(chosen.T @ support))
        batches = [
            colour == number
            for number in np.unique(colour[np.bincount(chosen.indices, minlength=len(colour)) > 0])
        ]
        reached = [(chosen @ batch)[:, None] for batch in batches]

        def value(treated: np.ndarray) -> np.ndarray:
            total = np.zeros((support.shape[0], 2))
            for batch, rows in zip(batches, reached):  # no row depends on two atoms of a batch
                sides = np.column_stack([self.outcomes(np.where(batch, on, treated)) for on in (1.0, 0.0)])
                total += rows * (sides if members is None else members @ sides)
            return total

        return self.expectation(share, value, 2 * len(batches))


def colours(clashes: sparse.csr_array) -> np.ndarray:
    """A number for each node, such that no two that clash share one."""
    import rustworkx

    edges = sparse.triu(clashes + clashes.T, 1).tocoo()
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(clashes.shape[0]))
    graph.add_edges_from_no_data(list(zip(edges.row.tolist(), edges.col.tolist())))
    found = rustworkx.graph_greedy_color(graph)
    return np.array([found[node] for node in range(clashes.shape[0])])
