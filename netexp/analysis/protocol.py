"""The protocol: all that is settled before any outcome is seen.

Checking, planning, analyzing and reporting all read it, and none of them decides any of it again.
`settling.py` makes one.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.estimation import Assignment, Estimation
from netexp.analysis.measurements import describe_outcome
from netexp.analysis.population import Missing, level_obstacles, without_obstacles
from netexp.analysis.request import Options, Request
from netexp.contrasts import Contrast
from netexp.errors import NetexpError
from netexp.inputs.covariates import Covariates, prepare_covariates
from netexp.inputs.tables import VARIABLE_LABELS
from netexp.inputs.uses import ColumnUse
from netexp.moments.setting import Setting
from netexp.outcomes.base import Outcome, Plain
from netexp.runtime.memo import Remembering
from netexp.variance.choice import BOUND_WORDS
from netexp.wording.messages import collecting
from netexp.wording.words import Description, Glossary, Words

MEAN_TERM = "mean effect"


class Truth(ABC):
    """Potential outcomes that the caller supposes for one estimand, and so its true value."""

    missing: Missing
    table: np.ndarray | None = None  # the population by levels, for a plain outcome that has such a table

    @abstractmethod
    def values(self, assignment: Assignment) -> list[np.ndarray]:
        """The outcome's columns under an assignment."""

    @abstractmethod
    def of(self, estimation: Estimation) -> float: ...


class Estimand(ABC):
    """A contrast of levels or an effect, with the way in which it will be estimated."""

    contrast: Contrast | None = None  # only a contrast of levels has norms and positivity counts

    @property
    @abstractmethod
    def label(self) -> str: ...

    @abstractmethod
    def glossary(self, protocol: "Protocol") -> Glossary:
        """Its own description, and those of its estimators."""

    @abstractmethod
    def obstacle(self, protocol: "Protocol") -> str:
        """Why the design cannot serve it. The text is empty if it can."""

    @abstractmethod
    def estimations(self, protocol: "Protocol", outcome: Outcome, missing: Missing) -> Sequence[Estimation]:
        """One for each estimator, or for each number that an effect gives."""

    @abstractmethod
    def truth(self, protocol: "Protocol", outcome: Outcome, seed: int) -> Truth:
        """`outcome` has supposed outcomes in place of its columns."""

    @abstractmethod
    def as_asked(self) -> Any:
        """What a caller writes to ask for it."""

    def for_balance(self, protocol: "Protocol") -> list[Any]:
        """The contrasts over which covariates are compared, as a caller writes them."""
        return [self.as_asked()]

    @abstractmethod
    def alternatives(self, protocol: "Protocol") -> Iterator[tuple[str, Request]]:
        """Other analyses that could have been chosen, each with what it changes."""

    @abstractmethod
    def meaning(self, protocol: "Protocol") -> dict[str, Hashable]:
        """What it depends on besides its label, by the words for each part. Designs that differ here ask
        different questions.
        """


@dataclass(frozen=True, eq=False)
class Question:
    """One kind of outcome with one estimation: an answer, or one for each subgroup and each difference."""

    outcome: Outcome
    whole: Estimation
    parts: dict[str | None, Estimation | None]  # by subgroup; a subgroup may have no unit in the estimand
    is_moderated: bool = False

    @property
    def groups(self) -> list[tuple[str | None, ...]]:
        """The subgroup behind each answer, or the two whose difference it is."""
        first, *others = self.parts
        return [*((name,) for name in self.parts), *((other, first) for other in others)]

    @property
    def keys(self) -> list[dict[str, str]]:
        """What names each answer's row."""
        key = {"contrast": self.whole.label, "estimator": self.whole.estimator_label}
        if self.is_moderated:
            key["term"] = self.whole.term or MEAN_TERM
        return [
            key if names == (None,) else key | {"subgroup": " - ".join(map(str, names))}
            for names in self.groups
        ]


