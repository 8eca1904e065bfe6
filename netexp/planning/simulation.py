"""Estimators over many draws of a design, for potential outcomes that are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.contrasts import Contrast
from netexp.designs.base import Scheme
from netexp.errors import NetexpError, collecting, warn
from netexp.estimators.analysis import Analysis, Options, Task
from netexp.estimators.base import Estimator
from netexp.estimators.problem import Sample
from netexp.exposures.base import Mapper
from netexp.inputs.checks import check_integer, check_jobs
from netexp.inputs.units import Units
from netexp.planning.outcomes import read_potential_outcomes
from netexp.planning.power import limit_for
from netexp.results import Simulation
from netexp.runtime.limits import require_memory
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import run_tasks, stream
from netexp.variance.intervals import critical_value

_DRAWS_PER_TASK = 50


@dataclass(frozen=True, eq=False)
class Scenario:
    task: Task
    rows: np.ndarray  # of the estimand's units, among all units
    potential: np.ndarray

    @property
    def key(self) -> dict[str, Any]:
        truth = float(self.potential.mean(axis=0) @ self.task.problem.weights)
        return {
            "contrast": self.task.problem.contrast.label,
            "estimator": self.task.estimator._label,
            "truth": truth,
        }


def find_cases(
    analysis: Analysis,
    units: Units,
    given: Any,
    contrasts: list[Contrast],
    estimators: list[Estimator | None],
) -> Iterator[Scenario]:
    for contrast in contrasts:
        potential = read_potential_outcomes(units, analysis.setting, given, contrast)
        for task in analysis.tasks(
            contrast, estimators, np.isnan(potential).any(axis=1), "A potential outcome"
        ):
            yield Scenario(task, analysis.setting.population[task.included], potential[task.included])


def variances(cases: list[Scenario]) -> pd.DataFrame:
    limits = [limit_for(case.task, case.potential) for case in cases]
    return pd.DataFrame(
        case.key
        | {"variance": limit.variance, "bound": limit.bound, "exact": limit.exact, "n": len(case.rows)}
        for case, limit in zip(cases, limits)
    )


def simulate(analysis: Analysis, cases: list[Scenario], draws: int, seed: int, n_jobs: int) -> Simulation:
    check_integer("draws", draws, 2)
    check_integer("seed", seed)
    check_jobs(n_jobs)
    require_memory(200.0 * draws * len(cases), f"The results of {draws:,} draws", "Use fewer.")
    limits, setting = variances(cases), analysis.setting
    shared = setting.scheme, setting.mapper, cases, seed
    with collecting(repeat=False):  # computes what all draws share once, before it goes to the workers
        _run_draws(shared, (0, 1))
    spans = even_spans(draws, int(np.clip(2**22 // len(setting.scheme.ids), 1, _DRAWS_PER_TASK)))
    fits, causes = zip(*run_tasks(_run_draws, shared, spans, n_jobs, "Simulating"))
    rows, tables = [], []
    for position, (case, results) in enumerate(zip(cases, np.concatenate(fits, axis=1))):
        key, (estimates, estimated_variances, df) = case.key, results.T
        failures = int(np.isnan(estimates).sum())
        if failures:
            cause = next(found[position] for found in causes if position in found).rstrip(".")
            warn(
                f"{key['estimator']} for {key['contrast']} failed on {failures:,} of {draws:,} draws, which "
                f"its row leaves out. First: {cause}."
            )
        means, errors = _summarize(results[~np.isnan(estimates)], key["truth"], analysis.options)
        asymptotic = {f"asymptotic_{name}": limits[name][position] for name in ("variance", "bound")}
        extent = {"n": len(case.rows), "draws": draws, "method": case.task.problem.moments.method}
        rows.append(key | means | asymptotic | {"failures": failures} | errors | extent)
        tables.append(
            pd.DataFrame(key | {"estimate": estimates, "std_error": np.sqrt(estimated_variances), "df": df})
        )
    return Simulation(pd.DataFrame(rows), (), pd.concat(tables).rename_axis("draw").reset_index())


def _run_draws(
    shared: tuple[Scheme, Mapper, list[Scenario], int], span: tuple[int, int]
) -> tuple[np.ndarray, dict[int, str]]:
    """Cases by draws by (estimate, variance, df), and the first cause of failure of each case."""
    scheme, mapper, cases, seed = shared
    realized = np.ascontiguousarray(mapper.apply(scheme.draw(stream(seed, span[0]), span[1] - span[0])).T)
    fits = np.full((len(cases), len(realized), 3), np.nan)
    causes: dict[int, str] = {}
    for draw, levels in enumerate(realized):
        samples: dict[Any, Sample] = {}
        for position, case in enumerate(cases):
            problem = case.task.problem
            if problem not in samples:
                samples[problem] = Sample.observed(levels[case.rows], case.potential, problem.contrast)
            try:
                fit = case.task.estimator._fit(problem, samples[problem])
                fits[position, draw] = fit.estimate, fit.variance, fit.df
            except NetexpError as cause:
                causes.setdefault(position, str(cause))
    return fits, causes


def _summarize(fits: np.ndarray, truth: float, options: Options) -> tuple[dict[str, float], dict[str, float]]:
    """Each figure is a mean over the draws, so its simulation error is that of a mean."""
    if len(fits) < 2:
        fits = np.full((2, 3), np.nan)
    estimates, estimated_variances, df = fits.T
    margin = critical_value(np.inf if options.interval == "normal" else df, options.level) * np.sqrt(
        estimated_variances
    )
    undefined = 0 * estimates
    terms = {
        "bias": estimates - truth,
        "variance": (estimates - estimates.mean()) ** 2,
        "mse": (estimates - truth) ** 2,
        "mean_variance_estimate": estimated_variances,
        "coverage": (np.abs(estimates - truth) <= margin) + undefined,
        "power": (np.abs(estimates) > margin) + undefined,
    }
    errors = {
        f"{name}_se": float(values.std(ddof=1) / np.sqrt(len(values))) for name, values in terms.items()
    }
    return {name: float(values.mean()) for name, values in terms.items()}, errors
