"""What a study hopes to detect, and the protocol by which it would."""

from dataclasses import dataclass, replace
from typing import Any

from netexp.analysis.data import ExperimentData
from netexp.analysis.population import Missing
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Options, Request, parse_estimators
from netexp.analysis.settling import settle
from netexp.errors import NetexpError
from netexp.estimators.base import Estimator
from netexp.inputs.checks import as_list, check_number
from netexp.inputs.covariates import read_covariates
from netexp.outcomes.base import Outcome, Plain
from netexp.planning.outcome_model import (
    OutcomeModel,
    alike_groups,
    as_model,
    repeats_baseline,
    standard_noise,
    with_predictor,
)
from netexp.runtime.workers import stream
from netexp.wording.messages import collecting, note
from netexp.wording.phrases import Phrase, either


@dataclass(frozen=True, eq=False)
class Goal:
    model: OutcomeModel
    effect: float | None
    estimator: Estimator | None
    power: float
    for_copies: bool = (
        False  # the errors are wanted for many copies of these units, each around the mean of all
    )

    def __post_init__(self) -> None:
        check_number("power", self.power, 0, 1, ends="()")
        if self.effect is not None:
            check_number("effect", self.effect)

    @classmethod
    def of(cls, outcome: Any, effect: float | None, estimator: Any, power: float) -> "Goal | None":
        """Check the caller's arguments. `outcome` is a baseline column or a model, and there is no goal
        without one.
        """
        chosen, *others = parse_estimators(estimator)
        if others:
            raise NetexpError(
                "Power is anticipated for one estimator at a time. Use simulate to compare several."
            )
        if outcome is None and effect is not None:
            raise NetexpError("The power for an effect needs outcome: " + NEEDS_OUTCOME)
        if isinstance(outcome, Outcome):
            raise NetexpError(
                f"Power is anticipated for a plain outcome, not for {type(outcome).__name__}. Use simulate."
            )
        return None if outcome is None else cls(as_model(outcome), effect, chosen, power)

    @classmethod
    def standard(cls) -> "Goal":
        """For an outcome with a standard deviation of one."""
        return cls(OutcomeModel(), None, None, 0.8)

    @property
    def diluted_effect(self) -> float:
        """What the analysis will estimate: the effect of the offer."""
        return (self.effect or 0.0) * self.model.take_up

    def distance(self, options: Options) -> float:
        """How far that lies from the null value, on a side that the test looks at."""
        gap = self.diluted_effect - options.null_value
        return {"greater": max(gap, 0.0), "less": max(-gap, 0.0)}.get(options.alternative, abs(gap))

    def suppositions(self) -> Phrase:
        """What its power figures suppose of the outcome, as a sentence."""
        return self.model._in_words()


NEEDS_OUTCOME = (
    either("a baseline column or an OutcomeModel", "a [power] section with baseline, sd or rate") + "."
)


def planned_for(data: ExperimentData, request: Request, goal: Goal | None) -> Protocol:
    """The protocol whose power is wanted: that of the request's leading estimator, unless the goal
    names one.
    """
    named_ones = [one for one in parse_estimators(request.estimators) if one is not None]
    leading = next((one for one in named_ones if one._kind == request.primary), next(iter(named_ones), None))
    request = replace(request.with_options(moderators=()), estimators=None, outcomes=None, by=None)
    if goal is None:
        return settle(data, request)
    if goal.model.r_squared:
        request = _with_something_to_adjust_for(data, request, goal.model)
    if goal.estimator is not None:
        return settle(data, replace(request, estimators=goal.estimator))
    protocol = settle(data, request)
    if leading is None or not all(one.contrast for one in protocol.estimands):
        return protocol
    own = settle(data, replace(request, estimators=leading))
    if _has_formula(own, leading, goal.model):
        return own
    note(
        "other_estimator",
        "No formula anticipates {estimator:estimator} here, so the figures are for the default estimator.",
        "Use simulate for its own.",
        estimator=leading._label,
    )
    return protocol


def _with_something_to_adjust_for(data: ExperimentData, request: Request, model: OutcomeModel) -> Request:
    if model.baseline is not None:
        baseline = data.measured.numbers(model.baseline, "baseline")
        if any(
            repeats_baseline(one, baseline)
            for one in read_covariates(data.measured, request.covariates).values()
        ):
            return request
        return with_predictor(request, data, baseline)
    if as_list(request.covariates):
        return request
    return with_predictor(request, data, standard_noise(stream(0), alike_groups(model, data), 0))


def _has_formula(protocol: Protocol, estimator: Estimator, model: OutcomeModel) -> bool:
    if estimator._own_variance or (
        (getattr(estimator, "model", "linear") != "linear" or getattr(estimator, "learner", None) is not None)
        and model.baseline is not None
    ):
        return False
    try:
        with collecting(repeat=False):
            for estimand in protocol.estimands:
                if not estimand.obstacle(protocol):
                    estimand.estimations(protocol, Plain(None), Missing.nobody(protocol.setting))
    except NetexpError:
        return False
    return True
