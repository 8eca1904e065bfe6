"""Contrasts: weighted sums of the mean outcomes at exposure levels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.errors import NetexpError, show, unknown
from netexp.inputs.checks import is_number
from netexp.inputs.labels import find_label

__all__: list[str] = []


@dataclass(frozen=True)
class Contrast:
    levels: tuple[int, ...]  # positions among the exposure's levels
    names: tuple[Any, ...]
    coefficients: tuple[float, ...]

    @property
    def weights(self) -> np.ndarray:
        return np.array(self.coefficients)

    @property
    def label(self) -> str:
        terms = [
            ("- " if weight < 0 else "+ ") + ("" if abs(weight) == 1 else f"{abs(weight):g} ") + str(name)
            for name, weight in zip(self.names, self.coefficients)
        ]
        text = " ".join(terms)
        return text[2:] if text[0] == "+" else "-" + text[2:]


def find_level(name: Any, known: Sequence[Any], subject: str = "contrast") -> int:
    position = find_label(name, known)
    if position is None:
        raise unknown(f"{subject} names the level", name, "the exposure has", known)
    return position


def find_levels(names: Any, known: Sequence[Any], subject: str) -> tuple[int, ...]:
    names = list(names) if isinstance(names, list | tuple | Mapping) else [names]
    levels = tuple(find_level(name, known, subject) for name in names)
    if not levels or len(set(levels)) < len(levels):
        raise NetexpError(f"{subject} must name one or more different levels, not {show(names)}.")
    return levels


def parse_contrasts(contrasts: Any, known: Sequence[Any]) -> list[Contrast]:
    """One contrast or a list of them: each a pair (a, b) or a mapping from level to weight."""
    several = isinstance(contrasts, list | tuple) and all(
        isinstance(item, list | tuple | Mapping) for item in contrasts
    )
    if several and not contrasts:
        raise NetexpError(
            "There is no contrast. Give at least one, such as (a, b) for level a minus level b."
        )
    return list(dict.fromkeys(_parse(item, known) for item in (contrasts if several else [contrasts])))


def _parse(contrast: Any, known: Sequence[Any]) -> Contrast:
    if isinstance(contrast, list | tuple) and len(contrast) == 2:
        names, weights = list(contrast), [1.0, -1.0]
    elif isinstance(contrast, Mapping):
        names, weights = list(contrast), list(contrast.values())
    else:
        raise NetexpError(
            f"A contrast is a pair of levels (a, b) or a mapping from level to weight, not {show(contrast)}."
        )
    levels = find_levels(names, known, "contrast")
    if not all(is_number(weight) and math.isfinite(weight) for weight in weights) or not any(weights):
        raise NetexpError(f"The weights of a contrast must be numbers, not all zero: {show(contrast)}.")
    used = tuple(level for level, weight in zip(levels, weights) if weight)
    return Contrast(used, tuple(known[level] for level in used), tuple(float(w) for w in weights if w))
