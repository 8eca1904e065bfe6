"""From outcomes to a result. `answer` is the step that fielded and simulated assignments share."""

from collections.abc import Mapping

import numpy as np

from netexp.analysis.estimand import Missing
from netexp.analysis.estimation import Applied, Assignment
from netexp.analysis.options import Options
from netexp.analysis.plan import Analysis
from netexp.analysis.questions import Estimand, Measured, Question, pose
from netexp.analysis.tables import ResultTables
from netexp.errors import Undefined, cause_of
from netexp.estimators.base import Estimator
from netexp.outcomes.base import Finding
from netexp.results import Estimates
from netexp.wording.counting import show
from netexp.wording.messages import collecting


def estimate(
    analysis: Analysis,
    outcomes: Mapping[str, Measured],
    assignment: Assignment,
    estimands: list[Estimand],
    estimators: list[Estimator | None],
) -> Estimates:
    """The estimates of a fielded study. The result has no warnings yet; the caller collects them."""
    tables = ResultTables(analysis, assignment)
    for name, measured in outcomes.items():
        missing = Missing(np.isnan(measured.values[0]), f"The outcome {show(name)}", fielded=True)
        for estimand in estimands:
            for question in pose(analysis, measured.outcome, estimand, estimators, missing):
                _check(question, assignment, measured.values[0], name)
                tables.add(
                    name, measured, question, answer(question, assignment, measured.values, analysis.options)
                )
    return tables.result()


def answer(
    question: Question, assignment: Assignment, values: list[np.ndarray], options: Options
) -> list[Finding]:
    """A finding for each of the question's keys: fit, estimate the variance, and form the interval."""
    found: dict[str | None, Finding] = {}
    for name, estimation in question.parts.items():
        try:
            if estimation is None:
                raise Undefined("none of its units is in the estimand")
            with collecting(subgroup=name):
                found[name] = question.outcome._find(Applied(estimation, assignment, options), values)
        except Undefined as cause:
            found[name] = Finding(cause=cause_of(cause))
    differences = [
        question.outcome._difference(
            Applied(question.whole, assignment, options), found[first], found[second]
        )
        if found[first].fits and found[second].fits
        else Finding(cause="one of the two subgroups has no estimate")
        for first, second in question.differences.values()
    ]
    return [*found.values(), *differences]


def _check(question: Question, assignment: Assignment, outcome: np.ndarray, name: str) -> None:
    question.whole.check(assignment, outcome, name)
    for subgroup, estimation in question.parts.items():
        if subgroup is not None and estimation is not None:
            with collecting(subgroup=subgroup):
                estimation.check(assignment, outcome, name)
