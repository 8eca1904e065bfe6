"""Numbers such as -99 that surveys use for "no answer", which must not be averaged in without a word."""

from collections.abc import Mapping

import numpy as np

from netexp.wording.counting import show
from netexp.wording.messages import doubt
from netexp.wording.phrases import reader_option

_NINES = [
    int(digit * length + last)
    for length in range(1, 7)
    for digit, last in ("99", "98", "97", "88", "77", "66")
]
USUAL_CODES = np.array([-9, -8, -7, *_NINES, *(-code for code in _NINES)], dtype=float)


def warn_of_codes(numbers: np.ndarray, labels: Mapping[str, float], what: str) -> None:
    """Warn of a usual code that has a value label, or that lies far from all the column's other values."""
    if np.isnan(numbers).all():
        return
    ends = np.array([np.nanmin(numbers), np.nanmax(numbers)])
    named = {code: label for label, code in labels.items() if is_labelled_code(code, labels)}
    for code in np.union1d(ends[np.isin(ends, USUAL_CODES)], list(named)):
        count = int((numbers == code).sum())
        if count and (code in named or _lies_apart(code, numbers)):
            doubt(
                "likely_missing_code",
                "{subject} is {value:.0f}{label} for {count:#unit}, which was taken as a real value.",
                "If it means missing, " + reader_option("missing_codes", [int(code)]) + ".",
                subject=what,
                value=float(code),
                label=f" ({show(named[code])})" if code in named else "",
                count=count,
            )


def is_labelled_code(code: float, labels: Mapping[str, float]) -> bool:
    """Whether a labelled value is a usual code, and not just one in a run of categories."""
    return code in USUAL_CODES and not any(
        abs(other - code) == 1 and other not in USUAL_CODES for other in labels.values()
    )


def _lies_apart(code: float, numbers: np.ndarray) -> bool:
    rest = numbers[
        ~np.isnan(numbers)
        & (numbers != code)
        & ~(np.isin(numbers, USUAL_CODES) & (np.abs(numbers - code) < abs(code) / 4))
    ]
    if len(rest) < 2:
        return False
    gap = max(rest.min() - code, code - rest.max())
    return gap > np.ptp(rest) > 0 or (code < 0 <= rest.min() and len(rest) >= 10)
