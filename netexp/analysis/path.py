"""From outcomes to a result. `answer` is the step that fielded and simulated assignments share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.analysis.data import ExperimentData
from netexp.analysis.effect_estimand import EffectEstimand
from netexp.analysis.estimation import Assignment
from netexp.analysis.measurements import declared_outcomes, read_outcome
from netexp.analysis.population import Missing
from netexp.analysis.protocol import Protocol, Question
from netexp.analysis.request import Request
from netexp.analysis.settling import settle_fielded
from netexp.analysis.survey import remark_on_survey
from netexp.analysis.tables import ResultTables
from netexp.errors import NetexpError, Undefined, cause_of
from netexp.exposures.base import find_arm
from netexp.outcomes.base import Finding, Plain
from netexp.results import Estimates, keeping_warnings
from netexp.wording.counting import show
from netexp.wording.messages import collecting
from netexp.wording.phrases import named


@dataclass(frozen=True, eq=False)
class Fielded:
    """An experiment with its assignment and a request: all that an analysis needs, and nothing computed."""

    data: ExperimentData
    request: Request
    arms: Any  # a column's name, a Series by id or an array

    def asking(self, **changes: Any) -> "Fielded":
        return replace(self, request=replace(self.request, **changes))

    def overall(self) -> "Fielded":
        """The same without subgroups and slopes."""
        return replace(self, request=replace(self.request.with_options(moderators=()), by=None))

    def settle(self, redrawn: bool = False) -> tuple[Protocol, Assignment]:
        return settle_fielded(self.data, self.request, self.arms, redrawn)


@keeping_warnings
def estimate(fielded: Fielded) -> Estimates:
    protocol, assignment = fielded.settle()
    remark_on_survey(protocol)
    tables = ResultTables(protocol, assignment)
    for name, values in observed(protocol).items():
        missing = Missing.of_outcome(name, values[0])
        for estimand in protocol.estimands:
            questions = protocol.questions(estimand, protocol.outcomes[name], missing)
            leading = protocol.leading([question.whole for question in questions])
            for question in questions:
                if question.whole.term is None:
                    _check(question, assignment, values[0], name)
                is_primary = question.whole.estimator_label == leading
                tables.add(name, values[0], question, answer(question, assignment, values), is_primary)
    return tables.result(fielded)


def observed(protocol: Protocol) -> dict[str, list[np.ndarray]]:
    """Each outcome's columns over the population."""
    return {
        name: read_outcome(protocol.data.measured, protocol.setting.population, name, outcome)
        for name, outcome in protocol.outcomes.items()
    }


def observed_columns(protocol: Protocol, purpose: str) -> dict[str, np.ndarray]:
    """The outcomes, for a `purpose` that takes no ratios or bounds."""
    for name, outcome in protocol.outcomes.items():
        if not isinstance(outcome, Plain):
            raise NetexpError(f"{purpose} takes plain columns, not {show(name)}. Give the column itself.")
    return {name: values[0] for name, values in observed(protocol).items()}


def first_columns(outcomes: Any) -> list[Any]:
    """The column that each outcome is chiefly about, each once."""
    sources = [next(iter(one._sources.values())) for one in declared_outcomes(outcomes).values()]
    return list(
        {source if isinstance(source, str) else at: source for at, source in enumerate(sources)}.values()
    )


def answer(question: Question, assignment: Assignment, values: list[np.ndarray]) -> list[Finding]:
    """A finding for each of the question's keys: fit, estimate the variance, and form the interval."""
    found: dict[str | None, Finding] = {}
    for name, estimation in question.parts.items():
        try:
            if estimation is None:
                raise Undefined("none of its units is in the estimand")
            with collecting(subgroup=name):
                found[name] = question.outcome._find(estimation, assignment, values)
        except Undefined as cause:
            found[name] = Finding(cause=cause_of(cause))
    differences = [
        question.outcome._difference(question.whole.against_zero, found[first], found[second])
        if found[first].fits and found[second].fits
        else Finding(cause="one of the two subgroups has no estimate")
        for first, second in question.groups[len(found) :]
    ]
    return [*(one.sided(question.whole) for one in found.values()), *differences]


def _check(question: Question, assignment: Assignment, outcome: np.ndarray, name: str) -> None:
    question.whole.check(assignment, outcome, name)
    for subgroup, estimation in question.parts.items():
        if subgroup is not None and estimation is not None:
            with collecting(subgroup=subgroup):
                estimation.check(assignment, outcome, name)


def comparison_group(protocol: Protocol, assignment: Assignment) -> tuple[str, np.ndarray]:
    """In words and as marks over the units: those at the level that the first contrast compares with, or else
    the untreated.
    """
    setting = protocol.setting
    first = protocol.estimands[0]
    if setting.own_rows is None:
        raise NetexpError(
            "Outcome units have no comparison level to standardize by. Give among in derive, as with among = "
            "{} for all rows."
        )
    if isinstance(first, EffectEstimand):
        return "the untreated", assignment.states != find_arm(
            first.effect.treated, setting.scheme.arms, "treated"
        )
    assert first.contrast is not None
    at = int(first.contrast.weights.argmin())
    marks = np.zeros(len(assignment.states), dtype=bool)
    marks[setting.population] = assignment.levels == first.contrast.levels[at]
    return "the level " + named("level", first.contrast.names[at]), marks
