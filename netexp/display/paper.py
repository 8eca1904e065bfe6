"""Estimates as a table for a paper: outcomes across, contrasts down, and standard errors in parentheses."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from netexp.display.rounding import Precision, p_text
from netexp.display.rows import ShownRow, grouped
from netexp.display.sheets import Cell, Sheet
from netexp.wording.counting import capital, listed

Line = Callable[[ShownRow], Cell]
_STARS = {0.01: "***", 0.05: "**", 0.1: "*"}


def paper_table(found: Sequence[ShownRow], holm: bool = False, stars: bool = False) -> Sheet:
    """Each estimator has a panel, the primary one first."""
    words = found[0].words
    outcomes = list(grouped(found, "outcome"))
    panels = sorted(grouped(found, "estimator").values(), key=lambda own: not own[0].details.is_primary)
    rows = [[Cell(""), *(Cell(words.plain("outcome", name)) for name in outcomes)]]
    for own in panels:
        if len(panels) > 1:
            rows.append([Cell(capital(own[0].name("estimator")))])
        rows += _panel(own, outcomes, holm, stars)
    variances = dict.fromkeys(words.plain("variance", one.details.variance) for one in found)
    notes = [
        f"Estimated by {listed(own[0].name('estimator') for own in panels)}.",
        f"Design-based standard errors ({listed(variances)}) are in parentheses.",
    ]
    if any(one.is_bounds for one in found):
        notes.append("Brackets hold bounds under attrition.")
    if any("first_stage" in one.facts for one in found):
        notes.append(
            "Where a ratio's denominator is weak, go by Fieller's interval and not by its standard error."
        )
    notes.append(
        "The comparison mean is the estimated mean outcome at the level that is compared with. N counts the "
        "units whose outcomes entered the estimate."
    )
    if found[0].details.is_weighted:
        notes.append("Units count by their sampling weights.")
    notes += dict.fromkeys(one.details.hypothesis for one in found if one.details.hypothesis)
    if stars:
        notes.append(", ".join(f"{marks} p < {limit:g}" for limit, marks in reversed(_STARS.items())) + ".")
    return Sheet(rows, [False] + [True] * len(outcomes), notes)


def _panel(found: list[ShownRow], outcomes: list[str], holm: bool, stars: bool) -> list[list[Cell]]:
    blocks: dict[tuple[str, str | None, tuple[str, ...]], dict[str, ShownRow]] = {}
    for one in found:
        blocks.setdefault((one.row["contrast"], one.details.term, one.details.subgroups), {})[
            one.row["outcome"]
        ] = one

    def line(name: str, cell: Line, block: dict[str, ShownRow]) -> list[Cell]:
        return [Cell(name), *(cell(block[outcome]) if outcome in block else Cell("") for outcome in outcomes)]

    closing: dict[str, Line] = {"Comparison mean": _mean, "N": _size}
    shared = {
        name
        for name, cell in closing.items()
        if len({tuple(one.text for one in line("", cell, block)) for block in blocks.values()}) == 1
    }
    rows = []
    for block in blocks.values():
        name = next(iter(block.values())).effect
        rows += [line(name, partial(_estimate, stars=stars), block), line("", _error, block)]
        rows += [line("p, Holm", lambda one: Cell(p_text(one.row["p_holm"])), block)] if holm else []
        rows += [line(label, cell, block) for label, cell in closing.items() if label not in shared]
    rows += [line(label, cell, block) for label, cell in closing.items() if label in shared]
    return [row for row in rows if any(cell.text for cell in row[1:])]


def _number(value: float, precision: Precision, around: str = "{}") -> Cell:
    if not math.isfinite(value):
        return Cell(precision(value))
    pattern = f"#,##{0:.{min(max(precision.decimals, 0), 15)}f}"
    return Cell(around.format(precision(value)), float(value), around.format(pattern))


def _estimate(one: ShownRow, stars: bool) -> Cell:
    marks = next((marks for limit, marks in _STARS.items() if stars and one.row["p_value"] < limit), "")
    if one.is_bounds:
        return Cell(
            f"[{one.precision(one.row['effect_low'])}, {one.precision(one.row['effect_high'])}]{marks}"
        )
    if not math.isfinite(one.row["estimate"]):
        return Cell("undefined")
    cell = _number(one.row["estimate"], one.precision)
    return Cell(cell.text + marks, cell.value, f'{cell.pattern}"{marks}"') if marks else cell


def _error(one: ShownRow) -> Cell:
    if one.is_bounds:
        return Cell(
            "({}, {})".format(
                *(one.precision(one.facts.get(f"effect_{end}_se", math.nan)) for end in ("low", "high"))
            )
        )
    return _number(one.row["std_error"], one.precision, "({})")


def _mean(one: ShownRow) -> Cell:
    return _number(one.mean, one.mean_precision)


def _size(one: ShownRow) -> Cell:
    return _number(one.details.entered, Precision(0))
