"""The look that all plots share. Users' text is never read as mathematics."""

import io
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
_MARKERS = "osD^vP"
GREY, INK = "#8A8F98", "#4F5863"
FITTED = "netexp-fitted"  # the gid of axes whose figure takes the height that its plot needs


def style(at: int) -> dict[str, Any]:
    return {"color": COLOURS[at % len(COLOURS)], "marker": _MARKERS[at % len(_MARKERS)], "markersize": 5.5}


def axes(ax: "Axes | None", height: float) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    elif ax.get_gid() == FITTED:
        ax.get_figure().set_figheight(height)  # type: ignore[union-attr]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def rows_by_series(ax: "Axes | None", rows: pd.Series, series: pd.Series) -> tuple["Axes", np.ndarray]:
    """Axes with a labelled band for each row, and a height for each point within its band."""
    (row, labels) = pd.factorize(rows)
    (member, names) = pd.factorize(series)
    wrapped = ["\n".join(textwrap.fill(line, 22) for line in str(label).split("\n")) for label in labels]
    lines = max(label.count("\n") + 1 for label in wrapped)
    legend = 0.25 * (len(names) > 1) * (1 + len(names) // 3)
    ax = axes(ax, 0.85 + legend + len(labels) * max(0.22 + 0.17 * len(names), 0.1 + 0.18 * lines))
    ax.set_yticks(range(len(labels)), wrapped, parse_math=False)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    for band in range(0, len(labels), 2):
        ax.axhspan(band - 0.5, band + 0.5, color="#F3F4F6", linewidth=0, zorder=-1)
    return ax, row + 0.8 * ((member + 0.5) / len(names) - 0.5)


def remark(ax: "Axes", height: float, text: str, colour: str) -> None:
    ax.text(
        0.99,
        height,
        text,
        color=colour,
        size="small",
        ha="right",
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        va="center",
        parse_math=False,
        transform=ax.get_yaxis_transform(),
    )


def logarithmic(ax: "Axes") -> None:
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.set_xlim(low / 1.3, high * 1.6)
    if high / low < 300:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def finished(ax: "Axes", label: str, handles: dict[Any, Any]) -> "Axes":
    ax.set_xlabel(textwrap.fill(label, 44), parse_math=False)
    if ax.get_xscale() == "linear" and len(ax.get_xticks()):
        ax.locator_params(axis="x", nbins=5)
    if handles:
        names = [textwrap.fill(str(name), 40) for name in handles]
        columns = int(np.clip(40 // (max(map(len, names)) + 4), 1, 4))
        # Names are set afterwards, as matplotlib hides those that start with an underscore.
        legend = ax.legend(
            handles.values(),
            ["?"] * len(names),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            borderaxespad=0.1,
            handletextpad=0.3,
            columnspacing=1,
        )
        for text, name in zip(legend.get_texts(), names):
            text.set(text=name, parse_math=False)
    return ax


def picture(draw: Callable[..., Any], path: Path) -> bytes:
    """What `draw(ax=...)` draws, in the format that the path's ending says."""
    from matplotlib.figure import Figure

    format = path.suffix.lower().lstrip(".")
    if format not in ("png", "pdf", "svg"):
        raise NetexpError(f"A plot cannot be written to {path}. End its name in .png, .pdf or .svg.")
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    draw(ax=figure.subplots())
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=200)
    return buffer.getvalue()
