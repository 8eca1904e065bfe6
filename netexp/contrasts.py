"""Contrasts: weighted sums of the mean outcomes at exposure levels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.errors import NetexpError, unknown
from netexp.inputs.checks import is_number
from netexp.inputs.labels import find_label
from netexp.wording.counting import show
from netexp.wording.phrases import either

__all__: list[str] = []


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of the mean outcomes at some of an exposure's levels."""

    levels: tuple[int, ...]  # positions among the exposure's levels
    names: tuple[Any, ...]
    coefficients: tuple[float, ...]
    name: str | None = None  # the caller's own

    @property
    def weights(self) -> np.ndarray:
        return np.array(self.coefficients)

    @property
    def label(self) -> str:
        if self.name is not None:
            return self.name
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


def listed_contrasts(contrasts: Any) -> list[tuple[str | None, Any]]:
    """Each contrast with the caller's name for it, from one contrast, a list, or a mapping from names."""
    if isinstance(contrasts, Mapping) and contrasts and not any(map(np.isscalar, contrasts.values())):
        return [(str(name), contrast) for name, contrast in contrasts.items()]
    if not isinstance(contrasts, list | tuple) or any(map(np.isscalar, contrasts)):
        return [(None, contrasts)]
    if not contrasts:
        raise NetexpError(
            "There is no contrast. Give at least one, such as "
            + either("(a, b)", '["a", "b"]')
            + " for level a minus level b."
        )
    return [
        named
        for item in contrasts
        for named in (listed_contrasts(item) if isinstance(item, Mapping) else [(None, item)])
    ]


def parse_contrasts(contrasts: Any, known: Sequence[Any]) -> list[Contrast]:
    """Each is a pair (a, b) or a mapping from level to weight."""
    return list(
        dict.fromkeys(replace(_parse(item, known), name=name) for name, item in listed_contrasts(contrasts))
    )


def _parse(contrast: Any, known: Sequence[Any]) -> Contrast:
    if isinstance(contrast, list | tuple) and len(contrast) == 2:
        names = list(contrast)
        weights = [1.0, -1.0]
    elif isinstance(contrast, Mapping):
        names = list(contrast)
        weights = list(contrast.values())
    else:
        raise NetexpError(
            "A contrast of levels is needed here: "
            + either(
                "a pair (a, b) or a mapping from level to weight",
                'a pair ["a", "b"] or a table of weights by level',
            )
            + f", not {show(contrast)}."
        )
    levels = find_levels(names, known, "contrast")
    if not all(is_number(weight) and math.isfinite(weight) for weight in weights) or not any(weights):
        raise NetexpError(f"The weights of a contrast must be numbers, not all zero: {show(contrast)}.")
    used = tuple(level for level, weight in zip(levels, weights) if weight)
    return Contrast(used, tuple(known[level] for level in used), tuple(float(w) for w in weights if w))
