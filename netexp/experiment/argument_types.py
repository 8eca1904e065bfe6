"""The types of the arguments that name what to estimate, and how."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from netexp.effects.base import Effect
from netexp.estimators.base import Estimator
from netexp.inputs.argument_types import ColumnLike
from netexp.outcomes.base import Outcome
from netexp.planning.outcome_model import OutcomeModel

# One level minus another, weights by level, or an effect.
OneContrast: TypeAlias = Sequence[Hashable] | Mapping[Hashable, float] | Effect
Contrasts: TypeAlias = OneContrast | Sequence[OneContrast] | Mapping[str, OneContrast]
Outcomes: TypeAlias = ColumnLike | Outcome | Sequence[ColumnLike | Outcome]
Estimators: TypeAlias = str | Estimator | Sequence[str | Estimator] | None
PotentialOutcomes: TypeAlias = (
    Mapping[Hashable, ColumnLike | Outcome] | Callable[[np.ndarray], np.ndarray] | Outcome | OutcomeModel
)
