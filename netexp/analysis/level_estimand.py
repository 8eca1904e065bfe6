"""A contrast of exposure levels as an estimand: its estimators, its variance, and what it says of itself."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netexp.analysis.defaults import default_estimator
from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.population import Missing, level_obstacles
from netexp.analysis.problems import describe_contrast
from netexp.analysis.protocol import Estimand, Protocol, Truth
from netexp.analysis.request import Options, Request, parse_estimators
from netexp.contrasts import Contrast, find_level
from netexp.errors import NetexpError
from netexp.estimators.base import Estimator
from netexp.estimators.network_loora import NetworkLoora
from netexp.estimators.qmle import Qmle
from netexp.estimators.unadjusted import Hajek, HorvitzThompson
from netexp.inputs.units import Units
from netexp.moments.setting import Setting, too_rare
from netexp.outcomes.base import Outcome, Plain
from netexp.variance.choice import BOUND_WORDS, default_bound
from netexp.variance.hac import KERNEL_BOUNDS
from netexp.wording.counting import capital, counted, show
from netexp.wording.messages import doubt, note
from netexp.wording.phrases import joined, named
from netexp.wording.words import Glossary

_HAC_UP_TO = 50_000  # units; its bandwidth can take in most pairs of a larger network


@dataclass(frozen=True, eq=False)
class LevelEstimand(Estimand):
    contrast: Contrast = field()
    estimators: tuple[Estimator, ...]
    before_draw: Setting
    options: Options

    @classmethod
    def settled(cls, protocol: Protocol, contrast: Contrast) -> "LevelEstimand":
        asked = parse_estimators(protocol.request.estimators)
        chosen = [one or default_estimator(protocol, contrast) for one in asked]
        once = tuple(one for at, one in enumerate(chosen) if one not in chosen[:at])
        return cls(contrast, once, protocol.before_draw, protocol.options)

    @property
    def label(self) -> str:
        return self.contrast.label

    @cached_property
    def bound(self) -> str:
        if self.options.bound != "auto":
            return self.options.bound
        obstacles = level_obstacles(
            self.before_draw, self.before_draw, self.contrast, self.options.min_probability
        )
        eligible = ~np.logical_or.reduce(list(obstacles.values()))
        return default_bound(
            self.before_draw, self.contrast.levels, eligible, self.options.cluster is not None
        )

    def glossary(self, protocol: Protocol) -> Glossary:
        estimators = {("estimator", one._label): one._describe() for one in self.estimators}
        return {
            ("contrast", self.label): describe_contrast(self.contrast, protocol.data.exposure)
        } | estimators

    def obstacle(self, protocol: Protocol) -> str:
        return why_it_fails(protocol.setting, self.contrast)

    def estimations(self, protocol: Protocol, outcome: Outcome, missing: Missing) -> list[LevelEstimation]:
        if protocol.setting.ignores_network and self.options.bound not in KERNEL_BOUNDS:
            doubt(
                "network_ignored",
                "The experiment has a network but no exposure, so its levels are the arms and spillovers are "
                "assumed away.",
            )
        estimators = self.estimators
        if outcome._needs_hajek:
            if protocol.request.estimators is not None and estimators != (Hajek(),):
                note("bounds_unadjusted", "Lee's bounds are found by hajek alone, without covariates.")
            estimators = (Hajek(),)
        elif (
            protocol.covariates
            and self.options.missing != "reweight"
            and not any(one._adjusts for one in estimators)
        ):
            doubt(
                "covariates_unused",
                "The covariates were not used, as none of these estimators adjusts for them.",
                "Leave the estimator out, and the default one will.",
            )
        return [
            LevelEstimation.of(protocol, self.contrast, one, lambda: self.bound, missing)
            for one in estimators
        ]

    def truth(self, protocol: Protocol, outcome: Outcome, seed: int) -> Truth:
        tables = [
            read_potential_outcomes(protocol.data.units, protocol.setting, source, self.contrast)
            for source in outcome._sources.values()
        ]
        return _LevelTruth(outcome, tables)

    def as_asked(self) -> Any:
        weights = dict(zip(self.contrast.names, self.contrast.coefficients))
        return weights if self.contrast.name is None else {self.contrast.name: weights}

    def alternatives(self, protocol: Protocol) -> Iterator[tuple[str, Request]]:
        request = protocol.request
        main = next((one for one in self.estimators if one._kind == request.primary), self.estimators[0])
        usual: list[Estimator] = [Hajek(), HorvitzThompson()]
        if protocol.covariates:
            usual += [Qmle(), NetworkLoora()]
        for estimator in (*self.estimators, *usual):
            if estimator != main:
                yield capital(estimator._describe().name), replace(request, estimators=estimator)
        bounds = ["auto", "aronow_samii"]
        data = protocol.data
        if data.setting.ties is not None and data.exposure is not None and len(data.units) <= _HAC_UP_TO:
            bounds.append("hac_psd")
        for bound in bounds:
            if bound != self.options.bound and (bound != "aronow_samii" or self.options.cluster is None):
                name = "netexp's default" if bound == "auto" else BOUND_WORDS[bound].name
                yield (
                    f"Variance: {name}",
                    replace(request, estimators=main).with_options(bound=bound, bandwidth=None),
                )

    def meaning(self, protocol: Protocol) -> dict[str, Hashable]:
        setting = protocol.setting
        eligible = ~np.logical_or.reduce(list(protocol.obstacles(self.contrast).values()))
        saturations = getattr(protocol.data.design, "saturations", None) if protocol.data.exposure else None
        return {
            "the units that it is about": np.packbits(eligible).tobytes(),
            "the exposure": str(describe_contrast(self.contrast, protocol.data.exposure).assumption),
            "the saturations": str(saturations) if setting.scheme.named_states else None,
        }


class _LevelTruth(Truth):
    def __init__(self, outcome: Outcome, tables: list[np.ndarray]) -> None:
        self._outcome = outcome
        self._tables = tables
        self.missing = Missing(np.isnan(np.hstack(tables)).any(axis=1), "A potential outcome")
        self.table = tables[0] if isinstance(outcome, Plain) else None

    def values(self, assignment: Assignment) -> list[np.ndarray]:
        return self._tables

    def of(self, estimation: Estimation) -> float:
        means = [estimation.average(table) for table in self._tables]
        weights = estimation.coefficients
        return self._outcome._truth(means, weights, float(means[-1] @ weights))


def read_potential_outcomes(units: Units, setting: Setting, given: Any, contrast: Contrast) -> np.ndarray:
    """The population by the contrast's levels, with NaN where a value is missing."""
    if not isinstance(given, Mapping):
        raise NetexpError(f"potential_outcomes must map each level to a column, not {show(given)}.")
    sources = {
        find_level(name, setting.mapper.levels, "potential_outcomes"): source
        for name, source in given.items()
    }
    columns = []
    for level, name in zip(contrast.levels, contrast.names):
        if level not in sources:
            raise NetexpError(f"potential_outcomes has no column for the level {show(name)}. Add one.")
        columns.append(
            units.numbers(sources[level], f"The potential outcome at {show(name)}")[setting.population]
        )
    return np.column_stack(columns)


def why_it_fails(setting: Setting, contrast: Contrast) -> str:
    """Say why the design cannot serve the contrast. The text is empty if it can."""
    positivity = setting.positivity(contrast.levels)
    chances = positivity.moments.probabilities
    if positivity.unreachable.all():
        return "no unit could be at every level, whatever the design"
    if positivity.zero.any():
        never = (chances[positivity.zero] == 0).any(axis=0)
        shut = joined((named("level", name) for name in itertools.compress(contrast.names, never)), " or ")
        verb = "can never be" if positivity.moments.draws is None else "were never drawn"
        return f"{counted(int(positivity.zero.sum()), 'unit')} {verb} at " + shut
    moments = positivity.moments.among(positivity.possible)
    if too_rare(moments):
        name = contrast.names[moments.probabilities.min(axis=0).argmin()]
        return (
            "the level " + named("level", name) + " is too rare: some units have it with probability "
            f"{moments.probabilities.min():.2g}"
        )
    return ""
