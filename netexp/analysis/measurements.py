"""The outcomes that a caller names: first as declarations with names, and once fielded as numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netexp.analysis.doubts import without_rounding_noise
from netexp.errors import NetexpError
from netexp.inputs.checks import as_list
from netexp.inputs.tables import MADE_FROM, folded_name
from netexp.inputs.units import Units
from netexp.outcomes.base import Outcome, Plain
from netexp.wording.phrases import named
from netexp.wording.words import Description


def declared_outcomes(given: Any) -> dict[str, Outcome]:
    """One outcome or a list of them, each under its own name or else a made-up one."""
    kinds = _kinds(given)
    found: dict[str, Outcome] = {}
    for position, kind in enumerate(kinds, 1):
        name = kind._name(column_names(kind))
        if not isinstance(kind, Plain):
            name = f"{name} {position}" if name in found else name
        elif len(kinds) > 1 and not np.isscalar(kind.outcome):
            is_nameless = getattr(kind.outcome, "name", None) is None
            name = f"outcome {position}" if is_nameless or name in found else name
        found[name] = kind
    return found


def _kinds(given: Any) -> list[Outcome]:
    if given is None:
        return []
    items = as_list(given)
    several = isinstance(given, list | tuple) and all(
        isinstance(one, str | Outcome) or np.ndim(one) == 1 for one in items
    )
    if several and not items:
        raise NetexpError("The list for outcome is empty. Name at least one column.")
    return [one if isinstance(one, Outcome) else Plain(one) for one in (items if several else [given])]


def column_names(outcome: Outcome) -> list[str]:
    """The name of each of its columns. An array has none, and goes by its role."""
    names = []
    for role, source in outcome._sources.items():
        own = source if np.isscalar(source) else getattr(source, "name", None)
        names.append(role if own is None else str(own))
    return names


def describe_outcome(name: str, outcome: Outcome) -> Description:
    columns = column_names(outcome)
    words = outcome._describe([named("column", column) for column in columns])
    return words if name == outcome._name(columns) else replace(words, name=name)


def read_outcome(table: Units, population: np.ndarray, name: str, outcome: Outcome) -> list[np.ndarray]:
    """Its columns over the population. A unit that lacks one of them lacks all."""
    values = [
        without_rounding_noise(table.measured(source, role)[population], name)
        for role, source in outcome._sources.items()
    ]
    lacking = np.isnan(sum(values))
    for column in values:
        column[lacking] = np.nan
    return values


def require_not_from_outcomes(table: Units, names: list[str], outcomes: Mapping[str, Outcome]) -> None:
    """Refuse a covariate that was computed from an outcome, or that an outcome merely rescales."""
    lineage = {folded_name(name): made for name, made in table.frame.attrs.get(MADE_FROM, {}).items()}

    def ancestors(name: str, only_rescaled: bool) -> set[str]:
        sources, is_rescaled = lineage.get(name, ((), False))
        parents = set(map(folded_name, sources)) if is_rescaled or not only_rescaled else set()
        return parents.union(*(ancestors(parent, only_rescaled) for parent in parents))

    own = {
        folded_name(source)
        for one in outcomes.values()
        for source in one._sources.values()
        if isinstance(source, str)
    }
    behind = set[str]().union(*(ancestors(name, True) for name in own))
    for name in names:
        shared = (ancestors(folded_name(name), False) & own) | (
            ({folded_name(name)} | ancestors(folded_name(name), False)) & behind
        )
        if shared:
            raise NetexpError(
                "The covariate "
                + named("column", name)
                + " is made from, or is part of, an outcome: "
                + named("column", min(shared))
                + ". Treatment can change it, which biases every adjusted estimate, so leave it out."
            )
