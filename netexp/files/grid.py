"""Columns of strings turned into numbers, where that loses nothing. All else stays text."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, show
from netexp.inputs.tables import MISSING_WORDS

_GROUPING = " '\u00a0\u202f\u2019"
_PLAIN_INTEGER = "^(0|-?[1-9][0-9]{0,17})$"


def _number_pattern(decimal: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}([{_GROUPING}{'.' if decimal == ',' else ','}][0-9]{{3}})+"
    return f"^[-+\u2212]?(([0-9]+|{grouped})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]{{1,2}})?$"


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}


def looks_numeric(cell: str) -> bool:
    return any(re.match(pattern, cell) for pattern in _NUMBER.values())


class _Column:
    """Works on the distinct cells, which is quicker, and tells whether two spellings would merge."""

    def __init__(self, cells: Any) -> None:
        from pyarrow import compute

        encoded = compute.dictionary_encode(cells)
        self.codes, self.cells = encoded.indices.to_numpy(), encoded.dictionary
        self.integers = self.matching(_PLAIN_INTEGER)
        self.missing = self.among(MISSING_WORDS)
        plain = (self.integers | self.missing).all()
        self.fits = {
            mark: self.integers if plain else self.matching(pattern) for mark, pattern in _NUMBER.items()
        }
        weights = np.bincount(self.codes) * ~self.missing
        self.mostly_numbers = weights @ (self.fits["."] | self.fits[","]) > weights.sum() / 2

    def matching(self, pattern: str) -> np.ndarray:
        from pyarrow import compute

        return compute.match_substring_regex(self.cells, pattern).to_numpy(zero_copy_only=False)

    def among(self, words: Collection[str]) -> np.ndarray:
        import pyarrow
        from pyarrow import compute

        return compute.is_in(compute.utf8_lower(self.cells), pyarrow.array(list(words))).to_numpy(
            zero_copy_only=False
        )

    def marks(self) -> set[str]:
        """The decimal marks that some cell leaves no doubt about."""
        return {a for a, b in (".,", ",.") if self.mostly_numbers and (self.fits[a] & ~self.fits[b]).any()}

    def as_text(self, cells: np.ndarray | None = None) -> np.ndarray:
        cells = self.cells.to_numpy(zero_copy_only=False) if cells is None else cells
        return np.where(cells == "", np.array(None), cells)[self.codes]

    def as_labels(self) -> np.ndarray:
        from pyarrow import compute

        if self.integers.all():
            return self.cells.cast("int64").to_numpy()[self.codes]
        return self.as_text(
            compute.replace_substring_regex(self.cells, "^([0-9]+),0$", r"\1").to_numpy(zero_copy_only=False)
        )

    def as_values(self, decimal: str) -> np.ndarray:
        from pyarrow import compute

        if self.among(("true", "false")).all():
            return self.among(("true",))[self.codes]
        if self.integers.all() or not self.mostly_numbers:
            return self.as_labels() if self.integers.all() else self.as_text()
        fits = self.fits[decimal]
        plain = compute.replace_substring_regex(
            self.cells, f"[{_GROUPING}{'.' if decimal == ',' else ','}]", ""
        )
        plain = compute.replace_substring(compute.replace_substring(plain, ",", "."), "\u2212", "-")
        numbers = np.full(len(fits), np.nan)
        numbers[fits] = plain.filter(fits).cast("float64").to_numpy()
        # Leading zeros, long integers and two spellings of one number may all be labels.
        label_like = (
            self.matching("^[-+]?(0[0-9]+|[0-9]{16,})([.,]0*)?$").any()
            or len(np.unique(numbers[fits])) < fits.sum()
        )
        if (fits | self.missing).all() and not label_like:
            return numbers[self.codes]
        return self.as_text(compute.if_else(fits, plain, self.cells).to_numpy(zero_copy_only=False))


def typed_table(
    names: Sequence[Any] | None,
    cells: Sequence[Any],
    labels: Collection[Any],
    path: Path,
    decimal: str | None,
    delimiter: str,
) -> pd.DataFrame:
    """Empty rows and columns go. The columns named in `labels` are never read as decimal numbers."""
    from pyarrow import compute

    cells = [compute.utf8_trim(compute.utf8_trim_whitespace(column), "\u200b") for column in cells]
    cells = [column.combine_chunks() if hasattr(column, "chunks") else column for column in cells]
    present = [compute.not_equal(column, "").to_numpy(zero_copy_only=False) for column in cells]
    rows = np.logical_or.reduce(present)
    if not rows.any():
        raise NetexpError(f"{path} has no rows of data. Check that it is the right file.")
    kept = [at for at in range(len(cells)) if present[at].any() or (names is not None and names[at])]
    heads = list(range(len(kept))) if names is None else [names[at] or f"column {at + 1}" for at in kept]
    columns = [_Column(cells[at].filter(rows)) for at in kept]
    folded = {str(label).strip().casefold() for label in labels}
    is_label = [str(head).casefold() in folded for head in heads]
    marks = {mark for column, label in zip(columns, is_label) if not label for mark in column.marks()}
    values = [
        column.as_labels()
        if label
        else column.as_values(decimal or _decimal_mark(column, marks, delimiter, head, path))
        for head, column, label in zip(heads, columns, is_label)
    ]
    return pd.DataFrame(dict(enumerate(values))).set_axis(heads, axis=1)


def _decimal_mark(column: _Column, marks: set[str], delimiter: str, name: Any, path: Path) -> str:
    """By the column's own cells if they tell, and otherwise by the rest of the table."""
    for evidence in (marks - {","} if delimiter == "," else set(), column.marks(), marks):
        if len(evidence) == 1:
            return next(iter(evidence))
    doubtful = (
        column.matching("," if delimiter != ";" and not marks else "[.,]")
        & column.fits["."]
        & column.fits[","]
    )
    if column.mostly_numbers and (doubtful.any() or len(column.marks()) == 2):
        example = column.cells[
            int((doubtful if doubtful.any() else column.fits[","] & ~column.fits["."]).argmax())
        ].as_py()
        raise NetexpError(
            f"{path} has {show(example)} in the column {show(name)}, where the mark could be for decimals "
            'or for thousands. State decimal = "." or decimal = ",".'
        )
    return "."
