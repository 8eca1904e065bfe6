"""Which dependent pairs count, where the work is divided among machines."""

from typing import NamedTuple

from netexp.runtime.threads import Span

EVERY_COLUMN = 0, 2**31


class Portion(NamedTuple):
    """The pairs whose first shared atom lies in the `window`, with the atoms sorted by block.

    A far portion has the pairs whose first shared block lies there, as if they shared no atom. The other
    portions correct that.
    """

    window: Span
    is_far: bool = False
    turns: int = 1  # the pairs around a hub are divided further, by their first rows
    turn: int = 0
