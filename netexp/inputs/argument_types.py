"""The types of the arguments that many public calls share."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

# A column's name, several names that are taken together, a Series by id, or values in the order of the units.
ColumnLike: TypeAlias = str | pd.Series | np.ndarray | Sequence[Any]
# A pandas DataFrame or columns by name. Frames of polars and Arrow serve too.
Table: TypeAlias = pd.DataFrame | Mapping[str, Any]
Names: TypeAlias = str | Sequence[str]
Arm: TypeAlias = Hashable
