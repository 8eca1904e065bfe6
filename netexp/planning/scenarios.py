"""Questions with the potential outcomes that the caller supposes, and so with their true answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netexp.analysis.protocol import Protocol, Question, Truth
from netexp.errors import NetexpError
from netexp.inputs.checks import check_integer
from netexp.outcomes.base import Outcome, Plain


@dataclass(frozen=True, eq=False)
class Scenario:
    question: Question
    truth: Truth

    @cached_property
    def keys(self) -> list[dict[str, Any]]:
        """What names each answer's row, with its true value."""
        question = self.question
        truths = {
            name: np.nan if part is None else self.truth.of(part) for name, part in question.parts.items()
        }
        values = [truths[first] - sum(truths[other] for other in rest) for first, *rest in question.groups]
        return [key | {"truth": value} for key, value in zip(question.keys, values)]


def find_scenarios(protocol: Protocol, given: Any, seed: int = 0) -> list[Scenario]:
    check_integer("seed", seed)
    outcome = _as_outcome(given)
    scenarios = []
    for estimand in protocol.estimands:
        truth = estimand.truth(protocol, outcome, seed)
        scenarios += [
            Scenario(question, truth) for question in protocol.questions(estimand, outcome, truth.missing)
        ]
    return scenarios


def _as_outcome(given: Any) -> Outcome:
    """A kind of outcome whose sources are each a mapping from level to column, or a function."""
    if isinstance(given, Outcome):
        return given
    kinds = list(given.values()) if isinstance(given, Mapping) else []
    if not any(isinstance(kind, Outcome) for kind in kinds):
        return Plain(given)
    if len(set(map(type, kinds))) > 1:
        raise NetexpError("potential_outcomes must have the same kind of outcome at every level.")
    return kinds[0]._with_sources(
        {role: {level: kind._sources[role] for level, kind in given.items()} for role in kinds[0]._sources}
    )
