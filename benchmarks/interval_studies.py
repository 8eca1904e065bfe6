"""The studies on which default intervals are judged.

Outcomes have an intraclass correlation of 0.1, and effects of 0.2 that vary with a standard deviation of 0.3.
Five covariates explain a third of the variance between units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import netexp as ne
from benchmarks.common import DATA
from netexp import designs, exposures

EVEN = {0: 0.5, 1: 0.5}
COVARIATES = [f"x{number}" for number in range(5)]


@dataclass(frozen=True)
class Trial:
    units: pd.DataFrame  # its column g holds the groups within which outcomes are alike
    design: Any
    contrast: tuple[Any, Any] = (1, 0)
    exposure: Any = None
    network: Any = None

    def prepared(self, seed: int) -> tuple[Any, dict[Any, np.ndarray]]:
        """The experiment and its potential outcomes."""
        rng, size = np.random.default_rng(seed), len(self.units)
        group = pd.factorize(self.units["g"])[0]
        shared, own, effect = rng.normal(size=group.max() + 1)[group], *rng.normal(size=(2, size))
        control = np.sqrt(0.1) * shared + np.sqrt(0.9) * own
        covariates = own[:, None] + np.sqrt(10) * rng.normal(size=(size, len(COVARIATES)))
        units = self.units.assign(**dict(zip(COVARIATES, covariates.T)))
        experiment = ne.Experiment(units, self.design, self.exposure, network=self.network)
        return experiment, dict(zip(self.contrast, (control + 0.2 + 0.3 * effect, control)))


def grouped(sizes: Any) -> pd.DataFrame:
    return pd.DataFrame({"g": np.repeat(np.arange(len(sizes)), sizes)})


def clusters(count: int, treated: float, kind: Any, seed: int) -> Trial:
    sizes = np.random.default_rng(seed).integers(10, 50, count)
    return Trial(grouped(sizes), kind({0: 1 - treated, 1: treated}, clusters="g"))


def blocks(sizes: list[int], seed: int) -> Trial:
    return Trial(grouped(sizes), designs.Complete(EVEN, blocks="g"))


def two_stage(effect: str, seed: int) -> Trial:
    design = designs.TwoStage("g", {"low": 0.25, "high": 0.75})
    units = grouped(np.random.default_rng(seed).integers(10, 50, 80))
    return Trial(units, design, design.effects("high", "low")[effect], exposures.Saturation())


def on_network(units: pd.DataFrame, network: Any, level: str, treated: float) -> Trial:
    if level != "treated":
        coins = designs.Bernoulli({0: 1 - treated, 1: treated})
        return Trial(units, coins, (level, "none"), exposures.AnyNeighbor(), network)
    found = designs.graph_clusters(network, "louvain", seed=1).reindex(units.index)
    units = units.assign(community=pd.factorize(found.astype(str))[0])
    design = designs.Bernoulli(EVEN, clusters="community")
    return Trial(units, design, ("treated", "control"), exposures.Threshold(0.75), network)


def villages(level: str, seed: int) -> Trial:
    households = pd.read_csv(DATA / "cai" / "households.csv", index_col="id")
    named = pd.read_csv(DATA / "cai" / "nominations.csv")
    network = ne.Network.from_edges(named, named.columns[0], named.columns[1], directed=True)
    return on_network(households["village"].to_frame("g"), network, level, 0.25)


def plane(level: str, seed: int) -> Trial:
    """2,000 random points with six neighbours each on average, in an 8 by 8 grid of groups."""
    points = np.random.default_rng(seed).random((2_000, 2))
    network = ne.Network.from_coordinates(pd.DataFrame(points), np.sqrt(6 / (np.pi * len(points))))
    return on_network(pd.DataFrame({"g": (8 * points).astype(int) @ [8, 1]}), network, level, 0.15)


MAIN: dict[str, Callable[[int], Trial]] = {
    "10 clusters": partial(clusters, 10, 0.5, designs.Complete),
    "20 clusters": partial(clusters, 20, 0.5, designs.Complete),
    "20 clusters, 5 treated": partial(clusters, 20, 0.25, designs.Complete),
    "40 clusters, Bernoulli": partial(clusters, 40, 0.5, designs.Bernoulli),
    "50 pairs": partial(blocks, [2] * 50),
    "Villages, direct": partial(villages, "direct"),
    "Villages, spillover": partial(villages, "spillover"),
    "Villages, graph clusters": partial(villages, "treated"),
    "Plane, direct": partial(plane, "direct"),
    "Plane, graph clusters": partial(plane, "treated"),
}
FURTHER: dict[str, Callable[[int], Trial]] = {
    "12 pairs": partial(blocks, [2] * 12),
    "Blocks of 2, 3 and 8": partial(blocks, [2, 3, 8] * 10),
    "Two stages, indirect": partial(two_stage, "indirect"),
    "Two stages, total": partial(two_stage, "total"),
    "Blocks of 8 (Neyman)": partial(blocks, [8] * 10),
    "40 units (Neyman)": lambda seed: Trial(grouped([4] * 10), designs.Complete({0: 28, 1: 12})),
}
