"""Columns of text turned into numbers, where that loses nothing. All else stays text."""

import re
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from netexp.errors import NetexpError
from netexp.inputs.tables import MISSING_WORDS
from netexp.wording.counting import show
from netexp.wording.messages import doubt

_GROUPING = " '\u00a0\u202f\u2019"
_PLAIN_INTEGER = "^(0|-?[1-9][0-9]{0,17})$"
_OTHER = {".": ",", ",": "."}
_MOST_ANSWERS = 20  # in a question that allows several, as in "1,3"
_FEW_VALUES = 20  # a column with no more, and the word none among them, may hold arms


def _number_pattern(decimal: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}([{_GROUPING}{_OTHER[decimal]}][0-9]{{3}})+"
    return f"^[-+\u2212]?(([0-9]+|{grouped})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]{{1,3}})?$"


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}


def looks_numeric(cell: str) -> bool:
    return any(re.match(pattern, cell) for pattern in _NUMBER.values())


def plain_integers(cells: Any) -> np.ndarray | None:
    """The column as integers, if each cell is spelled just as its integer would be. This is the quick way."""
    import pyarrow
    from pyarrow import compute

    try:
        cells[:100].cast("int64")
        numbers = cells.cast("int64")
    except pyarrow.ArrowInvalid:
        return None
    lengths = compute.binary_length(cells)
    if not len(cells) or compute.max(lengths).as_py() > 18:
        return None
    odd = compute.and_(compute.starts_with(cells, "0"), compute.greater(lengths, 1))
    for start in ("+", "-0"):
        odd = compute.or_(odd, compute.starts_with(cells, start))
    return None if compute.any(odd).as_py() else numbers.to_numpy().copy()


class TextColumn:
    """Works on the distinct cells, which is quicker, and tells whether two spellings would merge."""

    def __init__(self, cells: Any) -> None:
        from pyarrow import compute

        encoded = compute.dictionary_encode(cells)
        self.codes = encoded.indices.to_numpy()
        self.cells = encoded.dictionary
        self.integers, self.missing = self.matching(_PLAIN_INTEGER), self.among(MISSING_WORDS)
        plain = (self.integers | self.missing).all()
        self.fits = {
            mark: self.integers if plain else self.matching(pattern) for mark, pattern in _NUMBER.items()
        }
        weights = np.bincount(self.codes, minlength=len(self.cells)) * ~self.missing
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

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell leaves no doubt about."""
        return {
            mark
            for mark in ".,"
            if self.mostly_numbers and (self.fits[mark] & ~self.fits[_OTHER[mark]]).any()
        }

    @cached_property
    def may_be_lists(self) -> bool:
        """Whether every cell with a comma could be answers that were ticked, in rising order."""
        if self.marks != {","} or self.matching("[.]").any():
            return False
        cells = self.cells.filter(self.matching(","))[: _MOST_ANSWERS**3].to_pylist()
        if not all(re.fullmatch("[1-9][0-9]?(, ?[1-9][0-9]?)+", cell) for cell in cells):
            return False
        lists = [[int(answer) for answer in cell.split(",")] for cell in cells]
        return any(len(one) > 2 for one in lists) or all(one[0] < one[1] <= _MOST_ANSWERS for one in lists)

    def as_text(self, cells: Any = None) -> np.ndarray:
        cells = (self.cells if cells is None else cells).to_numpy(zero_copy_only=False)
        return np.where(cells == "", np.array(None), cells)[self.codes]

    def as_labels(self) -> np.ndarray:
        from pyarrow import compute

        if self.integers.all():
            return self.cells.cast("int64").to_numpy()[self.codes]
        return self.as_text(compute.replace_substring_regex(self.cells, "^([0-9]+),0$", r"\1"))

    def spelled_plainly(self, decimal: str) -> Any:
        """The cells, with those that are numbers spelled as Python reads them."""
        from pyarrow import compute

        marks = f"[{_GROUPING}{_OTHER[decimal]}]"
        if decimal == "." and not self.matching(f"{marks}|\u2212").any():
            return self.cells
        plain = compute.replace_substring_regex(self.cells, marks, "")
        plain = compute.replace_substring(compute.replace_substring(plain, ",", "."), "\u2212", "-")
        return compute.if_else(self.fits[decimal], plain, self.cells)

    def as_values(self, decimal: str) -> np.ndarray:
        from pyarrow import compute

        if self.among(("true", "false")).all():
            return self.among(("true",))[self.codes]
        if self.integers.all() or not self.mostly_numbers:
            return self.as_labels() if self.integers.all() else self.as_text()
        fits = self.fits[decimal]
        plain = self.spelled_plainly(decimal)
        numbers = np.full(len(fits), np.nan)
        numbers[fits] = plain.filter(fits).cast("float64").to_numpy()
        # Leading zeros, long integers and two spellings of one number may all be labels.
        label_like = (
            self.matching("^[-+]?(0[0-9]+|[0-9]{16,})([.,]0*)?$").any()
            or len(np.unique(numbers[fits])) < fits.sum()
            or np.isinf(numbers).any()
            or (len(fits) <= _FEW_VALUES and self.among(("none", "nil")).any())
        )
        if (fits | self.missing).all() and not label_like:
            return numbers[self.codes]
        return self.as_text(plain if len(compute.unique(plain)) == len(plain) else None)


def decimal_mark(column: TextColumn, others: set[str], delimiter: str, name: Any, path: Path) -> str:
    """By the column's own cells, or else by the file's dialect. Other columns can only cast doubt on that."""
    if len(column.marks) == 1:
        return next(iter(column.marks))
    usual = "," if delimiter == ";" else "."
    both = column.fits["."] & column.fits[","]
    doubtful = {mark: column.matching(f"[{mark}]") & both for mark in ".,"} if column.mostly_numbers else {}
    present = {mark for mark, cells in doubtful.items() if cells.any()}
    if not present and not column.marks:
        return "."
    if len(present) == 1 and not column.marks and (others or {usual}) == present:
        return present.pop()
    unclear = column.fits[","] & ~column.fits["."] if column.marks else doubtful["."] | doubtful[","]
    found = f"{path} has {show(column.cells[int(unclear.argmax())].as_py())} in the column {show(name)}"
    if len(present) == 1 and not column.marks and others == {usual}:
        doubt(
            "decimal_guessed",
            "{found}, whose mark was read as one for thousands.",
            f'State decimal = "{usual}" if so, or else "{_OTHER[usual]}".',
            found=found,
            column=name,
        )
        return usual
    raise NetexpError(
        f'{found}, where the mark could be for decimals or for thousands. State decimal = "." or decimal = '
        '",".'
    )
