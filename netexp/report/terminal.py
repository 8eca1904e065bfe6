"""Tables for a terminal. One that is too wide continues below; no number is cut or wrapped."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from netexp.display.sheets import Sheet, printable
from netexp.inputs.cells import cell_text
from netexp.report.formats import is_numeric
from netexp.report.layouts import COMPARISON, Block, TableLayout
from netexp.report.recommendation import measure, recommendation
from netexp.results import Check, parts_in_words
from netexp.wording.counting import listed

_GAP = 2


def show_table(console: Console, table: pd.DataFrame, layout: TableLayout, notes: list[str]) -> None:
    for block in layout.blocks(table):
        context = f"  ({block.context})" if block.context else ""
        if block.heading or context:
            console.print(Text.assemble((printable(block.heading), "bold"), (printable(context), "dim")))
        for number, panel in enumerate(_panels(block, layout, console.width)):
            console.line(number > 0)
            console.print(panel)
        console.print()
    for note in filter(None, [layout.legend, *notes]):
        print_wrapped(console, note, "dim")


def show_comparison(console: Console, table: pd.DataFrame) -> None:
    """One table and a recommendation. Any second-order diagnostics follow."""
    names = [f"{name} *" if best else str(name) for name, best in zip(table["design"], table["best"])]
    order = pd.Series(pd.factorize(table["contrast"])[0], table.index).sort_values(kind="stable").index
    rows = table.assign(design=names).loc[order]
    rows["contrast"] = rows["contrast"].mask(rows["contrast"].duplicated(), "")
    by_effect = measure(table) == "mde"
    if by_effect:
        rows["std_error"] = rows.get("reported_std_error")
    shown = ["norm", "std_error", "mde", "power"] if by_effect else ["norm", "min_probability", "n"]
    _print_fitted(console, rows.filter(["contrast", "design", *shown]), 2)
    console.print()
    print_wrapped(console, recommendation(table), "bold")
    for design, own in table[table["problem"] != ""].groupby("design", sort=False):
        causes = own.groupby("problem", sort=False)["contrast"].agg(listed)
        print_wrapped(
            console,
            f"{design} fails " + "; ".join(f"for {labels}: {why}" for why, labels in causes.items()) + ".",
            "yellow",
        )
    meaning = ""
    if by_effect and "estimator" in table:
        users = table.dropna(subset="estimator").groupby("estimator", sort=False)["design"].unique()
        estimators = listed(
            users.index
            if len(users) == 1
            else (f"{name} ({', '.join(map(str, designs))})" for name, designs in users.items())
        )
        meaning = (
            f"The estimator is {estimators}. std_error is the one that it will report, and mde the "
            f"minimum detectable effect that follows. "
        )
    print_wrapped(
        console,
        f"* marks the best design for a contrast. {meaning}A smaller norm bounds the variance better. "
        "--format csv has more columns.",
        "dim",
    )
    if "bound_norm" in table:
        console.print()
        show_table(
            console,
            rows[["contrast", "design", *rows.loc[:, "bound_norm":].columns.drop(["best", "problem"])]],
            COMPARISON,
            [],
        )


def show_sheet(console: Console, sheet: Sheet) -> None:
    head, *rows = sheet.texts()
    _print_fitted(console, pd.DataFrame(rows, columns=head), 1)
    console.print()
    print_wrapped(console, " ".join(sheet.notes), "dim")


def show_check(console: Console, check: Check) -> None:
    if len(check.tidy()):
        print_wrapped(console, "Columns", "bold")
        _print_fitted(console, check.tidy(), 3)
        console.print()
    for heading, items in parts_in_words(check).items():
        print_wrapped(console, heading, "bold")
        for lead, text in items:
            lines = textwrap.wrap(
                printable(f"{lead} {text}".strip()),
                console.width,
                initial_indent="  ",
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
            console.print(Text("\n".join(lines)), soft_wrap=True)
        console.print()


def _print_fitted(console: Console, table: pd.DataFrame, words: int) -> None:
    """The first `words` columns and the heads fold, and the numbers stay whole."""
    grid = Table(box=None, padding=(0, 1), pad_edge=False, header_style="underline")
    rows = table.map(cell_text).to_numpy()
    for at, name in enumerate(table.columns):
        least = None if at < words else max(map(cell_len, rows[:, at]))
        grid.add_column(
            Text(printable(name)),
            justify="left" if at < words else "right",
            overflow="fold",
            min_width=least,
            no_wrap=at >= words and cell_len(name) < 16,
        )
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console.print(grid)


def print_wrapped(console: Console, text: str, style: str = "") -> None:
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
