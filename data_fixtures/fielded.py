"""Writes the worked studies' synthetic units, and their outcomes under the draw with seed 1."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import netexp as ne


def write(table: pd.DataFrame, path: Path) -> None:
    table.round(2).to_csv(path, index=False, lineterminator="\n")


def scores(rng: np.random.Generator, cluster: pd.Series, icc: float) -> np.ndarray:
    shared = rng.normal(size=cluster.max() + 1)[cluster]
    return np.sqrt(icc) * shared + np.sqrt(1 - icc) * rng.normal(size=len(cluster))


def villages(folder: Path, rng: np.random.Generator) -> None:
    """A visit adds 4 sacks, and a visited friend 2."""
    supposed = ne.Supposed(36, 25, size_cv=0.2, ties=2.5, ties_between=0.1)
    units = supposed.units.rename(columns={"cluster": "village"})
    before = scores(rng, units["village"], 0.1)
    write(units.assign(harvest_before=30 + 8 * before), folder / "households.csv")
    write(
        pd.DataFrame(supposed.network.to_networkx().edges, columns=["source", "target"]), folder / "ties.csv"
    )
    experiment = ne.load_study(folder / "study.toml").experiment("quarter")
    gain = experiment.exposures(experiment.assign(1)).map({"none": 0, "direct": 4, "spillover": 2, "both": 5})
    harvest = 30 + 8 * (before + scores(rng, units["village"], 0.1)) / np.sqrt(2) + gain.to_numpy()
    write(units[["id"]].assign(harvest=harvest), folder / "endline.csv")


def saturation(folder: Path, rng: np.random.Generator) -> None:
    """Coaching adds 2 weeks, and everyone in a town of high saturation loses 1."""
    units = ne.Supposed(80, 20).units.rename(columns={"cluster": "town"})
    write(units, folder / "seekers.csv")
    coached = (ne.load_study(folder / "study.toml").experiment().assign(1) == "coaching").to_numpy()
    is_high = pd.Series(coached).groupby(units["town"].to_numpy()).transform("mean").to_numpy() > 0.5
    write(
        units[["id"]].assign(weeks=14 + 4 * scores(rng, units["town"], 0.02) + 2 * coached - is_high),
        folder / "endline.csv",
    )


def schools(folder: Path, rng: np.random.Generator) -> None:
    """Seven pupils in ten attend, which adds 0.35. A tenth miss the test."""
    units = ne.Supposed(48, 20).units.rename(columns={"cluster": "school"})
    before = scores(rng, units["school"], 0.1)
    write(units.assign(district=(units["school"] + 7) // 8, score_before=before), folder / "pupils.csv")
    offered = (
        ne.load_study(folder / "study.toml").experiment("by_district").assign(1) == "tutoring"
    ).to_numpy()
    attended = offered & (rng.random(len(units)) < 0.7)
    score = (before + scores(rng, units["school"], 0.1)) / np.sqrt(2) + 0.35 * attended
    endline = units[["id"]].assign(attended=1 * attended, score=score)
    write(endline[rng.random(len(units)) > 0.1], folder / "endline.csv")


if __name__ == "__main__":
    designs = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent / "designs"
    for make in (villages, saturation, schools):
        make(designs / make.__name__, np.random.default_rng(3))
