"""Which bound serves a contrast, given the caller's choice and the design."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError
from netexp.moments.base import Moments
from netexp.moments.setting import Setting
from netexp.variance.base import PairBound
from netexp.variance.bounds import aronow_samii, neyman
from netexp.variance.grouping import numbered
from netexp.variance.tight import by_groups, tight
from netexp.wording.counting import show

_MOST_TIES = 2e6  # with more, pieces are too much work
DESIGN_BOUNDS = "auto", "tight", "aronow_samii", "neyman"


def choose_bound(
    name: str,
    setting: Setting,
    levels: tuple[int, ...],
    weights: np.ndarray,
    included: np.ndarray,
    cluster: np.ndarray | None = None,
) -> PairBound:
    """For the `included` units of the population. `cluster` has the caller's group for each of all units."""
    moments, rows = setting.moments(levels).among(included), setting.population[included]
    if name in ("aronow_samii", "neyman"):
        return moments.remember(name, lambda: (neyman if name == "neyman" else aronow_samii)(moments))
    if cluster is not None:
        return by_groups(moments, numbered(cluster[rows]))
    if name == "auto" and _suits_neyman(moments):
        return moments.remember("auto", lambda: replace(neyman(moments), corrected=True))
    return moments.remember(
        ("tight", tuple(weights)),
        lambda: tight(
            moments, weights, _smallest_groups(setting, levels)[rows], lambda: _shares(setting, levels, rows)
        ),
    )


def require_whole_atoms(setting: Setting, cluster: np.ndarray) -> None:
    """Refuse groups that cut through a cluster of the design."""
    own = setting.scheme.clusters
    if own is not None:
        group = np.empty(own.max() + 1, dtype=cluster.dtype)
        group[own] = cluster
        split = np.flatnonzero(group[own] != cluster)
        if len(split):
            raise NetexpError(
                "cluster splits one of the design's own clusters, that of the id "
                f"{show(setting.scheme.ids[split[0]])}. Name a column whose groups hold the design's "
                "clusters whole, or leave cluster out."
            )


def _suits_neyman(moments: Moments) -> bool:
    blocks = moments.neyman
    return blocks is not None and bool(blocks.eligible.all()) and not blocks.clustered


def _smallest_groups(setting: Setting, levels: tuple[int, ...]) -> np.ndarray:
    """Each cluster or unit alone, but a block in which an arm has a single one as one group."""
    scheme = setting.scheme
    alone = scheme.atoms if scheme.clusters is None else scheme.clusters
    block = scheme.rigid_blocks(setting.mapper.arms_behind(levels, len(scheme.arms)))
    return np.where(block < 0, alone, alone.max() + 1 + block)


def _shares(setting: Setting, levels: tuple[int, ...], rows: np.ndarray) -> sparse.csr_array | None:
    """The share of each unit's closed neighbourhood in each cluster; None without clusters or known
    sources.
    """
    cluster, ties = setting.scheme.clusters, setting.ties
    if cluster is None or (ties is not None and ties.count > _MOST_TIES):
        return None
    sources = setting.mapper.sources(levels)
    if sources is None or not sources.nnz:
        return None
    closed = sparse.csr_array(
        sources.astype(bool) + sparse.eye_array(len(cluster), dtype=bool, format="csr")
    )[rows]
    sizes = np.diff(closed.indptr)
    shares = sparse.csr_array(
        (np.repeat(1 / sizes, sizes), cluster[closed.indices], closed.indptr), (len(rows), cluster.max() + 1)
    )
    shares.sum_duplicates()
    return shares
