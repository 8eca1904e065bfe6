"""Messages: what netexp has to say of a study, as a code, a severity and fields.

A *note* records how the data were tidied or what was chosen. A *doubt* is a reason to trust a result less.
Each has a finding, which holds its figures, and may have advice, which all messages of its cause share.
"""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from netexp.wording.phrases import Name, Phrase, filled, joined, named

NOTE = "note"
DOUBT = "doubt"
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class NetexpWarning(UserWarning):
    """Something that the reader of a result should know."""


class Message(Phrase):
    """A warning's text, which also has its `code`, its `severity` ("note" or "doubt") and its `fields`."""

    code: str
    severity: str
    fields: dict[str, Any]
    _templates: tuple[str, str]  # of the finding and of the advice
    _place: dict[str, Any]  # the design or the subgroup in which it arose
    _finding: Phrase
    _advice: Phrase

    @classmethod
    def _of(
        cls,
        code: str,
        severity: str,
        templates: tuple[str, str],
        fields: dict[str, Any],
        place: dict[str, Any],
    ) -> "Message":
        finding = filled(templates[0], fields)
        if "subgroup" in place:
            finding = "In the subgroup " + named("subgroup", place["subgroup"]) + ": " + finding
        if "design" in place:
            finding = named("design", place["design"]) + ": " + finding
        advice = filled(templates[1], fields)
        message = cls(finding, " " if advice else "", advice)
        message.code = code
        message.severity = severity
        message.fields = fields | place
        message._templates = templates
        message._place = place
        message._finding = finding
        message._advice = advice
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message._of, (self.code, self.severity, self._templates, self.fields, self._place)

    def _within(self, place: dict[str, Any]) -> "Message":
        return Message._of(self.code, self.severity, self._templates, self.fields, self._place | place)


_collector: ContextVar[list[Message] | None] = ContextVar("netexp_messages", default=None)


def note(code: str, finding: str, advice: str = "", /, **fields: Any) -> None:
    """Say how the data were tidied. `finding` and `advice` are templates for `phrases.filled`."""
    say(Message._of(code, NOTE, (finding, advice), fields, {}))


def doubt(code: str, finding: str, advice: str = "", /, **fields: Any) -> None:
    """Give a reason to trust a result less. `finding` and `advice` are templates for `phrases.filled`."""
    say(Message._of(code, DOUBT, (finding, advice), fields, {}))


def say(message: Message) -> None:
    """Hand the message to the innermost `collecting` block, or else to Python's warnings."""
    collected = _collector.get()
    if collected is not None:
        if message not in collected:
            collected.append(message)
        return
    frame = sys._getframe()
    depth = 1
    while frame.f_back and _is_inner(frame.f_code.co_filename):
        frame = frame.f_back
        depth += 1
    warnings.warn(NetexpWarning(message), stacklevel=depth)


def _is_inner(filename: str) -> bool:
    return filename.startswith(_PACKAGE) or os.path.basename(filename) in ("contextlib.py", "functools.py")


@contextmanager
def collecting(*, repeat: bool = True, **place: Any) -> Iterator[list[Message]]:
    """Gather the distinct messages of a block and, unless `repeat` is off, pass them on when it ends.

    `place` may name the `design` or the `subgroup` that the block is about.
    """
    collected: list[Message] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
        place = {key: value for key, value in place.items() if value is not None}
        for message in collected if repeat else ():
            say(message._within(place) if place else message)


def gathered(messages: Iterable[Message], severity: str) -> list[Phrase]:
    """A paragraph for each cause of this severity: every finding, and then the advice that they share."""
    causes: dict[tuple[str, str], list[Message]] = {}
    for message in dict.fromkeys(messages):
        if message.severity == severity:
            causes.setdefault((message.code, message._advice), []).append(message)
    return [joined(filter(None, [*_findings(group), group[0]._advice])) for group in causes.values()]


def _findings(messages: list[Message]) -> Iterator[Phrase]:
    """Findings that differ in names alone, and in no figure, are folded into the first of them."""
    alike: dict[tuple[Any, ...], list[Message]] = {}
    for message in messages:
        parts = message._finding.parts
        outline = tuple(part.kind if isinstance(part, Name) else part for part in parts)
        alike.setdefault(outline, []).append(message)
    for first, *others in alike.values():
        yield first._finding
        if others:
            yield "Likewise for " + joined([_differing(other, first) for other in others], "; ") + "."


def _differing(message: Message, first: Message) -> Phrase:
    pairs = zip(message._finding.parts, first._finding.parts)
    return joined([Phrase(own) for own, other in pairs if own != other], ", ")
