"""Estimators over many draws of a design, for potential outcomes that are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.estimation import Assignment
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.path import find
from netexp.analysis.plan import Analysis
from netexp.contrasts import Contrast
from netexp.errors import NetexpError, collecting, warn
from netexp.estimators.base import Estimator
from netexp.inputs.checks import check_integer, check_jobs
from netexp.inputs.units import Units
from netexp.planning.outcomes import read_potential_outcomes
from netexp.planning.power import limit_for
from netexp.results import Simulation
from netexp.runtime.limits import require_memory
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import run_tasks, stream

_DRAWS_PER_TASK = 50
_KEPT = "estimate", "std_error", "df", "conf_low", "conf_high"


@dataclass(frozen=True, eq=False)
class Scenario:
    """An estimation with the potential outcomes that it is tried on: the population by its levels."""

    estimation: LevelEstimation
    potential: np.ndarray

    @property
    def key(self) -> dict[str, Any]:
        truth = float(self.potential[self.estimation.included].mean(axis=0) @ self.estimation.problem.weights)
        return {
            "contrast": self.estimation.label,
            "estimator": self.estimation.estimator_label,
            "truth": truth,
        }


def find_scenarios(
    analysis: Analysis,
    units: Units,
    given: Any,
    contrasts: list[Contrast],
    estimators: list[Estimator | None],
) -> list[Scenario]:
    scenarios = []
    for contrast in contrasts:
        potential = read_potential_outcomes(units, analysis.setting, given, contrast)
        missing = np.isnan(potential).any(axis=1)
        scenarios += [
            Scenario(one, potential)
            for one in analysis.estimations(contrast, estimators, missing, "A potential outcome")
        ]
    return scenarios


def variances(scenarios: list[Scenario]) -> pd.DataFrame:
    limits = [limit_for(one.estimation, one.potential[one.estimation.included]) for one in scenarios]
    return pd.DataFrame(
        one.key
        | {"variance": limit.variance, "bound": limit.bound, "exact": limit.exact, "n": one.estimation.size}
        for one, limit in zip(scenarios, limits)
    )


def simulate(analysis: Analysis, scenarios: list[Scenario], draws: int, seed: int, n_jobs: int) -> Simulation:
    check_integer("draws", draws, 2)
    check_integer("seed", seed)
    check_jobs(n_jobs)
    require_memory(200.0 * draws * len(scenarios), f"The results of {draws:,} draws", "Use fewer.")
    limits, shared = variances(scenarios), (analysis, scenarios, seed)
    with collecting(repeat=False):  # computes what all draws share once, before it goes to the workers
        _run_draws(shared, (0, 1))
    spans = even_spans(draws, int(np.clip(2**22 // len(analysis.setting.scheme.ids), 1, _DRAWS_PER_TASK)))
    findings, causes = zip(*run_tasks(_run_draws, shared, spans, n_jobs, "Simulating"))
    rows, tables = [], []
    for position, (scenario, results) in enumerate(zip(scenarios, np.concatenate(findings, axis=1))):
        key, failed = scenario.key, np.isnan(results[:, 0])
        if failed.any():
            cause = next(found[position] for found in causes if position in found).rstrip(".")
            warn(
                f"{key['estimator']} for {key['contrast']} failed on {failed.sum():,} of {draws:,} draws, "
                f"which its row leaves out. First: {cause}."
            )
        blind = np.isnan(results[~failed, 1]).sum()
        if blind:
            warn(
                f"{key['estimator']} for {key['contrast']} had no standard error on {blind:,} of {draws:,} "
                "draws, as when a level has one unit or cluster. They count as not covering the truth."
            )
        means, errors = _summarize(results[~failed], key["truth"])
        asymptotic = {f"asymptotic_{name}": limits[name][position] for name in ("variance", "bound")}
        extent = {"n": scenario.estimation.size, "draws": draws, "method": scenario.estimation.method}
        rows.append(key | means | asymptotic | {"failures": int(failed.sum())} | errors | extent)
        tables.append(pd.DataFrame(key | dict(zip(_KEPT, results.T))))
    return Simulation(pd.DataFrame(rows), (), pd.concat(tables).rename_axis("draw").reset_index())


def _run_draws(
    shared: tuple[Analysis, list[Scenario], int], span: tuple[int, int]
) -> tuple[np.ndarray, dict[int, str]]:
    """Scenarios by draws by the figures of `_KEPT`, and the first cause of failure of each scenario."""
    analysis, scenarios, seed = shared
    results = np.full((len(scenarios), span[1] - span[0], len(_KEPT)), np.nan)
    causes: dict[int, str] = {}
    for draw, assignment in enumerate(
        Assignment.drawn(analysis.setting, stream(seed, span[0]), span[1] - span[0])
    ):
        for position, scenario in enumerate(scenarios):
            try:
                found = find(scenario.estimation, assignment, scenario.potential, analysis.options)
                results[position, draw] = [getattr(found, name) for name in _KEPT]
            except NetexpError as cause:
                causes.setdefault(position, str(cause))
    return results, causes


def _summarize(results: np.ndarray, truth: float) -> tuple[dict[str, float], dict[str, float]]:
    """Each figure is a mean over the draws, so its simulation error is that of a mean."""
    if len(results) < 2:
        results = np.full((2, len(_KEPT)), np.nan)
    estimates, std_errors, _, low, high = results.T
    undefined = 0 * estimates
    terms = {
        "bias": estimates - truth,
        "variance": (estimates - estimates.mean()) ** 2,
        "mse": (estimates - truth) ** 2,
        "mean_variance_estimate": std_errors[~np.isnan(std_errors)] ** 2
        if (std_errors >= 0).sum() > 1
        else std_errors,
        "coverage": ((low <= truth) & (truth <= high)) + undefined,
        "power": ((low > 0) | (high < 0)) + undefined,
    }
    errors = {
        f"{name}_se": float(values.std(ddof=1) / np.sqrt(len(values))) for name, values in terms.items()
    }
    return {name: float(values.mean()) for name, values in terms.items()}, errors
