"""The commands and their options."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._version import __version__
from netexp.cli.running import emit, running, tell

app = typer.Typer(
    help="Design and analyze randomized experiments in which one unit's treatment can reach others.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


_SUFFIXES = {".csv": Format.csv, ".json": Format.json, ".md": Format.markdown, ".tex": Format.latex}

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


def _load(path: Path, output: Path | None, assignment: str | None = None) -> Any:
    from netexp.study.study import load_study

    study = load_study(path)
    study._protect([output] if output else [], assignment)
    return study


def _format(format: Format | None, output: Path | None) -> Format:
    return format or _SUFFIXES.get(output.suffix.lower() if output else "", Format.table)


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to work in.")] = Path(
        "netexp-demo"
    ),
    force: Force = False,
) -> None:
    """Run a whole study on synthetic villages, ending in a report."""
    from netexp.report import layouts
    from netexp.report.page import write_report
    from netexp.study.demo import write_demo

    with running():
        study = write_demo(output, force)
        print(f"Three designs for {len(study.units):,} households in synthetic villages:\n")
        emit(study.compare(), layouts.COMPARISON)
        print("\nThe design by_village was drawn and fielded. Its effects:\n")
        result = study.analyze()
        emit(result.tidy(), layouts.ESTIMATES, notes=result._notes())
        write_report(study, output / "report.html")
        print(f"\nOpen {output / 'report.html'}, or edit {study.path} and run netexp compare on it.")


@app.command()
def init(
    units: Annotated[Path, typer.Argument(help="A table with a row for each unit.", show_default=False)],
    edges: Annotated[Path | None, typer.Argument(help="A table of ties.", show_default=False)] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The study file to write.")] = Path(
        "study.toml"
    ),
    id: Annotated[str | None, typer.Option(help="The units' id column; guessed by default.")] = None,
    directed: Annotated[
        bool | None, typer.Option("--directed/--undirected", help="Guessed by default.", show_default=False)
    ] = None,
    force: Force = False,
    assignment: Annotated[
        list[str] | None,
        typer.Option(help="The column of fielded arms; repeat it for yes/no columns, one for each arm."),
    ] = None,
    outcome: Annotated[list[str] | None, typer.Option(help="A column of outcomes; may be repeated.")] = None,
    sheet: Annotated[
        list[str] | None,
        typer.Option(help="The units' sheet, or data frame in an R file; repeat it for the ties'."),
    ] = None,
) -> None:
    """Write a commented study file from your tables, before or after fielding."""
    from netexp.errors import NetexpError
    from netexp.files.writing import write_files
    from netexp.study.scaffold import Hints, scaffold
    from netexp.study.sources import guard

    with running():
        guard([output], [units, *([edges] if edges else [])], overwrite=force)
        try:
            text, fielded = scaffold(
                units, edges, output, Hints(id, directed, assignment or [], outcome or [], sheet or [])
            )
        except NetexpError as error:
            raise NetexpError(
                str(error).replace("with sheet.", "with --sheet: first the units', then the ties'.")
            ) from error
        write_files({output: text}, overwrite=force)
        tell(
            f"Wrote {output}. Check its guesses, then run: netexp {'analyze' if fielded else 'compare'} "
            f"{output}"
        )


@app.command()
def compare(
    study: StudyFile,
    designs: Designs = None,
    second_order: Annotated[
        bool, typer.Option("--second-order", help="Add how stable the variance estimate is.")
    ] = False,
    scheduler: Scheduler = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Show the designs side by side, for each contrast."""
    from netexp.report import layouts

    with running(scheduler):
        table = _load(study, output).compare(designs=designs, second_order=second_order)
        emit(table, layouts.COMPARISON, _format(format, output), output)


