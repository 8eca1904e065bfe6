"""Phrases: text that remembers which of its parts depend on the reader.

A phrase is a string, worded for someone who calls netexp from Python. A `Voice` words it again from its
parts: with advice in the terms of a study file, or with the user's labels in place of names. Adding a string
to a phrase keeps the parts, whereas an f-string flattens them.
"""

import json
import string
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from netexp.wording.counting import counted, show, some

NAME_KINDS = ("column", "outcome", "level", "arm", "subgroup", "contrast", "estimator", "variance", "design")
_QUOTED_KINDS = ("column", "outcome", "level", "arm", "subgroup")  # these come from the user's tables


@dataclass(frozen=True)
class Name:
    """The name of something, with its kind: a subgroup called "none" is not the level "none"."""

    kind: str
    value: Any


@dataclass(frozen=True)
class Advice:
    """Something to write, as Python spells it and as a study file does."""

    python: str
    study: str


@dataclass(frozen=True)
class Work:
    """A publication: how the text cites it, and its entry in a list of references."""

    citation: str
    reference: str


Part = str | Name | Advice | Work


@dataclass(frozen=True, eq=False)
class Voice:
    """How the parts of a phrase are worded for one kind of reader."""

    in_study: bool = False

    def name(self, kind: str, value: Any) -> str:
        return show(value) if kind in _QUOTED_KINDS else str(value)

    def __call__(self, text: str) -> str:
        return "".join(self._word(part) for part in parts_of(text))

    def _word(self, part: Part) -> str:
        if isinstance(part, Name):
            return self.name(part.kind, part.value)
        if isinstance(part, Advice):
            return part.study if self.in_study else part.python
        return part.citation if isinstance(part, Work) else part


PYTHON = Voice()
STUDY_FILE = Voice(in_study=True)


class Phrase(str):
    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        flat = tuple(inner for part in parts for inner in parts_of(part))
        phrase = super().__new__(cls, "".join(map(PYTHON._word, flat)))
        phrase.parts = flat
        return phrase

    def __add__(self, other: str) -> "Phrase":
        return Phrase(self, other)

    def __radd__(self, other: str) -> "Phrase":
        return Phrase(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Phrase, self.parts


def parts_of(text: Part) -> tuple[Part, ...]:
    return text.parts if isinstance(text, Phrase) else (text,)


def named(kind: str, value: Any) -> Phrase:
    return Phrase(Name(kind, value))


def cite(*cited: Work) -> Phrase:
    """The citations in parentheses, after a space."""
    return " (" + joined([Phrase(work) for work in cited], "; ") + ")"


def works_in(text: str) -> list[Work]:
    return [part for part in parts_of(text) if isinstance(part, Work)]


def either(python: str, study: str) -> Phrase:
    return Phrase(Advice(python, study))


def option(key: str, value: Any, section: str | None = None) -> Phrase:
    """An argument with its value. In a study file, it stands in `section`."""
    as_toml = json.dumps(value, ensure_ascii=False)
    as_python = repr(value) if isinstance(value, bool) else as_toml
    place = "" if section is None else f" in [{section}]"
    return either(f"{key}={as_python}", f"{key} = {as_toml}{place}")


def reader_option(key: str, value: Any) -> Phrase:
    """The advice to read a table with an option, as the end of a sentence."""
    return either("read the table with ", "state beside the table's path ") + option(key, value)


def joined(items: Iterable[str], separator: str = " ") -> Phrase:
    """Like `str.join`, but the items keep their parts."""
    spaced = [part for item in items for part in (separator, item)]
    return Phrase(*spaced[1:])


def series(items: Iterable[str], separator: str = ", ") -> Phrase:
    """Like `listed`, but the items keep their parts."""
    *others, last = items
    if not others:
        return Phrase(last)
    return joined(others, separator) + f"{separator.strip(', ')} and " + last


def filled(template: str, fields: Mapping[str, Any]) -> Phrase:
    """The template with its fields, much as `str.format` would give it.

    Besides the usual formats, `{x:level}` marks a name of one of `NAME_KINDS`, `{x:#unit}` counts a noun, and
    `{x:some}` shows the first few of a list.
    """
    parts: list[Part] = []
    for part in parts_of(template):
        if not isinstance(part, str):
            parts.append(part)
            continue
        for literal, key, form, conversion in string.Formatter().parse(part):
            parts.append(literal)
            if key is not None:
                parts.append(show(fields[key]) if conversion else _field(fields[key], form or ""))
    return Phrase(*parts)


def _field(value: Any, form: str) -> Part:
    if form in NAME_KINDS:
        return Name(form, value)
    if form[:1] == "#":
        return counted(int(value), form[1:])
    if form == "some":
        return some(value)
    return value if isinstance(value, Phrase) else format(value, form)


NEEDS_NETWORK = either(
    "the experiment needs a network. Pass one as network=.", "the study needs a [network] section."
)
