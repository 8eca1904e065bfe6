"""Constructed designs against the best blocked one, by the true mean squared error of Hájek's estimate."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import netexp as ne
from benchmarks.common import DATA, apart, gigabytes, timed, verdict
from netexp import designs, exposures
from netexp.experiment import data_of
from netexp.planning.plausible import smooth_probes, standardized

CONTRASTS = [("direct", "none"), ("spillover", "none")]
REAL = ["male", "age", "agpop", "ricearea_2010", "risk_averse", "disaster_prob", "literacy"]
DEMO = Path(ne.__file__).parent / "study" / "demo_data"
# The prototype's gains, for noise, noise with a smooth field, and noise with degree.
PROTOTYPE = {
    "villages": [[1.37, 1.62, 2.78], [1.07, 1.63, 2.17]],
    "insurance": [[1.46, 1.91, 3.04], [0.97, 2.02, 2.16]],
}


def study(name):
    households, ties = (
        (DEMO / "households.csv", DEMO / "ties.csv")
        if name == "villages"
        else (DATA / "cai" / "households.csv", DATA / "cai" / "nominations.csv")
    )
    return pd.read_csv(households, index_col="id"), ne.Network.from_edges(
        pd.read_csv(ties), "id", "friend_id", directed=True
    )


def under(design, units, network):
    return ne.Experiment(units, design, exposures.AnyNeighbor(), network=network)


def blocked(share, resolution, units, network):
    blocks = designs.graph_clusters(network, "louvain", 0, resolution=resolution)
    return under(designs.Complete({0: 1 - share, 1: share}, blocks=blocks), units, network)


def errors(experiment, outcomes, draws=4_000):
    """Contrasts by outcomes: the mean square of Hájek's estimate, where treatment does nothing."""
    setting = data_of(experiment).setting
    levels = setting.levels_of(setting.scheme.draw(np.random.default_rng(1), draws))
    chances = experiment.probabilities().to_numpy()
    found = []
    for level in (1, 2):
        kept = chances[:, level] > 0
        weights = [(levels[kept] == at) / chances[kept, at, None] for at in (level, 0)]
        found.append(
            np.mean(
                (outcomes[kept].T @ (weights[0] / weights[0].sum(0) - weights[1] / weights[1].sum(0))) ** 2,
                axis=1,
            )
        )
    return np.array(found)


def precision(draws):
    for name, share, resolution in (("villages", 0.2, 50), ("insurance", 0.15, 150)):
        units, network = study(name)
        start = under(designs.Bernoulli({0: 0.8, 1: 0.2}), units, network)
        seconds, tuned = timed(lambda: start.tune(CONTRASTS, construct=True), 2)  # noqa: B023
        built, rival = under(tuned.design, units, network), blocked(share, resolution, units, network)
        rng = np.random.default_rng(7)
        adjacency = sparse.csr_array(data_of(start).setting.gather_adjacency())
        noise = rng.normal(size=(len(units), 60))
        field = standardized(smooth_probes(adjacency, rng, 120)[:, 1::2])
        degree = np.log1p(np.diff(adjacency.indptr))[:, None]
        gains = np.empty((2, 3))
        for at, estimand in enumerate(
            (degree >= 0, degree > 0)
        ):  # the parts are equal among each estimand's units
            outcomes = np.hstack([noise, noise + field, noise + degree / degree[estimand].std()])
            theirs, ours = (errors(one, outcomes)[at].reshape(3, -1).sum(1) for one in (rival, built))
            gains[at] = theirs / ours
        verdict(
            f"{name}, simulated outcomes",
            str(gains.round(2).tolist()),
            f"93% of {PROTOTYPE[name]}",
            (gains >= 0.93 * np.array(PROTOTYPE[name])).all(),
        )
    verdict("the whole of tune on the insurance network", f"{seconds:.1f} s", "5 s", seconds <= 5)
    real = standardized(units[REAL].fillna(units[REAL].mean()).to_numpy(float))
    rival = blocked(0.15, 300, units, network)
    gains = errors(rival, real, 12_000).sum(1) / errors(built, real, 12_000).sum(1)
    verdict(
        "insurance, real columns", str(gains.round(2)), "1.35 and 1.0", gains[0] >= 1.35 and gains[1] >= 1
    )
    if draws:
        y = units["ricearea_2010"].clip(upper=40).fillna(10)
        supposed = {"none": y, "direct": y + 2, "spillover": y + 1}
        for covariates in ((), ["agpop", "male"]):
            own, other = (
                one.simulate(supposed, CONTRASTS, covariates=covariates, draws=draws, seed=1)
                for one in (built, rival)
            )
            coverage = own.tidy()["coverage"]
            width = [(one.draws["conf_high"] - one.draws["conf_low"])[:draws].mean() for one in (own, other)]
            figure = (
                f"cover {coverage.round(3).tolist()}, direct width {width[0] / width[1]:.2f} of the "
                f"blocked design's"
            )
            verdict(
                f"intervals with {len(covariates)} covariates",
                figure,
                "0.93, under 1",
                coverage.min() >= 0.93 and width[0] < width[1],
            )


def at_size(size):
    warm = ne.Supposed(8, 50, ties=4, ties_between=0.1)
    under(designs.Bernoulli({0: 0.8, 1: 0.2}), warm.units, warm.network).tune(CONTRASTS, construct=True)
    supposed = ne.Supposed(size // 50, 50, ties=4, ties_between=0.1)
    start = under(designs.Bernoulli({0: 0.8, 1: 0.2}), supposed.units, supposed.network)
    seconds, tuned = timed(lambda: start.tune(CONTRASTS, construct=True))
    return seconds, gigabytes(), tuned.tidy()["design"][0]


def growth(largest):
    small, large = (apart(at_size, size) for size in (largest // 10, largest))
    figure = (
        f"{large[0]:.0f} s, {large[0] / small[0]:.1f} times a tenth's, in {large[1]:.1f} GB; the "
        f"winner is {large[2]}"
    )
    verdict(f"{largest:,} units", figure, "12 times, 4 GB", large[0] <= 12 * small[0] and large[1] <= 4)
    network = ne.Supposed(2_000, 50, ties=4, ties_between=0.1).network
    slow, quick = (
        timed(lambda method=method: designs.graph_clusters(network, method, 0))[0]
        for method in ("louvain", "leiden")
    )
    verdict(
        "clustering 100,000 units", f"{slow / quick:.0f} times faster than networkx", "20", slow >= 20 * quick
    )


def awkward():
    ties = pd.read_csv(DATA / "facebook" / "edges.txt", sep=" ", header=None, comment="#")
    facebook = ne.Network.from_edges(ties, *ties.columns[:2])
    shapeless = ne.Supposed(1, 5_000, ties=4)
    for name, units, network in (
        ("Facebook", pd.DataFrame(index=np.unique(ties)), facebook),
        ("no communities", shapeless.units, shapeless.network),
    ):
        start = under(designs.Bernoulli({0: 0.8, 1: 0.2}), units, network)
        seconds, tuned = timed(lambda start=start: start.tune(CONTRASTS, construct=True))
        verdict(
            name,
            f"{seconds:.0f} s, giving {tuned.tidy()['design'][0]}. {' '.join(tuned.warnings)}",
            "60 s",
            seconds <= 60,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["precision", "awkward", "growth"])
    parser.add_argument("--draws", type=int, default=1_000)
    parser.add_argument("--largest", type=int, default=1_000_000)
    asked = parser.parse_args()
    for part in asked.parts:
        {
            "precision": lambda: precision(asked.draws),
            "awkward": awkward,
            "growth": lambda: growth(asked.largest),
        }[part]()
