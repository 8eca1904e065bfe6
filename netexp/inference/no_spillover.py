"""The focal-unit test of the hypothesis that only a unit's own arm matters (Athey, Eckles and Imbens 2018).

Focal units keep their arms, so under the hypothesis their outcomes are known for every redraw of the rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError, warn
from netexp.exposures.base import Mapper
from netexp.inference.no_effect import Redraw
from netexp.moments.setting import Setting
from netexp.runtime.workers import stream


@dataclass(frozen=True, eq=False)
class _Scores:
    """Sums of focal residuals, weighted by the neighbours' share in each arm and by the levels."""

    mapper: Mapper
    focal: np.ndarray
    residual: np.ndarray
    passed_on: np.ndarray  # for each unit, Σ residual / degree over the focal units that it reaches
    arms: int

    def __call__(self, states: np.ndarray) -> np.ndarray:
        scores = [np.einsum("i,id->d", self.passed_on, states == arm) for arm in range(self.arms)]
        if self.mapper.interference:
            realized = self.mapper.apply(states)[self.focal]
            scores += [
                np.einsum("i,id->d", self.residual, realized == level)
                for level in range(len(self.mapper.levels))
            ]
        return np.array(scores)


def no_spillover(
    setting: Setting, y: np.ndarray, states: np.ndarray, chosen: np.ndarray | None, seed: int, redraw: Redraw
) -> dict[str, Any]:
    """`y` is over the population, NaN for units to leave out. `chosen` marks focal ones among all."""
    if setting.adjacency is None:
        raise NetexpError("The test of no spillover needs a network. For groups, use Network.from_groups.")
    scheme, adjacency = setting.scheme, setting.adjacency
    outcome = np.full(len(states), np.nan)
    outcome[setting.population] = y
    usable = ~np.isnan(outcome) & (np.diff(adjacency.indptr) > 0)
    is_focal = _independent_set(setting, usable, seed) if chosen is None else chosen & usable
    focal, arms = np.flatnonzero(is_focal), scheme.arms_of(states)
    if not len(focal):
        raise NetexpError("No focal unit has both an outcome and a neighbour, so there is nothing to test.")
    own = arms[focal]
    residual = outcome[focal] - (np.bincount(own, outcome[focal]) / np.maximum(np.bincount(own), 1))[own]
    residual /= outcome[focal].std() or np.inf
    passed_on = adjacency[focal].T @ (residual / np.diff(adjacency.indptr)[focal])
    scores = _Scores(setting.mapper, focal, residual, passed_on, len(scheme.arms))
    reference = redraw(scheme.given(states, is_focal), scores)
    # Centring and scaling treat the fielded assignment like any other, so the test stays exact.
    centred = reference.summaries - np.einsum("sd,d->s", reference.summaries, reference.chances)[:, None]
    spread = np.sqrt(np.einsum("sd,sd,d->s", centred, centred, reference.chances))
    if spread.max() < 1e-9:
        warn(
            "The test of no spillover has no power here: no redraw changes its statistic. Choose other "
            "focal units."
        )
    statistics = (np.abs(centred) / np.where(spread < 1e-9, np.inf, spread)[:, None]).max(axis=0)
    return {"contrast": "all levels"} | reference.row(statistics) | {"n": len(focal)}


def _independent_set(setting: Setting, usable: np.ndarray, seed: int) -> np.ndarray:
    """Random units, or whole clusters, of which no two are tied, so their neighbours can be redrawn."""
    from netexp.designs.kernels import epsilon_net

    scheme, size = setting.scheme, len(usable)
    atom = scheme.atoms
    assert setting.adjacency is not None
    ties = setting.adjacency.tocoo()
    across = atom[ties.row] != atom[ties.col]
    usable = usable & (np.bincount(ties.row[across], minlength=size) > 0)
    ends = atom[ties.row[across]], atom[ties.col[across]]
    graph = sparse.csr_array((np.ones(across.sum(), dtype=bool), ends), shape=(atom.max() + 1,) * 2)
    graph = sparse.csr_array(graph + graph.T)
    order = stream(seed, 1).permutation(graph.shape[0])
    order = order[np.argsort(~np.isin(order, atom[usable]), kind="stable")]
    return usable & (epsilon_net(graph.indptr, graph.indices, order, 1)[atom] == atom)
