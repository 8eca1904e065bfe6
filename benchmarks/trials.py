"""Coverage for take-up, ratios, attrition and subgroups, under three designs."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netexp as ne
from benchmarks.common import verdict
from netexp import designs, exposures, outcomes

SIZE = 2_000
DESIGNS = "Unequal probabilities", "80 clusters", "Spillover"


def world(design: str) -> tuple[pd.DataFrame, Any, tuple[Any, Any]]:
    rng, group = np.random.default_rng(0), np.arange(SIZE) // 25
    p = rng.uniform(0.25, 0.75, SIZE).round(1)
    units = pd.DataFrame(
        {"group": group, "p": p, "q": 1 - p, "x": rng.normal(size=SIZE), "old": rng.random(SIZE) < 0.4}
    )
    units["y"] = 8 + units["x"] + 0.4 * rng.normal(size=80)[group] + rng.normal(size=SIZE)
    if design == DESIGNS[0]:
        return units, ne.Experiment(units, designs.Bernoulli({0: "q", 1: "p"})), (1, 0)
    if design == DESIGNS[1]:
        return units, ne.Experiment(units, designs.Complete({0: 0.5, 1: 0.5}, clusters="group")), (1, 0)
    friends = (np.arange(SIZE)[:, None] + rng.integers(1, 12, (SIZE, 3))).ravel() % SIZE
    network = ne.Network.from_edges(
        {"source": np.repeat(np.arange(SIZE), 3), "target": friends}, directed=True
    )
    return (
        units,
        ne.Experiment(units, designs.Bernoulli({0: 0.75, 1: 0.25}), exposures.AnyNeighbor(), network=network),
        ("spillover", "none"),
    )


def by_simulate(design: str, draws: int) -> dict[str, float]:
    (units, experiment, contrast), rng, found = world(design), np.random.default_rng(1), {}
    y, luck, visits = units["y"], rng.random(SIZE), 1.0 + rng.poisson(2, SIZE)

    def compliers(share: float) -> list[Any]:
        return [
            outcomes.Compliers(y + 2 * took + 3 * (luck < 0.1), 1.0 * took)
            for took in (luck < 0.1 + share, luck < 0.1)
        ]

    cases = {
        "Compliers, 50%": (compliers(0.5), {}),
        "Compliers, 3%": (compliers(0.03), {}),
        "Compliers, with a covariate": (compliers(0.5), {"covariates": "x"}),
        "Lift": ([outcomes.Lift(y + 1), outcomes.Lift(y)], {}),
        "Ratio": (
            [outcomes.Ratio((y + 1) * (visits + 1), visits + 1), outcomes.Ratio(y * visits, visits)],
            {},
        ),
        "Subgroups and their difference": ([y + 1 + units["old"], y], {"by": "old"}),
    }
    for name, (supposed, options) in cases.items():
        result = experiment.simulate(dict(zip(contrast, supposed)), contrast, draws=draws, seed=1, **options)
        found[name] = result.tidy()["coverage"].min()
    return found


def under_attrition(design: str, draws: int) -> dict[str, float]:
    """For the bounds, the units that only the first level keeps have the highest outcomes, so the truth
    is at a bound.
    """
    (units, experiment, contrast), rng, covered = world(design), np.random.default_rng(1), []
    y, luck, x = units["y"].to_numpy(), rng.random(SIZE), units["x"].to_numpy()
    always, gain = luck < 0.75, 1 + x / 2
    for seed in range(draws):
        arms = experiment.assign(seed)
        first = (experiment.exposures(arms) == contrast[0]).to_numpy()
        selected = np.where(always, y + first, np.where(first & (luck < 0.9), y + 12, np.nan))
        answering = np.random.default_rng([seed, 1]).random(SIZE) < 1 / (1 + np.exp(-1.2 + 0.8 * x * first))
        cases = {
            "Lee, the truth at a bound": (outcomes.Bounded(selected), 1, {}),
            "Manski, the truth at a bound": (
                outcomes.Bounded(np.where(always, 1.0 * (y + first > 8), np.nan), "manski", (0, 1)),
                np.mean(np.where(always, 1.0 * (y + 1 > 8) - (y > 8), 1)),
                {},
            ),
            "Reweighting": (
                np.where(answering, y + gain * first, np.nan),
                gain.mean(),
                {"missing": "reweight", "covariates": "x"},
            ),
        }
        rows = {
            name: (experiment.estimate(one, arms, contrast, **options).tidy().iloc[0], truth)
            for name, (one, truth, options) in cases.items()
        }
        rows["Difference in response"] = (
            experiment.attrition(selected, arms, contrast).tidy().iloc[0],
            np.mean(~always & (luck < 0.9)),
        )
        covered.append(
            {name: row["conf_low"] <= truth <= row["conf_high"] for name, (row, truth) in rows.items()}
        )
    return dict(pd.DataFrame(covered).mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2_000)
    count = parser.parse_args().draws
    parts = Parallel(n_jobs=-1)(
        delayed(work)(design, count) for work in (under_attrition, by_simulate) for design in DESIGNS
    )
    table = pd.DataFrame({design: parts[3 + at] | parts[at] for at, design in enumerate(DESIGNS)})
    print(table.round(3).to_string())
    verdict("coverage", f"at least {table.min(axis=None):.3f}", "0.93", table.min(axis=None) >= 0.93)
