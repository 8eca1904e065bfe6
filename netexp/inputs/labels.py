"""Matching ids, arms and other labels across tables, whatever type each table gave them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError, show, unknown

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]+)\.0*")
_LEADING_ZEROS = re.compile(r"0+([0-9]+)")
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


def label_text(value: Any) -> str:
    """One spelling for a label: 1111030.0, "1111030.0" and 1111030 agree; "007" keeps its zeros."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        if abs(float(value)) > 2.0 ** (np.finfo(type(value)).nmant + 1):
            raise NetexpError(
                f"The id or label {show(value)} is stored as a floating-point number too long to be exact, "
                "so its last digits may be lost. Store the column as text or as integers."
            )
        return str(int(value))
    text = str(value).strip()
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def label_texts(values: Any) -> pd.Index:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return pd.Index([label_text(value) for value in np.asarray(distinct)], dtype=object)[codes]


def match_ids(ids: pd.Index, wanted: pd.Index) -> np.ndarray:
    """The position in `ids` of each wanted id, or -1."""
    if ids.equals(wanted):
        return np.arange(len(ids))
    if ids.dtype == wanted.dtype:
        positions = ids.get_indexer(wanted)
        if ids.dtype.kind in "iu" or (positions >= 0).all():
            return positions
    have, want = label_texts(ids), label_texts(wanted)
    positions = _lookup(have, want)
    if (positions < 0).any():
        # A spreadsheet may have stripped leading zeros. That is safe to undo unless both forms occur.
        distinct = want.unique()
        bare = distinct.map(_without_zeros)
        loose = np.where(bare.duplicated(keep=False), -1, _lookup(have.map(_without_zeros), bare))
        positions = np.where(positions < 0, loose[distinct.get_indexer(want)], positions)
    return positions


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
        (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), text), text) for text in label_texts(labels)
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)


def find_label(value: Any, known: Sequence[Any]) -> int | None:
    """The position of an arm or level, forgiving its type, stray spaces and letter case."""
    for spelling in (label_text, lambda label: label_text(label).casefold(), _as_truth):
        matches = [index for index, label in enumerate(known) if spelling(label) == spelling(value)]
        if len(matches) == 1:
            return matches[0]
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
