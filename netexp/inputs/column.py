"""A column, whatever file it came from, and the one place where its values get a meaning.

Readers only fill a table, and put value labels and the like in its `attrs`. Outcomes, covariates, arms,
`where` and `derive` all ask a `Column` for numbers, yes and no, or times, so they cannot disagree.
"""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.dates import as_days
from netexp.inputs.labels import TRUTH_WORDS, as_number, label_text, same_labels
from netexp.inputs.missing_codes import warn_of_codes
from netexp.inputs.tables import CODES_ONLY, MISSING_WORDS, UNREADABLE, VALUE_LABELS, has_plain_cells
from netexp.wording.counting import show
from netexp.wording.messages import collecting, doubt, note
from netexp.wording.phrases import either

_WRITTEN_DIGITS = 6  # a four-byte float keeps any decimal of this many digits
_CLOCK = r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)"
_NUMBER_LIKE = r"[-+\u2212(]?[$€£¥]?\s?[.,]?[0-9][0-9.,' \u00a0\u202f]*(?:e[-+]?[0-9]+)?\s?[%€)]?"
_RECODE = "make a yes/no column that says which value counts as one, " + either(
    "such as `column == value`", "with when in [units.derive.NAME]"
)


@dataclass(frozen=True, eq=False)
class Column:
    values: pd.Series
    subject: str = ""  # how messages call it

    def _fact(self, kind: str, default: Any) -> Any:
        return self.values.attrs.get(kind, {}).get(self.values.name, default)

    @property
    def labels(self) -> Mapping[str, float]:
        """The code of each value label, in a column from Stata, SPSS or R."""
        return self._fact(VALUE_LABELS, {})

    @property
    def is_single_precision(self) -> bool:
        return self.values.dtype == np.float32

    def require_readable(self) -> None:
        """A column that could not be read sinks a study only if the study uses it."""
        reason = self._fact(UNREADABLE, None)
        if reason is not None:
            raise NetexpError(reason)
        if not has_plain_cells(self.values):
            raise NetexpError(
                f"The column {show(self.values.name)} has a list in each cell. Give each value a column of "
                f"its own."
            )

    def place(self, row: int) -> str:
        return f"row {row + 1} (id {show(self.values.index[row])})"

    @cached_property
    def codes(self) -> pd.Series | None:
        """The codes behind a column that shows its value labels; None for any other column."""
        values = self.values
        if not self.labels or pd.api.types.is_numeric_dtype(values.dtype):
            return None
        if not values.dropna().isin(list(self.labels)).all():
            return None
        return values.astype(object).map(self.labels).astype(float)

    @cached_property
    def labelled(self) -> pd.Series | None:
        """The labels of a column that shows its codes, if each of them has one; None for any other column."""
        values = self.values
        if not self.labels or values.dtype.kind not in "iuf" or values.attrs.get(CODES_ONLY):
            return None
        words = values.map({code: label for label, code in self.labels.items()})
        return words if (words.notna() == values.notna()).all() else None

    @cached_property
    def _answers(self) -> pd.Series | None:
        """One for yes and zero for no, however they are coded, if every value is one of the two."""
        words = self.values if self.labelled is None else self.labelled
        if words.dtype.kind != "O" or not words.notna().any():
            return None
        if _folded(words.dropna().iloc[:1]).iloc[0] not in {*TRUTH_WORDS, *MISSING_WORDS}:
            return None
        text = _folded(words)
        truth = text.map(TRUTH_WORDS)
        return truth.astype(float) if (truth.notna() | text.isin(MISSING_WORDS)).all() else None

    @property
    def kind(self) -> str:
        """What it is, where its role does not say: "time", "number" or "category"."""
        with collecting(repeat=False):
            if self.days() is not None:
                return "time"
        return "number" if self.holds_numbers else "category"

    @property
    def holds_numbers(self) -> bool:
        """Text that is mostly numbers counts as numbers, so that a stray word is an error."""
        values = self.values
        if isinstance(values.dtype, pd.CategoricalDtype):
            return False
        if pd.api.types.is_numeric_dtype(values.dtype):
            return True
        text = _folded(values.dropna())
        text = text[~text.isin(MISSING_WORDS)]
        if text.isin(list(TRUTH_WORDS)).all():
            return True
        counts = (
            text.value_counts()
        )  # matched by Python, as Arrow's regular expressions differ between versions
        is_number_like = re.compile(f"{_NUMBER_LIKE}|{_CLOCK}").fullmatch
        return 2 * sum(count for word, count in counts.items() if is_number_like(word)) > len(text)

    def numbers(self) -> np.ndarray:
        """A fresh array of floats, with NaN where a value is missing.

        Yes and no are one and zero, any other value label stands for its code, and a duration is in seconds.
        """
        self.require_readable()
        values = next(one for one in (self._answers, self.codes, self.values) if one is not None)
        if values.dtype.kind == "m":
            numbers = values.dt.total_seconds().to_numpy(dtype=float, copy=True)
        elif pd.api.types.is_numeric_dtype(values.dtype) and values.dtype.kind != "c":
            numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            numbers = self._parsed()
        infinite = np.flatnonzero(np.isinf(numbers))
        if len(infinite):
            raise NetexpError(
                self.subject + f" is infinite in {self.place(infinite[0])}. Correct it or leave it empty."
            )
        return numbers

    def _parsed(self) -> np.ndarray:
        values = self.values
        text = _folded(values)
        missing = text.isin(MISSING_WORDS).to_numpy()
        text = text.str.replace("(?<=[0-9])[ \u00a0\u202f](?=[0-9]{3}(?:[^0-9]|$))", "", regex=True)
        numbers = pd.to_numeric(text.mask(missing), errors="coerce").astype(float).to_numpy(copy=True)
        if values.dtype == object:  # a typed number is taken as it is
            typed = np.array([isinstance(value, float) for value in values], dtype=bool)
            numbers[typed] = values[typed].to_numpy(dtype=float)
        stray = np.isnan(numbers) & ~missing
        if stray.any() and np.isnan(numbers).all():
            numbers[stray] = [_seconds(value) for value in values[stray]]
            stray = np.isnan(numbers) & ~missing
        if not stray.any():
            return numbers
        row = int(stray.argmax())
        value = values.iloc[row]
        advice: str = "Correct the value, or leave the cell empty if it is missing."
        if any(mark in str(value) for mark in ",.") and any(char.isdigit() for char in str(value)):
            advice += ' If its comma or point is ambiguous, state decimal = "," or ".".'
        elif np.isnan(numbers).all():
            advice += " If it is an answer in words, " + _RECODE + "."
        raise NetexpError(
            self.subject + f" must hold numbers, but {self.place(row)} has {show(value)}. " + advice
        )

    def as_written(self) -> np.ndarray:
        """The numbers, with four-byte floats restored to the short decimals that they were typed as."""
        numbers = self.numbers()
        if not self.is_single_precision:
            return numbers
        known = np.isfinite(numbers) & (numbers != 0)
        scale = 10.0 ** (_WRITTEN_DIGITS - 1 - np.floor(np.log10(np.abs(numbers[known]))))
        written = np.rint(numbers[known] * scale) / scale
        if (written.astype(np.float32) == numbers[known]).all():
            numbers[known] = written
        return numbers

    def at_its_precision(self, number: float) -> float:
        """What the column would hold, had this number been stored in it."""
        with np.errstate(over="ignore"):
            return float(np.float32(number)) if self.is_single_precision else number

    def measurements(self) -> np.ndarray:
        """The numbers of an outcome, with a doubt about any reading that its owner might not expect."""
        numbers = self.numbers()
        if self._answers is None:
            warn_of_codes(numbers, self.labels, self.subject)
            self._warn_of_two_values(numbers)
        return numbers

    def _warn_of_two_values(self, numbers: np.ndarray) -> None:
        known = numbers[~np.isnan(numbers)]
        if len(known) < 3:
            return
        low = known.min()
        high = known.max()
        label_of = {code: label for label, code in self.labels.items()}
        answers = {TRUTH_WORDS.get(label.casefold()) for label in self.labels}
        has_two = not np.isclose(low, high, rtol=1e-12, atol=0) and ((known == low) | (known == high)).all()
        if has_two and (low, high) != (0, 1):
            ends = [
                f"{end:g} ({show(label_of[end])})" if end in label_of else f"{end:g}" for end in (low, high)
            ]
            (doubt if label_of or (low, high) == (1, 2) else note)(
                "two_values",
                "{subject} is either {low} or {high}. They are taken as numbers, so a positive effect means "
                "more of {high}.",
                "If it is a yes/no answer, " + _RECODE + ".",
                subject=self.subject,
                low=ends[0],
                high=ends[1],
            )
        elif not has_two and {True, False} <= answers and low < high:
            doubt(
                "codes_averaged",
                "{subject} has yes, no and other answers, so their codes are averaged.",
                "Name the others in missing_codes, or " + _RECODE + ".",
                subject=self.subject,
            )

    def flags(self) -> np.ndarray:
        """True or false for every row."""
        self.require_readable()
        values = self.values
        if values.dtype == bool:
            return values.to_numpy(copy=True)
        values = next(one for one in (self._answers, self.codes, values) if one is not None)
        words = TRUTH_WORDS | {"1": True, "0": False}
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        flags = [words.get(label_text(value).casefold()) for value in distinct]
        if None in flags:
            row = int(np.argmax(codes == flags.index(None)))
            raise NetexpError(
                self.subject + f" must be true or false for every unit, but {self.place(row)} has "
                f"{show(self.values.iloc[row])}. Use true/false, yes/no or 1/0."
            )
        return np.array(flags, dtype=bool)[codes]

    def days(self, coarse: bool = False) -> np.ndarray | None:
        """Days since 1970, or the length of a duration in days; None if it holds no times.

        With `coarse`, text that names a month, a week or a quarter is a time too.
        """
        self.require_readable()
        return as_days(self.values, self.subject, coarse)

    def matching(self, value: Any) -> np.ndarray:
        """Marks the rows that hold this label or code, forgiving its type, stray spaces and letter case."""
        self.require_readable()
        readings = []
        for values in (self.values, self.codes, self.labelled):
            if values is None:
                continue
            if values.dtype.kind in "iuf" and (number := as_number(value)) is not None:
                readings.append(
                    (values == self.at_its_precision(number)).to_numpy(dtype=bool, na_value=False)
                )
            else:
                codes, distinct = pd.factorize(values)
                readings.append(np.append(same_labels(value, list(distinct)), False)[codes])
        return self.one_reading(readings, value)

    def one_reading(self, readings: list[np.ndarray], test: Any) -> np.ndarray:
        """Of what a test gives by labels and by codes, the one that tells rows apart."""
        present = self.values.notna().to_numpy()
        telling = [one for one in readings if one.any() and not one[present].all()]
        if any((one != telling[0]).any() for one in telling):
            raise NetexpError(
                self.subject
                + f" has yes and no under other codes than 1 and 0, so {show(test)} could mean either. Write "
                f"the label itself."
            )
        return (telling or [one for one in readings if one.any()] or readings)[0]


def _folded(values: pd.Series) -> pd.Series:
    return values.astype(object).where(values.notna(), "").astype(str).str.strip().str.casefold()


def _seconds(value: Any) -> float:
    """The length of a duration, or of a time such as 25:30:00; NaN for anything else."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    clock = re.fullmatch(_CLOCK, str(value).strip())
    return np.nan if clock is None else 3_600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
