"""The power that studies really have at the size that netexp gives, and how long sizing takes."""

from dataclasses import replace

import netexp as ne
from benchmarks.common import timed, verdict
from netexp import designs, effects, exposures

HALF = {0: 0.5, 1: 0.5}
VILLAGES = ne.Supposed(30, 25, size_cv=0.3, ties=3, ties_between=0.1)
BLOCKED = designs.Complete({0: 0.75, 1: 0.25}, blocks="cluster")
STAGES = designs.TwoStage("cluster", {"low": 0.2, "high": 0.7})
USUAL = ne.OutcomeModel(icc=0.1)
STUDIES = {
    "spillover": (VILLAGES, BLOCKED, exposures.AnyNeighbor(), ("spillover", "none"), USUAL, 0.2),
    "direct, with covariates, take-up and attrition": (
        VILLAGES,
        BLOCKED,
        exposures.AnyNeighbor(),
        ("direct", "none"),
        replace(USUAL, r_squared=0.5, take_up=0.8, attrition=0.15),
        0.3,
    ),
    "the effect Indirect": (VILLAGES, designs.Bernoulli(HALF), None, effects.Indirect(), USUAL, 0.3),
    "two stages, indirect": (
        ne.Supposed(20, 20),
        STAGES,
        None,
        STAGES.effects("high", "low")["indirect"],
        USUAL,
        0.25,
    ),
    "yes/no in clusters": (
        ne.Supposed(20, 30),
        designs.Complete(HALF, clusters="cluster"),
        None,
        (1, 0),
        ne.OutcomeModel(rate=0.3, icc=0.05),
        0.1,
    ),
    "switchback": (
        ne.Supposed(1, 100),
        designs.Switchback("id", 2),
        exposures.Threshold(1.0),
        ("treated", "control"),
        ne.OutcomeModel(),
        0.3,
    ),
}


def experiment(supposed, design, exposure):
    return ne.Experiment(supposed.units, design, exposure, network=supposed.network, id="id")


def main(draws: int = 250, worlds: int = 4) -> None:
    for name, (supposed, design, exposure, contrast, model, effect) in STUDIES.items():
        row = (
            experiment(supposed, design, exposure)
            .sample_size(contrast, outcome=model, effect=effect)
            .tidy()
            .iloc[0]
        )
        grown = (
            replace(supposed, clusters=int(row["clusters"]))
            if supposed.clusters > 1
            else replace(supposed, size=int(row["units"]))
        )
        sized = experiment(grown, design, exposure)
        power = (
            sum(
                sized.simulate(model, contrast, effect=effect, draws=draws, seed=seed).tidy()["power"][0]
                for seed in range(worlds)
            )
            / worlds
        )
        verdict(
            name,
            f"{row['units']:,} units have a power of {power:.3f}",
            "0.76 to 0.84",
            abs(power - 0.8) <= 0.04,
        )
    large = replace(VILLAGES, clusters=200)
    asked = {"contrasts": ("spillover", "none"), "outcome": USUAL, "effect": 0.07}
    comparing = timed(
        lambda: ne.compare({"one": experiment(large, BLOCKED, exposures.AnyNeighbor())}, **asked)
    )[0]
    sizing = timed(lambda: experiment(large, BLOCKED, exposures.AnyNeighbor()).sample_size(**asked))[0]
    verdict(
        "sizing 5,000 units", f"{sizing / comparing:.1f} times one compare", "10", sizing <= 10 * comparing
    )


if __name__ == "__main__":
    main()
