"""The `netexp` command: parse, call, print. Everything heavy is imported by the command that needs it."""

from netexp.cli.commands import app


def main() -> None:
    app(prog_name="netexp")
