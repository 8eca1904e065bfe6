"""The options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"
    html = "html"
    xlsx = "xlsx"
    dta = "dta"


class Layout(StrEnum):
    rows = "rows"
    paper = "paper"


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
FormatOption = Annotated[
    Format | None, typer.Option("--format", help="By default a table, or what --output's ending says.")
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file instead.")]
Design = Annotated[str | None, typer.Option("--design", help="The name of a design in the study file.")]
Designs = Annotated[list[str] | None, typer.Option("--design", help="Only this design; may be repeated.")]
Assignment = Annotated[str | None, typer.Option(help="A column of the units, or a file from netexp assign.")]
Draws = Annotated[int | None, typer.Option(help="The number of random assignments.")]
Seed = Annotated[int | None, typer.Option(help="The seed of the random assignments.")]
Jobs = Annotated[
    int, typer.Option(help="The number of processes, or -1 for all cores. Results do not depend on it.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
