"""What all commands share: errors and warnings on standard error, and results on standard output."""

import io
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

from netexp.errors import NetexpError, cause_of
from netexp.wording.messages import DOUBT, NOTE, collecting, gathered
from netexp.wording.phrases import STUDY_FILE


def tell(message: str, style: str = "") -> None:
    """To standard error. Only a terminal gets it wrapped, so that logs keep one line for each message."""
    from rich.console import Console

    from netexp.report import terminal

    terminal.print_wrapped(Console(stderr=True, width=None if sys.stderr.isatty() else 10**6), message, style)


@contextmanager
def running(scheduler: str | None = None) -> Iterator[None]:
    from netexp.runtime.progress import on_compiling

    failure: str | None = None
    on_compiling[:] = [
        lambda: tell("Compiling netexp's inner loops. They are kept, so later runs are quicker.")
    ]
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output is UTF-8, as a file from --output is, whatever the system's code page.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    with collecting(repeat=False) as raised:
        try:
            with ExitStack() as stack:
                if scheduler is not None:
                    stack.enter_context(_connect(scheduler))
                yield
        except NetexpError as error:
            failure = cause_of(error)
        except MemoryError:
            failure = (
                "The machine ran out of memory. Close other programs, or narrow the population or the "
                "contrasts."
            )
    on_compiling.clear()
    for paragraph in gathered(raised, NOTE):
        tell(f"Note: {STUDY_FILE(paragraph)}")
    for paragraph in gathered(raised, DOUBT):
        tell(f"Warning: {STUDY_FILE(paragraph)}", "yellow")
    if failure is not None:
        tell(f"Error: {STUDY_FILE(failure)}", "red")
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
    from netexp.report import formats, layouts, terminal

    if format != "table":
        _deliver(formats.formatted(table, format), output)
    elif layout is layouts.COMPARISON:
        _draw(lambda console: terminal.show_comparison(console, table), output)
    else:
        _draw(lambda console: terminal.show_table(console, table, layout, list(notes)), output)


def emit_sheet(sheet: Any, format: str, output: Path | None) -> None:
    from netexp.report import formats, terminal

    if format == "table":
        _draw(lambda console: terminal.show_sheet(console, sheet), output)
    else:
        _deliver(formats.WRITERS[format](sheet), output)


def emit_check(check: Any, format: str = "table", output: Path | None = None) -> None:
    """In words for people; any other format has the table of columns alone."""
    from netexp.report import formats, terminal

    if format == "table":
        _draw(lambda console: terminal.show_check(console, check), output)
    else:
        _deliver(formats.formatted(check.tidy(), format), output)


@contextmanager
def _printing() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # What is still in the buffer would fail again when Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise NetexpError(
                f"Cannot write the output: {error.strerror}. Send it somewhere else."
            ) from error


def _draw(show: Callable[[Any], None], output: Path | None) -> None:
    from rich.console import Console

    if output is None:
        with _printing():
            return show(Console(width=shutil.get_terminal_size().columns))
    show(Console(file=(buffer := io.StringIO()), width=120, color_system=None))
    _deliver(buffer.getvalue(), output)


def _deliver(content: Any, output: Path | None) -> None:
    from netexp.files.writing import write_files

    if output is None:
        with _printing():
            sys.stdout.write(content)
    else:
        write_files({output: content})
