"""Writing files so that a reader never sees half of one."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from netexp.errors import NetexpError


def write_files(texts: Mapping[Path, str], *, overwrite: bool = True) -> None:
    """Write every text beside its target first, and only then move them all into place."""
    for path in texts:
        if not overwrite and path.exists():
            raise NetexpError(f"{path} already exists. Choose another name, or pass --force to replace it.")
        if path.exists() and not path.is_file():
            raise NetexpError(f"{path} is not a plain file. Give the name of a file to write.")
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp") for path in texts}
    try:
        for path, draft in drafts.items():
            with open(draft, "x", encoding="utf-8", newline="") as file:
                file.write(texts[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise NetexpError(
            f"Cannot write {path}: {error.strerror}. Check that its folder exists and is writable."
        ) from error
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
