"""The subgroups of `by`, which must be fixed before the assignment."""

from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.labels import label_texts, sorted_order
from netexp.inputs.tables import folded_name, has_column
from netexp.inputs.units import Units, describe
from netexp.inputs.uses import recording_uses
from netexp.runtime.limits import MAX_SUBGROUPS, require_at_most

UNKNOWN = "unknown"  # the subgroup of the units that have no value
_FEW = 15  # units, among which two columns may well agree by chance


def subgroup_sources(table: Units, by: Any) -> list[Any]:
    return list(by) if table.names_columns(by) else [by]


def read_subgroups(table: Units, population: np.ndarray, by: Any) -> dict[str, np.ndarray]:
    """Mark each subgroup's units among the population. Those outside it need no value."""
    sources = subgroup_sources(table, by)
    columns = [table.column(source, "by", "category").iloc[population] for source in sources]
    columns = [
        column.astype(object).where(column.notna(), UNKNOWN) if column.isna().any() else column
        for column in columns
    ]
    with recording_uses():  # this table is only a means of crossing the columns
        within = Units(pd.DataFrame({f"by {at}": column for at, column in enumerate(columns)}))
        codes, labels = within.groups(list(within.frame) if len(sources) > 1 else "by 0", "by")
    require_at_most(len(labels), MAX_SUBGROUPS, "subgroups", "Merge some, or cut a number into a few ranges.")
    names = label_texts(labels)
    known = np.flatnonzero(names != UNKNOWN)
    order = [*known[sorted_order(labels[known].infer_objects())], *np.flatnonzero(names == UNKNOWN)]
    return {names[at]: codes == at for at in order}


def require_fixed_before(table: Units, by: Any, later: list[Any], role: str = "by") -> None:
    """Refuse subgroups that are one of the `later` columns, by name or, beyond chance, by their values."""
    names = [folded_name(one) for one in later if isinstance(one, str)]
    others = [
        pd.factorize(table.column(one, "outcome"))[0]
        for one in later
        if not isinstance(one, str) or has_column(table.frame, one)
    ]
    for source in subgroup_sources(table, by):
        codes = pd.factorize(table.column(source, "by"))[0]
        is_grouping = 0 < codes.max() < len(codes) / 2  # any two columns of distinct values group units alike
        copied = len(codes) > _FEW and is_grouping and any(np.array_equal(codes, one) for one in others)
        if copied or (isinstance(source, str) and folded_name(source) in names):
            raise NetexpError(
                f"{describe(role, source)} is an outcome or the assignment. Groups that treatment "
                "can change bias every estimate, so choose something that was known before the draw."
            )
