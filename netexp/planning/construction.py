"""A design that is built for its network: each block lists assignments that make rare exposures common."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.analysis.data import ExperimentData
from netexp.analysis.protocol import Protocol
from netexp.contrasts import Contrast
from netexp.designs.clustering import Clustering, cluster_graph
from netexp.designs.from_draws import FromDraws
from netexp.designs.pieces import BlockPieces
from netexp.errors import NetexpError
from netexp.exposures.base import find_arm
from netexp.exposures.rules import AnyNeighbor
from netexp.inputs.kinds import kind_name
from netexp.moments.setting import Setting
from netexp.planning.plausible import PROBES, known_features, smooth_probes
from netexp.runtime.limits import require_memory
from netexp.runtime.progress import tracked
from netexp.runtime.threads import weighted_spans
from netexp.runtime.workers import stream
from netexp.wording.counting import counted

ROWS = 64
_SWEEPS = 10
_PRICES = np.geomspace(10, 10_000, _SWEEPS)
_POOL = 96  # probes, of which each sweep takes some afresh
_BLOCK_SCALE = 2_048  # the number of units, over the resolution of the clustering
_UNITS_PER_RUN = 5_000
_OTHER_LEVELS = 0.002  # the weight of a level that no contrast names, which keeps it possible

LIMITS = (
    "Its limits: it is built for these contrasts and this network, and can be worse for an outcome that is "
    "unlike any "
    "plausible one, as its norm shows. It treats more units than a blocked design may, so missing ties bias "
    "a spillover "
    "somewhat more. For the effect of treating everyone it is no better than clusters, and it cannot serve "
    "hubs."
)


def require_constructible(protocol: Protocol) -> None:
    data = protocol.data
    if not isinstance(data.exposure, AnyNeighbor) or len(data.setting.scheme.arms) != 2:
        raise NetexpError(
            "construct builds designs of two arms for the contrasts of "
            + kind_name("AnyNeighbor")
            + ". Leave it out for this study."
        )


def graph_blocks(setting: Setting, scale: float, seed: int) -> tuple[pd.Series, dict[str, Any]]:
    """Communities that grow with `scale` but not with the graph, and their table for a study file."""
    resolution = float(f"{max(len(setting.scheme.ids) / scale, 1):.2g}")
    labels = cluster_graph(
        setting.gather_adjacency(), setting.scheme.ids, Clustering("leiden", resolution=resolution), seed
    )
    return labels, {"kind": "graph_clusters", "method": "leiden", "resolution": resolution, "seed": seed}


def construct(protocol: Protocol, contrasts: list[Contrast], most_treated: float, seed: int) -> FromDraws:
    """The search runs over the units in the order of their ids. `breach` says whether it met the
    constraints.
    """
    data = protocol.data
    setting = protocol.setting
    order = data.units.order
    assert isinstance(data.exposure, AnyNeighbor)
    adjacency = sparse.csr_array(setting.gather_adjacency()[order][:, order], dtype=bool)
    block = pd.factorize(graph_blocks(setting, _BLOCK_SCALE, seed)[0].to_numpy()[order])[0]
    weights = np.zeros((len(contrasts), 4))
    wanted = np.zeros((len(order), 4))
    for row, contrast in zip(weights, contrasts):
        row[list(contrast.levels)] = contrast.weights
        wanted[setting.population[~setting.positivity(contrast.levels).unreachable]] += row**2
    counts = wanted[order].sum(axis=1) > 0
    wanted = (wanted + _OTHER_LEVELS * setting.mapper.reachable())[order]
    bits = _search(
        adjacency,
        block,
        weights,
        wanted,
        known_features(protocol)[order],
        counts,
        most_treated,
        stream(seed, 1),
    )
    arms = setting.scheme.arms
    treated = find_arm(data.exposure.treated, arms, "treated")
    ids = data.units.ids[order]
    names = pd.Index([arms[1 - treated], arms[treated]]).to_numpy()
    draws = pd.DataFrame(names[bits.T], columns=ids, dtype=names.dtype, copy=False)
    return FromDraws(draws, blocks=pd.Series(block + 1, ids.rename("unit id"), name="block"))


def _search(
    adjacency: sparse.csr_array,
    block: np.ndarray,
    contrasts: np.ndarray,
    wanted: np.ndarray,
    known: np.ndarray,
    counts: np.ndarray,
    most_treated: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Units by rows: who is treated. `counts` marks the units whose outcomes count."""
    from netexp.planning import search_kernels

    size = len(block)
    cut = BlockPieces.of(adjacency, block, np.arange(size))
    require_memory(
        ROWS * (2.0 * len(cut.block) + 26 * size) + 4.0 * _POOL * size,
        "The search for a design",
        "Leave construct out.",
    )
    piece_unit = cut.unit
    layout = piece_unit, np.flatnonzero(cut.block == block[piece_unit])
    members, member_pointer = _grouped(block, block.max() + 1)
    pieces, piece_pointer = _grouped(cut.block, block.max() + 1)
    place = np.argsort(pieces) - piece_pointer[cut.block]
    ties, reach_pointer = _grouped(cut.neighbours, size)
    reached = np.repeat(np.arange(len(cut.block)), np.diff(cut.pointer))[ties]
    blocks = member_pointer, members, piece_pointer, pieces, place, reach_pointer, reached

    bits = np.zeros((size, ROWS), dtype=np.int8)
    tally = np.tile([float(ROWS), 0, 0], (size, 1))
    state = (
        bits,
        np.zeros((len(cut.block), ROWS), dtype=np.int16),
        np.full(len(cut.block), float(ROWS)),
        tally,
        np.ones(size),
    )
    share = min(
        np.clip(1 / (1 + np.median(np.diff(adjacency.indptr))), search_kernels.LEAST_CHANCE, 0.5),
        most_treated,
    )
    search_kernels.begin(
        rng.random((size, ROWS), dtype=np.float32) < share, reach_pointer, reached, layout, state
    )

    pool = smooth_probes(adjacency, rng, _POOL)
    spans = weighted_spans(member_pointer, _UNITS_PER_RUN)
    for price, (start, stop) in tracked(
        itertools.product(_PRICES, spans), _SWEEPS * len(spans), "Constructing a design"
    ):
        if start == 0:
            features = np.column_stack([known, pool[:, rng.choice(_POOL, PROBES, replace=False)]])
            features = np.ascontiguousarray((features - features[counts].mean(axis=0)) * counts[:, None])
        search_kernels.sweep(
            start, stop, blocks, layout, state, (contrasts, wanted, features, float(most_treated)), price
        )
    return bits