@dataclass(frozen=True, eq=False)
class Protocol(Remembering):
    data: ExperimentData
    request: Request
    setting: Setting  # the data's own, or its like given a part of the draw
    before_draw: Setting  # from which all choices are made, so that no part of the draw can change them
    covariates: Mapping[str, pd.Series]
    cluster: np.ndarray | None  # the code of each measured unit's group in `options.cluster`
    subgroups: Mapping[str, np.ndarray] | None  # each marks its units among the population
    outcomes: Mapping[str, Outcome]
    estimands: tuple[Estimand, ...]
    columns: tuple[ColumnUse, ...]
    weights: np.ndarray | None = None  # sampling weights, over the population
    moderators: Mapping[str, np.ndarray] = field(default_factory=dict)  # likewise, by the name of each slope
    curve: Mapping[Contrast, int] = field(default_factory=dict)  # contrasts over counts of treated neighbours

    @property
    def options(self) -> Options:
        return self.request.options

    def obstacles(self, contrast: Contrast) -> dict[str, np.ndarray]:
        """By cause, the units that a contrast's estimand leaves out."""
        least = self.options.min_probability
        found = level_obstacles(self.setting, self.before_draw, contrast, least)
        if (
            contrast in self.curve
        ):  # or the curve would rise merely because better-connected units reach higher counts
            others = [
                flags
                for one in self.curve
                for flags in level_obstacles(self.setting, self.before_draw, one, least).values()
            ]
            found["that cannot have every count of treated neighbours that is compared"] = (
                np.logical_or.reduce(others)
            )
        return found | self.unweighted

    @property
    def unweighted(self) -> dict[str, np.ndarray]:
        """The obstacle that sampling weights can be."""
        return {} if self.weights is None else {"with a weight of zero": self.weights == 0}

    def eligible(self, contrast: Contrast) -> np.ndarray:
        advice = ", or lower min_probability" if self.options.min_probability else ""
        return without_obstacles(contrast.label, self.obstacles(contrast), "unit", advice)

    def questions(self, estimand: Estimand, outcome: Outcome, missing: Missing) -> list[Question]:
        if outcome._keeps_missing:
            missing = Missing.nobody(self.setting)
        for key, is_used in (
            ("moderators", bool(self.moderators)),
            ("hidden_ties", self.options.hidden_ties is not None),
        ):
            if is_used and not isinstance(outcome, Plain):
                raise NetexpError(
                    f"{key} takes plain outcomes, not {type(outcome).__name__}. Analyze that without {key}."
                )
        questions = []
        means = estimand.estimations(self, outcome, missing)
        for whole in (one for mean in means for one in (mean, *map(mean.along, self.moderators))):
            if outcome._is_ratio and not whole.is_linear:
                raise NetexpError(
                    f"{type(outcome).__name__} needs an estimator that is linear in the outcome, which "
                    f"{whole.estimator_label} is not. Use hajek, network_loora or a linear qmle."
                )
            parts: dict[str | None, Estimation | None] = {None: whole}
            if self.subgroups is not None:
                parts = {name: whole.within(units) for name, units in self.subgroups.items()}
            questions.append(Question(outcome, whole, parts, bool(self.moderators)))
        return questions

    def leading(self, estimations: Sequence[Estimation]) -> str:
        """The label of the primary estimator among those of one estimand."""
        named_first = [one for one in estimations if one.estimator_kind == self.request.primary]
        return (named_first or estimations)[0].estimator_label

    def standardized(self, included: np.ndarray, subgroup: bool = False) -> Covariates:
        """The covariates of some of the population. Within a subgroup, some are constant as a matter of
        course.
        """

        def compute() -> Covariates:
            with collecting(repeat=not subgroup):
                rows = self.setting.population[included]
                return prepare_covariates(self.covariates, rows, self.options.winsorize)

        return self.remember(np.packbits(included).tobytes(), compute)

    def words(self, estimations: Iterable[Estimation] = ()) -> Words:
        """The voice that knows its names, and those of some of its estimations."""
        data = self.data
        glossary = _level_glossary(data)
        for table in (data.units, data.measured):
            stated = table.frame.attrs.get(VARIABLE_LABELS, {})
            glossary |= {("column", name): Description(label) for name, label in stated.items()}
        for use in self.columns:
            glossary.setdefault(("column", use.name), Description(use.name))
        glossary |= {("outcome", name): describe_outcome(name, one) for name, one in self.outcomes.items()}
        for estimand in self.estimands:
            glossary |= estimand.glossary(self)
        glossary |= {("variance", name): words for name, words in BOUND_WORDS.items()}
        for estimation in estimations:
            variance, variance_words = estimation.variance_choice
            glossary["variance", variance] = variance_words
            glossary["contrast", estimation.label] = estimation.description
            glossary["estimator", estimation.estimator_label] = estimation.estimator_words
        return Words(
            in_study=data.origin.design_name is not None, glossary=glossary, labels=data.origin.labels
        )


def _level_glossary(data: ExperimentData) -> Glossary:
    levels = data.setting.mapper.levels
    if data.exposure is not None:
        plain = data.exposure._level_words(data.setting.scheme)
        return {("level", str(level)): Description(plain.get(level, str(level))) for level in levels}
    glossary: Glossary = {}
    for arm in levels:
        is_code = not isinstance(arm, str) or arm.isdecimal()
        glossary["level", str(arm)] = Description(f"arm {arm}" if is_code else arm)
    return glossary
