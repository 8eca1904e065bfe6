"""Plots of experiments and results. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.analysis.data import ExperimentData
from netexp.contrasts import find_levels
from netexp.display import canvas
from netexp.display.effects_plot import draw_effects
from netexp.errors import NetexpError, unknown
from netexp.experiment import Experiment, data_of
from netexp.inputs.argument_types import ColumnLike
from netexp.inputs.checks import check_integer, check_type
from netexp.report.graph_layout import sample_and_place
from netexp.results import Estimates, Simulation, shown_rows
from netexp.variance import intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["comparison", "effects", "network", "power", "probabilities", "simulation"]


def __dir__() -> list[str]:
    return __all__


def effects(result: Estimates, *, outcome: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot estimates with their intervals, for all outcomes or one. `Rings` are plotted against distance.

    Args:
        result: What `Experiment.estimate` returned.
        outcome: An outcome's name. By default all.
        ax: Matplotlib axes to draw on. By default a new figure.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> ax = ne.plots.effects(experiment.estimate("savings", "arm", ("spillover", "none")))
    >>> ax.get_xlabel()
    'Effect on savings (95%\xa0interval)'
    """
    check_type("result", result, Estimates, "the result of Experiment.estimate")
    rows = result.tidy()
    if "subgroup" in rows:
        rows["subgroup"] = [one.subgroup for one in shown_rows(result)]
    return draw_effects(rows if outcome is None else _only(rows, "outcome", outcome), result.level, ax)


