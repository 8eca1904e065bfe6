"""Tables for a terminal. One that is too wide continues below; no number is cut or wrapped."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from netexp.inputs.cells import cell_text
from netexp.report.formats import is_numeric, printable
from netexp.report.layouts import Block, TableLayout

_GAP = 2


def show(console: Console, table: pd.DataFrame, layout: TableLayout, notes: list[str]) -> None:
    for block in layout.blocks(table):
        context = f"  ({block.context})" if block.context else ""
        if block.heading or context:
            console.print(Text.assemble((printable(block.heading), "bold"), (printable(context), "dim")))
        for number, panel in enumerate(_panels(block, layout, console.width)):
            console.line(number > 0)
            console.print(panel)
        for note in block.notes:
            say(console, note, "yellow")
        console.print()
    for note in filter(None, [layout.legend, *notes]):
        say(console, note, "dim")


def say(console: Console, text: str, style: str = "") -> None:
    lines = textwrap.wrap(printable(text), console.width, break_long_words=False, break_on_hyphens=False)
    console.print(Text("\n".join(lines), style), soft_wrap=True)


def _panels(block: Block, layout: TableLayout, width: int) -> Iterator[Table]:
    cells = {
        name: [printable(cell_text(value)) for value in block.table[name].tolist()] for name in block.table
    }
    keys = [name for name in layout.keys if name in cells]
    widths = {name: max(map(cell_len, [name, *column])) for name, column in cells.items()}
    for name in keys:
        widths[name] = min(widths[name], max(width // 3, len(name)))
    room = max(width - sum(widths[name] + _GAP for name in keys), 20)
    panels: list[list[str]] = [[]]
    for name in (name for name in cells if name not in keys):
        widths[name] = min(widths[name], room)
        if panels[-1] and (
            name in layout.breaks or sum(widths[other] + _GAP for other in panels[-1]) + widths[name] > room
        ):
            panels.append([])
        panels[-1].append(name)
    for panel in panels:
        table = Table(box=None, padding=(0, 1), pad_edge=False, header_style="underline")
        for name in keys + panel:
            table.add_column(
                Text(name),
                justify="right" if is_numeric(block.table[name]) else "left",
                width=widths[name],
                overflow="fold",
            )
        for row in zip(*(cells[name] for name in keys + panel)):
            if any(row[len(keys) :]) or panel is panels[0]:
                table.add_row(*map(Text, row))
        yield table
