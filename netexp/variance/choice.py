"""Which bound serves a contrast, given the caller's choice and the design."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError
from netexp.moments.setting import Setting
from netexp.variance.base import PairBound
from netexp.variance.bounds import aronow_samii, neyman
from netexp.variance.grouping import numbered, with_hidden_clusters
from netexp.variance.tight import by_groups, tight
from netexp.wording import works
from netexp.wording.counting import show
from netexp.wording.phrases import cite
from netexp.wording.words import Description

_MOST_TIES = 2e6  # with more, pieces are too much work
DESIGN_BOUNDS = "auto", "tight", "aronow_samii", "neyman"

BOUND_WORDS = {
    "tight": Description(
        "tight bound",
        "netexp's tight variance bound, which is valid for any outcomes, with a small-sample correction",
    ),
    "aronow_samii": Description(
        "Aronow–Samii bound", "the conservative Aronow–Samii variance bound" + cite(works.ARONOW_SAMII)
    ),
    "neyman": Description("Neyman's bound", "Neyman's conservative variance bound"),
    "hac": Description("network HAC", "the network HAC variance" + cite(works.LEUNG)),
    "hac_psd": Description(
        "conservative network HAC",
        "the network HAC variance with a positive semidefinite kernel" + cite(works.GAO_DING),
    ),
}


def default_bound(setting: Setting, levels: tuple[int, ...], included: np.ndarray, clustered: bool) -> str:
    """What "auto" stands for: Neyman's bound where it applies, and the tight one elsewhere."""
    blocks = None if clustered else setting.moments(levels).neyman
    suits_neyman = blocks is not None and blocks.eligible[included].all() and not blocks.clustered
    return "neyman" if suits_neyman else "tight"


def choose_bound(
    name: str,
    setting: Setting,
    levels: tuple[int, ...],
    weights: np.ndarray,
    included: np.ndarray,
    cluster: np.ndarray | None = None,
    by_default: bool = False,
) -> PairBound:
    """For the `included` units of the population. `cluster` has the caller's group for each of all units.

    Neyman's bound has the small-sample correction only where it serves `by_default`.
    """
    if name == "auto":
        name = default_bound(setting, levels, included, cluster is not None)
        by_default = True
    moments = setting.moments(levels).among(included)
    rows = setting.population[included]
    if name == "aronow_samii":
        return moments.remember(name, lambda: aronow_samii(moments))
    if name == "neyman":
        return moments.remember((name, by_default), lambda: replace(neyman(moments), corrected=by_default))

    def build() -> PairBound:
        declared = numbered(_smallest_groups(setting, levels)[rows])
        draws = with_hidden_clusters(moments, declared)
        if cluster is None:
            bound = tight(moments, weights, draws, lambda: _shares(setting, levels, rows))
        else:
            draws = _joined(draws, numbered(cluster[rows]))
            bound = by_groups(moments, draws)
        has_clusters = (
            cluster is not None or setting.scheme.clusters is not None or draws.max() < declared.max()
        )
        return replace(bound, clusters=draws if has_clusters else None, most_df=float(draws.max()))

    return moments.remember(("tight", tuple(weights)), build) if cluster is None else build()


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The finest groups that hold the groups of both partitions whole."""
    from scipy.sparse import csgraph

    offset = first.max() + 1
    size = offset + second.max() + 1
    links = sparse.csr_array((np.ones(len(first), dtype=bool), (first, offset + second)), (size, size))
    return numbered(csgraph.connected_components(links, directed=False)[1][first])


def require_whole_atoms(setting: Setting, cluster: np.ndarray) -> None:
    """Refuse groups that cut through a cluster of the design."""
    own = setting.scheme.clusters
    if own is not None and setting.own_rows is not None:
        group = np.empty(own.max() + 1, dtype=cluster.dtype)
        group[own] = cluster
        split = np.flatnonzero(group[own] != cluster)
        if len(split):
            raise NetexpError(
                "cluster splits one of the design's own clusters, that of the id "
                f"{show(setting.scheme.ids[split[0]])}. Name a column whose groups hold the design's "
                "clusters whole, or leave cluster out."
            )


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
    cluster = setting.scheme.clusters
    ties = setting.ties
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
