"""Matching ids, arms and other labels across tables, whatever type each table gave them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, unknown
from netexp.wording.counting import show, some
from netexp.wording.phrases import either

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]+)\.0*")
_LEADING_ZEROS = re.compile(r"0+([0-9]+)")
_EXPONENT = re.compile(r"([1-9])(?:\.([0-9]+))?[eE]\+([0-9]{2})")
_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]+")
TRUTH_WORDS = {
    "true": True,
    "yes": True,
    "y": True,
    "t": True,
    "false": False,
    "no": False,
    "n": False,
    "f": False,
}
TRUTH_WORDS |= dict.fromkeys(["sí", "si", "sì", "sim", "oui", "ja", "ndiyo", "да", "是", "हाँ", "نعم"], True)
TRUTH_WORDS |= dict.fromkeys(["não", "nao", "non", "nein", "nee", "hapana", "нет", "否", "नहीं", "لا"], False)
CONTROL_NAMES = 0, "control", "untreated", "none", "placebo"
_SPARSE = 8  # times as many numbers as codes


def plain_text(value: Any) -> str:
    """A label as text: 1111030.0, "1111030.0" and 1111030 agree, and "007" keeps its zeros.

    Random draws and the records' hashes follow the order of these texts, so they must never change.
    """
    if isinstance(value, float | np.floating) and float(value).is_integer():
        if abs(float(value)) > 2.0 ** (np.finfo(type(value)).nmant + 1):
            raise _rounded(value)
        return str(int(value))
    text = str(value).strip()
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def label_text(value: Any) -> str:
    """One spelling for matching a label. It also unites Unicode's forms, and R's 1e+05 with 100000."""
    text = plain_text(value)
    if not text.isascii():
        return unicodedata.normalize("NFC", text)
    short = _EXPONENT.fullmatch(text) if "+" in text else None
    if short is None or len(short[2] or "") > int(short[3]):
        return text
    decimals = short[2] or ""
    exponent = int(short[3])
    if exponent >= 15 or 4 <= len(decimals) < exponent:  # as a spreadsheet shows a long id
        raise _rounded(value)
    return short[1] + decimals.ljust(exponent, "0")


def _rounded(value: Any) -> NetexpError:
    return NetexpError(
        f"The id or label {show(value)} is stored as a floating-point number too long to be exact, "
        "so its last digits may be lost. Store the column as text or as integers."
    )


def label_texts(values: Any, spelling: Callable[[Any], str] = label_text) -> pd.Index:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    stored = getattr(values, "dtype", None) == np.float32  # factorize may widen it, which would hide rounding
    distinct = np.asarray(distinct, dtype=np.float32 if stored else None)
    return pd.Index([spelling(value) for value in distinct], dtype=object)[codes]


def match_ids(ids: pd.Index, wanted: pd.Index) -> np.ndarray:
    """The position in `ids` of each wanted id, or -1."""
    if ids.equals(wanted):
        return np.arange(len(ids))
    whole = ids.dtype.kind == wanted.dtype.kind and ids.dtype.kind in "iu"
    if whole or ids.dtype == wanted.dtype:
        positions = ids.get_indexer(wanted)
        if whole or (positions >= 0).all():
            return positions
    have = label_texts(ids)
    want = label_texts(wanted)
    loosenings = [_without_zeros]  # a spreadsheet may have stripped leading zeros
    for numbers, texts in ((wanted, have), (ids, want)):
        if numbers.dtype.kind == "f" and (numbers % 1 > 0).any():
            _require_one_spelling(numbers, texts)
            loosenings.append(_as_number)
    positions = _lookup(have, want)
    if (positions < 0).any() and any(texts.str.startswith("#").all() for texts in (have, want)):
        loosenings.append(lambda text: _without_zeros(text.removeprefix("#")))
    for loosened in loosenings:
        if (positions < 0).any():  # each is safe to undo unless both forms occur
            distinct = want.unique()
            bare = distinct.map(loosened)
            loose = np.where(bare.duplicated(keep=False), -1, _lookup(have.map(loosened), bare))
            positions = np.where(positions < 0, loose[distinct.get_indexer(want)], positions)
    return positions


def _require_one_spelling(numbers: pd.Index, texts: pd.Index) -> None:
    distinct = texts.unique()
    values = distinct.map(_as_number)
    twins = distinct[values.duplicated(keep=False) & values.isin(label_texts(numbers))]
    if len(twins):
        raise NetexpError(
            f"The ids {some(twins)} differ, but another table holds them as decimal numbers, which cannot "
            f"tell them apart. Store that column as text, "
            + either("or name it in read_table's ids=", "or name it as source or target")
            + "."
        )


def _as_number(text: str) -> str:
    return text.rstrip("0") if _DECIMAL.fullmatch(text) else text


def _without_zeros(text: str) -> str:
    padded = _LEADING_ZEROS.fullmatch(text)
    return padded[1] if padded else text


def _lookup(have: pd.Index, want: pd.Index) -> np.ndarray:
    single = np.flatnonzero(~have.duplicated(keep=False))
    return np.append(single, -1)[have[single].get_indexer(want)]


def sorted_order(labels: pd.Index) -> np.ndarray:
    """Positions that sort the labels: numbers by value, and text with its digits read as numbers."""
    if labels.dtype.kind in "iufb":
        return np.argsort(labels.to_numpy(), kind="stable")
    keys = [
        (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), text), text)
        for text in label_texts(labels, plain_text)
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)


def _spellings() -> tuple[Callable[[Any], str], ...]:
    """From the strictest way to compare two labels to the most forgiving."""
    return (
        label_text,
        lambda label: label_text(label).casefold(),
        _as_truth,
        lambda label: _as_number(label_text(label)),
    )


def find_label(value: Any, known: Sequence[Any]) -> int | None:
    """The position of an arm or level, forgiving its type, stray spaces and letter case."""
    for spelling in _spellings():
        matches = [index for index, label in enumerate(known) if spelling(label) == spelling(value)]
        if len(matches) == 1:
            return matches[0]
    return None


def same_labels(value: Any, known: Sequence[Any]) -> np.ndarray:
    """Marks every spelling of the value. Trailing zeros are forgiven only where nothing else matches."""
    found = np.zeros(len(known), dtype=bool)
    for spelling in _spellings()[2:]:
        if not found.any():
            found = np.array([spelling(label) == spelling(value) for label in known], dtype=bool)
    return found


def as_number(value: Any) -> float | int | None:
    """The number that a value or its text stands for, with yes as 1 and no as 0; None if there is none."""
    text = _as_truth(value)
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return None


def label_codes(values: Any, known: Sequence[Any], subject: str, holder: str) -> np.ndarray:
    """Each value's position among `known`, or -1 if it is missing. An unknown one is an error."""
    codes, distinct = pd.factorize(values)
    positions = [find_label(value, known) for value in distinct]
    if None in positions:
        raise unknown(subject, np.asarray(distinct, dtype=object)[positions.index(None)], holder, known)
    return np.array([*positions, -1], dtype=np.int8)[codes]


def _as_truth(label: Any) -> str:
    text = label_text(label).casefold()
    return str(int(TRUTH_WORDS[text])) if len(text) > 1 and text in TRUTH_WORDS else text


def find_control(arms: Sequence[Any]) -> int | None:
    """The position of the arm whose name says that it is untreated."""
    return next((at for at in (find_label(name, arms) for name in CONTROL_NAMES) if at is not None), None)


def renumbered(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers from zero up, numbered anew in their order without gaps. Also give the old numbers."""
    size = int(codes.max(initial=0)) + 1
    if size > _SPARSE * len(codes):  # the work must follow the codes, and not the largest of them
        new, old = pd.factorize(codes, sort=True)
        return new.astype(np.int32), old
    used = np.zeros(size, dtype=bool)
    used[codes] = True
    new = np.cumsum(used, dtype=np.int32)
    new -= 1
    return new[codes], np.flatnonzero(used).astype(codes.dtype)


def is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each group of `inner`, which numbers them, lies within one of `outer`."""
    owner = np.empty(inner.max() + 1, dtype=outer.dtype)
    owner[inner] = outer
    return bool((owner[inner] == outer).all())
