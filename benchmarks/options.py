"""Coverage and width with weights, factors and moderators; and what hidden ties and a learner achieve."""

import argparse

import numpy as np
import pandas as pd

import netexp as ne
from benchmarks.common import DATA, verdict
from netexp import designs, estimators, exposures

HALF = {0: 0.5, 1: 0.5}
COINS = designs.Bernoulli({0: 0.75, 1: 0.25})
SPILLOVER = "spillover", "none"


def judge(name, result):
    for row in result.tidy().itertuples():
        own = result.draws[
            (result.draws["contrast"] == row.contrast)
            & (result.draws.get("term") == getattr(row, "term", None) if "term" in result.draws else True)
        ]
        width = (own["conf_high"] - own["conf_low"]).mean() / (3.92 * row.mse**0.5)
        label = f"{name}, {getattr(row, 'term', row.contrast)}"
        verdict(
            label,
            f"covers {row.coverage:.3f} at a width of {width:.2f}",
            "0.93, 1.25",
            row.coverage >= 0.93 and width <= 1.25,
        )


def tables(draws):
    rng = np.random.default_rng(0)
    supposed = ne.Supposed(60, 25, size_cv=0.3, ties=3, ties_between=0.1)
    units = supposed.units.assign(x=rng.normal(size=1_500), w=rng.lognormal(size=1_500))
    y = units["x"] + rng.normal(size=1_500) + 0.5 * rng.normal(size=61)[units["cluster"]]
    asked = {"draws": draws, "seed": 1}
    judge(
        "lognormal weights",
        ne.Experiment(units, designs.Complete(HALF)).simulate(
            {0: y, 1: y + 0.3 * units["x"]}, (1, 0), weights="w", **asked
        ),
    )
    crossed = designs.Factorial(
        {
            "visit": designs.Complete(HALF, clusters="cluster"),
            "call": designs.Complete(HALF, blocks="cluster"),
        }
    )
    cells = {f"visit={a} call={b}": y + a + b * (0.5 + a) for a in (0, 1) for b in (0, 1)}
    judge("factorial", ne.Experiment(units, crossed).simulate(cells, crossed.effects(), **asked))
    on_network = ne.Experiment(units, COINS, exposures.AnyNeighbor(), network=supposed.network)
    judge(
        "on a network",
        on_network.simulate(
            {"none": y, "spillover": y + 0.5 * units["x"]}, SPILLOVER, moderators=["x"], **asked
        ),
    )


def insurance():
    return pd.read_csv(DATA / "cai" / "households.csv", index_col="id"), pd.read_csv(
        DATA / "cai" / "nominations.csv"
    )


def network_of(ties):
    return ne.Network.from_edges(ties, "id", "friend_id", directed=True)


def hidden(draws):
    units, ties = insurance()
    rng = np.random.default_rng(0)
    base = rng.normal(size=len(units))
    whole = ne.Experiment(units, COINS, exposures.AnyNeighbor(), network=network_of(ties))
    for name, kept in (
        ("30% of ties dropped", rng.random(len(ties)) > 0.3),
        ("a cap of three", ties.groupby("id").cumcount() < 3),
    ):
        units["hidden"] = ties[~kept]["id"].value_counts().reindex(units.index, fill_value=0)
        seen = ne.Experiment(units, COINS, exposures.AnyNeighbor(), network=network_of(ties[kept]))
        rows = []
        for seed in range(draws):
            arms = seen.assign(seed)
            y = base + 0.5 * whole.exposures(arms).isin(["spillover", "both"]).to_numpy()
            rows += [
                seen.estimate(y, arms, SPILLOVER, hidden_ties=column).tidy().assign(corrected=bool(column))
                for column in (None, "hidden")
            ]
        naive, corrected = (part for _, part in pd.concat(rows).groupby("corrected"))
        bias, noise = corrected["estimate"].mean() - 0.5, corrected["estimate"].sem()
        coverage = ((corrected["conf_low"] <= 0.5) & (corrected["conf_high"] >= 0.5)).mean()
        figure = (
            f"bias {naive['estimate'].mean() - 0.5:.3f} becomes {bias:.3f} ± {noise:.3f}, covering "
            f"{coverage:.3f}"
        )
        verdict(name, figure, "no bias, 0.93", abs(bias) < 3 * noise and coverage >= 0.93)


def learning(draws):
    units, ties = insurance()
    network = network_of(ties)
    rng = np.random.default_rng(0)
    own = [f"x{at}" for at in range(4)]
    units[own] = rng.normal(size=(len(units), 4))
    means = [f"mean_{name}" for name in own]
    units[means] = np.column_stack([network.neighbor_mean(units[name]).fillna(0) for name in own])
    x = units[own].to_numpy().T
    noise = 0.3 * rng.normal(size=len(units))[pd.factorize(units["village"])[0]] + 0.7 * rng.normal(
        size=len(units)
    )
    curved = (
        x[0]
        + 1.5 * np.sin(2 * x[0])
        + np.abs(x[1])
        + x[2] * (x[3] > 0)
        + 1.5 * np.tanh(3 * units[means[0]].to_numpy())
    )
    experiment = ne.Experiment(units, COINS, exposures.AnyNeighbor(), network=network)
    for name, y, columns, most in (
        ("curved", curved + noise, own, 0.35),
        ("linear", x[0] + x[1] + noise, own + means, 1.1),
    ):
        linear, learned = (
            experiment.simulate(
                {"none": y, "spillover": y + 0.5},
                SPILLOVER,
                estimators=estimator,
                covariates=covariates,
                draws=draws,
                seed=1,
            )
            .tidy()
            .iloc[0]
            for estimator, covariates in (
                (estimators.NetworkLoora(), columns),
                (estimators.NetworkLoora("boosting"), own + means),
            )
        )
        ratio = learned["mse"] / linear["mse"]
        verdict(
            f"a learner on a {name} outcome",
            f"{ratio:.2f} of the linear error, covering {learned['coverage']:.3f}",
            f"{most}, 0.93",
            ratio <= most and learned["coverage"] >= 0.93,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["tables", "hidden", "learning"])
    parser.add_argument("--draws", type=int, default=1_000)
    asked = parser.parse_args()
    for part in asked.parts:
        {"tables": tables, "hidden": hidden, "learning": learning}[part](asked.draws)
