"""Warnings gathered by cause, so that each is said once."""

import re
from collections.abc import Iterable

from netexp.errors import counted

# What may differ between two warnings of one cause: a quoted name, a contrast, an estimator, a
# number.
_SLOT = re.compile(
    r"(?<!\w)'[^']*'|[\w.]*\w(?: [-+] (?:[\d.]+ )?[\w.]*\w)+|ring [\d.]+ to [\d.]*\d|"
    r"\b[a-z_]+\([^()]*\)"
    r"|[^\s']+(?= leaves | for .+ on ')|(?<=for )\w+(?= on ')|(?<=units of )\w+"
    r"|(?<![\w=.])-?\d(?:[\d,.]*\d)?(?:e-?\d+)?%?(?: (?:unit|site|tie|cluster|time)s?\b)?"
)
_PLACE = re.compile(r"(?:([^\s:]+): )?(?:In (the subgroup '[^']*'): )?")  # a design or a subgroup
_ROUTINE = re.compile(
    r"Dropped .*(self-tie|repeated|empty id)|out of its estimand|they take the column's mean|"
    r"covariates (that are .* )?were dropped",
    re.IGNORECASE,
)


def gathered(messages: Iterable[str]) -> list[str]:
    """The first warning of each cause in full, followed by what sets the others apart."""
    causes: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        causes.setdefault(_SLOT.sub("#", _split(message)[1]), []).append(message)
    return [first + _likewise(first, others) for first, *others in causes.values()]


def _split(message: str) -> tuple[list[str], str]:
    """Where a warning arose, and what it says."""
    place = _PLACE.match(message)
    assert place is not None
    return [part or "" for part in place.groups()], message[place.end() :]


def _slots(message: str) -> list[str]:
    place, rest = _split(message)
    return [*place, *_SLOT.findall(rest)]


def _likewise(first: str, others: list[str]) -> str:
    counts: dict[str, str] = {}
    for message in others:
        differing = [mine for mine, theirs in zip(_slots(message), _slots(first)) if mine and mine != theirs]
        numbers = [one for one in differing if re.fullmatch(r"-?[\d,.e%-]+( [a-z]+)?", one)]
        names = ", ".join(dict.fromkeys(one for one in differing if one not in numbers))
        counts.setdefault(names, f" ({numbers[0]})" if numbers else "")
    parts = [names + count for names, count in counts.items() if names]
    parts += [counted(len(others) - len(parts), "other case")] * (len(parts) < len(others))
    return f" Likewise for {'; '.join(parts)}." if parts else ""


def is_routine(message: str) -> bool:
    """Whether it records how the data were tidied, and casts no doubt on a result."""
    return _ROUTINE.search(message) is not None
