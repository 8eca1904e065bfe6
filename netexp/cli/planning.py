"""The commands that plan a study."""

from pathlib import Path
from typing import Annotated, Any

import typer

from netexp.cli.application import app, chosen_format, load
from netexp.cli.options import (
    Design,
    Designs,
    Draws,
    Format,
    FormatOption,
    Jobs,
    Output,
    Scheduler,
    Seed,
    StudyFile,
)
from netexp.cli.running import emit, running, tell
from netexp.errors import NetexpError


@app.command()
def size(
    study: Annotated[
        Path | None, typer.Argument(help="A study file; without one, two equal arms.", show_default=False)
    ] = None,
    effect: Annotated[float | None, typer.Option(help="The smallest effect that is worth finding.")] = None,
    sd: Annotated[float | None, typer.Option(help="The outcome's standard deviation; 1 by default.")] = None,
    rate: Annotated[
        float | None, typer.Option(help="Or else a yes/no outcome's rate without treatment.")
    ] = None,
    power: Annotated[
        float | None, typer.Option(help="The chance of finding the effect; 0.8 by default.")
    ] = None,
    cluster_size: Annotated[
        int | None, typer.Option(help="The units in each cluster, if clusters are randomized.")
    ] = None,
    icc: Annotated[float | None, typer.Option(help="The intraclass correlation.")] = None,
    r_squared: Annotated[
        float | None, typer.Option(help="The share of the variance that covariates explain.")
    ] = None,
    take_up: Annotated[
        float | None, typer.Option(help="The share of the treated who take the treatment.")
    ] = None,
    attrition: Annotated[float | None, typer.Option(help="The share of outcomes that will be lost.")] = None,
    designs: Designs = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also plot power against size, as PNG, PDF or SVG.")
    ] = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Say how large the study must be."""
    from netexp.display.canvas import picture
    from netexp.files.writing import write_files
    from netexp.planning.outcome_model import OutcomeModel
    from netexp.planning.sizing import size_of_trial
    from netexp.report import layouts
    from netexp.results import notes_of
    from netexp.study.sources import guard

    with running():
        chosen = chosen_format(format, output)
        flags = {
            "sd": sd,
            "rate": rate,
            "icc": icc,
            "r_squared": r_squared,
            "take_up": take_up,
            "attrition": attrition,
        }
        given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
        if study is not None:
            if cluster_size is not None:
                raise NetexpError(
                    "--cluster-size is for use without a study file. With one, set size in [supposed]."
                )
            loaded = load(study, output, also=plot)
            result = loaded.size(designs=designs, effect=effect, power=power, **given)
        elif effect is None:
            raise NetexpError("Give --effect, the smallest effect that is worth finding, or a study file.")
        else:
            guard([path for path in (output, plot) if path], [])
            result = size_of_trial(
                OutcomeModel(**given), effect, 0.8 if power is None else power, cluster_size
            )
        if plot is not None:
            write_files({plot: picture(result.plot, plot)})
            tell(f"Wrote {plot}.")
        emit(result.tidy(), layouts.SIZES, chosen, output, notes_of(result))
        if chosen == Format.table and output is None:
            print("\nPower at other sizes:\n")
            emit(result.curve, layouts.POWER_BY_SIZE)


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
        chosen = chosen_format(format, output)
        table = load(study, output).compare(designs=designs, second_order=second_order)
        emit(table, layouts.COMPARISON, chosen, output)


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
    construct: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also build a design for this network, and write it to this new CSV file."
        ),
    ] = None,
) -> None:
    """Search for a better design than those declared."""
    from netexp.planning.tuning import sentences_of
    from netexp.report import layouts

    with running():
        chosen = chosen_format(format, output)
        if construct is not None and output is not None and construct.resolve() == output.resolve():
            raise NetexpError("--construct and --output name one file. Give each its own.")
        result = load(study, output).tune(
            design=design, budget=budget, objective=objective, construct=construct
        )
        table = result.tidy()
        notes = list(sentences_of(result))
        failed = (table["design"] == "tuned") & (table["problem"] != "") & (table.index > 0)
        if chosen == Format.table and failed.any():
            table = table[~failed]
            notes.insert(
                0, f"Left out: {failed.sum()} that cannot estimate every contrast. --format csv lists them."
            )
        emit(table, layouts.TUNING, chosen, output, notes)
        if output is not None or chosen == Format.table:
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
        chosen = chosen_format(format, output)
        result = load(study, output).simulate(designs=designs or None, draws=draws, seed=seed, n_jobs=jobs)
        emit(result.tidy(), layouts.SIMULATION, chosen, output)
