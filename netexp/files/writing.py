"""Writing files so that nothing is lost: no input is replaced, and a reader never sees half of a file."""

import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from netexp.errors import NetexpError


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, by any link or spelling, even if it does not exist yet."""
    try:
        return os.path.realpath(first) == os.path.realpath(second) or first.samefile(second)
    except (OSError, ValueError):
        return False


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path] = (), *, overwrite: bool = True) -> None:
    """Refuse, before any work is done, an output that is an input or that cannot be written."""
    inputs = list(inputs)
    for path in outputs:
        if any(same_file(path, other) for other in inputs):
            raise NetexpError(f"{path} is one of the study's own inputs. Write to another file.")
        if os.path.exists(path) and not os.path.isfile(path):
            raise NetexpError(f"{path} is not a plain file. Give the name of a file to write.")
        if not overwrite and os.path.exists(path):
            raise NetexpError(f"{path} already exists. Choose another name, or pass --force to replace it.")
        try:
            if os.path.exists(path):
                open(path, "ab").close()  # a file that was made read-only stays so
            elif os.path.islink(_target(path)) or len(os.fsencode(path.name)) > 240:
                raise ValueError("its name is too long, or its links form a loop")
            (probe := _draft(path)).touch(exist_ok=False)
            probe.unlink()
        except (OSError, ValueError) as error:
            raise _unwritable(path, error) from error


def write_files(contents: Mapping[Path, str | bytes], *, overwrite: bool = True) -> None:
    """Write everything beside its target first, and only then move it all into place, or else none of it.

    A file that is replaced keeps its permissions, and a link is written through.
    """
    check_outputs(contents, overwrite=overwrite)
    drafts = {path: _draft(path) for path in contents}
    backups = {path: _draft(path) for path in list(contents)[:-1] if os.path.exists(path)}
    placed = []
    try:
        for path, draft in drafts.items():
            with open(draft, "xb") as file:
                if os.path.exists(path):
                    shutil.copymode(path, draft)
                content = contents[path]
                file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, backup in backups.items():
            shutil.copy2(path, backup)
        for path, draft in drafts.items():
            os.replace(draft, _target(path))
            placed.append(path)
    except OSError as error:
        for done in placed:
            if done in backups:
                os.replace(backups.pop(done), _target(done))
            else:
                _target(done).unlink()
        raise _unwritable(path, error) from error
    finally:
        for spare in (*drafts.values(), *backups.values()):
            spare.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise NetexpError(
            f"Cannot make the folder {folder}: {getattr(error, 'strerror', error)}. Choose another."
        ) from error


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _draft(path: Path) -> Path:
    return _target(path).parent / f".netexp-{uuid.uuid4().hex[:12]}.tmp"


def _unwritable(path: Path, error: Exception) -> NetexpError:
    return NetexpError(
        f"Cannot write {path}: {getattr(error, 'strerror', error)}. Check that its folder exists and that "
        "both are writable."
    )
