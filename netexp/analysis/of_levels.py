"""The estimation of a contrast of exposure levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.analysis import doubts
from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.plausibility import has_plausible_levels
from netexp.errors import counted, show, warn
from netexp.estimators.base import Estimator
from netexp.estimators.fit import Fit
from netexp.estimators.problem import Problem, Sample, level_sums
from netexp.estimators.unadjusted import weighted_means
from netexp.variance.base import Bound
from netexp.variance.linearization import Linearization


@dataclass(eq=False)
class LevelEstimation(Estimation):
    estimator: Estimator
    problem: Problem
    included: np.ndarray
    eligible: np.ndarray  # the included units, and those that would be but for a missing outcome
    attrition: bool  # whether some of those lost their outcome after assignment
    cluster: np.ndarray | None  # of each included unit, if errors are clustered

    def __post_init__(self) -> None:
        self.label, self.estimator_label = self.problem.contrast.label, self.estimator._label
        self.method = self.problem.moments.method

    @property
    def bound(self) -> Bound:
        return self.problem.bound

    def sample(self, assignment: Assignment, outcome: np.ndarray) -> Sample:
        def observe() -> tuple[Sample, np.ndarray]:  # the outcome is kept so that its id stays its own
            levels = assignment.levels[self.included]
            sample = Sample.observed(levels, outcome[self.included], self.problem.contrast)
            return sample.after_attrition(self.problem) if self.attrition else sample, outcome

        return assignment.remember((self.problem, self.attrition, id(outcome)), observe)[0]

    def fit(self, assignment: Assignment, outcome: np.ndarray) -> Fit:
        return self.estimator._fit(self.problem, self.sample(assignment, outcome))

    def check(self, assignment: Assignment, outcome: np.ndarray, name: str) -> None:
        problem, sample = self.problem, self.sample(assignment, outcome)
        doubts.check_weights(problem, sample)
        has_plausible_levels(assignment, problem.contrast, self.eligible)
        doubts.warn_of_thin_levels(problem, sample, self.cluster)
        if not self.estimator._adjusts:
            doubts.warn_of_remainders(problem, sample)
        levels = sample.cells % len(problem.weights)
        groups = {
            f"at the level {show(level)}": levels == at for at, level in enumerate(problem.contrast.names)
        }
        doubts.warn_of_rare_events(sample.outcome.ravel()[sample.cells], groups, name)
        if self.attrition:
            realized = assignment.levels[self.eligible]
            totals = [np.count_nonzero(realized == level) for level in problem.contrast.levels]
            rates = ", ".join(
                f"{count / total:.1%} at {show(level)}"
                for level, count, total in zip(problem.contrast.names, sample.counts, totals)
                if total
            )
            warn(
                f"The outcome {show(name)} is missing for "
                f"{counted(int(self.eligible.sum()) - self.size, 'unit')}, left out of {self.label}. "
                f"Response rates are {rates}, and each level's weights go by the units observed there. That "
                "is safe only if treatment does not decide who is missing."
            )

    def level_rows(
        self, assignment: Assignment, outcome: np.ndarray, fit: Fit | None
    ) -> list[dict[str, Any]]:
        """The means are the estimator's own where it has them, and otherwise Hájek's."""
        problem, sample = self.problem, self.sample(assignment, outcome)
        expansion = sample.expansion(problem)
        means = weighted_means(problem, sample) if fit is None or fit.means is None else fit.means
        effective = level_sums(expansion) ** 2 / np.maximum(level_sums(expansion**2), 1)
        return [
            {"level": name, "mean": mean, "count": count, "effective_size": size}
            for name, mean, count, size in zip(problem.contrast.names, means, sample.counts, effective)
        ]

    def facts(self, assignment: Assignment, fit: Fit | None) -> dict[str, Any]:
        problem, population = self.problem, self.population
        unbiased = self.estimator._unbiased(problem) and not self.attrition
        unbiased = unbiased and has_plausible_levels(assignment, problem.contrast, self.eligible)
        if self.estimator._superpopulation:
            population = f"the larger population from which the units were sampled, seen through {population}"
        found = {"unbiased": unbiased, "population": population}
        found |= {} if fit is None else fit.diagnostics
        if fit is not None and isinstance(fit.error, Linearization) and self.bound.bandwidth is not None:
            found["bandwidth"] = self.bound.bandwidth
        if problem.moments.draws is not None:
            found["unseen_pairs"] = problem.moments.unseen_pairs
        return found

    def columns(self, fit: Fit | None) -> dict[str, Any]:
        moments = self.problem.moments
        if moments.draws is None:
            return {}
        if fit is None or not isinstance(fit.error, Linearization):
            return {"simulation_error": np.nan}
        u = np.zeros(moments.probabilities.shape)  # an error in π moves the estimate by -Σ u (π̂/π - 1)
        u[fit.error.units, fit.error.levels] = fit.error.influence
        return {"simulation_error": np.sqrt(max(moments.design.quadratic(u), 0) / moments.draws)}
