"""Dates, in any usual spelling or type, as numbers of days."""

import datetime
import re

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.tables import MISSING_WORDS
from netexp.wording.counting import show
from netexp.wording.messages import note
from netexp.wording.phrases import option, reader_option

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
}
_TIME = (
    r"(?:,?[ t]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s?(?P<half>[ap]m)?"
    rf"\s?(?P<zone>{'|'.join(_ZONES)})?\s?(?:(?P<sign>[-+\u2212])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?)?"
    r"(?:\s?(?:\(.*\)|\[.*\]))?)?"
)
_FORMS = [
    re.compile(r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?" + form + _TIME)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<first>\d\d?)[-/.](?P<then>\d\d?)[-/.]{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
    )
]
_COARSE_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<year>\d{4})[-/m](?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        rf"{_NAME}[-/, ]*{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]*{_NAME}",
        r"(?P<year>\d{4})[- ]?w(?P<week>\d\d?)",
        r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])",
    )
]
_EPOCH = pd.Timestamp("1970-01-01")
_ONE_DAY = pd.Timedelta(days=1)


def as_days(column: pd.Series, what: str, coarse: bool = False) -> np.ndarray | None:
    """Days since 1970, or the length of a duration in days; None if the column holds no dates."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "O" and (coarse or not isinstance(column.dtype, pd.CategoricalDtype)):
        dates = read_dates(column, None, what, coarse)
        if dates is None:
            return None
        if isinstance(column.dropna().iloc[0], str) and not coarse:
            first = int(np.argmax(dates.notna().to_numpy()))
            note(
                "text_dates",
                "{subject} is text that was read as dates, counted in days: {text!r} is {date:%d %B %Y}.",
                subject=what,
                text=column.iloc[first],
                date=dates.iloc[first],
            )
        column = dates
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True).dt.tz_localize(None) - _EPOCH
    return (column / _ONE_DAY).to_numpy(dtype=float, na_value=np.nan) if column.dtype.kind == "m" else None


def read_dates(
    column: pd.Series, day_first: bool | None, what: str, coarse: bool = False
) -> pd.Series | None:
    """The column as dates, if most of its values are. `day_first` settles spellings such as 03/04/2020."""
    codes, distinct = pd.factorize(column.to_numpy(dtype=object))
    texts = [value.isoformat() if isinstance(value, datetime.date) else str(value) for value in distinct]
    texts = [text.strip().casefold() for text in texts]
    given = [text for text in texts if text not in MISSING_WORDS]
    forms = [*_FORMS, *_COARSE_FORMS] if coarse else _FORMS
    if 2 * sum(_parts(text, forms) is not None for text in given[:100]) <= len(given[:100]):
        return None
    parts = [_parts(text, forms) for text in texts]
    numeric = [part for part in parts if part and "first" in part]
    if day_first is None and numeric:
        day_first = any(int(part["first"]) > 12 for part in numeric)
        unclear = [part for part in numeric if part["first"].lstrip("0") != part["then"].lstrip("0")]
        if unclear and not day_first and not any(int(part["then"]) > 12 for part in numeric):
            raise NetexpError(
                f"{what} has dates such as {show(distinct[parts.index(unclear[0])])}, in which the day or "
                f"the month could come first. "
                + "To settle it, "
                + reader_option("day_first", True)
                + " or "
                + option("day_first", False)
                + "."
            )
    dates = []
    for value, text, part in zip(distinct, texts, parts):
        try:
            dates.append(None if text in MISSING_WORDS else _date(part or {}, bool(day_first)))
        except (KeyError, ValueError) as error:
            raise NetexpError(
                f"{what} holds dates, but {show(value)} is none. Correct it, or leave the cell empty."
            ) from error
    return pd.Series(np.array([*dates, None], dtype="datetime64[ms]")[codes], column.index, name=column.name)


def _parts(text: str, forms: list[re.Pattern[str]]) -> dict[str, str] | None:
    return next((match.groupdict("") for form in forms if (match := form.fullmatch(text))), None)


def _date(part: dict[str, str], day_first: bool) -> datetime.datetime:
    """The instant in universal time. A month, a week or a quarter stands for its start."""
    year = int(part["year"])
    if len(part["year"]) == 2:  # as spreadsheets read them
        year += 2000 if year < 30 else 1900
    if "week" in part:
        return datetime.datetime.fromisocalendar(year, int(part["week"]), 1)
    day = int(part.get("day", 1))
    if "first" in part:
        day, month = map(int, (part["first"], part["then"])[:: 1 if day_first else -1])
    elif "quarter" in part:
        month = 3 * int(part["quarter"]) - 2
    else:
        month = _MONTHS.index(part["name"][:3]) + 1 if "name" in part else int(part["month"])
    if not part.get("hour"):
        return datetime.datetime(year, month, day)
    hour = int(part["hour"])
    if part["half"]:
        hour = hour % 12 + (12 if part["half"] == "pm" else 0)
    ahead = datetime.timedelta(hours=int(part["ahead"] or 0), minutes=int(part["ahead_minutes"] or 0))
    offset = datetime.timedelta(hours=_ZONES.get(part["zone"], 0)) + (
        ahead if part["sign"] == "+" else -ahead
    )
    seconds = datetime.timedelta(seconds=float(part["second"] or 0))
    return datetime.datetime(year, month, day, hour, int(part["minute"])) + seconds - offset
