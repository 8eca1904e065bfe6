"""The defaults on awkward studies: coverage, doubts, and the error beside that of other estimators.

The studies are those of ../shared/hard_studies.py and ../shared/studies.py.
"""

import argparse
import re
import runpy
import warnings

import networkx as nx
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netexp as ne
from benchmarks.common import DATA, verdict

WARNING_DRAWS = 20


def studies() -> tuple[dict, list[str]]:
    hard, plain = (runpy.run_path(str(DATA.parent / name)) for name in ("hard_studies.py", "studies.py"))
    return hard["STUDIES"] | plain["STUDIES"], [*hard["ORDINARY"], *plain["STUDIES"]]


def judge(name: str, seed: int, draws: int) -> list[dict]:
    warnings.simplefilter("ignore")
    study = studies()[0][name](seed)
    experiment, outcomes, contrast, _ = study
    rows, errors = [], {}
    for covariates in ((), study.covariates) if hasattr(study, "covariates") else ((),):
        result = experiment.simulate(outcomes, contrast, covariates=covariates, draws=draws, seed=seed)
        row = result.tidy().iloc[0]
        errors[row["estimator"]] = row["mse"] ** 0.5
        said = []
        for draw in range(WARNING_DRAWS):
            arms = experiment.assign(draw)
            y = np.where(
                experiment.exposures(arms) == contrast[0], outcomes[contrast[0]], outcomes[contrast[1]]
            )
            messages = experiment.estimate(y, arms, contrast, covariates=covariates).warnings
            said.append({one.code for one in messages if one.code != "left_out"})
        width = (result.draws["conf_high"] - result.draws["conf_low"]).mean() / (3.92 * row["mse"] ** 0.5)
        rows.append(
            {
                "study": name,
                "seed": seed,
                "adjusted": bool(covariates),
                "estimator": row["estimator"],
                "coverage": row["coverage"],
                "width": width,
                "warned": np.mean([bool(one) for one in said]),
                "codes": " ".join(sorted(set().union(*said))),
            }
        )
    if covariates:
        for other in {"hajek", "qmle"} - set(errors):
            found = experiment.simulate(
                outcomes, contrast, estimators=other, covariates=covariates, draws=draws, seed=seed
            )
            errors[other] = found.tidy()["mse"][0] ** 0.5
        rows[-1]["loss"] = errors[row["estimator"]] / min(errors["hajek"], errors["qmle"])
    return rows


def judge_effects(draws: int, seeds: list[int]) -> None:
    make_graph = runpy.run_path(str(DATA.parent / "hard_studies.py"))["graph"]
    for name in ("schools", "hubs"):
        parts = []
        for seed in seeds:
            graph = make_graph(name, seed)
            ties = nx.to_scipy_sparse_array(graph, range(len(graph)), dtype=float)
            base = np.random.default_rng(seed).normal(size=len(graph))
            coins = ne.designs.Bernoulli({0: 0.5, 1: 0.5})
            experiment = ne.Experiment(
                pd.DataFrame(index=range(len(graph))), coins, network=ne.Network.from_networkx(graph)
            )

            def outcome(z, base=base, ties=ties):
                return base + 0.5 * z + 0.5 * (ties @ z) / ties.sum(axis=1)

            asked = [ne.effects.Direct(), ne.effects.Indirect(), ne.effects.Total()]
            result = experiment.simulate(outcome, asked, draws=draws, seed=seed)
            rows = result.tidy().set_index("contrast")
            widths = (
                (result.draws["conf_high"] - result.draws["conf_low"])
                .groupby(result.draws["contrast"])
                .mean()
            )
            parts.append(rows.assign(width=widths / (3.92 * rows["mse"] ** 0.5)))
        for row in pd.concat(parts).groupby("contrast")[["coverage", "width"]].mean().itertuples():
            figure = f"covers {row.coverage:.3f} at a width of {row.width:.2f}"
            verdict(f"{row.Index} on {name}", figure, "0.93, 1.2", row.coverage >= 0.93 and row.width <= 1.2)


def main(draws: int, seeds: list[int], only: str, output: str | None) -> None:
    known, ordinary = studies()
    jobs = [delayed(judge)(name, seed, draws) for name in known if re.search(only, name) for seed in seeds]
    table = pd.DataFrame([row for rows in Parallel(n_jobs=-1)(jobs) for row in rows])
    if output:
        table.to_csv(output, index=False)
    figures = {
        "estimator": "first",
        "coverage": "mean",
        "width": "mean",
        "warned": "mean",
        "loss": "mean",
        "codes": "max",
    }
    means = table.groupby(["study", "adjusted"], sort=False).agg(
        {key: how for key, how in figures.items() if key in table}
    )
    print(means.round(3).to_string())
    # Each seed makes other clusters, so a study is judged on those of its seeds that raise no doubt.
    unwarned = table[table["warned"] < 0.8].groupby(["study", "adjusted"])["coverage"].mean()
    silent = unwarned[unwarned < 0.92]
    verdict("studies that neither cover nor warn", str(list(silent.index)), "none", silent.empty)
    usual = means[means.index.get_level_values("study").isin(ordinary)]
    figure = (
        f"coverage at least {usual['coverage'].min():.3f}, warnings on at most {usual['warned'].max():.0%}"
    )
    verdict(
        "ordinary studies",
        figure,
        "0.93, 5%",
        usual["coverage"].min() >= 0.93 and usual["warned"].max() <= 0.05,
    )
    if "loss" in means:
        typical, worst = np.exp(np.log(means["loss"]).mean()), means["loss"].max()
        verdict(
            "the default's error over the better other",
            f"{typical:.3f}, at most {worst:.2f}",
            "1.05, 1.35",
            typical <= 1.05 and worst <= 1.35,
        )
    plain = means[means.groupby("study")["width"].transform("size") == 1]["width"].mean()
    verdict("Hájek's mean width on the plain studies", f"{plain:.3f}", "1.12", plain <= 1.12)
    judge_effects(draws, seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--only", default="", help="a pattern for the studies' names")
    parser.add_argument("--output", help="a CSV file for every seed's row")
    main(**vars(parser.parse_args()))
