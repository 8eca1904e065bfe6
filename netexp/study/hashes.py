"""The hashes in an assignment's record.

They are of values in the order of the ids, so resaving changes none.
"""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.inputs.labels import label_text, label_texts, plain_text
from netexp.inputs.tables import has_column
from netexp.inputs.units import Units
from netexp.moments.setting import Setting


@dataclass(frozen=True, eq=False)
class Inputs:
    """Format 1 kept 14 digits of a number.

    Format 2 keeps what a four-byte float does, as Stata stores no more.
    """

    units: Units
    setting: Setting
    version: int = 2

    def _texts(self, values: Any) -> np.ndarray:
        return label_texts(values, plain_text if self.version == 1 else label_text).to_numpy(dtype=str)

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self._texts(self.units.ids), kind="stable")

    def hashes(self, arms: pd.Series, columns: list[Any]) -> dict[str, Any]:
        return {
            "ids": _of_texts(self._texts(self.units.ids)[self._order]),
            "ties": self.of_ties(),
            "assignment": next(self._spellings(arms)),
            **({"draws": draws} if (draws := self.of_draws()) else {}),
            "columns": {
                str(name): next(self._spellings(self.units.column(name, "The record"))) for name in columns
            },
        }

    def of_draws(self) -> str | None:
        """Of a listed design's assignments and blocks."""
        scheme = self.setting.scheme
        if scheme.listing is None:
            return None
        blocks = np.zeros(0) if scheme.blocks is None else pd.factorize(scheme.blocks[self._order])[0]
        return _digest(scheme.listing[self._order].tobytes() + blocks.astype("<i8").tobytes())

    def of_ties(self) -> str | None:
        ties = self.setting.ties
        if ties is None:
            return None
        rank = np.argsort(self._order)
        row_rank = np.argsort(np.argsort(self._texts(self.setting.measured.ids), kind="stable"))
        digest = hashlib.sha256()
        for keys, _ in ties.in_order(row_rank, rank):
            digest.update(keys.tobytes())
        if self.version > 1 and (ties.is_weighted or ties.radius is not None):
            for _, values in ties.in_order(row_rank, rank):
                assert values is not None
                rounded = (
                    values if ties.is_weighted else np.round(values / (ties.radius or 1), 5)
                )  # as computed
                digest.update(rounded.astype("<f4").tobytes())
        return "sha256:" + digest.hexdigest()

    def fits(self, values: pd.Series, digest: Any) -> bool:
        return digest in self._spellings(values)

    def has(self, table: Units, name: str, digest: Any) -> bool:
        """Whether a table, which may have other rows too, has this column with this hash."""
        with suppress(NetexpError):
            return has_column(table.frame, name) and self.fits(
                self.units.column(table.column(name, name).rename_axis("unit id"), name), digest
            )
        return False

    def _spellings(self, values: pd.Series) -> Iterator[str]:
        """The column's hash, and then those that it would have had in another format."""
        values = values.iloc[self._order]
        column = Column(values)
        plain = pd.Series(values.to_numpy()) if column.codes is None else column.codes
        for reading in (column, Column(plain)) if column.labels else (column,):
            with suppress(NetexpError), np.errstate(over="ignore"):
                numbers = reading.numbers() + 0.0
                short = np.where(numbers % 1 == 0, numbers, numbers.astype(np.float32))
                for spelled in (numbers, short) if self.version == 1 else (short,):
                    yield _of_texts(
                        ["" if np.isnan(number) else f"{number:.14g}" for number in spelled.tolist()]
                    )
        texts = values.astype(object).where(values.notna(), "").astype(str)
        yield _of_texts(self._texts(texts if self.version == 1 else texts.str.removesuffix(" 00:00:00")))


def _of_texts(texts: Any) -> str:
    return _digest("\n".join(texts).encode(errors="backslashreplace"))


def _digest(data: bytes) -> str:
    return "sha256:" + hashlib.sha256(data).hexdigest()
