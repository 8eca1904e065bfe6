"""Running netexp as a user does, on a copy of the demo's files."""

import json
import shutil
from dataclasses import dataclass

from typer.testing import CliRunner

from netexp.cli.application import app
from tests.worlds import ROOT

DEMO = ROOT / "netexp" / "study" / "demo_data"


@dataclass
class Ran:
    out: str
    err: str


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, env={"COLUMNS": "80"})
    assert result.exit_code == status, result.stderr
    return Ran(result.stdout, result.stderr)


def rows(*arguments):
    def invalid(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(run(*arguments, "--format", "json").out, parse_constant=invalid)


def error(*arguments):
    ran = run(*arguments, status=2)
    assert not ran.out and ran.err.count("Error: ") == 1
    return ran.err.partition("Error: ")[2]


def copy_demo(folder):
    shutil.copytree(DEMO, folder, dirs_exist_ok=True)
    return folder / "study.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
