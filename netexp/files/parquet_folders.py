"""Folders of Parquet files, with or without partitions such as site=1/."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from netexp.files.typed import read_parquet, tidied

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_parquet_folder(path: Path) -> bool:
    return os.path.isdir(path) and bool(parquet_parts(path))


def parquet_parts(folder: Path) -> list[Path]:
    def is_data(part: Path) -> bool:
        return not any(name[0] in "._" and "=" not in name for name in part.relative_to(folder).parts)

    return sorted(
        part
        for part in folder.rglob("*")
        if part.suffix in (".parquet", ".pq") and part.is_file() and is_data(part)
    )


def partition_of(part: Path, folder: Path) -> dict[str, str | None]:
    """The columns that a file's place in the folder stands for."""
    pairs = (name.split("=", 1) for name in part.parent.relative_to(folder).parts if "=" in name)
    return {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in pairs}


def read_parquet_folder(folder: Path) -> pd.DataFrame:
    parts = parquet_parts(folder)
    partitions = [partition_of(part, folder) for part in parts]
    texts = [value for one in partitions for value in one.items() if value[1] is not None]
    words = {key for key, value in texts if not re.fullmatch("0|-?[1-9][0-9]{0,17}", str(value))}
    tables = [
        read_parquet(part, part).assign(
            **{key: value if key in words or value is None else int(value) for key, value in one.items()}
        )
        for part, one in zip(parts, partitions)
    ]
    return tidied(pd.concat(tables, ignore_index=True))
