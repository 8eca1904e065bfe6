"""Tables as Stata files."""

import datetime
import io
import re
import warnings

import numpy as np
import pandas as pd

_LONGEST_NAME = 32
_LARGEST_INTEGER = 2_147_483_620  # Stata keeps the codes above it for missing values
_NO_TIME = datetime.datetime(2000, 1, 1)  # so that the same table gives the same bytes


def stata_name(name: object) -> str:
    plain = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    return (plain if re.match("[A-Za-z_]", plain) else f"_{plain}")[:_LONGEST_NAME]


def stata_bytes(table: pd.DataFrame) -> bytes:
    """For Stata 14 and later. Infinite numbers become missing, and whole numbers that are too long become
    text.
    """
    columns = pd.concat(
        [_storable(table[name]) for name in table], axis=1, keys=[stata_name(name) for name in table]
    )
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.InvalidColumnName)  # reserved words get an underscore
        columns.to_stata(buffer, write_index=False, version=118, time_stamp=_NO_TIME)
    return buffer.getvalue()


def _storable(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        return column.astype(float).where(np.isfinite(column))
    if column.dtype.kind == "b" or (column.dtype.kind in "iu" and column.abs().max() <= _LARGEST_INTEGER):
        return column.astype(np.int32)
    return column.astype(object).map(str).mask(column.isna(), "")
