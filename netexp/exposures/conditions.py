"""Conditions on a count or a share of neighbours, such as ">=0.25,<0.75". Nothing is evaluated as code."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.errors import NetexpError
from netexp.inputs.checks import is_number
from netexp.wording.counting import show

UNLIMITED = 2**30
_NUMBER = r"(?:[0-9]{1,12}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE]-?[0-9])?"
_COMPARISON = re.compile(rf"(>=|<=|==|=|>|<|≥|≤|)\s*({_NUMBER})(?:\s*/\s*([1-9][0-9]{{0,8}}))?")
_SLACK = 1e-9  # so that 0.7 of ten neighbours is seven


@dataclass(frozen=True)
class Condition:
    comparisons: tuple[tuple[str, float], ...]
    is_share: bool
    isolates_pass: bool = False  # otherwise a unit without neighbours has the share zero

    def allowed(self, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest count that pass, for units with these numbers of neighbours."""
        scale = np.maximum(degrees, 1.0) if self.is_share else np.ones(len(degrees))
        low = np.zeros(len(degrees))
        high = np.full(len(degrees), float(UNLIMITED))
        for operator, value in self.comparisons:
            above = np.ceil(value * scale - _SLACK)
            below = np.floor(value * scale + _SLACK)
            low = np.maximum(low, {">=": above, "=": above, ">": below + 1}.get(operator, 0))
            high = np.minimum(high, {"<=": below, "=": below, "<": above - 1}.get(operator, UNLIMITED))
        if self.isolates_pass:
            low[degrees == 0] = 0
        return np.minimum(low, UNLIMITED).astype(np.int32), high.astype(np.int32)

    def passes(self, values: np.ndarray) -> np.ndarray:
        """Whether each count, or each share of weight, meets the condition."""
        passed = np.ones(values.shape, dtype=bool)
        for operator, value in self.comparisons:
            slack = _SLACK * (value != 0)
            above = values > value + slack
            below = values < value - slack
            passed &= {">": above, "<": below, ">=": ~below, "<=": ~above, "=": ~(above | below)}[operator]
        return passed

    @property
    def asks_only_whether_any(self) -> bool:
        """Whether it tells only no neighbour from some, or all from not all, which no weights can change."""
        if self.is_share:
            return all(value in (0, 1) for _, value in self.comparisons)
        return all(
            value == 0 or (value == 1 and operator in (">=", "<")) for operator, value in self.comparisons
        )


def parse_condition(test: Any, is_share: bool, subject: str) -> Condition:
    error = NetexpError(
        f"{subject} has the test {show(test)}. A test is a number or comparisons, such as "
        + (
            '">=0.5" or ">=0.25,<0.75", and a share lies between 0 and 1.'
            if is_share
            else '2, ">=1" or ">=1,<4".'
        )
    )
    if is_number(test) and 0 <= test < UNLIMITED:
        comparisons = [("=", float(test))]
    elif isinstance(test, str):
        matches = [_COMPARISON.fullmatch(part.strip()) for part in test.split(",")]
        if None in matches or (len(matches) > 1 and not all(match and match[1] for match in matches)):
            raise error
        spelled = {"": "=", "==": "=", "≥": ">=", "≤": "<="}
        comparisons = [(spelled.get(m[1], m[1]), float(m[2]) / float(m[3] or 1)) for m in matches if m]
    else:
        raise error
    if is_share and any(value > 1 for _, value in comparisons):
        raise error
    condition = Condition(tuple(comparisons), is_share)
    if is_share:
        least = max((value for operator, value in comparisons if operator[0] != "<"), default=0)
        empty = least > min(
            (value for operator, value in comparisons if operator[0] != ">"), default=math.inf
        )
    else:
        empty = bool(np.greater(*condition.allowed(np.ones(1)))[0])
    if empty:
        raise NetexpError(f"{subject} has the test {show(test)}, which nothing can pass. Correct it.")
    return condition
