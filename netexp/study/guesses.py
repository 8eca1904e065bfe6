"""What the columns of a table of units seem to be, from their names and values."""

import itertools
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.inputs.labels import CONTROL_NAMES, find_label, label_texts, match_ids, sorted_order
from netexp.inputs.tables import UNREADABLE, column_name, has_column, has_plain_cells
from netexp.runtime.limits import MAX_ARMS
from netexp.wording.counting import show
from netexp.wording.messages import doubt

ID_NAME = r"(^|[_ .])id$|^id[_ .]|id$"
_ARM = (
    r"^(arm|treat|treated|treatment|assignment|assigned|z|t|trt|condition|variant|"
    r"(treat(ment)?|study|trial)[_ .]?(arm|group|status))$"
)
_DUMMY = r"^(t|trt|treat|treatment|arm)([_ .]\w+|\d+)$"
_STRATUM = r"pair|block|strat"
_GROUP = _STRATUM + r"|village|school|class|cluster|site|region|district|county|clinic|branch|team|group"
_OUTCOME = r"^y$|outcome|endline|take.?up|adopt"
_LATER = r"^d$|treat|assign|(^|[_ .])(post|after|follow\w*|end|arm)($|[_ .0-9])|compli|attrit"
_EARLIER = r"before|base|(^|[_ .])(pre|bl)($|[_ .])|0$"
_CONTROL = (*CONTROL_NAMES, "comparison", "c", "ctrl", "no")  # a guess is shown, so it may be bolder
_CONTROL_WORDS = (
    r"control|usual|standard|wait|placebo|sham|holdout|status quo|baseline|business as|\bno\b|témoin|kontroll"
)
_MOSTLY_UNIQUE = 0.8  # the share of different values from which a column is meant as an id


def columns_like(table: pd.DataFrame, pattern: str) -> list[Any]:
    """The usable columns whose names fit the pattern."""
    single = table.columns[~table.columns.duplicated(keep=False)]
    fitting = [name for name in single if isinstance(name, str) and re.search(pattern, name, re.IGNORECASE)]
    return [
        name
        for name in fitting
        if has_plain_cells(table[name]) and name not in table.attrs.get(UNREADABLE, {})
    ]


def guess_id(table: pd.DataFrame, needed: bool, shared: Collection[Any] = ()) -> str | None:
    """A column with a different whole number or word for each unit.

    Only ties make just any such column do, and then the names `shared` with their table come early.
    """
    first = [
        name
        for name in columns_like(table, "")[:2]
        if name != "column 1" and name not in columns_like(table, _OUTCOME)
    ]
    first = [name for name in first if table[name].dtype.kind == "O" or table[name].is_monotonic_increasing]
    others = sorted(columns_like(table, ""), key=lambda name: name == "column 1") if needed else []
    in_both = [name for name in others if name in shared and name != "column 1"]
    for name in [*columns_like(table, "^id$"), *in_both, *columns_like(table, ID_NAME), *first, *others]:
        values = table[name]
        whole = values.dtype.kind != "f" or (values % 1 == 0).all() or name in columns_like(table, ID_NAME)
        if values.notna().all() and values.is_unique and whole:
            return name
    return None


def warn_of_repeated_ids(table: pd.DataFrame) -> None:
    """Point out a column that is meant as the id, but has some values twice."""
    for name in columns_like(table, ID_NAME):
        values = table[name].dropna()
        if _MOSTLY_UNIQUE * len(table) <= values.nunique() < len(values):
            doubt(
                "repeated_ids",
                "The column {column:column} looks like an id, but repeats {ids:some}, so each row counts as "
                "a unit.",
                "Keep one row for each unit, and name that column as id.",
                column=name,
                ids=list(values[values.duplicated()].unique()),
            )


def guess_friends(table: pd.DataFrame, id: str) -> list[str]:
    """Columns that hold the ids of other units."""
    ids = pd.Index(table[id])
    found = []
    for name in columns_like(table, r"[0-9]$|friend|peer|partner|neighbou?r|alter|nomin"):
        given = table[name].dropna()
        if (
            name == id
            or given.nunique() < max(len(given) / 5, 5)
            or (given.dtype.kind == "f" and (given % 1).any())
        ):
            continue
        rows = match_ids(ids, pd.Index(given))
        is_own = rows == np.flatnonzero(table[name].notna())
        if np.mean(rows >= 0) > 0.8 and is_own.mean() < 0.2 and np.ptp(rows[rows >= 0]) > 0.7 * len(ids):
            found.append(name)
    stems = Counter(re.sub("[0-9]+", "", name) for name in found)
    return [name for name in found if stems[re.sub("[0-9]+", "", name)] > 1 or not name[-1].isdigit()]


def named_strata(table: pd.DataFrame) -> list[str]:
    return columns_like(table, _STRATUM)


