"""The size and power of the randomization tests, on the demo's network."""

import argparse
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import netexp as ne
from benchmarks.common import verdict

COVARIATES = ["savings_before", "age", "literate"]
EFFECTS = {"none": 0, "direct": 12, "spillover": 5, "both": 14}  # those of the demo's own outcome


def p_values(seeds: np.ndarray) -> list[dict[str, float]]:
    study = ne.load_study(Path(str(resources.files("netexp.study") / "demo_data" / "study.toml")))
    experiment, rows = study.experiment(), []
    untreated = study.units["savings"].to_numpy() - experiment.exposures("arm").map(EFFECTS).to_numpy(float)
    for seed in seeds.tolist():
        arms = experiment.assign(seed)
        own, reached = (
            12 * arms.eq("info").to_numpy(),
            experiment.exposures(arms).isin(["spillover", "both"]).to_numpy(),
        )
        checks = {
            "size of no_effect": (untreated, "no_effect", ()),
            "size of no_effect, with covariates": (untreated, "no_effect", COVARIATES),
            "size of no_spillover": (untreated + own, "no_spillover", ()),
            "size of no_spillover, with covariates": (untreated + own, "no_spillover", COVARIATES),
            "size of exposure": (untreated + own + 5 * reached, "exposure", COVARIATES),
            "power for 5": (untreated + own + 5 * reached, "no_spillover", ()),
            "power for 2, with covariates": (untreated + own + 2 * reached, "no_spillover", COVARIATES),
        }
        rows.append(
            {
                name: experiment.test(
                    y,
                    arms,
                    null=null,
                    covariates=covariates,
                    draws=39 if null == "exposure" else 199,
                    seed=seed,
                ).tidy()["p_value"][0]
                for name, (y, null, covariates) in checks.items()
            }
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parts = Parallel(n_jobs=-1)(
        map(delayed(p_values), np.array_split(np.arange(parser.parse_args().runs), 4))
    )
    for name, rate in (pd.DataFrame([row for part in parts for row in part]) <= 0.05 + 1e-12).mean().items():
        target = {"power for 5": 0.85, "power for 2, with covariates": 0.6}.get(name, 0.07)
        verdict(name, f"{rate:.3f}", f"{target}", rate <= target if "size" in name else rate >= target)