def probabilities(
    experiment: Experiment, *, levels: Sequence[Any] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot the units' chances of each of the `levels`: their range, middle half and median.

    Args:
        experiment: The experiment.
        levels: The levels to show. By default all.
        ax: Matplotlib axes to draw on. By default a new figure.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> ax = ne.plots.probabilities(experiment)
    >>> ax.get_xlabel()
    'Chance of the level: ...'
    """
    check_type("experiment", experiment, Experiment, "an Experiment")
    table = experiment.probabilities()
    return draw_probabilities(
        table if levels is None else table.iloc[:, list(find_levels(levels, list(table), "levels"))], str, ax
    )


def draw_probabilities(table: pd.DataFrame, word: Callable[[Any], str], ax: "Axes | None") -> "Axes":
    zeros = (table == 0).sum()
    labels = pd.Series(
        [f"{word(name)}\n({count:,} at zero)" if count else word(name) for name, count in zeros.items()]
    )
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

    Args:
        table: What `compare` returned.
        value: The column to plot.
        ax: Matplotlib axes to draw on. By default a new figure.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> ax = ne.plots.comparison(ne.compare({"mine": experiment}, ("spillover", "none")))
    >>> ax.get_xlabel()
    'Norm (smaller is better)'
    """
    _require(table, ["design", "contrast", value], "")
    table = table.reset_index(drop=True)
    ax, heights = canvas.rows_by_series(ax, table["contrast"], table["design"])
    handles = {}
    finite = np.isfinite(table[value])
    for at, (name, part) in enumerate(table.groupby("design", sort=False)):
        (handles[name],) = ax.plot(
            part[value].where(finite).clip(upper=1e30), heights[part.index], linestyle="", **canvas.style(at)
        )
        for row in part.index[~finite[part.index]]:
            canvas.remark(ax, heights[row], f"{name}: infinite", canvas.INK)
    if value in ("norm", "norm_offdiag") and (table[value][finite] > 0).any():
        canvas.logarithmic(ax)
    else:
        ax.set_xlim(0, 1.1 * table[value][finite].to_numpy().max(initial=0) or 1)
    titles = {"norm": "Norm (smaller is better)", "mde": "Minimum detectable effect"}
    return canvas.finished(ax, titles.get(value, value), handles)


def power(
    table: pd.DataFrame, *, contrast: str | None = None, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Plot each design's power curve, from `compare` with an outcome; by default for its first contrast.

    Args:
        table: What `compare` returned, given an outcome.
        contrast: A contrast's label. By default the first.
        level: The confidence level.
        ax: Matplotlib axes to draw on. By default a new figure.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> ax = ne.plots.power(
    ...     ne.compare({"mine": experiment}, ("spillover", "none"), outcome="savings_before")
    ... )
    >>> ax.get_xlabel()
    'True size: spillover - none'
    """
    _require(
        table, ["design", "contrast", "std_error", "reported_std_error", "df", "mde"], ", given an outcome"
    )
    rows = _only(table, "contrast", contrast)
    order = list(table["design"].unique())
    ax = canvas.axes(ax, 3.2)
    handles = {}
    sizes = np.linspace(0, min(1.4 * rows["mde"].max(), 4 * rows["mde"].min(), 1e300), 120)
    for row in rows[np.isfinite(rows["mde"])].itertuples():
        chances = intervals.power(
            sizes * getattr(row, "take_up", 1), row.std_error, row.reported_std_error, row.df, level
        )
        (handles[row.design],) = ax.plot(
            sizes, chances, markevery=20, **canvas.style(order.index(row.design))
        )
    ax.set(ylim=(0, 1.02), ylabel="Power")
    ax.grid(axis="y", color="#E3E5E8")
    return canvas.finished(ax, f"True size: {rows['contrast'].iloc[0]}", handles)


def simulation(result: Simulation, *, contrast: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the distribution of each estimator's error over the draws; by default for the first contrast.

    Args:
        result: What `Experiment.simulate` returned.
        contrast: A contrast's label. By default the first.
        ax: Matplotlib axes to draw on. By default a new figure.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> supposed = {"none": "age", "spillover": "age"}
    >>> ax = ne.plots.simulation(experiment.simulate(supposed, ("spillover", "none"), draws=20, seed=1))
    >>> ax.get_xlabel()
    'Estimate less the truth: spillover - none'
    """
    check_type("result", result, Simulation, "the result of Experiment.simulate")
    rows = _only(result.draws, "contrast", contrast)
    errors = (rows["estimate"] - rows["truth"]).dropna()
    ax = canvas.axes(ax, 3.2)
    handles = {}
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
    experiment: Experiment,
    assignment: ColumnLike,
    *,
    max_units: int = 300,
    seed: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the network with its units coloured by level. Of a larger one, `max_units` that lie together are
    shown.

    Heavier ties are thicker. In a bipartite experiment, the units that are only measured are grey.

    Args:
        experiment: The experiment.
        assignment: The fielded arms: a column, or for a factorial design a list of them.
        max_units: The most units to draw.
        seed: A whole number that fixes all randomness.
        ax: Matplotlib axes to draw on. By default a new figure.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> ax = ne.plots.network(experiment, "arm", max_units=40)
    >>> ax.get_xlabel()
    '40 of 1,589 units'
    """
    check_type("experiment", experiment, Experiment, "an Experiment")
    check_integer("max_units", max_units, 1)
    check_integer("seed", seed)
    return draw_network(data_of(experiment), assignment, max_units, seed, str, ax)


def draw_network(
    data: ExperimentData,
    assignment: Any,
    max_units: int,
    seed: int,
    word: Callable[[Any], str],
    ax: "Axes | None",
) -> "Axes":
    from matplotlib.collections import LineCollection

    setting = data.setting
    if setting.ties is None:
        raise NetexpError("The experiment has no network to draw. Pass network= to it.")
    adjacency = setting.measured.as_one_graph(setting.ties)
    of_randomized = setting.mapper.apply(data.states(assignment)[:, None])[:, 0]
    levels = np.append(of_randomized, np.full(adjacency.shape[0] - len(of_randomized), -1))
    rows, points, ties = sample_and_place(adjacency, max_units, seed)
    ax = canvas.axes(ax, 4.8)
    handles = {}
    size = float(np.clip(6_000 / len(rows), 4, 60))
    widths: Any = 0.7
    if setting.ties.is_weighted and len(ties):
        weights = sparse.csr_array(adjacency + adjacency.T)[rows[ties[:, 0]], rows[ties[:, 1]]]
        widths = 0.3 + 2 * weights / weights.max()
    ax.add_collection(LineCollection(list(points[ties]), colors="#A9AFB8", linewidths=widths, zorder=0))
    groups = [
        (word(name), levels[rows] == at, canvas.style(at)) for at, name in enumerate(setting.mapper.levels)
    ]
    for name, members, style in [
        *groups,
        (
            "measured" if setting.own_rows is None else "no level",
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
