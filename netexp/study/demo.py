"""The built-in study of synthetic villages."""

import hashlib
import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

from netexp.files.writing import check_outputs, make_folder, write_files
from netexp.study.sources import record_path
from netexp.study.study import Study, file_of

SEED = 7  # the households' arm column is this draw
_OWN_REPORT = re.compile(rb"(?s)1,589 units.*(whole_villages.*with netexp|with netexp.*Whole villages)")
_EARLIER_STUDIES = ("719e065ee8541532",)  # as released, and so not edited


def write_demo(folder: Path, force: bool) -> Study:
    """Copy the study into the folder, and draw its assignment there. The report is left to the caller."""
    make_folder(folder)
    report = folder / "report.html"
    check_outputs(
        [report],
        overwrite=force or (os.path.isfile(report) and _OWN_REPORT.search(report.read_bytes()) is not None),
    )
    shipped = resources.files("netexp.study") / "demo_data"
    names = "households.csv", "ties.csv", "study.toml"
    path = folder / "study.toml"
    if os.path.isfile(path) and hashlib.sha256(path.read_bytes()).hexdigest()[:16] in _EARLIER_STUDIES:
        write_files({path: (shipped / path.name).read_bytes()})
    _write_changed({folder / name: (shipped / name).read_text(encoding="utf-8") for name in names}, force)
    study = Study(folder / "study.toml")
    path = folder / "assignment.csv"
    fielding = file_of(study).fielding
    files = fielding.draw(path, fielding.design_name(None), SEED)[1]
    if (
        _differs(path, files[path]) or not record_path(path).exists()
    ):  # an earlier release's record still serves
        _write_changed(files, force)
    return study


def _differs(path: Path, content: str | bytes) -> bool:
    return not os.path.isfile(path) or path.read_bytes() != (
        content.encode() if isinstance(content, str) else content
    )


def _write_changed(contents: Mapping[Path, str | bytes], force: bool) -> None:
    """So that the demo can run again, but never replaces what the user has edited."""
    write_files(
        {path: content for path, content in contents.items() if _differs(path, content)}, overwrite=force
    )
