"""The types of error, and the error for a name that is not known."""

import difflib
from collections.abc import Iterable
from typing import Any

from netexp.wording.counting import show
from netexp.wording.messages import NetexpWarning
from netexp.wording.phrases import Phrase

__all__ = ["NetexpError", "NetexpWarning"]


class NetexpError(Exception):
    """A problem with the input. The message names the cause and the way out."""


def cause_of(error: NetexpError) -> Phrase:
    """The error's text with its parts, so that it can be worded for a study file or built on."""
    return Phrase(error.args[0] if error.args and isinstance(error.args[0], str) else str(error))


class Undefined(NetexpError):
    """An estimate does not exist for this assignment. Other estimates are unaffected."""


class TooMuchWork(NetexpError):
    """A request needs more memory or time than there is."""


def unknown(subject: str, value: Any, owner: str, known: Iterable[Any]) -> NetexpError:
    """The error for a name that is not among the known ones, with the nearest as a suggestion."""
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(value).casefold()[:200], folded, n=1)
    listing = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return NetexpError(subject + f" {show(value)}; {owner} {listing or 'none'}.{hint}")


class SeveralTables(NetexpError):
    """A file holds more than one table, and none was named."""

    def __init__(self, found: str) -> None:
        super().__init__(f"{found} Name one with sheet.")
        self.found = found
