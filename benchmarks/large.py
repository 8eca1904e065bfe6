"""Hubs, ten million units, files, a cold start and a capped cluster. It takes about a quarter of an hour."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import netexp as ne
from benchmarks.common import apart, gigabytes, timed, verdict
from benchmarks.scale import ARMS, CONTRAST, floor, graph
from netexp import designs, effects, exposures

STUDY = """contrasts = [["spillover", "none"]]
[units]
path = "units{ending}"
id = "id"
[network]
path = "ties{ending}"
[exposure]
kind = "any_neighbor"
[designs.coins]
kind = "bernoulli"
arms = {{ 0 = 0.9, 1 = 0.1 }}
[analysis]
assignment = "arm"
outcomes = ["y"]
"""


def undirected(ends: np.ndarray, size: int) -> sparse.csr_array:
    ends = ends[:, ends[0] != ends[1]].astype(np.int32)
    ties = sparse.csr_array((np.ones(ends.shape[1], dtype=bool), tuple(ends)), shape=(size, size))
    return sparse.csr_array(ties + ties.T, dtype=float)


def heavy_tail(size: int) -> sparse.csr_array:
    """5n ties whose ends are drawn in proportion to (rank + 10)^(-2/3)."""
    weights = (np.arange(size) + 10.0) ** (-2 / 3)
    return undirected(np.random.default_rng(0).choice(size, (2, 5 * size), p=weights / weights.sum()), size)


def fielded(size: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    return pd.DataFrame({"y": rng.normal(size=size), "arm": (rng.random(size) < 0.1).astype(np.int8)})


def spillover(make: Any, size: int, effect: Any = None) -> tuple[float, float]:
    """Seconds from the adjacency to the interval, and the peak memory."""
    if size > 60_000:
        spillover(make, 60_000, effect)  # loads the compiled code
    adjacency, units = make(size), fielded(size)

    def work() -> None:
        network, exposure = ne.Network.from_adjacency(adjacency), None if effect else exposures.AnyNeighbor()
        experiment = ne.Experiment(units, designs.Bernoulli(ARMS), exposure, network=network)
        result = experiment.estimate(
            "y", "arm", effect or CONTRAST, min_probability=0.01 * (make is heavy_tail)
        )
        assert result.tidy()["std_error"][0] > 0

    return timed(work)[0], gigabytes()


def hubs() -> None:
    ratio = apart(spillover, heavy_tail, 100_000)[0] / apart(floor, heavy_tail, 100_000)
    verdict("100,000 units with a heavy tail", f"{ratio:.2f} T", "2 T", ratio <= 2)
    seconds, peak = apart(spillover, heavy_tail, 1_000_000)
    verdict(
        "a million such units",
        f"{seconds:.0f} s, {peak:.2f} GB",
        "180 s and 4 GB",
        seconds <= 180 and peak <= 4,
    )


def ten_million() -> None:
    (less, _), (seconds, peak) = apart(spillover, graph, 10**6), apart(spillover, graph, 10**7)
    verdict("ten million units, memory", f"{peak:.2f} GB", "8 GB", peak <= 8)
    verdict(
        "their time", f"{seconds:.0f} s, {seconds / less:.1f} times a million's", "12", seconds <= 12 * less
    )


def marketplace() -> tuple[float, float]:
    rng, buyers = np.random.default_rng(0), 1_000_000
    ties = pd.DataFrame(
        {"source": np.repeat(np.arange(buyers), 5), "target": buyers + rng.integers(10_000, size=5 * buyers)}
    )
    sellers = pd.DataFrame({"arm": rng.integers(2, size=10_000)}, buyers + np.arange(10_000))

    def work() -> None:
        network, coins = ne.Network.from_edges(ties, directed=True), designs.Bernoulli({0: 0.5, 1: 0.5})
        experiment = ne.Experiment(sellers, coins, network=network, outcome_units=fielded(buyers))
        assert experiment.estimate("y", sellers["arm"], effects.Dose()).tidy()["std_error"][0] > 0

    return timed(work)[0], gigabytes()


def without_a_mapping() -> None:
    (seconds, peak), unit = apart(spillover, graph, 10**6, effects.Total()), apart(floor, graph, 10**6)
    verdict(
        "Total on a million units",
        f"{seconds / unit:.1f} T, {peak:.2f} GB",
        "6 T and 4 GB",
        seconds <= 6 * unit and peak <= 4,
    )
    seconds, peak = apart(marketplace)
    verdict(
        "10,000 sellers and a million buyers",
        f"{seconds:.0f} s, {peak:.2f} GB",
        "60 s and 4 GB",
        seconds <= 60 and peak <= 4,
    )


def write_study(folder: Path, size: int, ending: str) -> Path:
    """As CSV files or, without an ending, as folders of Parquet files."""
    ties = sparse.triu(graph(size)).tocoo()
    tables = {
        "units": fielded(size).rename_axis("id").reset_index(),
        "ties": pd.DataFrame({"a": ties.row, "b": ties.col}),
    }
    for name, table in tables.items():
        if ending:
            table.to_csv(folder / f"{name}.csv", index=False)
            continue
        (folder / name).mkdir()
        for start in range(0, len(table), 500_000):
            table[start : start + 500_000].to_parquet(folder / name / f"{start:012}.parquet")
    (folder / "study.toml").write_text(STUDY.format(ending=ending))
    return folder / "study.toml"


def command(*arguments: Any, **environment: str) -> tuple[float, Any]:
    words = [sys.executable, "-m", "netexp", *map(str, arguments)]
    return timed(
        lambda: subprocess.run(
            words, check=True, capture_output=True, text=True, env=os.environ | environment
        )
    )


def files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        study = write_study(Path(folder), 10**6, ".csv")
        seconds = min(command("analyze", study)[0] for _ in range(2))
    ratio = seconds / apart(spillover, graph, 10**6)[0]
    verdict(
        "netexp analyze on a million units in CSV",
        f"{seconds:.1f} s, {ratio:.1f} times the time in memory",
        "2",
        ratio <= 2,
    )


def cold_start() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (cold, ran), (warm, _) = (
            command("demo", "-o", folder, NUMBA_CACHE_DIR=f"{folder}/cache") for _ in range(2)
        )
        report = command("report", f"{folder}/study.toml", "-o", f"{folder}/again.html")[0]
    verdict(
        "netexp demo with an empty cache",
        f"{cold:.1f} s, and {warm:.1f} s warm",
        "13.5 s",
        cold <= 13.5 and "Compiling" in ran.stderr,
    )
    verdict("the demo's report", f"{report:.1f} s", "5 s", report < 5)


def villages() -> Any:
    """8,600 households of mean degree 9 and largest degree about 80, in villages of 200."""
    rng, size = np.random.default_rng(0), 8_600
    weights = rng.lognormal(0, 0.7, (size // 200, 200))
    ends = [200 * at + rng.choice(200, (2, 960), p=own / own.sum()) for at, own in enumerate(weights)]
    network = ne.Network.from_adjacency(undirected(np.hstack(ends), size))
    experiment = ne.Experiment(
        fielded(size), designs.Bernoulli({0: 0.5, 1: 0.5}), exposures.Threshold(0.75), network=network
    )
    return timed(lambda: experiment.tune(("treated", "control")))


def categories(estimator: str) -> float:
    units = fielded(20_000).assign(kind=[f"k{at % 1_000}" for at in range(20_000)])
    network = ne.Network.from_adjacency(graph(20_000))
    experiment = ne.Experiment(units, designs.Bernoulli(ARMS), exposures.AnyNeighbor(), network=network)
    return timed(lambda: experiment.estimate("y", "arm", CONTRAST, covariates="kind", estimator=estimator))[0]


def hard_requests() -> None:
    seconds = apart(villages)[0]
    verdict("tune with Threshold(0.75) on 8,600 households", f"{seconds:.0f} s", "30 s", seconds <= 30)
    for estimator in ("network_loora", "qmle"):
        seconds = apart(categories, estimator)
        verdict(f"1,000 categories, {estimator}", f"{seconds:.0f} s", "30 s", seconds <= 30)


def analyzed(study: Path) -> tuple[float, float, float]:
    seconds, result = timed(lambda: ne.load_study(study).analyze())
    return seconds, gigabytes(), result.tidy()["std_error"][0]


def as_client(study: Path, address: str, more_blocks: int) -> tuple[float, float, float]:
    from distributed import Client

    from netexp.distributed import ties

    ties.TIES_PER_BLOCK //= more_blocks
    with Client(address):
        return analyzed(study)


def on_workers(study: Path, cap: float, more_blocks: int = 1) -> tuple[float, ...]:
    """What `analyzed` gives for a client in a process of its own, as with --scheduler, and then the memory of
    the scheduler and of a worker. A worker that passes its cap is ended by Dask.
    """
    from distributed import Client, LocalCluster

    options: dict[str, Any] = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    os.environ["NUMBA_NUM_THREADS"] = "1"
    with LocalCluster(n_workers=2, memory_limit=int(cap * 1e9), **options) as cluster:
        del os.environ["NUMBA_NUM_THREADS"]
        found = apart(as_client, study, cluster.scheduler_address, more_blocks)
        with Client(cluster) as client:
            return *found, gigabytes(), max(client.run(gigabytes).values())


def capped_cluster(size: int = 2_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        study = write_study(Path(folder), size, "")
        small = write_study(Path(other), size // 4, "")
        apart(analyzed, small)  # fills the compile cache
        alone, peak, error = apart(analyzed, study)
        quarter = min(apart(on_workers, small, 0.75 * peak)[0] for _ in range(2))
        seconds, client, found, scheduler, worker = apart(on_workers, study, 0.75 * peak)
        figure = (
            f"{seconds:.0f} s, {seconds / alone:.1f} times one process's; the errors differ by "
            f"{abs(found / error - 1):.0e}"
        )
        verdict(
            f"{size:,} units on two workers",
            figure,
            "2.5, 1e-10",
            seconds <= 2.5 * alone and abs(found / error - 1) < 1e-10,
        )
        figure = (
            f"{client:.2f} GB on the client, {scheduler:.2f} GB on the scheduler and {worker:.2f} GB "
            f"on a worker, against {peak:.2f} GB alone"
        )
        verdict("their memory", figure, "half, on the client", client <= peak / 2)
        verdict(
            "four times the units", f"{seconds / quarter:.1f} times the time", "5", seconds <= 5 * quarter
        )
        finer = apart(on_workers, study, 0.75 * peak, 10)[0]
        verdict("ten times the blocks", f"{finer / seconds:.1f} times the time", "5", finer <= 5 * seconds)


PARTS = hubs, ten_million, without_a_mapping, files, cold_start, hard_requests, capped_cluster

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(part.__name__ for part in PARTS)}; all by default"
    )
    chosen = parser.parse_args().parts
    for part in PARTS:
        if not chosen or part.__name__ in chosen:
            part()
