"""Plots of experiments and results. Each draws on `ax`, or on a new figure, and returns the axes."""

import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.contrasts import find_levels
from netexp.errors import NetexpError, unknown
from netexp.experiment import Experiment
from netexp.inputs.checks import check_integer, check_type
from netexp.report import canvas
from netexp.report.graph_layout import sample_and_place
from netexp.results import Estimates, Simulation
from netexp.variance import intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["comparison", "effects", "network", "power", "probabilities", "simulation"]


def effects(result: Estimates, *, outcome: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot estimates with their intervals, for all outcomes or one. `Rings` are plotted against distance.

    >>> ax = ne.plots.effects(experiment.estimate("savings", "arm", ("spillover", "none")))
    """
    check_type("result", result, Estimates, "the result of Experiment.estimate")
    rows = result.tidy() if outcome is None else _only(result.tidy(), "outcome", outcome)
    several = rows["outcome"].nunique() > 1
    subject = "Effect" if several else f"Effect on {rows['outcome'].iloc[0]}"
    label = f"{subject} ({100 * result.level:g}%\N{NO-BREAK SPACE}interval)"
    series = rows["estimator"]
    if "subgroup" in rows:
        series = rows["subgroup"].str.replace(" - ", " less ") + (
            ", " + series if series.nunique() > 1 else ""
        )
    if "distance_low" in rows and rows["distance_low"].notna().all():
        return _by_distance(rows, rows["outcome"] + ", " + series if several else series, label, ax)
    ax, heights = canvas.rows_by_series(
        ax, rows["outcome"] + ": " + rows["contrast"] if several else rows["contrast"], series
    )
    handles, unbounded = {}, np.isinf(rows["conf_low"])
    for at, (name, part) in enumerate(rows.mask(unbounded, axis=0).groupby(series, sort=False)):
        colour = canvas.style(at)["color"]
        ax.hlines(heights[part.index], part["conf_low"], part["conf_high"], color=colour, linewidth=1.8)
        if "effect_low" in part:
            ax.hlines(heights[part.index], part["effect_low"], part["effect_high"], color=colour, linewidth=7)
        (handles[name],) = ax.plot(part["estimate"], heights[part.index], linestyle="", **canvas.style(at))
    for at in rows.index[unbounded | (rows["estimate"].isna() & rows["conf_low"].isna())]:
        canvas.remark(ax, heights[at], "unbounded interval" if unbounded[at] else "undefined", canvas.INK)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    return canvas.finished(ax, label, handles if len(handles) > 1 else {})


def _by_distance(rows: pd.DataFrame, series: pd.Series, label: str, ax: "Axes | None") -> "Axes":
    ax, handles = canvas.axes(ax, 3.2), {}
    for at, (name, part) in enumerate(rows.groupby(series, sort=False)):
        inner, outer, style = part["distance_low"], part["distance_high"], canvas.style(at)
        middle = inner + (outer - inner) * (at + 1) / (series.nunique() + 1)
        ax.hlines(part["estimate"], inner, outer, color=style["color"], linewidth=0.8)
        ax.vlines(middle, part["conf_low"], part["conf_high"], color=style["color"], linewidth=1.8)
        (handles[name],) = ax.plot(middle, part["estimate"], linestyle="", **style)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    ax.set_ylabel(textwrap.fill(label, 30), parse_math=False)
    return canvas.finished(ax, "Distance from the treated site", handles if len(handles) > 1 else {})


def probabilities(experiment: Experiment, *, levels: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the units' chances of each of the `levels`: their range, middle half and median.

    >>> ax = ne.plots.probabilities(experiment)
    """
    check_type("experiment", experiment, Experiment, "an Experiment")
    table = experiment.probabilities()
    return draw_probabilities(
        table if levels is None else table.iloc[:, list(find_levels(levels, list(table), "levels"))], str, ax
    )


def draw_probabilities(table: pd.DataFrame, word: Callable[[Any], str], ax: "Axes | None") -> "Axes":
    zeros = (table == 0).sum()
    labels = pd.Series([word(name) + f"\n({count:,} at zero)" * bool(count) for name, count in zeros.items()])
    ax, heights = canvas.rows_by_series(ax, labels, pd.Series("", labels.index))
    for height, (_, column) in zip(heights, table.items()):
        if column.any():
            low, first, middle, third, high = np.maximum(
                np.quantile(column[column > 0], [0, 0.25, 0.5, 0.75, 1]), 1e-30
            )
            ax.hlines(
                [height] * 2,
                [low, first],
                [high, third],
                color=canvas.COLOURS[0],
                linewidth=[1, 6],
                alpha=0.6,
            )
            ax.plot(middle, height, **canvas.style(0))
    canvas.logarithmic(ax)
    return canvas.finished(ax, "Chance of the level: range, middle half and median", {})


def comparison(table: pd.DataFrame, *, value: str = "norm", ax: "Axes | None" = None) -> "Axes":
    """Plot the column `value` of `compare`'s table, by contrast and design.

    >>> ax = ne.plots.comparison(ne.compare({"mine": experiment}, ("spillover", "none")))
    """
    _require(table, ["design", "contrast", value], "")
    table = table.reset_index(drop=True)
    ax, heights = canvas.rows_by_series(ax, table["contrast"], table["design"])
    handles, finite = {}, np.isfinite(table[value])
    for at, (name, part) in enumerate(table.groupby("design", sort=False)):
        (handles[name],) = ax.plot(
            part[value].where(finite).clip(upper=1e30), heights[part.index], linestyle="", **canvas.style(at)
        )
        for row in part.index[~finite[part.index]]:
            canvas.remark(ax, heights[row], f"{name}: infinite", canvas.INK)
    if value.startswith("norm") and (table[value][finite] > 0).any():
        canvas.logarithmic(ax)
    else:
        ax.set_xlim(0, 1.1 * table[value][finite].to_numpy().max(initial=0) or 1)
    titles = {"norm": "Norm (smaller is better)", "mde": "Minimum detectable effect"}
    return canvas.finished(ax, titles.get(value, value), handles)


def power(
    table: pd.DataFrame, *, contrast: str | None = None, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Plot each design's power curve, from `compare` with an outcome; by default for its first contrast.

    >>> ax = ne.plots.power(ne.compare({"mine": experiment}, ("spillover", "none"), outcome="savings_before"))
    """
    _require(
        table, ["design", "contrast", "std_error", "reported_std_error", "df", "mde"], ", given an outcome"
    )
    rows, order = _only(table, "contrast", contrast), list(table["design"].unique())
    ax, handles = canvas.axes(ax, 3.2), {}
    sizes = np.linspace(0, min(1.4 * rows["mde"].max(), 4 * rows["mde"].min(), 1e300), 120)
    for row in rows[np.isfinite(rows["mde"])].itertuples():
        chances = intervals.power(sizes, row.std_error, row.reported_std_error, row.df, level)
        (handles[row.design],) = ax.plot(
            sizes, chances, markevery=20, **canvas.style(order.index(row.design))
        )
    ax.set(ylim=(0, 1.02), ylabel="Power")
    ax.grid(axis="y", color="#E3E5E8")
    return canvas.finished(ax, f"True size: {rows['contrast'].iloc[0]}", handles)


def simulation(result: Simulation, *, contrast: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the distribution of each estimator's error over the draws; by default for the first contrast.

    >>> supposed = {"none": "age", "spillover": "age"}
    >>> ax = ne.plots.simulation(experiment.simulate(supposed, ("spillover", "none"), draws=20, seed=1))
    """
    check_type("result", result, Simulation, "the result of Experiment.simulate")
    rows = _only(result.draws, "contrast", contrast)
    errors, ax, handles = (rows["estimate"] - rows["truth"]).dropna(), canvas.axes(ax, 3.2), {}
    names = rows["design"] + ", " + rows["estimator"] if "design" in rows else rows["estimator"]
    edges = np.histogram_bin_edges(
        errors, 35, tuple(errors.quantile([0.001, 0.999])) if len(errors) else None
    )
    for at, (name, part) in enumerate(errors.groupby(names, sort=False)):
        handles[name] = ax.stairs(
            np.histogram(part, edges)[0] / len(part),
            edges,
            color=canvas.style(at)["color"],
            linewidth=1.6,
            linestyle=("-", "--", ":", "-.")[at % 4],
        )
    ax.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    ax.set_ylabel("Share of draws")
    return canvas.finished(ax, f"Estimate less the truth: {rows['contrast'].iloc[0]}", handles)


def network(
    experiment: Experiment, assignment: Any, *, max_units: int = 300, seed: int = 0, ax: "Axes | None" = None
) -> "Axes":
    """Plot the network with its units coloured by level. Of a larger one, `max_units` that lie together are
    shown.

    Heavier ties are thicker. In a bipartite experiment, the units that are only measured are grey.

    >>> ax = ne.plots.network(experiment, "arm", max_units=40)
    """
    check_type("experiment", experiment, Experiment, "an Experiment")
    check_integer("max_units", max_units, 1)
    check_integer("seed", seed)
    return draw_network(experiment, assignment, max_units, seed, str, ax)


def draw_network(
    experiment: Experiment,
    assignment: Any,
    max_units: int,
    seed: int,
    word: Callable[[Any], str],
    ax: "Axes | None",
) -> "Axes":
    from matplotlib.collections import LineCollection

    setting = experiment._setting
    if setting.ties is None:
        raise NetexpError("The experiment has no network to draw. Pass network= to it.")
    adjacency, levels = (
        setting.ties.weighted,
        setting.mapper.apply(experiment._data.states(assignment)[:, None])[:, 0],
    )
    if setting.outcome_ids is not None:
        adjacency = sparse.csr_array(
            sparse.bmat(
                [
                    [sparse.csr_array((len(levels),) * 2), None],
                    [adjacency, sparse.csr_array((adjacency.shape[0],) * 2)],
                ]
            )
        )
        levels = np.append(levels, np.full(len(setting.outcome_ids), -1))
    rows, points, ties = sample_and_place(adjacency, max_units, seed)
    ax, handles, size = canvas.axes(ax, 4.8), {}, float(np.clip(6_000 / len(rows), 4, 60))
    widths: Any = 0.7
    if setting.ties.is_weighted and len(ties):
        weights = sparse.csr_array(adjacency + adjacency.T)[rows[ties[:, 0]], rows[ties[:, 1]]]
        widths = 0.3 + 2 * weights / weights.max()
    ax.add_collection(LineCollection(list(points[ties]), colors="#A9AFB8", linewidths=widths, zorder=0))
    groups = [
        (word(name), levels[rows] == at, canvas.style(at))
        for at, name in enumerate(experiment._setting.mapper.levels)
    ]
    for name, members, style in [
        *groups,
        (
            "no level" if setting.outcome_ids is None else "measured",
            levels[rows] < 0,
            {"color": canvas.GREY, "marker": "."},
        ),
    ]:
        if members.any():
            x, y = points[members].T
            handles[name] = ax.scatter(x, y, size, style["color"], marker=style["marker"], linewidths=0)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return canvas.finished(
        ax, f"{len(rows):,} of {len(levels):,} units" if len(rows) < len(levels) else "", handles
    )


def _require(table: Any, columns: Sequence[str], condition: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table):
        raise NetexpError(
            f"This plot takes the table of compare{condition}, with the columns {', '.join(columns)}."
        )


def _only(table: pd.DataFrame, column: str, value: str | None) -> pd.DataFrame:
    known = list(table[column].unique())
    if value is not None and value not in known:
        raise unknown(f"The {column} is", value, "the table has", known)
    return table[table[column] == (known[0] if value is None else value)].reset_index(drop=True)
