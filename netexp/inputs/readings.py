"""How a column was read, in words."""

import numpy as np
import pandas as pd

from netexp.inputs.column import Column
from netexp.inputs.labels import label_texts, sorted_order
from netexp.inputs.uses import ColumnUse
from netexp.wording.counting import listed

_MOST_SHOWN = 6  # distinct values


def reading_of(use: ColumnUse) -> tuple[str, int]:
    """What was made of the column, such as "Yes → 1, No → 0", and how many of its values are missing."""
    values = use.values
    if use.missing is not None:
        is_id = use.kind == "id"
        return "ids" if is_id else _of_numbers(values, Column(values, use.name).numbers()), use.missing
    kind = Column(values).kind if use.kind == "covariate" else use.kind
    if kind == "time" and (days := Column(values, use.name).days(coarse=True)) is not None:
        return _of_times(values, days), int(np.isnan(days).sum())
    if kind == "yes/no":
        return _of_numbers(values, Column(values, use.name).flags().astype(float)), 0
    if kind in ("number", "time"):
        numbers = Column(values, use.name).numbers()
        return _of_numbers(values, numbers), int(np.isnan(numbers).sum())
    return _of_labels(values.dropna(), kind), int(values.isna().sum())


def _of_numbers(values: pd.Series, numbers: np.ndarray) -> str:
    known = ~np.isnan(numbers)
    if not known.any():
        return "empty"
    distinct, first = np.unique(numbers[known], return_index=True)
    if len(distinct) <= _MOST_SHOWN:
        shown = values if (labelled := Column(values).labelled) is None else labelled
        written = [str(value).strip() for value in shown[known].iloc[first]]
        if (
            not pd.to_numeric(pd.Series(written), errors="coerce")
            .sub(distinct)
            .abs()
            .le(1e-6 * np.abs(distinct))
            .all()
        ):
            return ", ".join(f"{text} → {number:g}" for text, number in zip(written[::-1], distinct[::-1]))
    if len(distinct) <= 2:
        return f"numbers: {listed(f'{number:g}' for number in distinct)}"
    return f"numbers from {distinct[0]:.6g} to {distinct[-1]:.6g}"


def _of_times(values: pd.Series, days: np.ndarray) -> str:
    ends = np.nanmin(days), np.nanmax(days)
    if values.dtype.kind == "m":
        return f"durations from {ends[0]:g} to {ends[1]:g} days"
    form = "%Y-%m-%d" if (days[~np.isnan(days)] % 1 == 0).all() else "%Y-%m-%d %H:%M"
    first, last = (pd.Timestamp(round(end * 86_400), unit="s").strftime(form) for end in ends)
    return f"times from {first} to {last}"


def _of_labels(values: pd.Series, kind: str) -> str:
    distinct = pd.Index(values.unique())
    if kind == "id" or len(distinct) > _MOST_SHOWN:
        examples = ", ".join(label_texts(distinct[:2]))
        return f"{len(distinct):,} {'ids' if kind == 'id' else 'categories'}, such as {examples}"
    counts = label_texts(values).value_counts()
    return "categories: " + ", ".join(
        f"{name} ({counts[name]:,})" for name in counts.index[sorted_order(counts.index)]
    )
