"""Values, counts and lists as running text."""

from collections.abc import Iterable
from typing import Any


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


def listed(items: Iterable[Any], separator: str = ", ") -> str:
    """The items in the form "a, b and c"."""
    *others, last = map(str, items)
    if not others:
        return last
    return f"{separator.join(others)}{separator.strip(', ')} and {last}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def share_text(share: float) -> str:
    """A share as a percentage, with up to three digits."""
    return f"{100 * share:.3g}%"


def side_of_null(alternative: str) -> str:
    """Where a test looks for the effect."""
    return {"greater": "above", "less": "below"}.get(alternative, "different from")
