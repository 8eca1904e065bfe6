"""Estimators over many draws of a design, for potential outcomes that are known."""

from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.estimation import Assignment
from netexp.analysis.path import answer
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Request
from netexp.analysis.settling import settle
from netexp.errors import NetexpError, cause_of
from netexp.estimators.fit import Limit
from netexp.inputs.checks import check_integer, check_jobs
from netexp.outcomes.base import Finding
from netexp.planning.outcome_model import OutcomeModel
from netexp.planning.scenarios import Scenario, find_scenarios
from netexp.planning.supposed_outcomes import suppose
from netexp.results import Simulation, keeping_warnings
from netexp.runtime.limits import require_memory
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import run_tasks, stream
from netexp.wording.messages import collecting, doubt

_DRAWS_PER_TASK = 50
_KEPT = "estimate", "std_error", "df", "conf_low", "conf_high"
_kept_figures = attrgetter(*_KEPT)


def variances(scenarios: list[Scenario]) -> pd.DataFrame:
    """By formula, which only a plain outcome on exposure levels has, and not its differences between
    subgroups.
    """
    rows = []
    for scenario in scenarios:
        question = scenario.question
        parts = [[question.parts[name] for name in names] for names in question.groups]
        for key, (part, *others) in zip(scenario.keys, parts):
            limit = Limit() if part is None or others else part.limit(scenario.truth.table)
            size = sum(one.size for one in (part, *others) if one is not None)
            rows.append(
                key | {"variance": limit.variance, "bound": limit.bound, "exact": limit.exact, "n": size}
            )
    return pd.DataFrame(rows)


def by_formula(scenarios: list[Scenario]) -> pd.DataFrame:
    if any(scenario.truth.table is None for scenario in scenarios):
        raise NetexpError(
            "variance has formulas for plain outcomes on exposure levels. For effects and ratios, use "
            "simulate."
        )
    return variances(scenarios)


def prepared(
    data: ExperimentData, request: Request, given: Any, effect: Any, seed: int
) -> tuple[Protocol, Any]:
    """The protocol and its potential outcomes, which are `given` as they are or as a model."""
    if isinstance(given, OutcomeModel):
        return suppose(data, request, given, {} if effect is None else effect, seed)
    if effect is not None:
        raise NetexpError("effect goes with an OutcomeModel. Potential outcomes hold their effects already.")
    return settle(data, request), given


@keeping_warnings
def simulate(protocol: Protocol, potential_outcomes: Any, draws: int, seed: int, n_jobs: int) -> Simulation:
    scenarios = find_scenarios(protocol, potential_outcomes, seed)
    check_integer("draws", draws, 2)
    check_jobs(n_jobs)
    keys = [(key, scenario.question.whole.method) for scenario in scenarios for key in scenario.keys]
    nulls = [
        one.question.whole.null_value if len(groups) == 1 else 0
        for one in scenarios
        for groups in one.question.groups
    ]
    require_memory(200.0 * draws * len(keys), f"The results of {draws:,} draws", "Use fewer.")
    limits = variances(scenarios)
    shared = (protocol, scenarios, seed)
    with collecting(repeat=False):  # computes what all draws share once, before it goes to the workers
        _run_draws(shared, (0, 1))
    spans = even_spans(draws, int(np.clip(2**22 // len(protocol.setting.scheme.ids), 1, _DRAWS_PER_TASK)))
    findings, causes = zip(*run_tasks(_run_draws, shared, spans, n_jobs, "Simulating"))
    rows = []
    tables = []
    for position, ((key, method), results) in enumerate(zip(keys, np.concatenate(findings, axis=1))):
        failed = np.isnan(results[:, 0])
        _warn_of_failures(
            key,
            failed,
            np.isnan(results[:, 1]),
            next((one[position] for one in causes if position in one), ""),
        )
        means, errors = _summarize(results[~failed], key["truth"], nulls[position])
        asymptotic = {f"asymptotic_{name}": limits[name][position] for name in ("variance", "bound")}
        extent = {"n": limits["n"][position], "draws": draws, "method": method}
        rows.append(key | means | asymptotic | {"failures": int(failed.sum())} | errors | extent)
        tables.append(pd.DataFrame(key | dict(zip(_KEPT, results.T))))
    words = protocol.words(scenario.question.whole for scenario in scenarios)
    return Simulation(
        pd.DataFrame(rows), (), pd.concat(tables).rename_axis("draw").reset_index(), _words=words
    )


def _warn_of_failures(key: dict[str, Any], failed: np.ndarray, blind: np.ndarray, cause: str) -> None:
    subject = "{estimator:estimator} for {contrast:contrast}"
    about = {"estimator": key["estimator"], "contrast": key["contrast"], "draws": len(failed)}
    without_error = int((blind & ~failed).sum())
    with collecting(subgroup=key.get("subgroup")):
        if failed.any():
            doubt(
                "failed_draws",
                subject
                + " failed on {count:,} of {draws:,} draws, which its row leaves out. The first cause: "
                "{cause}",
                count=int(failed.sum()),
                cause=cause,
                **about,
            )
        if without_error:
            doubt(
                "no_variance",
                subject
                + " had no standard error on {count:,} of {draws:,} draws, as when a level has one unit or "
                "cluster.",
                "They count as not covering the truth.",
                count=without_error,
                **about,
            )


def _run_draws(
    shared: tuple[Protocol, list[Scenario], int], span: tuple[int, int]
) -> tuple[np.ndarray, dict[int, str]]:
    """Rows of the result by draws by the figures of `_KEPT`, and the first cause of failure of each row."""
    protocol, scenarios, seed = shared
    results: list[list[tuple[float, ...]]] = []
    causes: dict[int, str] = {}
    for assignment in Assignment.drawn(protocol.setting, stream(seed, span[0]), span[1] - span[0]):
        results.append([])
        for scenario in scenarios:
            values = scenario.truth.values(assignment)
            try:
                found = answer(scenario.question, assignment, values)
            except NetexpError as cause:
                found = [Finding(cause=cause_of(cause))] * len(scenario.keys)
            for finding in found:
                if finding.cause:
                    causes.setdefault(len(results[-1]), finding.cause)
                results[-1].append(_kept_figures(finding))
    return np.array(results).swapaxes(0, 1), causes


def _summarize(results: np.ndarray, truth: float, null: float) -> tuple[dict[str, float], dict[str, float]]:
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
        "power": ((low > null) | (high < null)) + undefined,
    }
    errors = {
        f"{name}_se": float(values.std(ddof=1) / np.sqrt(len(values))) for name, values in terms.items()
    }
    return {name: float(values.mean()) for name, values in terms.items()}, errors
