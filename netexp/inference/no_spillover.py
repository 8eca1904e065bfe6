"""The focal-unit test of the hypothesis that only a unit's own arm matters (Athey, Eckles and Imbens 2018).

Focal units keep their arms, so under the hypothesis their outcomes are known for every redraw of the rest.
W is the adjacency with rows that sum to one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError
from netexp.exposures.base import Mapper
from netexp.inference.hypothesis import Trial, Verdict
from netexp.inference.residuals import indicators, residuals, roomy_blocks
from netexp.inputs.ties import row_shares
from netexp.moments.setting import Setting
from netexp.runtime.workers import stream
from netexp.wording.phrases import either


@dataclass(frozen=True, eq=False)
class _Scores:
    """Sums of focal residuals, weighted by the share of neighbours in each arm, and by whether there is
    any.
    """

    shares: sparse.csr_array  # the focal rows of W
    residual: np.ndarray
    arms: np.ndarray
    wider: tuple[Mapper, np.ndarray] | None  # an exposure that looks beyond neighbours, and the focal units

    def __call__(self, states: np.ndarray) -> np.ndarray:
        parts = []
        for arm in self.arms:
            share = self.shares @ (states == arm).astype(float)
            parts += [share, share > 0]
        if self.wider is not None:
            realized = self.wider[0].apply(states)[self.wider[1]]
            parts += [realized == level for level in range(len(self.wider[0].levels))]
        return np.array([np.einsum("i,id->d", self.residual, part) for part in parts])


def no_spillover(trial: Trial, y: np.ndarray) -> Verdict:
    """`y` is over the population, with NaN for the units to leave out."""
    setting = trial.setting
    scheme = trial.setting.scheme
    if setting.ties is None:
        raise NetexpError(
            "The test of no spillover needs a network. For groups, use "
            + either("Network.from_groups", 'a [network] with kind = "groups"')
            + "."
        )
    shares = row_shares(setting.ties.gather().weighted)
    arms = scheme.arms_of(trial.states)
    candidates = np.zeros(len(arms), dtype=bool)
    candidates[setting.population] = np.diff(shares.indptr)[setting.population] > 0
    chosen = trial.focal
    is_focal = candidates & (
        _focal_set(setting, shares, candidates, trial.hypothesis.seed) if chosen is None else chosen
    )
    used = is_focal[setting.population] & ~np.isnan(y)
    focal = setting.population[used]
    if not len(focal):
        raise NetexpError("No focal unit has both an outcome and a neighbour, so there is nothing to test.")
    tested = setting.mapper.counted_arms(len(scheme.arms))
    shares = shares[focal]
    fixed = [shares @ (is_focal & (arms == arm)).astype(float) for arm in tested]
    known = np.column_stack(
        [
            indicators(arms[focal]),
            trial.covariates(focal),
            *fixed,
            *(part > 0 for part in fixed),
            shares @ (1.0 - is_focal),
        ]
    )
    residual = residuals(
        y[used], known, roomy_blocks(None if scheme.strata is None else scheme.strata[focal])
    )
    wider = (setting.mapper, focal) if setting.mapper.radius > 1 else None
    scores = _Scores(shares, residual / ((y[used] - y[used][0]).std() or np.inf), tested, wider)
    reference = trial.redraw(scheme.given(trial.states, is_focal), scores, arms)
    return Verdict("all levels", reference, reference.largest_score("no spillover"), {"n": len(focal)})


def _focal_set(setting: Setting, shares: sparse.csr_array, candidates: np.ndarray, seed: int) -> np.ndarray:
    """Units, or whole clusters, that locally maximize Σ W_ij² over focal i and redrawn j."""
    from netexp.inference.kernels import choose_focal

    atom = setting.scheme.atoms
    ties = shares.tocoo()
    counts = candidates[ties.row] & (atom[ties.row] != atom[ties.col])
    ends = atom[ties.row[counts]], atom[ties.col[counts]]
    squares = sparse.csr_array((ties.data[counts] ** 2, ends), shape=(atom.max() + 1,) * 2)
    gain = squares.sum(axis=1)
    costs = sparse.csr_array(squares + squares.T)
    order = stream(seed, 1).permutation(len(gain))
    return choose_focal(order[gain[order] > 0], gain, costs.indptr, costs.indices, costs.data)[atom]
