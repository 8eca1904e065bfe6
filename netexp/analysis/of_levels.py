"""The estimation of a contrast of exposure levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from netexp.analysis import doubts
from netexp.analysis.estimation import Assignment, Estimation, Flow
from netexp.analysis.plausibility import has_plausible_levels, require_sighted
from netexp.analysis.population import Missing
from netexp.analysis.problems import describe_contrast, pose_problem
from netexp.analysis.protocol import Protocol
from netexp.analysis.reweighting import reweighted
from netexp.analysis.survey import hidden_tilt, is_spillover
from netexp.analysis.unit_weights import Tilt, slope_tilt
from netexp.contrasts import Contrast
from netexp.designs.base import DesignProperties
from netexp.errors import NetexpError, Undefined, cause_of
from netexp.estimators.base import Estimator, Imputing
from netexp.estimators.fit import Fit, Limit
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.tilted import tilted_fit
from netexp.estimators.unadjusted import HorvitzThompson, weighted_means
from netexp.exposures.base import Mapper
from netexp.variance.base import Bound
from netexp.variance.choice import BOUND_WORDS
from netexp.variance.linearization import Linearization
from netexp.wording.counting import show
from netexp.wording.messages import collecting, doubt
from netexp.wording.phrases import named, option
from netexp.wording.words import Description


@dataclass(eq=False)
class LevelEstimation(Estimation):
    protocol: Protocol
    estimator: Estimator
    problem: Problem
    name_bound: Callable[[], str]
    included: np.ndarray
    eligible: np.ndarray  # the included units, and those that would be but for a missing outcome
    attrition: str | None  # "drop" or "reweight", if some of those lost their outcome after assignment
    whole: "LevelEstimation | None" = None  # what this is a subgroup of
    term: str | None = None

    @classmethod
    def of(
        cls,
        protocol: Protocol,
        contrast: Contrast,
        estimator: Estimator,
        name_bound: Callable[[], str],
        missing: Missing,
    ) -> "LevelEstimation":
        setting = protocol.setting
        options = protocol.options
        eligible = protocol.eligible(contrast)
        attrition = options.missing if missing.fielded and (eligible & missing.units).any() else None
        if attrition == "reweight" and estimator._own_variance:
            raise NetexpError(
                f"{estimator._label} does not take "
                + option("missing", "reweight")
                + ". Use hajek, qmle or network_loora."
            )
        if estimator._own_variance and protocol.weights is not None:
            raise NetexpError(f"{estimator._label} does not take weights. Use hajek, qmle or network_loora.")
        included = estimator._whole_groups(
            setting.structure, eligible, missing.units, missing.subject, options.missing == "drop"
        )
        if included is not None:
            attrition = None
        else:
            included = (
                eligible
                if attrition == "reweight"
                else missing.leave_out(eligible, setting.population_ids, options.missing)
            )
        if not included.any():
            raise NetexpError(f"No unit is left to estimate {contrast.label} on: none has an outcome.")
        if estimator._own_variance and (options.bound != "auto" or protocol.cluster is not None):
            ignored = "cluster" if options.bound == "auto" else option("bound", options.bound)
            doubt(
                "option_ignored",
                "{estimator:estimator} has a variance of its own, so {ignored} does not apply to it.",
                estimator=estimator._label,
                ignored=ignored,
            )
        problem = pose_problem(protocol, contrast, included, name_bound)
        return cls(protocol, estimator, problem, name_bound, included, eligible, attrition)

    def __post_init__(self) -> None:
        contrast = self.problem.contrast
        self.label = contrast.label
        self.description = describe_contrast(contrast, self.protocol.data.exposure)
        self.estimator_label = self.estimator._label
        self.estimator_kind = self.estimator._kind
        self.estimator_words = self.estimator._describe()
        self.options = self.protocol.options if self.term is None else self.protocol.options.against_zero
        self.method = self.problem.moments.method
        self.coefficients = self.problem.weights
        self.is_linear = self.estimator._is_linear
        lower = [name for name, weight in zip(contrast.names, contrast.coefficients) if weight < 0]
        self.baseline = lower[0] if len(lower) == 1 and self.term is None else None
        self.corrects_for_hidden_ties = self.options.hidden_ties is not None and is_spillover(contrast)
        if (self.term or self.corrects_for_hidden_ties) and not isinstance(self.estimator, Imputing):
            raise NetexpError(
                f"{self.estimator_label} does not take {'moderators' if self.term else 'hidden_ties'}. Use "
                f"hajek or qmle."
            )
        self.estimator._prepare(self.problem)

    @property
    def variance_choice(self) -> tuple[str, Description]:
        if self.estimator._own_variance:
            return self.estimator._describe_variance()
        name = self.name_bound()
        return name, BOUND_WORDS[name]

    @property
    def bound(self) -> Bound:
        return (self.whole or self).problem.bound

    @property
    def population(self) -> str:
        if self.estimator._superpopulation:
            return (
                f"the larger population from which the units were sampled, seen through {super().population}"
            )
        return super().population

    def within(self, subgroup: np.ndarray) -> "LevelEstimation | None":
        included = self.included & subgroup
        structure = self.protocol.setting.structure
        if not included.any():
            return None
        if self.estimator._superpopulation and _splits(structure, self.included, subgroup):
            raise NetexpError(
                f"by splits some pairs, which {self.estimator_label} needs whole. Use hajek or network_loora."
            )
        problem = pose_problem(self.protocol, self.problem.contrast, included, self.name_bound, subgroup=True)
        return replace(
            self, problem=problem, included=included, eligible=self.eligible & subgroup, whole=self
        )

    def along(self, term: str) -> "LevelEstimation":
        with collecting(repeat=False):
            return replace(self, term=term)

    @cached_property
    def tilt(self) -> Tilt | None:
        if self.term is not None:
            return slope_tilt(self.protocol.moderators, self.term, self.included, self.problem.importance)
        if self.corrects_for_hidden_ties:
            return hidden_tilt(self.protocol, self.included)
        return None

    def average(self, values: np.ndarray) -> np.ndarray:
        if self.corrects_for_hidden_ties:
            raise NetexpError("Potential outcomes by level cannot have hidden ties. Leave hidden_ties out.")
        weighted = self.problem.weighted(values[self.included])
        return weighted.mean(axis=0) if self.tilt is None else self.tilt.factors @ weighted / self.size

    def sample(self, assignment: Assignment, outcome: np.ndarray) -> Sample:
        """Estimators that follow each other on one outcome get the same sample, and so share their fits."""
        latest = assignment.remember((self.problem, self.attrition), dict)
        if latest.get("outcome") is not outcome:
            rows = slice(None) if self.size == len(self.included) else self.included
            sample = Sample.observed(assignment.levels[rows], outcome[rows], self.problem.contrast)
            if self.attrition == "reweight":
                sample = reweighted(self.problem, sample)
            elif self.attrition:
                sample = sample.after_attrition(self.problem)
            latest.update(outcome=outcome, sample=sample)
        return latest["sample"]

    def fit(self, assignment: Assignment, outcome: np.ndarray) -> Fit:
        sample = self.sample(assignment, outcome)
        if self.attrition and not sample.counts.all():
            raise Undefined(
                f"no unit at the level {show(self.problem.contrast.names[sample.counts.argmin()])} has an "
                "outcome"
            )
        if self.tilt is None:
            fit = self.estimator._fit(self.problem, sample)
        else:
            assert isinstance(self.estimator, Imputing)
            fit = tilted_fit(self.estimator, self.problem, sample, *self.tilt)
        if self.whole is None or not isinstance(fit.error, Linearization):
            return fit
        return replace(
            fit,
            error=replace(
                fit.error, units=np.flatnonzero(self.included[self.whole.included])[fit.error.units]
            ),
        )

    def inverse_probabilities(self, assignment: Assignment) -> np.ndarray:
        weights = np.zeros((len(self.included), len(self.coefficients)))
        weights[self.included] = self.problem.weighted(self.problem.inverse) * (
            assignment.levels[self.included, None] == self.problem.contrast.levels
        )
        return weights

    def _measured(self, assignment: Assignment, outcome: np.ndarray) -> Sample:
        """The units that have an outcome, weighted by the design alone."""
        missing = np.isnan(outcome[self.included])
        if not missing.any():
            return self.sample(assignment, outcome)
        levels = np.where(missing, -1, assignment.levels[self.included])
        return Sample.observed(levels, np.nan_to_num(outcome[self.included]), self.problem.contrast)

    def entered(self, assignment: Assignment, outcome: np.ndarray) -> int:
        return int(self._measured(assignment, outcome).counts.sum())

    def flow(self, assignment: Assignment, outcome: np.ndarray) -> list[Flow]:
        setting = self.protocol.setting
        contrast = self.problem.contrast
        possible = setting.positivity(contrast.levels).possible
        causes = ~possible, possible & ~self.eligible, self.eligible & np.isnan(outcome)
        of_all = assignment.levels
        if len(of_all) < len(assignment.states):
            of_all = setting.mapper.apply(assignment.states[:, None])[:, 0]
        rows = []
        for level, name, count in zip(
            contrast.levels, contrast.names, self._measured(assignment, outcome).counts
        ):
            total = int(np.sum(of_all == level))
            here = assignment.levels == level
            impossible, unlikely, unmeasured = (int(np.sum(here & cause)) for cause in causes)
            rows.append(
                Flow(name, total, total - int(here.sum()), impossible, unlikely, unmeasured, int(count))
            )
        return rows

    def contraster(self) -> Callable[[np.ndarray], np.ndarray]:
        setting = self.protocol.setting
        rows = setting.population[self.included]
        return partial(
            _hajek_weights,
            setting.mapper,
            rows,
            self.problem.contrast,
            self.problem.weighted(self.problem.inverse),
        )

    def limit(self, potential: np.ndarray | None) -> Limit:
        if potential is None or self.term is not None:
            return Limit()
        try:
            everything = Sample.of_everything(self.problem.moments.probabilities, potential[self.included])
            return self.estimator._limit(self.problem, everything)
        except Undefined as cause:
            doubt(
                "undefined",
                "The large-sample variance of {estimator:estimator} is undefined: {cause}.",
                estimator=self.estimator_label,
                cause=cause_of(cause),
            )
            return Limit()

    def check(self, assignment: Assignment, outcome: np.ndarray, name: str) -> None:
        problem = self.problem
        sample = self._measured(assignment, outcome)
        setting = self.protocol.setting
        if not self.protocol.options.min_probability:
            require_sighted(setting, problem.contrast, assignment.levels)
        doubts.check_weights(problem, sample)
        has_plausible_levels(assignment, problem.contrast, (self.whole or self).eligible)
        cluster = setting.scheme.clusters if self.protocol.cluster is None else self.protocol.cluster
        if cluster is not None:
            cluster = cluster[setting.population[self.included]]
            doubts.warn_of_clusters(problem, sample, cluster, setting.scheme.named_states is not None)
        doubts.warn_of_thin_levels(problem, sample, cluster)
        doubts.warn_of_skew(problem, sample, name)
        if not self.estimator._adjusts:
            doubts.warn_of_remainders(problem, sample)
        levels = sample.levels
        groups: dict[str, np.ndarray] = {
            "at the level " + named("level", level): levels == at
            for at, level in enumerate(problem.contrast.names)
        }
        doubts.warn_of_rare_events(sample.values, groups, name)
        if self.attrition and np.isnan(outcome[self.eligible]).any():
            self._warn_of_attrition(assignment, sample, name, int(np.isnan(outcome[self.eligible]).sum()))

    def _warn_of_attrition(self, assignment: Assignment, sample: Sample, name: str, lost: int) -> None:
        contrast = self.problem.contrast
        realized = assignment.levels[self.eligible]
        responses = {
            level_name: (int(count), int(np.count_nonzero(realized == level)))
            for level_name, level, count in zip(contrast.names, contrast.levels, sample.counts)
        }
        doubts.warn_of_attrition(name, self.label, lost, responses, self.attrition == "reweight")

    def level_rows(
        self, assignment: Assignment, outcome: np.ndarray, fit: Fit | None
    ) -> list[dict[str, Any]]:
        """The means are the estimator's own where it has them, and otherwise Hájek's."""
        problem = self.problem
        sample = self._measured(assignment, outcome)
        weights = sample.stands_for(problem)
        means = weighted_means(problem, sample) if fit is None or fit.means is None else fit.means
        effective = sample.level_sums(weights) ** 2 / np.maximum(sample.level_sums(weights**2), 1)
        return [
            {"level": name, "mean": mean, "count": count, "effective_size": size}
            for name, mean, count, size in zip(problem.contrast.names, means, sample.counts, effective)
        ]

    def facts(self, assignment: Assignment, fit: Fit | None) -> dict[str, Any]:
        problem = self.problem
        unbiased = self.estimator._unbiased(problem) and not self.attrition
        unbiased = unbiased and (
            self.term is None
            and not self.corrects_for_hidden_ties
            or isinstance(self.estimator, HorvitzThompson)
        )
        unbiased = unbiased and has_plausible_levels(
            assignment, problem.contrast, (self.whole or self).eligible
        )
        found: dict[str, Any] = {"unbiased": unbiased, "population": self.population}
        found |= {} if fit is None else fit.diagnostics
        if fit is not None and isinstance(fit.error, Linearization) and self.bound.bandwidth is not None:
            found["bandwidth"] = self.bound.bandwidth
        if problem.moments.draws is not None:
            found["unseen_pairs"] = problem.moments.unseen_pairs
        return found

    def columns(self, fit: Fit | None) -> dict[str, Any]:
        moments = (self.whole or self).problem.moments
        count = self.protocol.curve.get(self.problem.contrast)
        found: dict[str, Any] = {} if count is None else {"treated_neighbors": count}
        if moments.draws is None:
            return found
        if fit is None or not isinstance(fit.error, Linearization):
            return found | {"simulation_error": np.nan}
        u = np.zeros(moments.probabilities.shape)  # an error in π moves the estimate by -Σ u (π̂/π - 1)
        u[fit.error.units, fit.error.levels] = fit.error.influence
        return found | {"simulation_error": np.sqrt(max(moments.design.quadratic(u), 0) / moments.draws)}


def _splits(structure: DesignProperties, included: np.ndarray, subgroup: np.ndarray) -> bool:
    """Whether some block has included units both inside the subgroup and outside it."""
    return structure.block is not None and bool(
        np.isin(structure.block[included & subgroup], structure.block[included & ~subgroup]).any()
    )


def _hajek_weights(
    mapper: Mapper, rows: np.ndarray, contrast: Contrast, inverse: np.ndarray, states: np.ndarray
) -> np.ndarray:
    realized = mapper.apply(states)[rows]
    total = np.zeros(realized.shape)
    for position, (level, coefficient) in enumerate(zip(contrast.levels, contrast.coefficients)):
        weights = (realized == level) * inverse[:, position, None]
        total += coefficient * weights / np.maximum(weights.sum(axis=0), 1)
    return total
