"""Questions with the potential outcomes that the caller supposes, and so with their true answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from netexp.analysis.estimand import Missing
from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.of_effects import EffectEstimation
from netexp.analysis.plan import Analysis
from netexp.analysis.questions import Estimand, NamedEffect, Question, pose
from netexp.contrasts import Contrast, find_level
from netexp.effects.oracle import Oracle
from netexp.effects.treatment import Treatment
from netexp.errors import NetexpError
from netexp.estimators.base import Estimator
from netexp.inputs.checks import check_integer
from netexp.inputs.units import Units
from netexp.moments.setting import Setting
from netexp.outcomes.base import Outcome, Plain
from netexp.wording.counting import show


@dataclass(frozen=True, eq=False)
class Scenario:
    question: Question
    values: Callable[[Assignment], list[np.ndarray]]  # the outcome's columns under an assignment
    truths: list[float]  # one for each of the question's keys
    potential: np.ndarray | None = None  # the population by levels, for a plain outcome that has such a table

    @property
    def keys(self) -> list[dict[str, Any]]:
        return [key | {"truth": truth} for key, truth in zip(self.question.keys, self.truths)]


def find_scenarios(
    analysis: Analysis,
    units: Units,
    given: Any,
    estimands: list[Estimand],
    estimators: list[Estimator | None],
    seed: int = 0,
) -> list[Scenario]:
    check_integer("seed", seed)
    outcome = _as_outcome(given)
    return [
        scenario
        for estimand in estimands
        for scenario in (
            _of_effect(analysis, outcome, estimand, estimators, seed)
            if isinstance(estimand, NamedEffect)
            else _of_levels(analysis, units, outcome, estimand, estimators)
        )
    ]


def _as_outcome(given: Any) -> Outcome:
    """A kind of outcome whose sources are each a mapping from level to column, or a function."""
    if isinstance(given, Outcome):
        return given
    kinds = list(given.values()) if isinstance(given, Mapping) else []
    if not any(isinstance(kind, Outcome) for kind in kinds):
        return Plain(given)
    if len(set(map(type, kinds))) > 1:
        raise NetexpError("potential_outcomes must have the same kind of outcome at every level.")
    return replace(
        kinds[0],
        **{role: {level: kind._sources[role] for level, kind in given.items()} for role in kinds[0]._sources},
    )


def _with_differences(question: Question, truth: Callable[[Estimation], float]) -> list[float]:
    truths = {name: np.nan if part is None else truth(part) for name, part in question.parts.items()}
    return [
        *truths.values(),
        *(truths[first] - truths[second] for first, second in question.differences.values()),
    ]


def _of_levels(
    analysis: Analysis, units: Units, outcome: Outcome, contrast: Contrast, estimators: list[Estimator | None]
) -> list[Scenario]:
    tables = [
        read_potential_outcomes(units, analysis.setting, source, contrast)
        for source in outcome._sources.values()
    ]
    missing = Missing(np.isnan(np.hstack(tables)).any(axis=1), "A potential outcome")

    def truth(part: Estimation) -> float:
        means = [table[part.included].mean(axis=0) for table in tables]
        return outcome._truth(means, contrast.weights, float(means[-1] @ contrast.weights))

    return [
        Scenario(
            question,
            lambda _: tables,
            _with_differences(question, truth),
            tables[0] if isinstance(outcome, Plain) else None,
        )
        for question in pose(analysis, outcome, contrast, estimators, missing)
    ]


def _of_effect(
    analysis: Analysis, outcome: Outcome, estimand: NamedEffect, estimators: list[Estimator | None], seed: int
) -> list[Scenario]:
    effect, setting, functions = estimand.effect, analysis.setting, list(outcome._sources.values())
    if not all(map(callable, functions)):
        raise NetexpError(
            f"For the effect {estimand.label}, potential_outcomes must be a function from an array of zeros "
            f"and ones over the units to the outcomes, not {show(functions[0])}."
        )
    treatment = Treatment.of(setting, effect.treated, estimand.label)
    oracles = [Oracle(treatment, function, seed) for function in functions]
    questions = pose(
        analysis, outcome, estimand, estimators, Missing(np.zeros(len(setting.population), dtype=bool), "")
    )
    tables, below = (
        [effect._truths(oracle) for oracle in oracles],
        effect._first_stage() if len(oracles) > 1 and setting.outcome_ids is None else None,
    )
    stages = tables[-1] if below is None else below._truths(oracles[-1])

    def values(assignment: Assignment) -> list[np.ndarray]:
        treated = assignment.states == treatment.arm
        return [
            assignment.remember((id(one.function), treatment.arm), partial(one.of_units, treated))
            for one in oracles
        ]

    def truths(at: int) -> list[float]:
        def truth(part: Estimation) -> float:
            assert isinstance(part, EffectEstimation)
            if part.subgroup is not None and part.target.members is not None:
                raise NetexpError(
                    "simulate does not take by with rings. Simulate each subgroup as a population of its own."
                )
            means, stage = (
                [table[at][part.included].mean(axis=0) for table in tables],
                stages[at][part.included].mean(axis=0),
            )
            return outcome._truth(means, part.coefficients, float(stage[0] - stage[1:].sum()))

        return _with_differences(questions[at], truth)

    return [Scenario(question, values, truths(at)) for at, question in enumerate(questions)]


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
