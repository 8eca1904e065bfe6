"""The plot of estimates with their intervals."""

import textwrap
from typing import TYPE_CHECKING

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
