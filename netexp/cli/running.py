"""What all commands share: errors and warnings on standard error, and results on standard output."""

import io
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

from netexp.errors import NetexpError, collecting


def tell(message: str, style: str = "") -> None:
    """To standard error. Only a terminal gets it wrapped, so that logs keep one line for each message."""
    from rich.console import Console

    from netexp.report import terminal

    terminal.say(Console(stderr=True, width=None if sys.stderr.isatty() else 10**6), message, style)


@contextmanager
def running(scheduler: str | None = None) -> Iterator[None]:
    from netexp.runtime.progress import on_compiling

    failure = None
    on_compiling[:] = [
        lambda: tell("Compiling netexp's inner loops. They are kept, so later runs are quicker.")
    ]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with collecting(repeat=False) as raised:
        try:
            with ExitStack() as stack:
                if scheduler is not None:
                    stack.enter_context(_connect(scheduler))
                yield
        except NetexpError as error:
            failure = str(error)
        except MemoryError:
            failure = (
                "The machine ran out of memory. Close other programs, or narrow the population or the "
                "contrasts."
            )
    on_compiling.clear()
    if raised or failure:
        from netexp.study.advice import in_study_terms
    for message in raised:
        tell(f"Warning: {in_study_terms(message)}", "yellow")
    if failure is not None:
        tell(f"Error: {in_study_terms(failure)}", "red")
        raise typer.Exit(2)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise NetexpError("--scheduler needs Dask. Install netexp with its dask extra.") from error
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise NetexpError(
            f"Cannot reach a Dask scheduler at {address}. Check that it runs, and its address."
        ) from error


def emit(table: Any, layout: Any, format: str = "table", output: Path | None = None, notes: Any = ()) -> None:
    from rich.console import Console

    from netexp.files.writing import write_files
    from netexp.report import formats, terminal

    if format != "table":
        text = formats.FORMATS[format](table)
    elif output is None:
        return terminal.show(Console(width=shutil.get_terminal_size().columns), table, layout, list(notes))
    else:
        terminal.show(
            Console(file=(buffer := io.StringIO()), width=120, color_system=None), table, layout, list(notes)
        )
        text = buffer.getvalue()
    if output is None:
        sys.stdout.write(text)
    else:
        write_files({output: text})
