"""The files that a study names, and the guard that keeps every output off them."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import NetexpError
from netexp.files.readers import READER_OPTIONS, Reader, is_parquet_folder, parquet_parts
from netexp.files.writing import check_outputs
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
            if isinstance(value, Mapping):
                yield from self.named(value)
            elif key in _PATH_KEYS and isinstance(value, str):
                yield self.path(value)


def guard(
    outputs: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool = True, assigning: bool = False
) -> None:
    """Refuse outputs that would replace an input, a record or, unless `assigning`, any drawn assignment."""
    outputs, protected = list(outputs), []
    for path in inputs:
        protected += [path, record_path(path), *(parquet_parts(path) if is_parquet_folder(path) else ())]
    check_outputs(outputs, protected, overwrite=overwrite)
    for path in () if assigning else outputs:
        real = path.resolve()
        if real.exists() and (real.name.endswith(_RECORD_ENDING) or record_path(real).exists()):
            raise NetexpError(f"{path} is a drawn assignment or its record. Write to another file.")