def named_groups(table: pd.DataFrame) -> list[str]:
    return columns_like(table, f"{_GROUP}|{ID_NAME}|code")


@dataclass(frozen=True, eq=False)
class Arms:
    """A fielded assignment: one column, or yes/no columns of which a unit has at most one."""

    columns: list[str]
    values: pd.Series
    is_factorial: bool = False  # the yes/no columns are then crossed, and the values are the first one's

    @property
    def names(self) -> list[str]:
        """The file's own names, with the control arm first."""
        found = label_texts(self.values.dropna()).unique()
        names = list(found[~found.str.casefold().duplicated()])
        names = [names[at] for at in sorted_order(pd.Index(names))]
        exact = (find_label(name, names) for name in _CONTROL)
        likely = (at for at, name in enumerate(names) if re.search(_CONTROL_WORDS, name, re.IGNORECASE))
        control = next((at for at in itertools.chain(exact, likely) if at is not None), 0)
        return [names.pop(control), *names]


def guess_arms(table: pd.DataFrame, stated: list[str]) -> Arms | None:
    columns = [column_name(table, name, "--assignment") for name in stated]
    columns = (
        columns
        or [
            name
            for name in columns_like(table, _ARM)
            if 2 <= table[name].nunique() <= min(12, len(table) / 2)
        ][:1]
    )
    if len(columns) == 1:
        if not 2 <= table[columns[0]].nunique() <= MAX_ARMS:
            raise NetexpError(
                f"The column {show(columns[0])} has {table[columns[0]].nunique():,} different values, so it "
                "holds no arms. Name another."
            )
        return Arms(columns, table[columns[0]])
    columns = columns or [name for name in columns_like(table, _DUMMY) if _flags(table[name]) is not None]
    flags = [_flags(table[name]) for name in columns]
    if stated and all(one is not None for one in flags) and np.nansum(np.array(flags), axis=0).max() > 1:
        return Arms(columns, table[columns[0]], is_factorial=True)
    if not columns or any(one is None for one in flags) or np.nansum(np.array(flags), axis=0).max() > 1:
        if stated:
            raise NetexpError(
                "Several columns for --assignment must be yes/no columns, one for each arm or factor: "
                f"{show(columns)}."
            )
        return None
    values = pd.Series("control", table.index, dtype=object).mask(np.isnan(np.array(flags)).any(axis=0))
    for name, one in zip(columns, flags):
        values = values.mask(one == 1, name)
    return Arms(columns, values)


def _flags(column: pd.Series) -> np.ndarray | None:
    try:
        numbers = Column(column).numbers()
    except NetexpError:
        return None
    return numbers if set(np.unique(numbers[~np.isnan(numbers)])) == {0, 1} else None


def guess_groups(table: pd.DataFrame, arms: Arms | None) -> list[str]:
    return [
        name
        for name in columns_like(table, _GROUP)
        if table[name].notna().all()
        and 2 <= table[name].nunique() <= 0.6 * len(table)
        and (arms is None or name not in arms.columns)
    ]


def guess_outcomes(table: pd.DataFrame, stated: list[str], arms: Arms | None) -> list[str]:
    outcomes = [
        name
        for name in columns_like(table, _OUTCOME)
        if name not in columns_like(table, _EARLIER) and (arms is None or name not in arms.columns)
    ]
    found = []
    for name in stated:
        waves = [] if has_column(table, name) else columns_like(table, f"^{re.escape(name)}_")
        found.append(waves[-1] if waves else column_name(table, name, "--outcome"))
    return found or outcomes


def guess_covariates(
    table: pd.DataFrame, taken: list[Any], outcomes: list[str], arms: Arms | None
) -> list[str]:
    """Numbers that are not ids, arms or outcomes, nor named or valued like them."""
    stems = {re.sub(r"[0-9_ .]+$", "", name).casefold() for name in outcomes}
    later = [
        name
        for name in columns_like(table, "")
        if name in columns_like(table, f"{_OUTCOME}|{_LATER}")
        or re.sub(r"[0-9_ .]+$", "", name).casefold() in stems
    ]
    excluded = {
        *taken,
        *outcomes,
        *columns_like(table, f"{ID_NAME}|{_ARM}|{_DUMMY}|{_GROUP}|^column 1$"),
        *(set(later) - set(columns_like(table, _EARLIER))),
    }
    found = [
        name for name in columns_like(table.select_dtypes(["number", "bool"]), "") if name not in excluded
    ]
    found = [
        name
        for name in found
        if table[name].nunique() > 1
        and not (
            table[name].dtype.kind in "iu" and table[name].is_monotonic_increasing and table[name].is_unique
        )
    ]
    if arms is None:
        return found
    # A yes/no column that never varies within some arm is another arm's dummy, or take-up.
    return [
        name
        for name in found
        if name not in arms.columns and table[name].groupby(arms.values.to_numpy()).nunique().min() > 1
    ]
