"""Figures as images: inside the page, and as files for a paper."""

import base64
import io
import re
import warnings
from typing import Any

from netexp.display.canvas import FITTED
from netexp.display.sheets import printable
from netexp.report.document import Figure

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "netexp",
    "font.size": 10.5,
    "text.usetex": False,
    "pdf.fonttype": 42,
}
_UNDATED = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate",), "png": ()}


def images(figure: Figure, endings: tuple[str, ...]) -> dict[str, bytes]:
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure as Canvas
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        canvas = Canvas(figsize=(5.2, 3))
        found = {}
        FigureCanvasAgg(canvas)
        figure.draw(ax=canvas.add_subplot(gid=FITTED))
        ConstrainedLayoutEngine().execute(canvas)  # once, and not again for each file
        for ending in endings:
            canvas.savefig(
                image := io.BytesIO(), format=ending, dpi=300, metadata=dict.fromkeys(_UNDATED[ending])
            )
            found[ending] = image.getvalue()
    return found


def embedded(drawing: bytes) -> str:
    """An SVG image for a data address, in which nothing can run.

    The browser sets its text, so every script shows.
    """
    return base64.b64encode("\n".join(map(printable, drawing.decode().split("\n"))).encode()).decode()


def file_stem(figure: Figure, taken: set[str]) -> str:
    """A name that is safe on any system, whatever the user's labels hold, and that is not among those
    `taken`.
    """
    stem = re.sub(r"[\W_]+", "-", figure.name.lower())[:60].strip("-")
    return next(
        name for name in (stem, *(f"{stem}-{at}" for at in range(2, len(taken) + 2))) if name not in taken
    )
