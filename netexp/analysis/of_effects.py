"""The estimation of an effect that needs no exposure mapping: a weighted mean of centred outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp.analysis import doubts
from netexp.analysis.estimation import Assignment, Estimation, Flow
from netexp.analysis.plausibility import is_plausible
from netexp.analysis.population import Missing, without_obstacles
from netexp.analysis.protocol import Protocol
from netexp.analysis.unit_weights import Tilt, relative, slope_tilt
from netexp.distributed.effects import targets_of
from netexp.effects.base import Effect, Target
from netexp.effects.centre import Centre, Kernels
from netexp.errors import NetexpError, Undefined
from netexp.estimators.fit import Fit
from netexp.inputs.ties import row_shares
from netexp.variance.choice import BOUND_WORDS
from netexp.variance.hac import KernelBound
from netexp.variance.intervals import critical_value
from netexp.variance.linearization import Linearization, Variance
from netexp.wording import works
from netexp.wording.messages import collecting, doubt
from netexp.wording.phrases import cite, named
from netexp.wording.words import Description

_CLEARLY = 0.995  # the level at which two orders of interaction are said to differ
_LARGEST_WEIGHT = 1e100
_FLAT_WORDS = Description(
    "network HAC",
    "the network HAC variance"
    + cite(works.LEUNG)
    + " over units that depend on a common draw, which assumes that their effects are not negatively "
    "correlated; where it is negative, its positive semidefinite form serves" + cite(works.GAO_DING),
)
ESTIMATOR_WORDS = {
    "weighting": Description(
        "weighted outcomes", "weighting outcomes that were centred on independent units"
    ),
    "adjusted_weighting": Description(
        "weighted outcomes with covariates",
        "weighting outcomes that were centred by a regression on independent units",
    ),
}


@dataclass(eq=False)
class EffectEstimation(Estimation):
    protocol: Protocol
    effect: Effect
    target: Target
    kernels: Kernels
    measured: np.ndarray  # marks the units of the population whose outcomes count
    fielded: bool
    description: Description = field()
    subgroup: np.ndarray | None = None
    twin: "EffectEstimation | None" = None  # an effect on the same units and kernels, whose centre serves
    term: str | None = None

    def __post_init__(self) -> None:
        target = self.target
        counts = self.measured if self.subgroup is None else self.measured & self.subgroup
        self.label = target.label
        self.coefficients = target.coefficients
        self.method = "exact"
        self.estimator_label = "adjusted_weighting" if self.protocol.covariates else "weighting"
        self.estimator_words = ESTIMATOR_WORDS[self.estimator_label]
        self.options = self.protocol.options if self.term is None else self.protocol.options.against_zero
        self.baseline = target.sides[1] if len(target.sides) == 2 and self.term is None else None
        self._counts = counts
        self._means = None
        if target.members is None:
            self._eligible = without_obstacles(
                self.label, target.obstacles | self.protocol.unweighted, "unit"
            )
            if self.subgroup is not None:
                self._eligible &= self.subgroup
            self.included = self._eligible & counts
        else:
            members = (
                target.members
                if self.protocol.weights is None
                else sparse.csr_array(target.members * self.protocol.weights)
            )
            members = sparse.csr_array(members[:, np.flatnonzero(counts)])
            members.eliminate_zeros()
            self._means = row_shares(members)
            empty = {"with no outcome in the ring": np.diff(self._means.indptr) == 0}
            self.included = without_obstacles(self.label, empty | target.obstacles, "site")
            self.noun = "site"
        if not self.included.any():
            raise NetexpError(f"No unit is left to estimate {self.label} on: none has an outcome.")

    @property
    def variance_choice(self) -> tuple[str, Description]:
        name = "hac_psd" if self.options.bound == "hac_psd" else "hac"
        return name, _FLAT_WORDS if self.options.bound == "auto" else BOUND_WORDS[name]

    @cached_property
    def bound(self) -> KernelBound:
        groups = self.kernels.groups
        draws = len(self.kernels.treatment.p) if groups is None else len(np.unique(groups))
        by_default = self.options.bound == "auto"
        return KernelBound(
            self.variance_choice[0], self.kernels.for_variance, most_df=draws - 1, falls_back=by_default
        )

    def entered(self, assignment: Assignment, outcome: np.ndarray) -> int:
        if self.target.members is not None:
            return self.size
        return int(np.sum(self.included & ~np.isnan(outcome)))

    def flow(self, assignment: Assignment, outcome: np.ndarray) -> list[Flow]:
        if self.target.members is not None:
            return [Flow(None, len(self.included), 0, len(self.included) - self.size, 0, 0, self.size)]
        total = len(self.protocol.setting.measured.ids)
        unmeasured = int(np.isnan(outcome).sum())
        impossible = max(len(outcome) - unmeasured - self.size, 0)
        return [Flow(None, total, total - len(outcome), impossible, 0, unmeasured, self.size)]

    def contraster(self) -> Callable[[np.ndarray], np.ndarray]:
        if self.target.members is not None:
            raise NetexpError(
                f"{self.label} is about sites, so it has no randomization test. Use another effect."
            )

        def weights(states: np.ndarray) -> np.ndarray:
            drawn = (self.kernels.treatment.drawn(one) for one in states.T)
            each = np.column_stack(
                [self.target.weigh(one)[self.included] @ self.coefficients for one in drawn]
            )
            return self._shares[:, None] * (each - self._shares @ each)

        return weights

    @cached_property
    def _centre(self) -> Centre:
        if self.twin is not None:
            return self.twin._centre
        rows = self.included if self._means is None else self._counts
        covariates = self.protocol.standardized(rows, self.subgroup is not None).values
        return Centre(
            self.kernels.for_centre,
            self.included,
            covariates if self._means is None else (self._means @ covariates)[self.included],
        )

    @cached_property
    def _all_dependent(self) -> bool:
        return bool(self.bound.kernel.dot(self.included[:, None])[self.included].min() > self.size - 0.5)

    def _like(self, effect: Effect | None) -> "EffectEstimation | None":
        """Another effect on the same units and kernels; None if it cannot serve them all."""
        if effect is None:
            return None
        (target,) = targets_of(effect, self.kernels.treatment)
        if any((flags & self.included).any() for flags in target.obstacles.values()):
            return None
        with collecting(repeat=False):
            target = replace(target, obstacles=self.target.obstacles)
            return replace(self, effect=effect, target=target, twin=self)

    @cached_property
    def first_stage(self) -> Estimation:
        effect = self.effect._first_stage(self.kernels.treatment)
        other = self._like(effect)
        if effect is not None and other is None:
            raise NetexpError(
                f"A complier effect for {self.label} needs each unit's own treatment to be random. Narrow "
                "the population."
            )
        return other or self

    def within(self, subgroup: np.ndarray) -> "EffectEstimation | None":
        try:
            with collecting(repeat=False):
                return replace(self, subgroup=subgroup)
        except NetexpError:  # none of its units can be served
            return None

    def along(self, term: str) -> "EffectEstimation":
        if self.target.members is not None:
            raise NetexpError(f"{self.label} is about sites, so it does not take moderators. Use by.")
        with collecting(repeat=False):
            return replace(self, term=term)

    @cached_property
    def _importance(self) -> np.ndarray | None:
        """Sites count alike; sampling weights enter the means of their rings."""
        return relative(self.protocol.weights, self.included) if self._means is None else None

    @cached_property
    def _tilt(self) -> Tilt:
        assert self.term is not None
        return slope_tilt(self.protocol.moderators, self.term, self.included, self._importance)

    @cached_property
    def _shares(self) -> np.ndarray:
        """What each included row counts in the estimand."""
        shares = (
            np.full(self.size, 1 / self.size) if self._importance is None else self._importance / self.size
        )
        return shares if self.term is None else shares * self._tilt.factors

    def average(self, values: np.ndarray) -> np.ndarray:
        if self._means is not None and self.protocol.weights is not None:
            raise NetexpError("simulate does not take weights with rings. Leave them out.")
        return self._shares @ values[self.included]

    def _weights(self, assignment: Assignment) -> np.ndarray:
        """Give each included row's weight on each side of the effect."""
        treatment = self.kernels.treatment
        weights = assignment.remember(
            self.target.weigh, lambda: self.target.weigh(treatment.drawn(assignment.states))
        )[self.included]
        if not np.abs(weights).max() < _LARGEST_WEIGHT:
            raise Undefined("its weights overflow at a hub. Set an order, or narrow the population")
        treated = self._own_treatment(assignment)
        if treated is None:
            return weights
        rates = np.bincount(treated, self._counts[self._eligible], 2) / np.maximum(
            np.bincount(treated, minlength=2), 1
        )
        own_rate = rates[treated[self._counts[self._eligible]]]
        return weights * (self.size / len(treated) / own_rate)[:, None]

    def _own_treatment(self, assignment: Assignment) -> np.ndarray | None:
        """Of each eligible unit, if some lost their outcome. Each arm's respondents then stand for
        that arm.
        """
        treatment = self.kernels.treatment
        if (
            not self.fielded
            or treatment.own is None
            or self._means is not None
            or self._counts[self._eligible].all()
        ):
            return None
        return treatment.drawn(assignment.states)[treatment.own[self._eligible]].astype(np.int64)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return np.where(
            self.included, values if self._means is None else self._means @ values[self._counts], 0
        )

    def fit(self, assignment: Assignment, outcome: np.ndarray) -> Fit:
        weights = self._weights(assignment)
        columns = [self._by_row(side) for side in outcome.reshape(len(outcome), -1).T]
        centres = np.column_stack([self._centre(column)[self.included] for column in columns])
        terms = weights * (np.column_stack(columns)[self.included] - centres)
        if len(self.coefficients) > 1:
            terms += centres
        effects = terms @ self.coefficients
        rows = np.flatnonzero(self.included)
        shares = self._shares
        explained = self._shares @ effects
        if self.term is not None:
            x = self._tilt.regressors
            importance = 1 if self._importance is None else self._importance
            explained = x @ np.linalg.solve((x.T * importance) @ x, (importance * effects) @ x)
        error = Linearization(
            rows, 0 * rows, shares * (weights @ self.coefficients), shares * (effects - explained)
        )
        return Fit(float(shares @ effects), error, shares @ terms if len(self.coefficients) > 1 else None)

    def variance(self, fit: Fit, mend: bool = True) -> Variance:
        if not self._all_dependent:
            return super().variance(fit, mend)
        doubt(
            "no_variance",
            "No variance can be estimated for {contrast:contrast}, as every two units depend on a common "
            "one, or a common block.",
            contrast=self.label,
        )
        return Variance(np.nan, np.nan, self.bound.name)

    def inverse_probabilities(self, assignment: Assignment) -> np.ndarray:
        raise NetexpError(
            f"Bounds under attrition need exposure levels, which the effect {self.label} has not. Declare "
            "an exposure."
        )

    def warn_of_explosion(self) -> None:
        if self.target.mean_square is None:
            return
        squares = np.minimum(self.target.mean_square()[self.included], _LARGEST_WEIGHT)
        if squares.max() > 100 and (
            squares.mean() > self.size / 5 or squares.max() > max(squares.sum() / 4, 100 * np.median(squares))
        ):
            hub = np.flatnonzero(self.included)[squares.argmax()]
            doubt(
                "extreme_weights",
                "The weights of {contrast:contrast} explode at hubs: those of the id {id!r} are typically "
                "{weight:.2g}.",
                "Estimates and intervals cannot be trusted. Set a low order, choose shares nearer the "
                "design's, or leave hubs out of the population.",
                contrast=self.label,
                id=self.protocol.setting.population_ids[hub],
                weight=float(np.sqrt(squares.max())),
            )

    def check(self, assignment: Assignment, outcome: np.ndarray, name: str) -> None:
        is_plausible(assignment)
        doubts.warn_of_rare_events(
            outcome[self._counts], {"in all": np.ones(self._counts.sum(), dtype=bool)}, name
        )
        self._warn_of_attrition(assignment, name)
        finer = self._like(self.effect._next_order())
        if finer is None:
            return
        try:
            own, other = (one.fit(assignment, outcome) for one in (self, finer))
        except Undefined:  # the estimate itself says so, if it is the one that fails
            return
        assert isinstance(own.error, Linearization) and isinstance(other.error, Linearization)
        gap = replace(
            own.error,
            weights=other.error.weights - own.error.weights,
            influence=other.error.influence - own.error.influence,
        )
        with collecting(repeat=False):
            variance = KernelBound("hac", self.bound.kernel).variance(gap)
        if (
            abs(other.estimate - own.estimate)
            > critical_value(variance.df, _CLEARLY) * np.sqrt(variance.value)
            > 1e-9 * abs(own.estimate)
        ):
            doubt(
                "order_too_low",
                "{contrast:contrast} on {outcome:outcome} is {estimate:.4g}, but {finer} gives "
                "{finer_estimate:.4g}, which is clearly different.",
                "Treatments seem to interact, so use the higher order.",
                contrast=self.label,
                outcome=name,
                estimate=own.estimate,
                finer=finer.effect._label,
                finer_estimate=other.estimate,
            )

    def _warn_of_attrition(self, assignment: Assignment, name: str) -> None:
        treated = self._own_treatment(assignment)
        if treated is not None:
            measured = self._counts[self._eligible]
            responses = {
                side: (int(measured[treated == value].sum()), int(np.sum(treated == value)))
                for side, value in (("treated", 1), ("untreated", 0))
            }
            doubts.warn_of_attrition(name, self.label, int((~measured).sum()), responses, False)
        elif not self.measured.all() and (self._means is not None or self.kernels.treatment.own is None):
            Missing(~self.measured, "The outcome " + named("outcome", name)).warn(int((~self.measured).sum()))

    def level_rows(
        self, assignment: Assignment, outcome: np.ndarray, fit: Fit | None
    ) -> list[dict[str, Any]]:
        if fit is None or fit.means is None or self.term is not None:
            return []
        weights = self._weights(assignment).T
        return [
            {
                "level": side,
                "mean": mean,
                "count": np.count_nonzero(w),
                "effective_size": w.sum() ** 2 / max(w @ w, 1),
            }
            for side, mean, w in zip(self.target.sides, fit.means, weights)
        ]

    def facts(self, assignment: Assignment, fit: Fit | None) -> dict[str, Any]:
        unbiased = (
            self.kernels.is_exact and is_plausible(assignment) and (self.measured.all() or not self.fielded)
        )
        return {
            "unbiased": bool(unbiased),
            "population": self.population,
            "assumption": self.target.assumption,
        }

    def columns(self, fit: Fit | None) -> dict[str, Any]:
        return self.target.columns