def _grouped(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions sorted by label, and where each label's begin."""
    return np.argsort(labels, kind="stable"), np.append(0, np.cumsum(np.bincount(labels, minlength=count)))


def chances_of_treatment(data: ExperimentData) -> np.ndarray:
    scheme = data.setting.scheme
    assert scheme.listing is not None and isinstance(data.exposure, AnyNeighbor)
    return np.mean(scheme.listing == find_arm(data.exposure.treated, scheme.arms, "treated"), axis=1)


def breach(data: ExperimentData, most_treated: float) -> str:
    """Which constraint a constructed design fails, by its exact probabilities. The text is empty if none."""
    from netexp.planning.search_kernels import LEAST_BOTH, LEAST_CHANCE

    setting = replace(data.setting, population=np.arange(len(data.units)))
    levels = setting.engine.probabilities((0, 1, 2, 3))
    reachable = setting.mapper.reachable()
    treated = chances_of_treatment(data)
    faults = {
        f"a chance of treatment outside {LEAST_CHANCE:g} to {1 - LEAST_CHANCE:g}": np.minimum(
            treated, 1 - treated
        )
        < LEAST_CHANCE,
        "no chance of some level, as happens to hubs": ((levels == 0) & reachable).any(axis=1),
        f"a chance under {LEAST_BOTH:g} of the level both": (levels[:, 3] < LEAST_BOTH - 1e-12)
        & reachable[:, 3],
    }
    found = [
        f"it gives {counted(int(flags.sum()), 'unit')} {fault}"
        for fault, flags in faults.items()
        if flags.any()
    ]
    if treated.mean() > most_treated + 1e-12:
        found.append(f"it treats {treated.mean():.1%}, which is over the budget")
    return "; ".join(found)
