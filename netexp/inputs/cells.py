"""Values as cells: for people, for JSON and for CSV."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from netexp.inputs.checks import is_integer, is_number


def cell_text(value: Any) -> str:
    """Four significant digits, and nothing for what is undefined."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if is_integer(value):
        return f"{value:,}"
    if is_number(value):
        if math.isnan(value):
            return ""
        if value and not 1e-4 <= abs(value) < 1e7:
            return f"{value:.1e}"
        return f"{value:,.0f}" if abs(value) >= 999.95 or not value else f"{value:#.4g}"
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {cell_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(cell_text, value))
    return "" if value is None else str(value)


def plain(value: Any) -> Any:
    """The value as strict JSON has it: plain Python, with None for what is infinite or undefined."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
