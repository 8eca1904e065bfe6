"""An effect that needs no exposure mapping, as an estimand."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.of_effects import ESTIMATOR_WORDS, EffectEstimation
from netexp.analysis.population import Missing
from netexp.analysis.protocol import Estimand, Protocol, Truth
from netexp.analysis.request import Request, parse_estimators
from netexp.distributed.effects import kernels_of, targets_of
from netexp.effects.base import Effect, Target
from netexp.effects.centre import Kernels
from netexp.effects.oracle import Oracle
from netexp.effects.treatment import Treatment
from netexp.errors import NetexpError
from netexp.exposures.base import find_arm
from netexp.outcomes.base import Outcome
from netexp.variance.choice import BOUND_WORDS
from netexp.variance.hac import KERNEL_BOUNDS
from netexp.wording.counting import show
from netexp.wording.messages import doubt
from netexp.wording.phrases import option
from netexp.wording.words import Description, Glossary


@dataclass(frozen=True)
class EffectEstimand(Estimand):
    effect: Effect
    name: str | None  # the caller's own

    @property
    def label(self) -> str:
        return self.name or self.effect._label

    @property
    def _description(self) -> Description:
        words = self.effect._describe()
        return words if self.name is None else replace(words, name=self.name)

    def glossary(self, protocol: Protocol) -> Glossary:
        estimators = {("estimator", label): words for label, words in ESTIMATOR_WORDS.items()}
        return {("contrast", self.label): self._description} | estimators

    def obstacle(self, protocol: Protocol) -> str:
        return (
            "" if protocol.setting.scheme.is_lottery else "this effect needs a Bernoulli or Complete design"
        )

    def estimations(self, protocol: Protocol, outcome: Outcome, missing: Missing) -> list[EffectEstimation]:
        self._check_request(protocol, missing)
        setting = protocol.setting
        everyone = np.ones(len(setting.population), dtype=bool)
        measured = missing.leave_out(everyone, setting.population_ids, protocol.options.missing)
        found = []
        for target, kernels in self._targets(protocol):
            words = replace(
                target.description or self._description, assumption=target.assumption, levels=target.sides
            )
            if self.name is not None and target.members is None:
                target = replace(target, label=self.name)
            elif self.name is not None:
                target = replace(target, label=f"{self.name}, {target.label}")
                words = replace(words, name=f"{self.name}: {words.name}")
            estimation = EffectEstimation(
                protocol, self.effect, target, kernels, measured, missing.fielded, words
            )
            estimation.warn_of_explosion()
            found.append(estimation)
        return found

    def _check_request(self, protocol: Protocol, missing: Missing) -> None:
        options = protocol.options
        if any(parse_estimators(protocol.request.estimators)):
            doubt(
                "option_ignored",
                "The effect {contrast:contrast} has an estimator of its own, so those that were named do not "
                "apply to it.",
                contrast=self.label,
            )
        if options.bound not in ("auto", *KERNEL_BOUNDS) or options.bandwidth is not None:
            raise NetexpError(
                f"The effect {self.label} takes "
                + option("bound", "hac_psd")
                + ' or "hac", without a bandwidth: its own assumption says who is dependent.'
            )
        if options.missing == "reweight" and missing.units.any():
            raise NetexpError(
                option("missing", "reweight")
                + f" needs exposure levels, which the effect {self.label} has not. Use "
                + option("missing", "drop", "analysis")
                + "."
            )

    def _targets(self, protocol: Protocol) -> list[tuple[Target, Kernels]]:
        def prepare() -> list[tuple[Target, Kernels]]:
            treatment = Treatment.of(protocol.setting, self.effect.treated, self.effect._label)
            targets = targets_of(self.effect, treatment)
            return [(one, kernels_of(treatment, one, _groups(protocol, one))) for one in targets]

        return protocol.remember(self.effect, prepare)

    def truth(self, protocol: Protocol, outcome: Outcome, seed: int) -> Truth:
        functions = list(outcome._sources.values())
        if not all(map(callable, functions)):
            raise NetexpError(
                f"For the effect {self.label}, potential_outcomes must be a function from an array of zeros "
                f"and ones over the units to the outcomes, not {show(functions[0])}."
            )
        treatment = Treatment.of(protocol.setting, self.effect.treated, self.label)
        oracles = [Oracle(treatment, function, seed) for function in functions]
        return _EffectTruth(
            self.effect, outcome, oracles, [kernels for _, kernels in self._targets(protocol)]
        )

    def as_asked(self) -> Any:
        return self.effect if self.name is None else {self.name: self.effect}

    def for_balance(self, protocol: Protocol) -> list[Any]:
        """Units that have arms of their own are compared by arm. Others are compared by the effect itself."""
        if protocol.setting.own_rows is None:
            return [self.as_asked()]
        arms = protocol.setting.scheme.arms
        treated = arms[find_arm(self.effect.treated, arms, "treated")]
        return [(treated, arm) for arm in arms if arm != treated]

    def alternatives(self, protocol: Protocol) -> Iterator[tuple[str, Request]]:
        if protocol.covariates:
            yield "Without covariates", replace(protocol.request, covariates=())
        for bound in KERNEL_BOUNDS:
            yield f"Variance: {BOUND_WORDS[bound].name}", protocol.request.with_options(bound=bound)

    def meaning(self, protocol: Protocol) -> dict[str, Hashable]:
        targets = self._targets(protocol)
        treatment = targets[0][1].treatment
        left_out = [np.logical_or.reduce(list(target.obstacles.values())) for target, _ in targets]
        found: dict[str, Hashable] = {
            "the units that it is about": np.packbits(np.concatenate(left_out)).tobytes()
        }
        if self.effect._averages_over_design and protocol.setting.ties is not None:
            chances = np.round(treatment.p[treatment.atom], 2)
            found["how the other units are treated"] = chances.tobytes(), len(treatment.p)
        return found


def _groups(protocol: Protocol, target: Target) -> np.ndarray | None:
    """The caller's cluster of each of the target's rows."""
    if protocol.cluster is None:
        return None
    if target.members is None:
        return protocol.cluster[protocol.setting.population]
    if protocol.setting.own_rows is None:
        raise NetexpError("cluster groups the outcome units, but rings are about the sites. Leave it out.")
    return protocol.cluster


class _EffectTruth(Truth):
    def __init__(
        self, effect: Effect, outcome: Outcome, oracles: list[Oracle], kernels: list[Kernels]
    ) -> None:
        treatment = oracles[0].treatment
        self.missing = Missing.nobody(treatment.setting)
        self._outcome = outcome
        self._oracles = oracles
        self._kernels = kernels  # they tell which target an estimation is of
        self._tables = [effect._truths(oracle) for oracle in oracles]
        below = effect._first_stage(treatment) if len(oracles) > 1 else None
        self._first_stages = self._tables[-1] if below is None else below._truths(oracles[-1])

    def values(self, assignment: Assignment) -> list[np.ndarray]:
        """The effects of one simulation share each call of the caller's function."""
        columns = []
        for oracle in self._oracles:
            arm = oracle.treatment.arm
            source = oracle.function if isinstance(oracle.function, Hashable) else oracle
            columns.append(
                assignment.remember((source, arm), partial(oracle.of_units, assignment.states == arm))
            )
        return columns

    def of(self, estimation: Estimation) -> float:
        assert isinstance(estimation, EffectEstimation)
        if estimation.subgroup is not None and estimation.target.members is not None:
            raise NetexpError(
                "simulate does not take by with rings. Simulate each subgroup as a population of its own."
            )
        at = self._kernels.index(estimation.kernels)
        means = [estimation.average(table[at]) for table in self._tables]
        stage = estimation.average(self._first_stages[at])
        return self._outcome._truth(means, estimation.coefficients, float(stage[0] - stage[1:].sum()))
