"""The key `derive`: columns that are declared, and never executed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import as_list, check_number, check_type
from netexp.inputs.column import Column
from netexp.inputs.tables import MADE_FROM, column_name, has_column
from netexp.inputs.toml_text import toml_value
from netexp.inputs.uses import record_use
from netexp.network import Network
from netexp.study.conditions import empty_cells, passing
from netexp.study.sections import check_keys
from netexp.wording.counting import counted, listed, show, some
from netexp.wording.phrases import named, series


@dataclass(frozen=True, eq=False)
class Context:
    """What some recipes need besides the table, once it is known."""

    ids: pd.Index | None = None
    network: Network | None = None
    comparison: tuple[str, np.ndarray] | None = None  # the level that is compared with, and who is at it


class Recipe:
    """One table of `derive`, checked."""

    def __init__(self, name: str, table: Any) -> None:
        subject = f"derive.{name}"
        check_type(subject, table, dict, f"a table with one of {listed(_RECIPES)}")
        check_keys(subject, table, [*_RECIPES, *dict.fromkeys(_FURTHER_KEYS.values())])
        kinds = [kind for kind in _RECIPES if kind in table]
        if len(kinds) != 1:
            raise NetexpError(f"{subject} needs exactly one of {listed(_RECIPES)}.")
        self.name = name
        self.kind = kinds[0]
        self._table = table
        for key in table.keys() - {self.kind, _FURTHER_KEYS.get(self.kind)}:
            raise NetexpError(
                f"{subject}: {key} goes with "
                f"{listed(kind for kind, own in _FURTHER_KEYS.items() if own == key)}."
            )

    @property
    def sources(self) -> list[str]:
        given = self._table[self.kind]
        if self.kind == "when":
            return [name for case in as_list(given) if isinstance(case, dict) for name in case]
        names = given.values() if isinstance(given, dict) and self.kind == "dummies" else as_list(given)
        return [name for name in names if isinstance(name, str)]

    @property
    def needs_assignment(self) -> bool:
        return self.kind in ("standardize", "index") and "among" not in self._table

    def is_ready(self, table: pd.DataFrame, context: Context) -> bool:
        if (self.needs_assignment and context.comparison is None) or (
            self.kind == "neighbor_mean" and context.ids is None
        ):
            return False
        among = self._table.get("among", {})
        return all(
            has_column(table, name) for name in (*self.sources, *(among if isinstance(among, dict) else ()))
        )

    def add_to(self, table: pd.DataFrame, context: Context) -> str:
        """Make the column, and say how in a sentence."""
        table[self.name], how = _RECIPES[self.kind](table, self.name, self._table, context)
        table.attrs.setdefault(MADE_FROM, {})[self.name] = (
            self.sources,
            self.kind in ("log", "cap", "standardize", "index"),
        )
        return "The column " + named("column", self.name) + " is " + how + "."


def tested_column(table: pd.DataFrame, name: str, role: str) -> Column:
    values = table[column_name(table, name, role)]
    record_use(values, role, "covariate")
    return Column(values, "The column " + named("column", name) + f" of {role}")


def _when(table: pd.DataFrame, name: str, recipe: Any, context: Context) -> tuple[pd.Series, str]:
    """A list of tables holds where any of them does."""
    cases = [_all_hold(table, conditions).to_numpy() for conditions in as_list(recipe["when"]) or [None]]
    made = np.where(np.any(np.equal(cases, 1), axis=0), 1.0, np.max(cases, axis=0))
    return pd.Series(made, table.index), "1 when " + " or ".join(
        map(toml_value, as_list(recipe["when"]))
    ) + ", and otherwise 0"


def _all_hold(table: pd.DataFrame, conditions: Any) -> pd.Series:
    """One where all conditions hold and zero where any fails. It is missing where an empty cell leaves that
    open.
    """
    check_type("when", conditions or None, dict, 'a table such as { income = "<100" }')
    fails = np.zeros(len(table), dtype=bool)
    is_open = np.zeros(len(table), dtype=bool)
    for source, test in conditions.items():
        column = tested_column(table, source, "when")
        passed = passing(column, test)
        unknown_here = empty_cells(column) & ~passed & (test not in ("!=", {"not": ""}))
        fails |= ~passed & ~unknown_here
        is_open |= unknown_here
    return pd.Series(np.where(fails, 0.0, np.where(is_open, np.nan, 1.0)), table.index)


def _from_dummies(table: pd.DataFrame, name: str, recipe: Any, context: Context) -> tuple[pd.Series, str]:
    check_type(
        "dummies",
        recipe["dummies"] or None,
        dict,
        'a table from each value to its column, such as { cash = "t1" }',
    )
    check_type("otherwise", recipe.get("otherwise"), str | int | None, "the value for rows with no dummy set")
    sources = [column_name(table, source, "dummies") for source in recipe["dummies"].values()]
    flags = np.column_stack(
        [Column(table[source], f"The dummy {show(source)}").numbers() for source in sources]
    )
    for rows, cause in (
        (~np.isin(flags, (0, 1)).all(axis=1), "a dummy that is missing, or neither 0 nor 1"),
        (flags.sum(axis=1) > 1, "more than one dummy set"),
        ((flags.sum(axis=1) == 0) & ("otherwise" not in recipe), "no dummy set, and there is no otherwise"),
    ):
        if rows.any():
            raise NetexpError(
                f"derive.{name} cannot be made: the rows {some(np.flatnonzero(rows) + 1)} have {cause}. "
                "Correct them, or leave them out with where."
            )
    values = np.array([*recipe["dummies"], str(recipe.get("otherwise"))], dtype=object)
    made = pd.Series(values[np.where(flags.any(axis=1), flags.argmax(axis=1), -1)], table.index)
    return made, "made from the dummies " + series(named("column", source) for source in sources)


def _numbers(table: pd.DataFrame, source: Any, role: str) -> np.ndarray:
    check_type(role, source, str, "the name of a column")
    return tested_column(table, source, role).measurements()


def _log(table: pd.DataFrame, name: str, recipe: Any, context: Context) -> tuple[pd.Series, str]:
    check_number("plus", added := recipe.get("plus", 0))
    values = _numbers(table, recipe["log"], "log") + added
    if (values <= 0).any():
        raise NetexpError(
            f"derive.{name} cannot be made: {counted(int((values <= 0).sum()), 'value')} of zero or less "
            f"have no logarithm. Add a number first, as with plus = 1, or cap the column instead."
        )
    return pd.Series(np.log(values), table.index), "the natural logarithm of " + named(
        "column", recipe["log"]
    ) + (f" plus {added:g}" if added else "")


def _cap(table: pd.DataFrame, name: str, recipe: Any, context: Context) -> tuple[pd.Series, str]:
    check_number("quantile", quantile := recipe.get("quantile", 0.99), 0, 1, ends="()")
    values = pd.Series(_numbers(table, recipe["cap"], "cap"), table.index)
    limit = values.quantile(quantile)
    made = values.clip(upper=limit) if quantile >= 0.5 else values.clip(lower=limit)
    changed = counted(int(((made - values).abs() > 0).sum()), "value")
    return made, named(
        "column", recipe["cap"]
    ) + f" capped at its {quantile:g} quantile over all arms, {limit:,.6g}, which changes {changed}"


def _standardized(table: pd.DataFrame, name: str, recipe: Any, context: Context) -> tuple[pd.Series, str]:
    """For `standardize`, and for `index`, which averages those of its columns that a unit has."""
    kind = "index" if "index" in recipe else "standardize"
    check_type(
        kind,
        recipe[kind] or None,
        list if kind == "index" else str,
        "a list of columns" if kind == "index" else "the name of a column",
    )
    if "among" in recipe:
        check_type("among", recipe["among"], dict, 'a table such as { arm = "control" }, or {} for all rows')
        reference = (
            (_all_hold(table, recipe["among"]) == 1).to_numpy()
            if recipe["among"]
            else np.ones(len(table), dtype=bool)
        )
        group = f"the rows with {toml_value(recipe['among'])}" if recipe["among"] else "all rows"
    else:
        assert context.comparison is not None
        group, reference = context.comparison
    scores = {}
    for source in as_list(recipe[kind]):
        values = pd.Series(_numbers(table, source, kind), table.index)
        if not values[reference].std() > 0:
            raise NetexpError(
                f"derive.{name} cannot be made: "
                + named("column", source)
                + " does not vary among "
                + group
                + ". Leave it out."
            )
        scores[source] = (values - values[reference].mean()) / values[reference].std()
    how = (
        series(named("column", source) for source in scores)
        + (", each" if len(scores) > 1 else "")
        + " in standard deviations from the mean of "
        + group
    )
    return pd.DataFrame(scores).mean(
        axis=1
    ), "the mean, over those that a unit has, of " + how if kind == "index" else how


def _neighbor_mean(table: pd.DataFrame, name: str, recipe: Any, context: Context) -> tuple[pd.Series, str]:
    if context.network is None:
        raise NetexpError(f"derive.{name} is a mean over neighbours, so it needs a [network] section.")
    values = pd.Series(_numbers(table, recipe["neighbor_mean"], "neighbor_mean"), context.ids)
    return context.network.neighbor_mean(values).set_axis(table.index), "the mean of " + named(
        "column", recipe["neighbor_mean"]
    ) + " over each unit's neighbours"


_RECIPES = {
    "dummies": _from_dummies,
    "when": _when,
    "log": _log,
    "cap": _cap,
    "standardize": _standardized,
    "index": _standardized,
    "neighbor_mean": _neighbor_mean,
}
_FURTHER_KEYS = {
    "dummies": "otherwise",
    "log": "plus",
    "cap": "quantile",
    "standardize": "among",
    "index": "among",
}
