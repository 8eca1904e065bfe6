"""Validation of single arguments."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from netexp.errors import NetexpError, unknown
from netexp.wording.counting import show


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise unknown(f"{name} is", value, "the choices are", choices)


def check_type(name: str, value: Any, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise NetexpError(f"{name} must be {wanted}, not {show(value)}.")


def check_flag(name: str, value: Any) -> None:
    check_type(name, value, bool | np.bool_, "true or false")


def check_integer(name: str, value: Any, least: int = 0) -> None:
    if not is_integer(value) or value < least:
        raise NetexpError(f"{name} must be a whole number of at least {least}, not {show(value)}.")


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> None:
    """Require a finite number in an interval; `ends` gives its brackets."""
    inside = (
        is_number(value)
        and math.isfinite(value)
        and (low < value or (ends[0] == "[" and low == value))
        and (value < high or (ends[1] == "]" and value == high))
    )
    if not inside:
        span = (
            "" if low == -math.inf else f" in {ends[0]}{low:g}, {high:g}{ends[1] if high < math.inf else ')'}"
        )
        raise NetexpError(f"{name} must be a number{span}, not {show(value)}.")


def as_list(value: Any) -> list[Any]:
    """One item or a list of them, as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]


def check_jobs(n_jobs: Any) -> None:
    if not is_integer(n_jobs) or n_jobs == 0:
        raise NetexpError(f"n_jobs must be a number of processes, or -1 for all cores, not {show(n_jobs)}.")


def required(value: Any, name: str) -> Any:
    if value is None:
        raise NetexpError(f"{name} is None. Name at least one.")
    return value
