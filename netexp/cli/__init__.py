"""The `netexp` command: parse, call, print. Everything heavy is imported by the command that needs it."""

import gc
import os

from netexp.cli import commands, planning  # noqa: F401  (each command registers itself)
from netexp.cli.application import app


def main() -> None:
    os.environ.pop("MPLBACKEND", None)  # no command needs one, and a notebook's may not be installed here
    gc.set_threshold(100_000)  # loading the libraries makes many objects, and no garbage
    app(prog_name="netexp")
