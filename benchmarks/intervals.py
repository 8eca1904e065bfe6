"""Coverage of default 95% intervals, and their width over that of an interval that knows the true
variance.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.common import verdict
from benchmarks.interval_studies import COVARIATES, FURTHER, MAIN
from netexp.variance.intervals import critical_value

ESTIMATORS = ["hajek", "network_loora", "qmle", "opt_i"]


def judge(name: str, seed: int, draws: int, estimators: list[str], bound: str = "auto") -> list[dict]:
    trial = (MAIN | FURTHER)[name](seed)
    experiment, outcomes = trial.prepared(seed)
    result = experiment.simulate(
        outcomes,
        trial.contrast,
        estimators=estimators,
        covariates=COVARIATES,
        draws=draws,
        seed=seed,
        bound=bound,
    )
    rows = []
    for row in result.tidy().itertuples():
        own = result.draws[result.draws["estimator"] == row.estimator]
        width = (own["conf_high"] - own["conf_low"]).mean() / (
            2 * critical_value(np.inf, 0.95) * row.mse**0.5
        )
        rows.append(
            {
                "study": name,
                "seed": seed,
                "estimator": row.estimator,
                "coverage": row.coverage,
                "width": width,
            }
        )
    return rows


def judged(what: str, rows: pd.DataFrame, widest: float) -> None:
    figure = f"coverage at least {rows['coverage'].min():.3f}, width at most {rows['width'].max():.2f}"
    verdict(what, figure, f"0.93, {widest}", rows["coverage"].min() >= 0.93 and rows["width"].max() <= widest)


def main(draws: int, seeds: list[int], estimators: list[str], bound: str) -> None:
    jobs = [
        delayed(judge)(name, seed, draws, estimators if name in MAIN or "units" in name else ["hajek"], bound)
        for name in MAIN | FURTHER
        for seed in seeds
    ]
    table = pd.DataFrame([row for rows in Parallel(n_jobs=-1)(jobs) for row in rows])
    table["cell"] = [f"{row.coverage:.3f}, {row.width:.2f}" for row in table.itertuples()]
    print(table.pivot_table("cell", ["study", "seed"], "estimator", "first", "", sort=False).to_string())
    plain = table["study"].isin(MAIN) & (table["estimator"] == "hajek")
    judged("Hájek on each main study", table[plain], 1.30)
    coverage, width = table.loc[plain, ["coverage", "width"]].mean()
    verdict("on average", f"{coverage:.3f}, {width:.2f}", "0.945, 1.12", coverage >= 0.945 and width <= 1.12)
    judged("with covariates, and the further studies", table[~plain], 1.35)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 4])
    parser.add_argument("--estimators", nargs="+", default=ESTIMATORS)
    parser.add_argument("--bound", default="auto")
    main(**vars(parser.parse_args()))
