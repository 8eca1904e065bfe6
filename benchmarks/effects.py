"""Bias, spread and coverage of the effects without an exposure mapping, and three ways to a total effect.

Outcomes are y = 5 + x + Wx + (1 + x/2)(Z + s) + Zs/2, where s = WZ is the treated share of neighbours.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netexp as ne
from benchmarks.common import DATA, verdict
from netexp import designs, effects, exposures
from netexp.inputs.ties import row_shares

EVEN, FIFTH = {0: 0.5, 1: 0.5}, {0: 0.8, 1: 0.2}
# The effect, the design, whether it is unbiased, and the bias and spread that an independent program found on
# each graph.
ROWS = {
    "Direct": (effects.Direct(), designs.Bernoulli(EVEN), True, (0, 0.075), (0, 0.047)),
    "Indirect": (effects.Indirect(), designs.Bernoulli(EVEN), True, (-0.003, 0.278), (0.004, 0.117)),
    "Policy, 0.6 against 0.4": (
        effects.Policy(0.6, 0.4, 1),
        designs.Bernoulli(EVEN),
        True,
        (-0.001, 0.066),
        (0.001, 0.029),
    ),
    "Total": (effects.Total(), designs.Bernoulli(EVEN), True, (-0.003, 0.322), (0.004, 0.142)),
    "Total, a fifth treated": (
        effects.Total(),
        designs.Bernoulli(FIFTH),
        False,
        (-0.313, 0.351),
        (-0.285, 0.167),
    ),
    "Total of order 2, a fifth treated": (
        effects.Total(2),
        designs.Bernoulli(FIFTH),
        True,
        (-0.029, 1.21),
        (-0.016, 0.499),
    ),
    "Total, clusters": (
        effects.Total(),
        designs.Bernoulli(EVEN, clusters="group"),
        True,
        (-0.007, 0.212),
        (0.001, 0.094),
    ),
    "Total, blocks": (
        effects.Total(),
        designs.Complete(counts_from="half", blocks="group"),
        True,
        (-0.031, 0.389),
        (-0.006, 0.142),
    ),
}


def world(graph: str) -> tuple[pd.DataFrame, Any, Any]:
    if graph == "Geometric":
        points = np.random.default_rng(0).random((2_000, 2))
        units, network = (
            pd.DataFrame({"group": (15 * points).astype(int) @ [15, 1]}),
            ne.Network.from_coordinates(pd.DataFrame(points), 0.03),
        )
    else:
        units = pd.read_csv(DATA / "cai" / "households.csv", index_col="id")["address"].to_frame("group")
        network = ne.Network.from_edges(
            pd.read_csv(DATA / "cai" / "nominations.csv"), "id", "friend_id", directed=True
        )
    units["half"] = units.groupby("group").cumcount() % 2
    shares = row_shares(
        ne.Experiment(units, designs.Bernoulli(EVEN), network=network)._data.setting.gather_adjacency()
    )
    x = np.random.default_rng(1).normal(size=len(units))
    return (
        units,
        network,
        lambda z: 5 + x + shares @ x + (1 + x / 2) * (z + shares @ z) + z * (shares @ z) / 2,
    )


def simulated(graph: str, name: str, draws: int) -> dict[str, Any]:
    units, network, outcomes = world(graph)
    everyone = dict(zip(("treated", "control"), map(outcomes, (np.ones(len(units)), np.zeros(len(units))))))
    clustered = (
        designs.Bernoulli(EVEN, clusters=designs.graph_clusters(network, "louvain", 1))
        if "graph" in name
        else None
    )
    if "Hájek" in name:  # units that are wholly surrounded have just these two outcomes
        experiment = ne.Experiment(
            units, clustered or designs.Bernoulli(EVEN), exposures.Threshold(1.0), network=network
        )
        result = experiment.simulate(everyone, ("treated", "control"), draws=draws, seed=1)
    else:
        effect, design = ROWS.get(name, (effects.Total(), clustered))[:2]
        result = ne.Experiment(units, design, network=network).simulate(outcomes, effect, draws=draws, seed=1)
    row = result.tidy().iloc[0]
    return {
        "graph": graph,
        "row": name,
        "bias": row["bias"],
        "sd": row["variance"] ** 0.5,
        "coverage": row["coverage"],
    }


def main(draws: int) -> None:
    names = [*ROWS, "Hájek on Threshold(1.0)", "Total, graph clusters", "Hájek, graph clusters"]
    jobs = [delayed(simulated)(graph, name, draws) for name in names for graph in ("Geometric", "Villages")]
    table = pd.DataFrame(Parallel(n_jobs=-1)(jobs))
    known = table[table["row"].isin(ROWS)]
    bias, sd = np.array([ROWS[row.row][3 + (row.graph == "Villages")] for row in known.itertuples()]).T
    table["reference"] = pd.Series([f"{one:.3f} {other:.3f}" for one, other in zip(bias, sd)], known.index)
    print(table.round(3).fillna("").to_string(index=False))
    error = np.sqrt(1 / draws + 1 / 2_000)
    gaps = np.abs([(known["bias"] - bias) / (sd * error), (known["sd"] / sd - 1) / (error / 2**0.5)]).max(
        axis=1
    )
    verdict(
        "agreement in bias and in spread", f"largest |z| {gaps[0]:.1f} and {gaps[1]:.1f}", "3", gaps.max() < 3
    )
    least = known.loc[[ROWS[name][2] for name in known["row"]], "coverage"].min()
    verdict("coverage where unbiased", f"at least {least:.3f}", "0.93", least >= 0.93)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2_000)
    main(parser.parse_args().draws)
