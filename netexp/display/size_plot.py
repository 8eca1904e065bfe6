"""The plot of power against the size of a study."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.display import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_power_by_size(curve: pd.DataFrame, target: float, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax, 3.2)
    handles = {}
    names = [name for name in ("design", "contrast") if name in curve]
    for at, (key, rows) in enumerate(curve.groupby(names, sort=False)):
        style: dict[str, Any] = canvas.style(at) | {"linestyle": "-"}
        (handles[": ".join(map(str, key))],) = ax.plot(rows["units"], rows["power"], **style)
    ax.axhline(target, color="#6B7280", linewidth=0.8, linestyle="--")
    ax.set(ylim=(0, 1.02), ylabel="Power")
    ax.set_xlim(left=0)
    return canvas.finished(ax, "Units in the study", handles)
