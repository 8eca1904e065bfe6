"""A record of which columns a study uses, and as what. It is kept by the code that reads them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.column import Column


@dataclass(frozen=True, eq=False)
class ColumnUse:
    name: str
    role: str
    kind: str  # "number", "yes/no", "category", "id", "time" or "covariate", which may be any of these
    values: pd.Series
    missing: int | None = None  # of a column that is too long to keep, whose `values` are then a sample


_recorder: ContextVar[list[ColumnUse] | None] = ContextVar("netexp_column_uses", default=None)


@contextmanager
def recording_uses() -> Iterator[list[ColumnUse]]:
    uses: list[ColumnUse] = []
    token = _recorder.set(uses)
    try:
        yield uses
    finally:
        _recorder.reset(token)


def record_use(values: pd.Series, role: str, kind: str) -> None:
    """Values that have no name are no column, and are passed over."""
    uses = _recorder.get()
    if uses is not None and isinstance(values.name, str):
        uses.append(ColumnUse(values.name, role, kind, values))


def record_tie_column(values: pd.Series, role: str, kind: str) -> None:
    """A table of ties may be huge, so only the ends of its range are kept."""
    uses = _recorder.get()
    if uses is None or not len(values):
        return
    sample = values.dropna().iloc[:2].copy()
    if kind == "number":
        with suppress(NetexpError):
            numbers = pd.Series(Column(values, role).numbers())
            sample = numbers.quantile([0, 0.5, 1], interpolation="nearest")
    name = values.name if isinstance(values.name, str) else f"column {values.name}"
    uses.append(ColumnUse(name, role, kind, sample, int(values.isna().sum())))
