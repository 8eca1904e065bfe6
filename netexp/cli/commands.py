"""The commands."""

from pathlib import Path
from typing import Annotated

import typer

from netexp.cli.application import app, chosen_format, load
from netexp.cli.options import (
    Assignment,
    Design,
    Draws,
    Force,
    Format,
    FormatOption,
    Jobs,
    Layout,
    Output,
    Scheduler,
    Seed,
    StudyFile,
)
from netexp.cli.running import emit, emit_check, emit_sheet, running, tell
from netexp.errors import NetexpError, SeveralTables, cause_of
from netexp.wording.messages import doubt


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to work in.")] = Path(
        "netexp-demo"
    ),
    force: Force = False,
) -> None:
    """Run a whole study on synthetic villages, ending in a report."""
    from netexp.cli.warm_up import compiling_alongside
    from netexp.report import layouts
    from netexp.report.page import write_report
    from netexp.results import notes_of
    from netexp.study.demo import write_demo

    with running(), compiling_alongside():
        study = write_demo(output, force)
        print(f"Three designs for {len(study.units):,} households in synthetic villages:\n")
        emit(study.compare(), layouts.COMPARISON)
        print("\nThe design by_village was drawn and fielded. Its effects:\n")
        result = study.analyze()
        emit(result.tidy(), layouts.ESTIMATES, notes=notes_of(result))
        write_report(study, output / "report.html")
        print(f"\nOpen {output / 'report.html'}, or edit {study.path} and run netexp compare on it.")


@app.command()
def init(
    units: Annotated[
        Path | None,
        typer.Argument(
            help="A table with a row for each unit; without one, they are supposed.", show_default=False
        ),
    ] = None,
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
    from netexp.files.writing import write_files
    from netexp.study.scaffold import SUPPOSED_STUDY, Hints, scaffold
    from netexp.study.sources import guard

    with running():
        guard([output], [path for path in (units, edges) if path], overwrite=force)
        if units is None:
            write_files({output: SUPPOSED_STUDY}, overwrite=force)
            return tell(
                f"Wrote {output}, with supposed units. Put in your own figures, then run: netexp size "
                f"{output}"
            )
        hints = Hints(id, directed, assignment or [], outcome or [], sheet or [])
        try:
            text, fielded = scaffold(units, edges, output, hints)
        except SeveralTables as error:
            raise NetexpError(
                f"{error.found} Name one with --sheet: first the units', then the ties'."
            ) from error
        write_files({output: text}, overwrite=force)
        try:
            emit_check(load(output, None).check())
        except NetexpError as error:
            doubt("refused", "The study file cannot be run as it stands. {cause}", cause=cause_of(error))
        tell(
            f"Wrote {output}. Check its guesses, then run: netexp {'analyze' if fielded else 'compare'} "
            f"{output}"
        )


@app.command()
def check(
    study: StudyFile,
    design: Design = None,
    assignment: Assignment = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Say in words what netexp understood of a study."""
    with running():
        chosen = chosen_format(format, output)
        emit_check(
            load(study, output, assignment).check(design=design, assignment=assignment), chosen, output
        )


@app.command()
def assign(
    study: StudyFile,
    seed: Annotated[int, typer.Option(help="Choose it once; it goes into the record.", show_default=False)],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The CSV or .dta file to write.", show_default=False)
    ],
    design: Design = None,
    force: Force = False,
) -> None:
    """Draw the real assignment, and write it with a record."""
    from netexp.study.sources import record_path

    with running():
        counts = load(study, None).assign(output, seed=seed, design=design, force=force).value_counts()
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
    layout: Annotated[
        Layout, typer.Option(help="paper puts outcomes across and contrasts down.")
    ] = Layout.rows,
    stars: Annotated[bool, typer.Option("--stars", help="Mark small p-values in the layout paper.")] = False,
) -> None:
    """Estimate effects, with intervals."""
    from netexp.report import layouts
    from netexp.results import notes_of, shown_rows

    with running(scheduler):
        chosen = chosen_format(format, output)
        if layout == Layout.paper and chosen in (Format.csv, Format.json, Format.dta):
            raise NetexpError("The layout paper is for readers. Write it as latex, markdown, html or xlsx.")
        loaded = load(study, output, assignment)
        result = loaded.analyze(design=design, assignment=assignment, by=by)
        if layout == Layout.paper:
            from netexp.display.paper import paper_table

            return emit_sheet(paper_table(shown_rows(result, holm), holm, stars), chosen, output)
        emit(result.tidy(adjusted=holm), layouts.ESTIMATES, chosen, output, notes_of(result))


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
    from netexp.results import notes_of

    with running():
        chosen = chosen_format(format, output)
        result = load(study, output, assignment).balance(
            design=design, assignment=assignment, draws=draws, seed=seed
        )
        emit(result.tidy(), layouts.BALANCE, chosen, output, notes_of(result))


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
        chosen = chosen_format(format, output)
        result = load(study, output, assignment).attrition(design=design, assignment=assignment)
        emit(result.tidy(), layouts.ATTRITION, chosen, output)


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
        chosen = chosen_format(format, output)
        result = load(study, output, assignment).test(
            design=design, assignment=assignment, null=null or None, draws=draws, seed=seed, n_jobs=jobs
        )
        emit(result.tidy(adjusted=adjusted), layouts.TESTS, chosen, output)


@app.command()
def report(
    study: StudyFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write each figure there, as PDF and PNG.")
    ] = None,
) -> None:
    """Write one self-contained HTML page, before or after fielding."""
    from netexp.report.page import write_report

    with running(scheduler):
        write_report(load(study, output), output, n_jobs=jobs, figures=figures)
        tell(f"Wrote {output}{f' and its figures in {figures}' if figures else ''}.")
