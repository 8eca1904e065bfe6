"""What the calls of an experiment return. Every result has tidy rows and the warnings that came with them."""

import functools
import html
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from netexp.display import sheets
from netexp.display.effects_plot import draw_effects
from netexp.display.paper import paper_table
from netexp.display.rows import RowDetails, ShownRow, worded_table
from netexp.errors import NetexpError
from netexp.files.writing import check_outputs, write_files
from netexp.inputs.cells import cell_text
from netexp.inputs.checks import check_type
from netexp.variance.intervals import holm
from netexp.wording.messages import DOUBT, NOTE, Message, collecting, gathered
from netexp.wording.words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__: list[str] = []


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    _rows: pd.DataFrame
    warnings: tuple[Message, ...]
    _words: Words = field(default=Words(), kw_only=True)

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
    _details: tuple[RowDetails, ...] = ()
    _source: Any = None  # the fielded experiment, from which a report can ask for more

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the result, and not the experiment behind it."""
        return {one.name: getattr(self, one.name) for one in fields(self)} | {"_source": None}

    def tidy(self, *, adjusted: bool = False) -> pd.DataFrame:
        """A row for each outcome, contrast and estimator.

        With `adjusted`, `p_holm` holds Holm's p-values over each estimator's outcomes and contrasts.

        Args:
            adjusted: Whether to add p-values that allow for testing several things.
        """
        rows = self._rows.copy()
        if adjusted:
            family = rows.groupby("estimator")["p_value"].transform(lambda raw: holm(raw.to_numpy()))
            rows.insert(rows.columns.get_loc("p_value") + 1, "p_holm", family)
        return rows

    def to_latex(self, *, stars: bool = False) -> str:
        """Return the table for a paper, with outcomes across and contrasts down. It needs the package
        booktabs.

        With `stars`, one, two and three of them mark p-values under 0.1, 0.05 and 0.01.

        Args:
            stars: Whether stars mark p-values under 0.1, 0.05 and 0.01.
        """
        return sheets.latex(paper_table(shown_rows(self), stars=stars))

    def to_markdown(self, *, stars: bool = False) -> str:
        """Return the table of `to_latex` as Markdown.

        Args:
            stars: Whether stars mark p-values under 0.1, 0.05 and 0.01.
        """
        return sheets.markdown(paper_table(shown_rows(self), stars=stars))

    def to_excel(self, path: str | os.PathLike[str], *, stars: bool = False) -> None:
        """Write the table of `to_latex` to an .xlsx workbook, in which numbers keep every digit.

        Args:
            path: The path of the file.
            stars: Whether stars mark p-values under 0.1, 0.05 and 0.01.
        """
        check_type("path", path, str | os.PathLike, "the path of a file")
        if Path(path).suffix.lower() != ".xlsx":
            raise NetexpError(
                f"{path} would hold a workbook, which its ending does not say. End its name in .xlsx."
            )
        check_outputs([Path(path)], () if self._source is None else self._source.data.origin.paths)
        write_files({Path(path): sheets.workbook(paper_table(shown_rows(self), stars=stars))})

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the estimates with their intervals, named in plain words, and return the axes.

        Args:
            ax: Matplotlib axes to draw on. By default a new figure.
        """
        return draw_effects(worded_table(shown_rows(self)), self.level, ax)

    def _summary(self) -> pd.DataFrame:
        shown = [
            "outcome",
            "contrast",
            "estimator",
            "term",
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
        variances = [self._words.plain("variance", name) for name in self._rows["bound"].dropna().unique()]
        origin = "exact" if (self._rows["method"] == "exact").all() else "simulated"
        notes = [
            f"{100 * self.level:g}% intervals, from design-based standard errors "
            f"({', '.join(variances) or 'none'}). Exposure probabilities are {origin}."
        ]
        notes += dict.fromkeys(one.hypothesis for one in self._details if one.hypothesis)
        if any(one.is_weighted for one in self._details):
            notes.append("Units count by their sampling weights.")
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

        Args:
            adjusted: Whether to add p-values that allow for testing several things.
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
        return self._rows.filter(["design", "contrast", "estimator", "term", "subgroup", *shown])

    def _notes(self) -> list[str]:
        return [
            f"{self._rows['draws'].max():,} draws. tidy() adds asymptotic variances and simulation errors."
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Check(Result):
    """What netexp understood of a study, in words. `tidy()` has a row for each column that is used."""

    _parts: Mapping[
        str, Sequence[tuple[str, str]]
    ]  # by heading: each item's lead, which may be empty, and text

    def __repr__(self) -> str:
        lines = ["Columns", textwrap.indent(self._rows.map(cell_text).to_string(index=False), "  ")]
        for heading, items in parts_in_words(self).items():
            lines += ["", heading]
            for lead, text in items:
                lines += textwrap.wrap(
                    f"{lead} {text}".strip(), 100, initial_indent="  ", subsequent_indent="    "
                )
        return "\n".join([*lines, "", *self._footer()]).rstrip()

    def _repr_html_(self) -> str:
        listing = ""
        for heading, items in parts_in_words(self).items():
            points = "".join(
                f"<li><b>{html.escape(lead)}</b> {html.escape(text)}</li>" for lead, text in items
            )
            listing += f"<h4>{html.escape(heading)}</h4><ul>{points}</ul>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{listing}</div>{super()._repr_html_()}'


def parts_in_words(check: Check) -> dict[str, list[tuple[str, str]]]:
    words = check._words
    return {
        heading: [(words(lead), words.with_quotes()(text)) for lead, text in items]
        for heading, items in check._parts.items()
        if items
    }


def words_of(result: Result) -> Words:
    """The voice that knows the names in a result."""
    return result._words


def notes_of(result: Result) -> list[str]:
    """What stands below a result's table."""
    return result._notes()


def source_of(result: Estimates) -> Any:
    """The fielded experiment behind estimates; None once they have been pickled."""
    return result._source


def shown_rows(result: Estimates, adjusted: bool = False) -> list[ShownRow]:
    if not result._details:
        raise NetexpError(
            "This result was saved by an earlier netexp. Estimate it again for tables and reports."
        )
    rows = result.tidy(adjusted=adjusted).to_dict("records")
    shown = []
    for row, facts, details in zip(rows, result.diagnostics.to_dict("records"), result._details):
        known = {name: value for name, value in facts.items() if not (np.isscalar(value) and pd.isna(value))}
        shown.append(ShownRow(row, known, details, result._words))
    return shown


AnyResult = TypeVar("AnyResult", bound=Result)
Arguments = ParamSpec("Arguments")


def keeping_warnings(method: Callable[Arguments, AnyResult]) -> Callable[Arguments, AnyResult]:
    """Make a call's warnings part of its result, as well as raising them."""

    @functools.wraps(method)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> AnyResult:
        with collecting() as raised:
            return replace(method(*args, **kwargs), warnings=tuple(raised))

    return wrapped
