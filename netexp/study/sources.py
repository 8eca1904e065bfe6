"""The files that a study names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.files.readers import READER_OPTIONS, Reader
from netexp.inputs.checks import check_type
from netexp.study.sections import picked


class Sources:
    def __init__(self, study: Path) -> None:
        self._folder = study.parent

    def path(self, name: Any) -> Path:
        check_type("A path", name, str, "text")
        return self._folder / name.replace("\\", "/")

    def table(self, section: Mapping[str, Any], **options: Any) -> pd.DataFrame:
        return Reader(**picked(section, READER_OPTIONS)).read(self.path(section["path"]), **options)

    def names(self, value: Any, path: Path) -> bool:
        """Whether any text in the study file, however deep, is this file."""
        if isinstance(value, Mapping):
            return any(self.names(item, path) for item in value.values())
        try:
            return isinstance(value, str) and self.path(value).samefile(path)
        except (OSError, ValueError):
            return False
