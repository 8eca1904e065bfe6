"""Matched pairs: the speed and quality of pairing, and Tables 1 and 2 of Bai et al. (2023)."""

import argparse

import networkx
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import apart, gigabytes, timed, verdict
from benchmarks.pair_models import TABLE, replicate
from netexp.designs import match_pairs
from netexp.designs.matching import candidates


def points(size: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(0).normal(size=(size, 4)), columns=list("abcd"))


def against_networkx() -> None:
    units = points(2_000)
    seconds, pairs = timed(lambda: match_pairs(units, list(units), metric="euclidean"), 3)
    graph, values = networkx.Graph(), units.to_numpy()
    graph.add_weighted_edges_from(
        (i, j, np.linalg.norm(values[i] - values[j])) for i, j in candidates(values).tolist()
    )
    ratio, gap = timed(lambda: networkx.min_weight_matching(graph))[0] / seconds, pairs.attrs["gap"]
    verdict(
        "2,000 units",
        f"{ratio:.0f} times networkx ({seconds:.2f} s), {gap:.2%} over the bound",
        "50 and 1.5%",
        ratio >= 50 and gap <= 0.015,
    )


def pair_many() -> tuple[float, float, float]:
    seconds, pairs = timed(lambda: match_pairs(points(100_000), list("abcd")))
    return seconds, gigabytes(), pairs.attrs["gap"]


def tables(replications: int) -> None:
    for model, paper in TABLE.items():
        found = 100 * np.mean(
            Parallel(n_jobs=-1)(delayed(replicate)(model, seed) for seed in range(replications)), axis=0
        )
        gap, most = np.abs(found - paper).max(), 3 if model <= 11 else 4
        verdict(
            f"model {model}",
            f"size {found[0].round(1)}, power {found[1].round(1)}, at most {gap:.1f} off",
            f"{most} points",
            gap <= most,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=4_000)
    count = parser.parse_args().replications
    against_networkx()
    elapsed, peak, excess = apart(pair_many)
    verdict(
        "100,000 units",
        f"{elapsed:.0f} s, {peak:.2f} GB, {excess:.1%} over the bound",
        "60 s and 2 GB",
        elapsed < 60 and peak < 2,
    )
    if count:
        tables(count)
