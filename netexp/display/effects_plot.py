"""The plot of estimates with their intervals."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netexp.display import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_effects(rows: pd.DataFrame, level: float, ax: "Axes | None" = None) -> "Axes":
    """From tidy rows, whose names are shown as they are. Rings are plotted against distance."""
    several = rows["outcome"].nunique() > 1
    subject = "Effect" if several else f"Effect on {rows['outcome'].iloc[0]}"
    label = f"{subject} ({100 * level:g}%\N{NO-BREAK SPACE}interval)"
    series = rows["estimator"]
    if "subgroup" in rows:
        series = rows["subgroup"] + (", " + series if series.nunique() > 1 else "")
    if "distance_low" in rows and rows["distance_low"].notna().all():
        return _by_distance(rows, rows["outcome"] + ", " + series if several else series, label, ax)
    if "term" in rows:
        rows = rows.assign(contrast=rows["contrast"] + (", " + rows["term"]).fillna(""))
    elif "treated_neighbors" in rows and rows["treated_neighbors"].notna().all():
        return _by_count(rows, rows["outcome"] + ", " + series if several else series, label, ax)
    ax, heights = canvas.rows_by_series(
        ax, rows["outcome"] + ": " + rows["contrast"] if several else rows["contrast"], series
    )
    handles = {}
    unbounded = np.isinf(rows["conf_low"]) & np.isinf(rows["conf_high"])
    open_ends = {">": np.isinf(rows["conf_high"]) & ~unbounded, "<": np.isinf(rows["conf_low"]) & ~unbounded}
    rows = _with_finite_ends(rows)
    for marker, is_open in open_ends.items():
        if is_open.any():
            ax.plot(
                rows["conf_high" if marker == ">" else "conf_low"][is_open],
                heights[is_open],
                marker,
                color=canvas.GREY,
            )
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
    ax = canvas.axes(ax, 3.2)
    handles = {}
    for at, (name, part) in enumerate(rows.groupby(series, sort=False)):
        inner = part["distance_low"]
        outer = part["distance_high"]
        style = canvas.style(at)
        middle = inner + (outer - inner) * (at + 1) / (series.nunique() + 1)
        ax.hlines(part["estimate"], inner, outer, color=style["color"], linewidth=0.8)
        ax.vlines(middle, part["conf_low"], part["conf_high"], color=style["color"], linewidth=1.8)
        (handles[name],) = ax.plot(middle, part["estimate"], linestyle="", **style)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    ax.set_ylabel(textwrap.fill(label, 30), parse_math=False)
    return canvas.finished(ax, "Distance from the treated site", handles if len(handles) > 1 else {})


def _with_finite_ends(rows: pd.DataFrame) -> pd.DataFrame:
    """The open end of a one-sided interval is drawn twice as far from the estimate as its other end."""
    centre = rows["estimate"].fillna(rows.get("effect_low", np.nan))
    low = rows["conf_low"]
    high = rows["conf_high"]
    return rows.assign(
        conf_low=low.mask(np.isinf(low), centre - 2 * (high - centre)),
        conf_high=high.mask(np.isinf(high), centre + 2 * (centre - low)),
    )


def _by_count(rows: pd.DataFrame, series: pd.Series, label: str, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax, 3.2)
    handles = {}
    for at, (name, part) in enumerate(
        _with_finite_ends(rows).sort_values("treated_neighbors").groupby(series, sort=False)
    ):
        style: dict[str, Any] = canvas.style(at) | {"linestyle": "-"}
        place = part["treated_neighbors"] + 0.06 * (at - (series.nunique() - 1) / 2)
        ax.vlines(place, part["conf_low"], part["conf_high"], color=style["color"], linewidth=1.8)
        (handles[name],) = ax.plot(place, part["estimate"], **style)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    ax.set_xticks(rows["treated_neighbors"].unique())
    ax.set_ylabel(textwrap.fill(label, 30), parse_math=False)
    return canvas.finished(ax, "Treated neighbours", handles if len(handles) > 1 else {})
