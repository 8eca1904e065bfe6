"""A progress bar on standard error that appears only for long work at a terminal."""

import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")

_PATIENCE_SECONDS = 1.0
_one_bar = threading.Lock()
on_compiling: list[Callable[[], None]] = []  # each is called once, when the first kernel is compiled


def announce_compiling() -> None:
    with suppress(IndexError):
        while True:
            on_compiling.pop()()


def tracked(items: Iterable[Item], total: int | None, label: str | None) -> Generator[Item, None, None]:
    """Yield the items. Work inside a tracked loop shows no bar while the outer one is drawn."""
    watched = label is not None and sys.stderr is not None and sys.stderr.isatty()
    watched |= label is not None and "ipykernel" in sys.modules
    started = time.monotonic()
    remaining = iter(items)
    for done, item in enumerate(remaining, 1):
        yield item
        if watched and time.monotonic() - started > _PATIENCE_SECONDS and _one_bar.acquire(blocking=False):
            try:
                yield from _with_bar(remaining, done, total, label or "")
            finally:
                _one_bar.release()


def _with_bar(items: Iterator[Item], done: int, total: int | None, label: str) -> Iterator[Item]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done)
        for item in items:
            yield item
            bar.advance(task)
