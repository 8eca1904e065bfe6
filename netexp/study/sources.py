"""The files that a study names, and the guard that keeps every output off them."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError
from netexp.files.parquet_folders import is_parquet_folder, parquet_parts
from netexp.files.readers import READER_OPTIONS, Reader
from netexp.files.writing import check_outputs, same_file
from netexp.inputs.checks import check_type
from netexp.study.sections import picked

_RECORD_ENDING = ".record.json"
_PATH_KEYS = ("path", "data", "draws", "assignment")


def record_path(path: Path) -> Path:
    return path.parent / (path.name + _RECORD_ENDING)


def reader_of(section: Mapping[str, Any]) -> Reader:
    return Reader(**picked(section, READER_OPTIONS))


class Sources:
    def __init__(self, study: Path) -> None:
        self._study = study

    def path(self, name: Any) -> Path:
        check_type("A path", name, str, "text")
        return self._study.parent / name.replace("\\", "/")

    def table(self, section: Mapping[str, Any], **options: Any) -> pd.DataFrame:
        return reader_of(section).read(self.path(section["path"]), **options)

    def named(self, sections: Mapping[str, Any]) -> Iterator[Path]:
        """The study file and every file that it names, however deep, whether or not it exists yet."""
        yield self._study
        for key, value in sections.items():
            for one in value if isinstance(value, list) and key == "data" else [value]:
                if isinstance(one, Mapping):
                    yield from self.named(one)
                elif key in _PATH_KEYS and isinstance(one, str):
                    yield self.path(one)


def guard(
    outputs: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool = True, assigning: bool = False
) -> None:
    """Refuse outputs that would replace an input, a drawn assignment or a record, by any name or link.

    When `assigning`, the outputs are an assignment and its record, and may replace just those.
    """
    outputs = list(outputs)
    inputs = list(inputs)
    protected = []
    for path in inputs:
        protected += [path, record_path(path), *(parquet_parts(path) if is_parquet_folder(path) else ())]
    check_outputs(outputs, protected, overwrite=overwrite)
    own = {os.path.abspath(path) for path in outputs} if assigning else set()
    folders = {folder for path in (*outputs, *inputs[:1]) for folder in (path.parent, path.resolve().parent)}
    records = [record for folder in folders for record in folder.glob(f"*{_RECORD_ENDING}")]
    drawn = [*records, *(record.with_name(record.name.removesuffix(_RECORD_ENDING)) for record in records)]
    own |= {os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path)) for path in own}
    for path in outputs:
        if os.path.exists(path) and any(
            same_file(path, one) and os.path.abspath(one) not in own for one in drawn
        ):
            raise NetexpError(f"{path} is a drawn assignment or its record. Write to another file.")


def relative_path(path: Path, study: Path) -> str:
    """A path as the study file must spell it."""
    try:
        return Path(os.path.relpath(path.resolve(), study.resolve().parent)).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return path.resolve().as_posix()
