"""Rows that are not data: a survey tool's extra headers, totals and footnotes."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netexp.files.numbers import looks_numeric
from netexp.inputs.tables import MISSING_WORDS
from netexp.wording.counting import show
from netexp.wording.messages import note

_SUMMARY = (
    r"^((grand|sub|overall)[ -]?)?(totals?|totaux|totale|sum|summe|gesamt|insgesamt|mean"
    r"|average|median|count)\b[^a-z]{0,12}$|^(sub)?total\b|\btotal:?$"
)
_NOTE = re.compile(
    r"(sources?|notes?|n\.?b\.?|quelle|fuente|legend|key)\b ?[:.]|[*†‡]+ ?\w|n ?= ?\d|\(\d+ rows",
    re.IGNORECASE,
)
_ENDS = 12  # rows looked at, at the top and at the bottom


def stray_rows(names: Sequence[str], columns: Sequence[Any], gaps: np.ndarray, path: Path) -> np.ndarray:
    """The positions of such rows, with a warning. `gaps` marks the rows that follow an empty one."""
    size = len(columns[0])
    if size < 3:
        return np.empty(0, dtype=int)

    def row(at: int) -> list[str]:
        return [column[at].as_py() for column in columns]

    middle = [row(at) for at in np.unique(np.linspace(0, size - 1, 41).astype(int)).tolist()]
    numeric = [_mostly_numbers([cells[at] for cells in middle]) for at in range(len(columns))]
    headers = _extra_headers(names, [row(at) for at in range(min(size - 1, 4))], numeric)
    totals = {at for at in _summaries(columns) if _is_summary(row(at), numeric, at, columns)}
    end = size
    while end > max(size - _ENDS, headers + 1) and (
        end - 1 in totals or _is_note(row(end - 1), numeric, any(gaps[max(end - 4, 0) : end]))
    ):
        end -= 1
    found = {
        "an extra header": list(range(headers)),
        "a total or a note": sorted(totals | set(range(end, size))),
    }
    for kind, rows in found.items():
        if rows:
            example = show(", ".join(filter(None, row(rows[0]))))
            note(
                "stray_rows",
                "{file} has {count:#row} that looked like {kind} and {verb} left out: {example}.",
                file=path.name,
                count=len(rows),
                kind=kind,
                verb="was" if len(rows) == 1 else "were",
                example=example,
            )
    return np.array([at for rows in found.values() for at in rows], dtype=int)


def _is_word(cell: str) -> bool:
    return cell.casefold() not in MISSING_WORDS and not looks_numeric(cell)


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(looks_numeric, cells)) > sum(map(_is_word, cells))


def _extra_headers(names: Sequence[str], rows: list[list[str]], numeric: list[bool]) -> int:
    for at, cells in enumerate(rows):
        if any(cell.startswith('{"ImportId"') for cell in cells):
            return at + 1
    for at, cells in enumerate(rows):
        words = [cell for cell, number in zip(cells, numeric) if number and _is_word(cell)]
        echoes = any(name and cell == name for name, cell in zip(names, cells))
        units = not cells[0] and all(re.fullmatch(r"[(\[].*[)\]]", word) for word in words)  # such as (kg)
        questions = (
            len(words) > 1 and len(set(words)) == len(words) or any(word.endswith("?") for word in words)
        )
        if not cells[0] and set(cells) == {"", "-"}:  # a row of units that has none to give
            continue
        if not words or any(map(looks_numeric, cells)) or not (echoes or questions or units):
            return at
    return 0


def _summaries(columns: Sequence[Any]) -> list[int]:
    """The rows that have a word such as Total in one of their first two cells."""
    from pyarrow import compute

    found = []
    for column in columns[:2]:
        wordy = np.flatnonzero(compute.greater_equal(column, "A").to_numpy(zero_copy_only=False))
        matches = compute.match_substring_regex(column.take(wordy), _SUMMARY, ignore_case=True)
        found += wordy[matches.to_numpy(zero_copy_only=False)].tolist()
    return found if len(found) < len(columns[0]) / 3 else []


def _is_summary(cells: list[str], numeric: list[bool], at: int, columns: Sequence[Any]) -> bool:
    """A firm or a person may be called Total, so the word alone is not enough."""
    first = next(place for place, cell in enumerate(cells) if cell)
    if not re.search(_SUMMARY, cells[first], re.IGNORECASE):
        return False
    if numeric[first] or first or (not all(cells) and at >= len(columns[0]) - 3):
        return True
    for cell, column, number in zip(cells, columns, numeric):
        others = (
            [text for text in column[:at].to_pylist() if _is_plain(text)]
            if number and _is_plain(cell)
            else []
        )
        values = np.array(others, dtype=float)
        if (
            len(values) > 2
            and np.isclose(float(cell), [values.sum(), values.mean()], rtol=1e-3).any()
            and np.ptp(values)
        ):
            return True
    return False


def _is_plain(cell: str) -> bool:
    return re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", cell) is not None


def _is_note(cells: list[str], numeric: list[bool], after_gap: bool) -> bool:
    given = [place for place, cell in enumerate(cells) if cell]
    if len(given) != 1 or not _is_word(cells[given[0]]):
        return False
    text = cells[given[0]]
    is_sentence = cells[given[0]].count(" ") > 1
    return bool(_NOTE.match(text)) or (
        len(cells) > 1 and is_sentence and (numeric[given[0]] or after_gap or text.endswith("."))
    )
