"""The built-in study of synthetic villages."""

from collections.abc import Mapping
from importlib import resources
from pathlib import Path

from netexp.errors import NetexpError
from netexp.files.writing import write_files
from netexp.study.study import Study

SEED = 7  # the households' arm column is this draw


def write_demo(folder: Path, force: bool) -> Study:
    """Copy the study into the folder, and draw its assignment there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NetexpError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another with --output."
        ) from error
    shipped = resources.files("netexp.study") / "demo_data"
    names = "households.csv", "ties.csv", "study.toml"
    _write_changed({folder / name: (shipped / name).read_text(encoding="utf-8") for name in names}, force)
    study = Study(folder / "study.toml")
    _write_changed(
        study._assignment_files(folder / "assignment.csv", study._design_name(None), SEED)[1], force
    )
    return study


def _write_changed(texts: Mapping[Path, str], force: bool) -> None:
    """So that the demo can run again, but never replaces what the user has edited."""
    changed = {
        path: text for path, text in texts.items() if not path.is_file() or path.read_bytes() != text.encode()
    }
    write_files(changed, overwrite=force)
