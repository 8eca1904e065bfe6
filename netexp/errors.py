"""The error and warning types, and the wording that messages share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

__all__ = ["NetexpError", "NetexpWarning"]


class NetexpError(Exception):
    """A problem with the input. The message names the cause and the way out."""


class NetexpWarning(UserWarning):
    """Something that the reader of a result should know."""


class Undefined(NetexpError):
    """An estimate does not exist for this assignment. Other estimates are unaffected."""


class TooMuchWork(NetexpError):
    """A request needs more memory or time than there is."""


_PACKAGE = os.path.dirname(__file__) + os.sep
_collector: ContextVar[list[str] | None] = ContextVar("netexp_warnings", default=None)


def warn(message: str) -> None:
    """Hand the message to the innermost `collecting` block, or else to Python's warnings."""
    collected = _collector.get()
    if collected is not None:
        if message not in collected:
            collected.append(message)
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_code.co_filename.endswith("contextlib.py")
    ):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, NetexpWarning, stacklevel=depth)


@contextmanager
def collecting(*, repeat: bool = True, prefix: str = "") -> Iterator[list[str]]:
    """Gather the distinct warnings of a block and, unless `repeat` is off, raise them on leaving it."""
    collected: list[str] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
        for message in collected if repeat else ():
            warn(prefix + message)


def show(value: Any) -> str:
    """A value as a message quotes it: plain Python, and never long."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def some(values: Iterable[Any], limit: int = 5) -> str:
    """The first few values, and how many more there are."""
    values = list(values)
    shown = ", ".join(show(value) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def unknown(subject: str, value: Any, owner: str, known: Iterable[Any]) -> NetexpError:
    """The error for a name that is not among the known ones, with the nearest as a suggestion."""
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(value).casefold()[:200], folded, n=1)
    listing = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return NetexpError(f"{subject} {show(value)}; {owner} {listing or 'none'}.{hint}")
