"""What the benchmarks share."""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import netexp as ne

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COVARIATES = [f"x{number}" for number in range(1, 8)]

warnings.simplefilter("ignore", ne.NetexpWarning)
os.environ["PYTHONWARNINGS"] = "ignore::UserWarning"  # likewise in worker processes


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least seconds over the repeats, and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def gigabytes(field: str = "VmHWM") -> float:
    """This process's peak memory, or with "VmRSS" its present one. Linux only."""
    return (
        next(
            int(line.split()[1])
            for line in Path("/proc/self/status").read_text().splitlines()
            if field in line
        )
        * 1024
        / 1e9
    )


def apart(work: Callable[..., Any], *args: Any) -> Any:
    """In a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *args).result()


def verdict(what: str, figure: str, target: str, met: bool) -> None:
    print(f"{'ok  ' if met else 'MISS'}  {what}: {figure}  (target: {target})", flush=True)


def insurance() -> Any:
    """The insurance study, with the simulated covariates and potential outcomes among its columns."""
    if not DATA.is_dir():
        raise SystemExit(
            "This benchmark needs the public data at ../shared/data; docs/validation.md lists it."
        )
    study = ne.load_study(DATA / "cai" / "study.toml")
    simulated = pd.read_csv(DATA / "cai" / "simulation.csv", index_col="id").reindex(study.units["id"])
    study.units[list(simulated)] = simulated.to_numpy()
    return study


def potential_outcomes(outcome: str, level: str = "srs_none") -> dict[str, str]:
    return (
        {level: "logit", "frs": "logit"}
        if outcome == "logit"
        else {level: f"{outcome}_srs_none", "frs": f"{outcome}_frs"}
    )
