"""Chang's eleven estimators on his three designs, and network LOORA, on the insurance network."""

import argparse
from typing import Any

import pandas as pd

from benchmarks.common import COVARIATES, insurance, potential_outcomes, timed, verdict
from netexp import estimators as es

LOGIT = {"model": "logit", "weights": "none"}
TEN = {
    "Horvitz-Thompson": es.HorvitzThompson(),
    "Hajek": es.Hajek(),
    "OLS": es.LeastSquares("none"),
    "WLS": es.LeastSquares(),
    "No-harm WLS": es.NoHarm(),
    "Logit": es.Qmle(**LOGIT),
    "No-harm logit": es.NoHarm(**LOGIT),
    "Opt-GR linear": es.OptGR(),
    "Opt-I OLS": es.OptI(weights="none"),
    "Opt-I logit": es.OptI(**LOGIT),
}
CASES = {
    "A": ("fine_strata", "srs_frs"),
    "B": ("village", "srs_frs"),
    "C": ("bernoulli", "srs_frs"),
    "C, rare": ("bernoulli", "srs_none"),
}

# n times the MSE over 3,000 draws of the rare contrast, from an independent implementation.
REFERENCE = {
    es.Hajek(): (17.3, 19.6, 204),
    es.LeastSquares(): (16.9, 27.7, 62.8),
    es.NoHarm(stabilize=False): (19.3, 28.4, 268),
    es.NoHarm(): (17.1, 25.6, 63.0),
    es.OptGR(stabilize=False): (49.8, 89.0, 2803),
    es.OptGR(): (18.3, 25.3, 67.8),
    es.OptI(weights="none", stabilize=False): (22.3, 20.9, 453),
    es.OptI(weights="none"): (16.7, 22.0, 61.8),
    es.NetworkLoora(): (19.4, 23.1, 71.3),
}


def run(
    study: Any, case: str, outcome: str, chosen: list[Any], draws: int, n_jobs: int = 1
) -> tuple[float, pd.DataFrame]:
    design, level = CASES[case]
    simulate, potential = study.experiment(design).simulate, potential_outcomes(outcome, level)
    seconds, result = timed(
        lambda: simulate(
            potential,
            (level, "frs"),
            estimators=chosen,
            covariates=COVARIATES,
            draws=draws,
            seed=1,
            n_jobs=n_jobs,
        )
    )
    rows = result.tidy()
    return seconds, rows.assign(scaled=rows["n"] * rows["mse"], scaled_se=rows["n"] * rows["mse_se"])


def chang(study: Any, most: int) -> None:
    table = {}
    for case, outcome in [*((case, "logit") for case in CASES), ("C, rare", "hard")]:
        rare = case == "C, rare"
        draws = most if rare else most // 3
        seconds, ten = run(study, case, outcome, list(TEN.values()), draws, 1 if rare else -1)
        rest = run(study, case, outcome, [es.OptGR(**LOGIT), es.NetworkLoora()], draws, -1)[1]
        rows = pd.concat([ten, rest]).set_axis([*TEN, "Opt-GR logit", "Network LOORA"])
        table[f"{case}, {outcome}"] = [f"{row.scaled:.1f} ({row.coverage:.3f})" for row in rows.itertuples()]
        converged = 1 - rest["failures"][0] / draws
        verdict(
            f"{case}, {outcome}: nonlinear Opt-GR converges", f"{converged:.2%}", "99%", converged >= 0.99
        )
        if rare:
            least = rows["coverage"].drop("OLS").min()
            verdict(
                f"{case}, {outcome}: coverage of all but OLS", f"at least {least:.3f}", "0.93", least >= 0.93
            )
            verdict(
                f"{case}, {outcome}: ten estimators, one process", f"{seconds:.0f} s", "60 s", seconds < 60
            )
    print(f"\nn x MSE (coverage)\n{pd.DataFrame(table, rows.index).to_string()}\n", flush=True)


def at_the_edge(study: Any, draws: int = 200) -> None:
    """How often nonlinear Opt-GR converges on the edge of its region, rather than at a turning point."""
    experiment, estimator = study.experiment("bernoulli"), es.OptGR(**LOGIT)
    for level, outcome in (("srs_frs", "logit"), ("srs_none", "logit"), ("srs_none", "hard")):
        potential, count = potential_outcomes(outcome, level), 0
        for seed in range(draws):
            arms = experiment.assign(seed).to_numpy()
            exposed = experiment.exposures(arms).to_numpy() == level
            y = study.units[potential[level]].where(exposed, study.units[potential["frs"]]).to_numpy()
            result = experiment.estimate(y, arms, (level, "frs"), estimator=estimator, covariates=COVARIATES)
            count += any("edge of its region" in message for message in result.warnings)
        print(f"      nonlinear Opt-GR, {level}, {outcome}: at the edge on {count / draws:.0%} of draws")


def rare_exposure(study: Any, draws: int) -> None:
    for at, (outcome, most) in enumerate((("logit", 20), ("hard", 24), ("linear", 74))):
        seconds, alone = run(study, "C, rare", outcome, [es.NetworkLoora()], draws)
        row = alone.iloc[0]
        figure = (
            f"n x MSE {row.scaled:.1f} ± {row.scaled_se:.1f}, coverage {row.coverage:.3f}, {seconds:.0f} s"
        )
        verdict(
            f"network LOORA, {outcome}",
            figure,
            f"{most}, 0.94, 60 s",
            row.scaled <= most and row.coverage >= 0.94 and seconds < 60,
        )
        rows = run(study, "C, rare", outcome, list(REFERENCE), draws, -1)[1]
        rows["reference"] = [figures[at] for figures in REFERENCE.values()]
        rows["z"] = (rows["scaled"] - rows["reference"]) / (rows["scaled_se"] * (1 + draws / 3_000) ** 0.5)
        print(
            rows[["estimator", "scaled", "scaled_se", "reference", "z", "coverage"]]
            .round(3)
            .to_string(index=False)
        )
        verdict(
            f"agreement with the reference, {outcome}",
            f"largest |z| {rows['z'].abs().max():.1f}",
            "3",
            rows["z"].abs().max() < 3,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3_000)
    parser.add_argument(
        "--table-only", action="store_true", help="Leave out the checks against the reference."
    )
    loaded, given = insurance(), parser.parse_args()
    chang(loaded, given.draws)
    if not given.table_only:
        rare_exposure(loaded, given.draws)
        at_the_edge(loaded)
