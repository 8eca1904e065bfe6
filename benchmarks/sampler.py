"""The sampler on the insurance network: its cost for each draw, and whether its errors are right."""

from typing import Any

import numpy as np
from scipy.linalg import blas

import netexp as ne
from benchmarks.common import insurance, timed, verdict
from netexp import designs

LEVELS, DRAWS = ("srs_frs", "frs"), 100_000


def sampled(study: Any, design: Any, draws: int) -> ne.Experiment:
    method = ne.MonteCarlo(draws, 1)
    return ne.Experiment(
        study.units,
        design,
        study.experiment("bernoulli")._data.exposure,
        network=study.network,
        id="id",
        population="named_friends",
        method=method,
    )


def dense_accumulation(experiment: ne.Experiment, draws: int) -> None:
    """The same draws, added up as RR' in float64 by BLAS, which is told of the symmetry."""
    setting, rng = experiment._data.setting, np.random.default_rng(0)
    codes, total = [setting.mapper.levels.index(level) for level in LEVELS], None
    for _ in range(draws // 1_000):
        realized = setting.levels_of(setting.scheme.draw(rng, 1_000))
        rows = np.vstack([realized == code for code in codes]).astype(float)
        total = blas.dsyrk(1.0, rows.T, beta=1.0, c=total, trans=1, overwrite_c=True)


def speed(study: Any) -> None:
    known = designs.Bernoulli(dict.fromkeys(("FRS", "FRI", "SRS", "SRI"), 0.25))
    unknown = designs.Rerandomized(known, ["male"], accept=1)  # the same draws, but netexp cannot tell
    dense = timed(lambda: dense_accumulation(study.experiment("bernoulli"), 10_000))[0] / 10_000
    for name, design, least in (("known", known, 20), ("unknown", unknown, 5)):
        each = timed(lambda design=design: sampled(study, design, DRAWS).design_matrix(LEVELS), 2)[0] / DRAWS
        verdict(
            f"dependent pairs {name}",
            f"{dense / each:.1f} times dense BLAS ({1e6 * each:.0f} µs a draw)",
            str(least),
            dense >= least * each,
        )


def accuracy(study: Any) -> None:
    for name in study.designs:
        exact, contrast = study.experiment(name), ("srs_fri1", "frs") if name != "fielded" else ("fri", "frs")
        simulated = sampled(study, exact._data.design, DRAWS)
        true, found = (experiment.complexity(contrast).iloc[0] for experiment in (exact, simulated))
        gaps = {key: abs(found[key] - true[key]) / found[f"{key}_error"] for key in ("norm", "norm_offdiag")}
        errors = simulated.probabilities(errors=True).to_numpy()
        misses = (
            np.abs(simulated.probabilities() - exact.probabilities()).to_numpy()[errors > 0]
            / errors[errors > 0]
        )
        gaps["99% of probabilities"] = np.quantile(misses, 0.99)
        arms = exact.assign(1).to_numpy()
        true, found = (
            experiment.estimate("takeup", arms, contrast).tidy().iloc[0] for experiment in (exact, simulated)
        )
        gaps["estimate"] = abs(found["estimate"] - true["estimate"]) / found["simulation_error"]
        figure = ", ".join(f"{key} {gap:.1f}" for key, gap in gaps.items())
        verdict(f"{name}, gaps in stated errors", figure, "3", max(gaps.values()) < 3)


if __name__ == "__main__":
    loaded = insurance()
    speed(loaded)
    accuracy(loaded)
