"""The caller's table of units: the place where pandas objects become arrays."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.inputs.labels import find_label, label_codes, label_texts, match_ids, sorted_order
from netexp.inputs.tables import MISSING_WORDS, as_frame, column_name, has_column
from netexp.inputs.toml_text import toml_value
from netexp.inputs.uses import record_use
from netexp.wording.counting import capital, counted, show, some
from netexp.wording.messages import doubt
from netexp.wording.phrases import Phrase, either, named

UNLISTED_ALONE = "unlisted_alone"  # a Series of labels with this attribute gives other units one each
STATED = "stated"  # the attribute that holds the study file's table behind a Series of labels


def check_ids(ids: pd.Index, what: str) -> None:
    blank = np.flatnonzero(pd.isna(ids.to_numpy()))
    if len(blank):
        raise NetexpError(f"{what} is empty in row {blank[0] + 1}. Give every unit an id.")
    spelled = ids if ids.dtype.kind in "iu" else label_texts(ids)
    if not spelled.is_unique:
        raise NetexpError(
            f"{what} has duplicate ids: {some(ids[spelled.duplicated()].unique())}. Keep one row for each "
            "unit."
        )


def describe(role: str, source: Any) -> Phrase:
    return role + " (column " + named("column", source) + ")" if isinstance(source, str) else Phrase(role)


def leaving_out(column: str, values: Any) -> Phrase:
    """Advice, for a study file, on leaving out the rows that have these values."""
    return either(
        "",
        f" If those rows were never randomized, leave them out in [units]: where = "
        f"{toml_value({column: {'not': values}})}",
    )


class Units:
    """Reads the caller's table live, so that columns added later are seen, and never writes to it."""

    def __init__(self, table: Any, id: str | None = None) -> None:
        self.frame = as_frame(table, "units")
        self._id = None if id is None else column_name(self.frame, id, "id")
        if not len(self.frame):
            raise NetexpError("The table of units has no rows. It needs one for every randomized unit.")
        self.ids = self._current_ids().copy(deep=True)
        if self._id is not None:
            record_use(self.frame[self._id], "id", "id")
        check_ids(self.ids, "The index of units" if id is None else f"The id column {show(id)}")

    def __len__(self) -> int:
        return len(self.ids)

    def _current_ids(self) -> pd.Index:
        ids = self.frame.index if self._id is None else self.frame[column_name(self.frame, self._id, "id")]
        if isinstance(ids, pd.MultiIndex):
            return ids.to_flat_index()
        return pd.Index(ids)

    @cached_property
    def order(self) -> np.ndarray:
        """Rows by id. Random draws follow it, so that they do not depend on the order of the rows."""
        return sorted_order(self.ids)

    def column(self, source: Any, role: str, kind: str | None = None) -> pd.Series:
        """A column name, a Series by id or an array in the order of the units, as a Series by id.

        `kind` says what it will be read as, for the record of the columns that are used.
        """
        values = self._column(source, role)
        if kind is not None:
            Column(values).require_readable()
            record_use(values, role, kind)
        return values

    def _column(self, source: Any, role: str) -> pd.Series:
        if np.isscalar(source):
            values = self.frame[column_name(self.frame, source, role)]
            return self._by_id(values, self._current_ids(), describe(role, source))
        if isinstance(source, pd.Series):
            return self._align(source, role)
        values = source.to_numpy() if hasattr(source, "to_numpy") else source
        if (
            not hasattr(values, "__len__")
            or getattr(values, "ndim", 1) != 1
            or isinstance(values, dict | set)
        ):
            raise NetexpError(f"{role} must be a column name or one value for each unit, not {show(source)}.")
        if len(values) != len(self):
            raise NetexpError(
                f"{role} has {counted(len(values), 'value')} for {counted(len(self), 'unit')}. "
                "Give a column name, or one value for each row of units."
            )
        return pd.Series(values, index=self.ids)

    def _align(self, values: pd.Series, role: str) -> pd.Series:
        index = values.index
        rows = self.frame.index
        if self._id is None or index.name != rows.name:
            return self._by_id(values, index, role)
        if index.equals(rows):
            return self._by_id(values, self._current_ids(), role)
        if index.is_unique and rows.is_unique and rows.isin(index).all():
            if (match_ids(index, self.ids) >= 0).all() and not rows.equals(self.ids):
                raise NetexpError(
                    f"The index of {role} could hold ids or row labels. Name it with "
                    f"`.rename_axis({self._id!r})` if it holds ids, or pass an array in the order of the "
                    "units."
                )
            return self._by_id(values.reindex(rows), self._current_ids(), role)
        return self._by_id(values, index, role)

    def _by_id(self, values: pd.Series, ids: pd.Index, role: str) -> pd.Series:
        if ids.equals(self.ids):
            return values.set_axis(self.ids)
        check_ids(ids, role)
        positions = match_ids(ids, self.ids)
        absent = positions < 0
        if absent.any() and values.attrs.get(UNLISTED_ALONE):
            labels = values.to_numpy()[positions]
            labels[absent] = values.max() + 1 + np.arange(absent.sum())
            return pd.Series(labels, index=self.ids)
        if absent.any():
            raise NetexpError(
                f"{role} has no value for the ids {some(self.ids[absent])}. Index it by unit id, "
                "or pass an array in the order of the units."
            )
        return values.iloc[positions].set_axis(self.ids)

    def numbers(self, source: Any, role: str) -> np.ndarray:
        return Column(self.column(source, role, "number"), describe(role, source)).numbers()

    def flags(self, source: Any, role: str) -> np.ndarray:
        return Column(self.column(source, role, "yes/no"), describe(role, source)).flags()

    def measured(self, source: Any, role: str) -> np.ndarray:
        """As `numbers`, with doubts about codes that an outcome should not have."""
        return Column(self.column(source, role, "number"), describe(capital(role), source)).measurements()

    def groups(self, source: Any, role: str) -> tuple[np.ndarray, pd.Index]:
        """A code for each unit and the label of each code, numbered by each group's first id.

        A list of column names stands for those columns taken together.
        """
        if self.names_columns(source):
            parts = [self.groups(name, role) for name in source]
            combined = np.column_stack([codes for codes, _ in parts])[self.order]
            codes = np.empty(len(self), dtype=np.int64)
            codes[self.order], distinct = pd.MultiIndex.from_arrays(combined.T).factorize()
            names = zip(
                *(label_texts(labels)[distinct.get_level_values(at)] for at, (_, labels) in enumerate(parts))
            )
            return codes, pd.Index([" / ".join(name) for name in names])
        values = self.complete(source, role)
        codes = np.empty(len(self), dtype=np.int64)
        codes[self.order], labels = pd.factorize(values.to_numpy()[self.order])
        if labels.dtype.kind in "Of":  # " a" is "a", and "1.0" is "1"
            texts = label_texts(labels.astype(values.dtype) if values.dtype == np.float32 else labels)
            merged = pd.factorize(texts)[0]
            codes = merged[codes]
            labels = labels[np.unique(merged, return_index=True)[1]]
            numbered = texts.str.contains("[0-9]").any()  # among plain names, NA may well be one
            doubtful = texts[
                texts.str.casefold().isin(MISSING_WORDS - {"none", "none" if numbered else "na"})
            ]
            if len(doubtful):
                doubt(
                    "missing_word",
                    "In {subject}, {words:some} counts as a group.",
                    "Fill it in if it means missing.",
                    subject=describe(role, source),
                    words=list(doubtful),
                )
        return codes, pd.Index(labels, name=source if isinstance(source, str) else None)

    def names_columns(self, source: Any) -> bool:
        if (
            not isinstance(source, list | tuple)
            or not source
            or not all(isinstance(name, str) for name in source)
        ):
            return False
        return len(source) != len(self) or (
            len(set(source)) == len(source) and all(has_column(self.frame, name) for name in source)
        )

    def coded(self, source: Any, role: str, known: Sequence[Any], noun: str = "arm") -> np.ndarray:
        """The position among `known` of each unit's value, by its value label or else by its code."""
        subject = f"{describe(role, source)} has the {noun}"
        values = self.complete(source, role)
        column = Column(values)
        spellings = [one for one in (values, column.codes, column.labelled) if one is not None]
        if len(spellings) > 1:
            fitting = (
                one for one in spellings if all(find_label(arm, known) is not None for arm in one.unique())
            )
            values = next(fitting, values)
        return label_codes(values, known, subject, "the design has")

    def complete(self, source: Any, role: str, kind: str = "category") -> pd.Series:
        """The column; an error if any unit lacks a value."""
        values = self.column(source, role, kind)
        blank = np.flatnonzero(values.isna())
        if len(blank):
            raise NetexpError(
                f"{describe(role, source)} is missing for {counted(len(blank), 'unit')}, first in "
                f"{Column(values).place(blank[0])}. Every randomized unit needs a value."
                + (leaving_out(source, "") if isinstance(source, str) else "")
            )
        return values
