"""The application, and what its commands do first."""

from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._version import __version__
from netexp.cli.options import Format

app = typer.Typer(
    help="Design and analyze randomized experiments in which one unit's treatment can reach others.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"netexp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def load(path: Path, output: Path | None, assignment: str | None = None, also: Path | None = None) -> Any:
    from netexp.study.study import file_of, load_study

    study = load_study(path)
    file_of(study).protect([one for one in (output, also) if one], assignment)
    return study


def chosen_format(format: Format | None, output: Path | None) -> str:
    from netexp.report.formats import choose_format

    return choose_format(format, output)
