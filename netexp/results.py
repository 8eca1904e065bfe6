"""What the calls of an experiment return. Every result has tidy rows and the warnings that came with them."""

import functools
import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ParamSpec, TypeVar

import numpy as np
import pandas as pd

from netexp.inputs.cells import cell_text
from netexp.variance.intervals import holm
from netexp.wording.messages import DOUBT, NOTE, Message, collecting, gathered

__all__: list[str] = []


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    _rows: pd.DataFrame
    warnings: tuple[Message, ...]

    def tidy(self) -> pd.DataFrame:
        """Return the results as a new DataFrame, which you may change."""
        return self._rows.copy()

    def _summary(self) -> pd.DataFrame:
        return self._rows

    def _notes(self) -> list[str]:
        return []

    def _footer(self) -> list[str]:
        notes = [f"Note: {text}" for text in gathered(self.warnings, NOTE)]
        doubts = [f"Warning: {text}" for text in gathered(self.warnings, DOUBT)]
        return [*self._notes(), *notes, *doubts]

    def __repr__(self) -> str:
        return "\n".join([self._summary().map(cell_text).to_string(index=False), *self._footer()])

    def _repr_html_(self) -> str:
        footer = "".join(f"<p>{html.escape(line)}</p>" for line in self._footer())
        table = self._summary().map(cell_text).to_html(index=False)
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{footer}</div>'


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Result):
    """Effects with intervals.

    `levels` has each level's mean, count and effective sample size. `diagnostics` has a row for each
    estimate: whether it is exactly unbiased here, the population that it is about, and whatever its
    estimator adds. `unit_effects` maps (outcome, contrast, estimator) to a Series by id, for `Loop`.
    """

    level: float
    levels: pd.DataFrame
    diagnostics: pd.DataFrame
    unit_effects: Mapping[tuple[str, str, str], pd.Series]

    def tidy(self, *, adjusted: bool = False) -> pd.DataFrame:
        """A row for each outcome, contrast and estimator.

        With `adjusted`, `p_holm` holds Holm's p-values over each estimator's outcomes and contrasts.
        """
        rows = self._rows.copy()
        if adjusted:
            family = rows.groupby("estimator")["p_value"].transform(lambda raw: holm(raw.to_numpy()))
            rows.insert(rows.columns.get_loc("p_value") + 1, "p_holm", family)
        return rows

    def _summary(self) -> pd.DataFrame:
        shown = [
            "outcome",
            "contrast",
            "estimator",
            "subgroup",
            "estimate",
            "effect_low",
            "effect_high",
            "std_error",
            "conf_low",
            "conf_high",
            "p_value",
            "n",
        ]
        return self._rows.filter(shown)

    def _notes(self) -> list[str]:
        used = {name: ", ".join(self._rows[name].dropna().unique()) for name in ("bound", "method")}
        notes = [
            f"{100 * self.level:g}% intervals. Variance: {used['bound'] or 'none'}. Moments: "
            f"{used['method']}."
        ]
        unbiased = self.diagnostics.groupby("estimator", sort=False)["unbiased"].all()
        if unbiased.any():
            notes.append(f"Exactly unbiased here: {', '.join(unbiased.index[unbiased])}.")
        if "first_stage" in self.diagnostics:
            stages = self.diagnostics.dropna(subset="first_stage").drop_duplicates(
                list(self._rows.filter(["contrast", "subgroup"]))
            )
            notes += [
                f"First stage of {row.contrast}{f' ({row.subgroup})' if 'subgroup' in stages else ''}: "
                f"{cell_text(row.first_stage)}, with a standard error of {cell_text(row.first_stage_se)}."
                for row in stages.itertuples()
            ]
        notes += [
            f"Assumed: {text}" for text in self.diagnostics.get("assumption", pd.Series()).dropna().unique()
        ]
        return notes + [f"Population: {text}." for text in self.diagnostics["population"].unique()]


@dataclass(frozen=True, eq=False, repr=False)
class Tests(Result):
    """The p-values of randomization tests."""

    _max_t: np.ndarray

    def tidy(self, *, adjusted: bool = False) -> pd.DataFrame:
        """Return a row for each outcome, hypothesis and contrast.

        With `adjusted`, `p_max_t` controls the family-wise error across the outcomes of each contrast, using
        their correlation, and `p_holm` controls it across all outcomes and contrasts of each hypothesis.
        """
        rows = self._rows.copy()
        if adjusted:
            place = rows.columns.get_loc("p_value") + 1
            rows.insert(place, "p_max_t", self._max_t)
            rows.insert(
                place, "p_holm", rows.groupby("null")["p_value"].transform(lambda raw: holm(raw.to_numpy()))
            )
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class Balance(Result):
    """Each covariate's weighted mean by level, its standardized difference and p-value, and a joint
    p-value.
    """

    def _notes(self) -> list[str]:
        return ["joint_p_value is from a randomization test of all the covariates of a contrast together."]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """How estimators behave over a design's draws. `draws` has every estimate with its standard error."""

    draws: pd.DataFrame

    def _summary(self) -> pd.DataFrame:
        shown = [
            "truth",
            "bias",
            "variance",
            "mse",
            "mean_variance_estimate",
            "coverage",
            "power",
            "failures",
        ]
        return self._rows.filter(["design", "contrast", "estimator", "subgroup", *shown])

    def _notes(self) -> list[str]:
        return [
            f"{self._rows['draws'].max():,} draws. tidy() adds asymptotic variances and simulation errors."
        ]


AnyResult = TypeVar("AnyResult", bound=Result)
Arguments = ParamSpec("Arguments")


def keeping_warnings(method: Callable[Arguments, AnyResult]) -> Callable[Arguments, AnyResult]:
    """Make a call's warnings part of its result, as well as raising them."""

    @functools.wraps(method)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> AnyResult:
        with collecting() as raised:
            return replace(method(*args, **kwargs), warnings=tuple(raised))

    return wrapped
