"""Files with a line for each unit: its id, and then the ids of all that it names."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp.files.decoding import decode, read_bytes
from netexp.inputs.checks import as_list
from netexp.study.sources import Sources
from netexp.wording.messages import note

_LINES_TRIED = 200
_SEPARATORS = re.compile(r"[\s,;]+")


def adjacency_list(
    section: Mapping[str, Any], sources: Sources, know: Callable[[Any], np.ndarray]
) -> pd.DataFrame | None:
    """Its ties as a table; None if the file is anything else. `know` marks the values that are ids."""
    path = sources.path(section["path"])
    if {"source", "weight"} & set(section) or not os.path.isfile(path):
        return None
    with path.open("rb") as file:
        start = file.read(2**16)
    head = _lines(start.decode(errors="replace").rpartition("\n")[0])[:_LINES_TRIED]
    firsts = [line[0] for line in head]
    if max(map(len, head), default=0) < 3 or len(set(firsts)) < len(firsts) or b"\0" in start:
        return None
    nobody = set(map(str, as_list(section.get("nobody", []))))
    words = pd.Index([word for line in head for word in line if word not in nobody])
    is_even = len(set(map(len, head))) == 1
    thirds = [line[2] for line in head if len(line) > 2]
    looks_weighted = is_even and len(head[0]) == 3 and len(set(thirds)) < len(thirds) / 4
    if looks_weighted or not know(words).all():
        return None
    lines = _lines(decode(read_bytes(path), path, section.get("encoding")))
    ties = pd.DataFrame(
        [(line[0], word) for line in lines for word in line[1:] if word not in nobody],
        columns=["source", "target"],
    )
    note(
        "adjacency_list",
        "{file} was read as an adjacency list, in which each line has a unit and all that it names: "
        "{count:#tie}.",
        "If its third column holds weights, name that as weight.",
        file=path.name,
        count=len(ties),
    )
    return ties


def _lines(text: str) -> list[list[str]]:
    split = (
        _SEPARATORS.split(line.strip(" \t,;"))
        for line in text.splitlines()
        if not re.match(r"\s*(#\s|#/|%|$)", line)
    )
    return [[word.strip('"') for word in words] for words in split]
