"""Speed and memory, as ratios from one run. T is the time of scipy's C @ C.T, with C = adjacency + I."""

import argparse
import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import netexp as ne
from benchmarks.common import DATA, apart, gigabytes, insurance, timed, verdict
from netexp import designs, exposures

CONTRAST, ARMS = ("spillover", "none"), {0: 0.9, 1: 0.1}
JOBS = {  # the most T, and the most GB
    "Bernoulli, Hajek": (3, 4),
    "Bernoulli, Hajek, direct effect": (6, None),
    "Bernoulli, Hajek and the norm": (12, None),
    "Bernoulli, five covariates": (3, 2),
    "complete, Hajek": (10, None),
    "Bernoulli clusters, Hajek": (3, None),
    "complete clusters, Hajek": (3, None),
}


def graph(size: int) -> sparse.csr_array:
    """Mean degree 10: nine ties in ten join units at most 12 apart on a ring; the rest are random."""
    rng = np.random.default_rng(0)
    source, step = np.nonzero(rng.random((size, 12)) < 4.5 / 12)
    far = rng.integers(size, size=(2, size // 2))
    ends = np.hstack([[source, (source + step + 1) % size], far[:, far[0] != far[1]]]).astype(np.int32)
    ties = sparse.csr_array((np.ones(ends.shape[1], dtype=bool), tuple(ends)), shape=(size, size))
    return sparse.csr_array(ties + ties.T, dtype=float)


def floor(make: Any, size: int) -> float:
    closed = sparse.csr_array(make(size) + sparse.eye_array(size))
    return timed(lambda: (closed @ closed.T).nnz, 2)[0]


def run_job(name: str, size: int) -> tuple[float, float, float]:
    """Seconds from the adjacency to the interval, the peak memory, and the memory before the data."""
    if size > 5_000:
        run_job(name, 5_000)  # loads the compiled code
    before, adjacency, rng = gigabytes("VmRSS"), graph(size), np.random.default_rng(1)
    units = pd.DataFrame(rng.normal(size=(size, 6)), columns=list("yabcde")).assign(
        cluster=np.arange(size) // 50
    )
    family = designs.Bernoulli if "Bernoulli" in name else designs.Complete
    clustered = "clusters" in name
    design = family({0: 0.5, 1: 0.5}, clusters="cluster") if clustered else family(ARMS)
    units["arm"] = ne.Experiment(units, design).assign(0)

    def work() -> None:
        network = ne.Network.from_adjacency(adjacency)
        experiment = ne.Experiment(units, design, exposures.AnyNeighbor(), network=network, method="exact")
        covariates = list("abcde") if "covariates" in name else []
        result = experiment.estimate(
            "y",
            "arm",
            ("both", "none") if clustered else ("direct", "none") if "direct" in name else CONTRAST,
            covariates=covariates,
        )
        assert result.tidy()["std_error"][0] > 0
        if "norm" in name:
            assert experiment.complexity(CONTRAST)["norm"][0] > 1

    return timed(work)[0], gigabytes(), before


def large(size: int) -> None:
    unit = apart(floor, graph, size)
    print(f"T = {unit:.2f} s for {size:,} units")
    results = {}
    for name, (most, room) in JOBS.items():
        seconds, peak, _ = results[name] = apart(run_job, name, size)
        target = f"{most} T" + (f" and {room} GB" if room else "")
        verdict(
            name,
            f"{seconds / unit:.2f} T, {seconds:.1f} s, {peak:.2f} GB",
            target,
            seconds <= most * unit and peak <= (room or np.inf),
        )
    name = next(iter(JOBS))
    (seconds, peak, before), (less, smaller, start) = results[name], apart(run_job, name, size // 10)
    time, memory = seconds / less, (peak - before) / (smaller - start)
    verdict(
        "ten times the units",
        f"{time:.1f} times the time, {memory:.1f} times the added memory",
        "15 and 12",
        time <= 15 and memory <= 12,
    )


def against_statspai() -> None:
    try:
        from statspai.interference.network_exposure import network_exposure
    except ImportError:
        print("skip  StatsPAI is not installed; `make benchmark` installs it")
        return
    study = insurance()
    directed = study.experiment("bernoulli")._data.setting.gather_adjacency()
    adjacency = sparse.csr_array(directed + directed.T, dtype=float)
    units = pd.DataFrame(
        {
            "y": study.units["takeup"].astype(float),
            "z": 1 * (np.random.default_rng(0).random(len(study.units)) < 0.2),
        }
    )
    units["tied"], dense = np.diff(adjacency.indptr) > 0, adjacency.toarray()

    def ours() -> Any:  # StatsPAI leaves the isolates out of every contrast
        design, network = designs.Bernoulli({0: 0.8, 1: 0.2}), ne.Network.from_adjacency(adjacency)
        experiment = ne.Experiment(units, design, exposures.AnyNeighbor(), network=network, population="tied")
        return experiment.estimate("y", "z", [(level, "none") for level in ("direct", "spillover", "both")])

    def theirs(**options: Any) -> Any:
        return network_exposure(units["y"].to_numpy(), units["z"].to_numpy(), dense, p_treat=0.2, **options)

    seconds, result = timed(ours, 5)
    default, other = timed(theirs)
    fastest = timed(lambda: theirs(variance="hac"), 5)[0]
    gap = max(
        np.abs(other.contrasts["estimate"].to_numpy() - value).min() for value in result.tidy()["estimate"]
    )
    figure = (
        f"{default / seconds:.0f} times its default, {fastest / seconds:.1f} times its hac ({seconds:.3f} "
        f"s); estimates within {gap:.0e}"
    )
    verdict(
        "against StatsPAI",
        figure,
        "100 and 6",
        default >= 100 * seconds and fastest >= 6 * seconds and gap < 1e-10,
    )


def compare_insurance() -> tuple[float, float]:
    return timed(lambda: insurance().compare())[0], gigabytes()


def facebook() -> float:
    def work() -> None:
        network = ne.Network.from_edges(ne.read_table(DATA / "facebook" / "edges.txt"), 0, 1)
        clusters = designs.graph_clusters(network, "louvain", 0)
        design = designs.Bernoulli({0: 0.5, 1: 0.5}, clusters="cluster")
        experiment = ne.Experiment(
            clusters.to_frame(), design, exposures.Threshold(0.75), network=network, method="exact"
        )
        assert np.isfinite(experiment.complexity(("treated", "control"))["norm"][0])

    return timed(work)[0]


def real_data() -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        (cold, _), (warm, peak) = apart(compare_insurance), apart(compare_insurance)
        del os.environ["NUMBA_CACHE_DIR"]
    verdict("insurance comparison", f"{warm:.1f} s, {peak:.2f} GB", "10 s and 1 GB", warm < 10 and peak < 1)
    verdict("its first run, with compiling", f"{cold:.1f} s", "30 s", cold < 30)
    seconds = min(apart(facebook) for _ in range(2))
    verdict("Facebook, Threshold(0.75), Louvain clusters", f"{seconds:.1f} s", "20 s", seconds < 20)
    experiment = insurance().experiment("bernoulli")
    seconds, found = timed(lambda: experiment.tune([("srs_none", "frs"), ("srs_frs", "frs")]))
    verdict(
        "tuning the insurance design",
        f"norm {found.value:.1f} in {seconds:.1f} s",
        "31.5 and 60 s",
        found.value < 31.53 and seconds < 60,
    )


def start_up() -> None:
    def python(*arguments: str) -> float:
        return timed(
            lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 5
        )[0]

    seconds, base = python("-m", "netexp", "--help"), python("-c", "import pandas, scipy.sparse")
    verdict("netexp --help", f"{seconds:.2f} s", "0.3 s", seconds < 0.3)
    for statement in ("import netexp", "from netexp import Experiment"):
        ratio = python("-c", statement) / base
        verdict(statement, f"{ratio:.2f} times pandas and scipy.sparse", "1.5", ratio < 1.5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=1_000_000)
    start_up()
    large(parser.parse_args().units)
    against_statspai()
    real_data()
