"""The picture of one block's list of assignments."""

from typing import TYPE_CHECKING

import numpy as np

from netexp.display import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_list(marked: np.ndarray, ax: "Axes | None" = None) -> "Axes":
    """`marked` is units by assignments."""
    ax = canvas.axes(ax, 3.2)
    units, rows = np.nonzero(marked)
    ax.scatter(rows + 1, units + 1, marker="s", s=14, color=canvas.COLOURS[0], linewidths=0)
    ax.set(ylabel="Unit of the block", ylim=(len(marked) + 1, 0), xlim=(0, marked.shape[1] + 1))
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return canvas.finished(ax, "Assignment in the list; one is drawn", {})
