"""Runs a page's examples in order, in the current folder. The site and the tests both use it.

A `toml` block is saved under the name in its first line. If ", continued" follows the name, it is added to
that file.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path

from typer.testing import CliRunner

import netexp
from netexp.cli import app

ROOT = Path(__file__).parent.parent
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


def prepare(folder: Path) -> None:
    """Examples start in a copy of the demo's folder, beside the project's own examples."""
    shutil.copytree(Path(netexp.__file__).parent / "study" / "demo_data", folder, dirs_exist_ok=True)
    for name in ("designs", "data_fixtures"):
        shutil.copytree(ROOT / name, folder / name)


def run_blocks(text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Each block of code, with what it prints."""
    names: dict[str, object] = {"__name__": __name__}
    for block in _BLOCK.finditer(text):
        language, code = block.groups()
        printed = io.StringIO()
        if language == "python":
            with contextlib.redirect_stdout(printed):
                exec(compile(code, "an example", "exec"), names)
        elif language == "toml":
            name, _, continued = code.splitlines()[0].removeprefix("# ").partition(", ")
            with open(name, "a" if continued else "w", encoding="utf-8") as file:
                file.write(code)
        elif language == "sh":
            printed.write("".join(_command(line) for line in code.splitlines()))
        yield block, printed.getvalue()


def _command(line: str) -> str:
    program, *arguments = shlex.split(line, comments=True)
    if program == "cd":
        os.chdir(*arguments)
    if program in ("cd", "make", "pip"):
        return ""
    if program != "netexp":
        raise ValueError(f"An example cannot run {program}.")
    result = CliRunner().invoke(app, arguments, catch_exceptions=False, env={"COLUMNS": "80"})
    if result.exit_code:
        raise RuntimeError(f"{line} failed: {result.stderr}")
    said = [text for text in result.stderr.splitlines(keepends=True) if not text.startswith("Compiling")]
    return result.stdout + "".join(said)