@app.command()
def tune(
    study: StudyFile,
    design: Design = None,
    budget: Annotated[
        float | None, typer.Option(help="The most treated units; under 1, their share.")
    ] = None,
    objective: Annotated[
        str | None, typer.Option(metavar="norm|mde", help="What to make small; norm by default.")
    ] = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Search arm shares and graph clusterings for a better design."""
    from netexp.report import layouts

    with running():
        result = _load(study, output).tune(design=design, budget=budget, objective=objective)
        emit(result.tidy(), layouts.TUNING, _format(format, output), output)
        if output is not None or _format(format, output) == Format.table:
            print(f"# The best of them, to paste into the study file:\n{result.block}", end="")


@app.command()
def simulate(
    study: StudyFile,
    designs: Designs = None,
    draws: Draws = None,
    seed: Seed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Simulate the bias, variance, coverage and power of estimators."""
    from netexp.report import layouts

    with running(scheduler):
        result = _load(study, output).simulate(designs=designs or None, draws=draws, seed=seed, n_jobs=jobs)
        emit(result.tidy(), layouts.SIMULATION, _format(format, output), output)


@app.command()
def assign(
    study: StudyFile,
    seed: Annotated[int, typer.Option(help="Choose it once; it goes into the record.", show_default=False)],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The CSV file to write.", show_default=False)
    ],
    design: Design = None,
    force: Force = False,
) -> None:
    """Draw the real assignment, and write it with a record."""
    from netexp.study.sources import record_path

    with running():
        counts = _load(study, None).assign(output, seed=seed, design=design, force=force).value_counts()
        arms = ", ".join(f"{count:,} {arm}" for arm, count in counts.items())
        tell(f"Wrote {output} ({arms}) and {record_path(output)}. Keep them together.")


@app.command()
def analyze(
    study: StudyFile,
    design: Design = None,
    assignment: Assignment = None,
    holm: Annotated[bool, typer.Option("--holm", help="Add Holm-adjusted p-values.")] = False,
    scheduler: Scheduler = None,
    format: FormatOption = None,
    output: Output = None,
    by: Annotated[str | None, typer.Option(help="A column of subgroups.")] = None,
) -> None:
    """Estimate effects, with intervals."""
    from netexp.report import layouts

    with running(scheduler):
        result = _load(study, output, assignment).analyze(design=design, assignment=assignment, by=by)
        emit(result.tidy(adjusted=holm), layouts.ESTIMATES, _format(format, output), output, result._notes())


@app.command()
def balance(
    study: StudyFile,
    design: Design = None,
    assignment: Assignment = None,
    draws: Draws = None,
    seed: Seed = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Compare covariates across the levels of each contrast."""
    from netexp.report import layouts

    with running():
        result = _load(study, output, assignment).balance(
            design=design, assignment=assignment, draws=draws, seed=seed
        )
        emit(result.tidy(), layouts.BALANCE, _format(format, output), output, result._notes())


@app.command()
def attrition(
    study: StudyFile,
    design: Design = None,
    assignment: Assignment = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Compare the share of units that have each outcome across levels."""
    from netexp.report import layouts

    with running():
        result = _load(study, output, assignment).attrition(design=design, assignment=assignment)
        emit(result.tidy(), layouts.ATTRITION, _format(format, output), output)


@app.command()
def test(
    study: StudyFile,
    null: Annotated[
        list[str] | None,
        typer.Option(metavar="no_effect|no_spillover|exposure", help="By default, the first two."),
    ] = None,
    design: Design = None,
    assignment: Assignment = None,
    draws: Draws = None,
    seed: Seed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    format: FormatOption = None,
    output: Output = None,
    adjusted: Annotated[
        bool, typer.Option("--adjusted", help="Add max-t and Holm-adjusted p-values.")
    ] = False,
) -> None:
    """Run randomization tests of no effect, of no spillover, or of the exposure."""
    from netexp.report import layouts

    with running(scheduler):
        result = _load(study, output, assignment).test(
            design=design, assignment=assignment, null=null or None, draws=draws, seed=seed, n_jobs=jobs
        )
        emit(result.tidy(adjusted=adjusted), layouts.TESTS, _format(format, output), output)


@app.command()
def report(
    study: StudyFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Write one self-contained HTML page, before or after fielding."""
    from netexp.report.page import write_report

    with running(scheduler):
        write_report(_load(study, output), output, n_jobs=jobs)
        tell(f"Wrote {output}.")
