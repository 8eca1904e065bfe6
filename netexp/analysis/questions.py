"""The questions of a call: each kind of outcome, for each contrast or effect, by each estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.analysis.estimand import Missing
from netexp.analysis.estimation import Estimation
from netexp.analysis.of_effects import effect_estimations
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.plan import Analysis
from netexp.contrasts import Contrast, listed_contrasts, parse_contrasts
from netexp.effects.base import Effect
from netexp.errors import NetexpError
from netexp.estimators import Hajek, NetworkLoora, Qmle
from netexp.estimators.base import Estimator
from netexp.moments.setting import Setting
from netexp.outcomes.base import Outcome
from netexp.variance.hac import KERNEL_BOUNDS
from netexp.wording.messages import doubt, note


@dataclass(frozen=True)
class NamedEffect:
    effect: Effect
    name: str | None  # the caller's own

    @property
    def label(self) -> str:
        return self.name or self.effect._label


Estimand = Contrast | NamedEffect


def parse_estimands(given: Any, setting: Setting) -> list[Estimand]:
    """Contrasts of levels and effects, in the caller's order and each once."""
    found: list[Estimand] = []
    for name, item in listed_contrasts(given):
        if not isinstance(item, Effect):
            setting.require_levels()
            found.append(replace(parse_contrasts([item], setting.mapper.levels)[0], name=name))
        elif setting.mapper.interference:
            raise NetexpError(
                f"The effect {item._label} needs no exposure mapping, and ignores this experiment's. Leave "
                "the exposure out."
            )
        else:
            found.append(NamedEffect(item, name))
    found = list(dict.fromkeys(found))
    labels = [one.label for one in found]
    return [
        replace(one, name=f"{one.label} of {one.effect.treated}")
        if isinstance(one, NamedEffect) and labels.count(one.label) > 1
        else one
        for one in found
    ]


@dataclass(frozen=True, eq=False)
class Measured:
    """A kind of outcome with its columns over the population. A unit that lacks one of them lacks all."""

    outcome: Outcome
    values: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Question:
    """It has an answer for the whole estimand or, with subgroups, one for each and one for each
    difference.
    """

    outcome: Outcome
    whole: Estimation
    parts: dict[str | None, Estimation | None]  # by subgroup; a subgroup may have no unit in the estimand

    @property
    def differences(self) -> dict[str, tuple[str | None, str | None]]:
        first, *others = self.parts
        return {f"{other} - {first}": (other, first) for other in others}

    @property
    def keys(self) -> list[dict[str, str]]:
        """What names each answer's row."""
        key = {"contrast": self.whole.label, "estimator": self.whole.estimator_label}
        return [
            key if name is None else key | {"subgroup": name} for name in (*self.parts, *self.differences)
        ]


def pose(
    analysis: Analysis,
    outcome: Outcome,
    estimand: Estimand,
    chosen: Sequence[Estimator | None],
    missing: Missing,
) -> list[Question]:
    if outcome._keeps_missing:
        missing = replace(missing, units=missing.units & False)
    questions = []
    for whole in estimations(analysis, estimand, _suited(outcome, chosen), missing):
        if outcome._is_ratio and not whole.is_linear:
            raise NetexpError(
                f"{type(outcome).__name__} needs an estimator that is linear in the outcome, which "
                f"{whole.estimator_label} is not. Use hajek, network_loora or a linear qmle."
            )
        groups = analysis.subgroups
        parts: dict[str | None, Estimation | None] = (
            {None: whole} if groups is None else {name: whole.within(units) for name, units in groups.items()}
        )
        questions.append(Question(outcome, whole, parts))
    return questions


def estimations(
    analysis: Analysis, estimand: Estimand, chosen: Sequence[Estimator | None], missing: Missing
) -> Sequence[Estimation]:
    if isinstance(estimand, NamedEffect):
        if any(chosen):
            doubt(
                "option_ignored",
                "The effect {contrast:contrast} has an estimator of its own, so those that were named do not "
                "apply to it.",
                contrast=estimand.label,
            )
        return effect_estimations(analysis, estimand.effect, estimand.name, missing)
    if analysis.setting.ignores_network and analysis.options.bound not in KERNEL_BOUNDS:
        doubt(
            "network_ignored",
            "The experiment has a network but no exposure, so its levels are the arms and spillovers are "
            "assumed away.",
        )
    found = [
        LevelEstimation.of(analysis, estimand, item or _default(analysis, estimand), missing)
        for item in chosen
    ]
    if (
        analysis.covariates
        and analysis.options.missing != "reweight"
        and not any(one.estimator._adjusts for one in found)
    ):
        doubt(
            "covariates_unused",
            "The covariates were not used, as none of these estimators adjusts for them.",
            "Leave the estimator out, and the default one will.",
        )
    return found


def _suited(outcome: Outcome, chosen: Sequence[Estimator | None]) -> Sequence[Estimator | None]:
    if outcome._needs_hajek and any(item not in (None, Hajek()) for item in chosen):
        note("bounds_unadjusted", "Lee's bounds are found by hajek alone, without covariates.")
    return [_ForBounds()] if outcome._needs_hajek else chosen


@dataclass(frozen=True)
class _ForBounds(Hajek):
    """Hájek, where no estimator could use the covariates, so that no warning should suggest one."""

    _adjusts = True
    _label = "hajek"


def _default(analysis: Analysis, contrast: Contrast) -> Estimator:
    if not analysis.covariates or analysis.options.missing == "reweight":
        return Hajek()
    if analysis.setting.moments(contrast.levels).dependence is not None:
        return NetworkLoora()
    note(
        "estimator_chosen",
        "network_loora cannot serve here, as it is not known which units are independent, so qmle was used.",
    )
    return Qmle()
