"""How a fielded study seems to have been randomized, from how its arms fall within the other columns."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from netexp.inputs.labels import is_nested, label_texts
from netexp.study.guesses import Arms, columns_like, named_groups, named_strata
from netexp.wording.messages import doubt

_BEYOND_CHANCE = np.log(1e4)
_FEW_GROUPS = 8  # a column with no more may just spell out kinds of treatment
_MOST_SATURATIONS = 6
_OVERDISPERSED = 3.0  # the variance of the groups' treated shares, over what coins would give


def guess_design(table: pd.DataFrame, arms: Arms, taken: Collection[Any]) -> dict[str, Any]:
    """The keys of the design's table. `taken` has the columns that are the id, the arms or outcomes."""
    arm = pd.Series(pd.factorize(label_texts(arms.values).str.casefold())[0], table.index)
    groups = {
        name: pd.factorize(table[name])[0]
        for name in columns_like(table, "")
        if name not in taken and table[name].notna().all() and 2 <= table[name].nunique() < len(table)
    }
    clusters = _clusters(table, arms, arm, groups)
    strata = [
        name
        for name in named_strata(table)
        if name in groups
        and name != clusters
        and arm.groupby(groups[name]).nunique().max() > 1
        and (clusters is None or is_nested(groups[clusters], groups[name]))
    ]
    blocks = {"blocks": strata if len(strata) > 1 else strata[0]} if strata else {}
    if clusters is not None:
        return {"kind": "complete", "clusters": clusters} | blocks
    return _two_stages(table, arms, groups) or {"kind": "complete"} | blocks


def _clusters(table: pd.DataFrame, arms: Arms, arm: pd.Series, groups: dict[str, np.ndarray]) -> str | None:
    """The coarsest column within which the arm never changes, unless that could be chance or a name for the
    arms.
    """
    surprise = -np.log(np.sum(arm.value_counts(normalize=True) ** 2))  # of two units sharing an arm
    counts = {
        name: codes.max() + 1
        for name, codes in groups.items()
        if is_nested(codes, arm.to_numpy()) and (len(codes) - codes.max() - 1) * surprise > _BEYOND_CHANCE
    }
    counts = {
        name: count
        for name, count in counts.items()
        if count > len(arms.names) and not _spells_arms(table[name], arms, count)
    }
    counts = {name: count for name, count in counts.items() if count > _FEW_GROUPS} or counts
    labels = {
        name: count
        for name, count in counts.items()
        if table[name].dtype.kind != "f" or not (table[name] % 1).any()
    }
    counts = labels or counts
    if not counts:
        return None
    # A cluster's size or income repeats by chance, so a few more groups under a likely name are preferred.
    coarsest = [name for name, count in counts.items() if count <= 1.5 * min(counts.values())]
    likely = [name for name in coarsest if name in named_groups(table)]
    return min(likely, key=counts.__getitem__) if likely else max(coarsest, key=counts.__getitem__)


def _spells_arms(column: pd.Series, arms: Arms, count: int) -> bool:
    words = [name.casefold() for name in arms.names if len(name) > 2 and not name.isdigit()]
    spelled = [any(word in str(value).casefold() for word in words) for value in column.unique()]
    return count <= 4 * len(arms.names) and 2 * sum(spelled) >= len(spelled)


def _two_stages(table: pd.DataFrame, arms: Arms, groups: dict[str, np.ndarray]) -> dict[str, Any] | None:
    """Groups whose treated shares differ far beyond chance, and a column of theirs that explains it."""
    if len(arms.names) != 2:
        return None
    treated = (label_texts(arms.values).str.casefold() == arms.names[1].casefold()).astype(float)
    for name in sorted(groups, key=lambda name: (name not in named_groups(table), -groups[name].max())):
        codes = groups[name]
        if (
            not _FEW_GROUPS <= codes.max() + 1 <= len(codes) / 3
            or _dispersion(treated, codes, 0 * codes) < _OVERDISPERSED
        ):
            continue
        plans = [
            other for other, own in groups.items() if own.max() < _MOST_SATURATIONS and is_nested(codes, own)
        ]
        plan = min(plans, key=lambda other: _dispersion(treated, codes, groups[other]), default=None)
        if plan is not None and _dispersion(treated, codes, groups[plan]) < _OVERDISPERSED / 2:
            shares = pd.Series(treated).groupby(label_texts(table[plan]).to_numpy()).mean().sort_values()
            return {
                "kind": "two_stage",
                "clusters": name,
                "saturations": shares.round(2).to_dict(),
                "saturation_from": plan,
                "arms": arms.names,
            }
        if name in named_groups(table):
            doubt(
                "uneven_shares",
                "The treated share differs between the groups of {column:column} far more than by chance, so "
                "they are taken as blocks.",
                'If their saturations were randomized, declare kind = "two_stage".',
                column=name,
            )
            return {"kind": "complete", "blocks": name}
    return None


def _dispersion(treated: np.ndarray, group: np.ndarray, plan: np.ndarray) -> float:
    """About one if units were treated by coins with one chance for each value of `plan`."""
    chance = (np.bincount(plan, treated) / np.bincount(plan))[plan]
    excess = np.bincount(group, treated - chance)
    return float(np.sum(excess**2) / max(np.sum(chance * (1 - chance)), 1e-9))
