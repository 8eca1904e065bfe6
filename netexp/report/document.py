"""The parts from which a page is built. All their text is plain, and is escaped when it is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Text:
    text: str
    style: str = "plain"  # or "note", "heading" or "lead"


@dataclass(frozen=True)
class Points:
    """A list whose items each have a lead, which may be empty, and a text."""

    items: Sequence[tuple[str, str]]
    style: str = "plain"  # or "warnings", "note" or "hashes"


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    style: str = "plain"  # or "primary", or "group" for a heading across the table


@dataclass(frozen=True)
class Table:
    """Its first `words` columns hold words, and the others numbers."""

    head: Sequence[str]
    rows: Sequence[Row]
    words: int = 1

    def without_empty_columns(self) -> "Table":
        body = [row for row in self.rows if row.style != "group"]
        kept = [at for at in range(len(self.head)) if any(row.cells[at] for row in body)]
        rows = [
            row if row.style == "group" else Row([row.cells[at] for at in kept], row.style)
            for row in self.rows
        ]
        return Table([self.head[at] for at in kept], rows, sum(at < self.words for at in kept))


@dataclass(frozen=True)
class Figure:
    name: str  # of its files
    description: str  # for those who cannot see it
    draw: Callable[..., Any]  # takes `ax`


@dataclass(frozen=True)
class Figures:
    figures: Sequence[Figure]


@dataclass(frozen=True)
class Section:
    """One without parts is left out. Within another, it is folded away."""

    title: str
    parts: Sequence["Part"] = field(default_factory=list)


Part = Text | Points | Table | Figures | Section
