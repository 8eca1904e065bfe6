"""Estimates as a table for a paper: outcomes across, contrasts down, and standard errors in parentheses."""

import math
from collections.abc import Callable

from netexp.report.findings import Finding, findings, grouped
from netexp.report.rounding import Precision, p_text
from netexp.report.sheets import Cell, Sheet
from netexp.report.words import Words, plain
from netexp.results import Estimates
from netexp.wording.counting import capital, listed

Line = Callable[[Finding], Cell]


def paper_table(result: Estimates, words: Words, primary: str | None, holm: bool = False) -> Sheet:
    """Each estimator has a panel, the `primary` one first."""
    found = findings(result, words, holm)
    outcomes = list(grouped(found, "outcome"))
    panels = sorted(
        grouped(found, "estimator").items(), key=lambda panel: panel[0].partition("(")[0] != primary
    )
    rows = [[Cell(""), *(Cell(words.outcome(name)) for name in outcomes)]]
    for estimator, own in panels:
        rows += [[Cell(capital(plain(estimator)))]] * (len(panels) > 1)
        rows += _panel(own, outcomes, words, holm)
    variances = [plain(name) for name in result._rows["bound"].dropna().unique()]
    notes = [f"Estimated by {listed(plain(name) for name, _ in panels)}."]
    notes += [f"Design-based standard errors ({listed(variances)}) are in parentheses."] if variances else []
    notes += ["Brackets hold bounds under attrition."] * any(one.is_bounds for one in found)
    notes += [
        "Where a ratio's denominator is weak, go by Fieller's interval and not by its standard error."
    ] * any("first_stage" in one.facts for one in found)
    notes.append(
        "The comparison mean is the estimated mean outcome at the level that is compared with. N counts the "
        "units that the effect is about."
    )
    return Sheet(rows, [False] + [True] * len(outcomes), notes)


def _panel(found: list[Finding], outcomes: list[str], words: Words, holm: bool) -> list[list[Cell]]:
    blocks: dict[tuple[str, str | None], dict[str, Finding]] = {}
    for one in found:
        blocks.setdefault((one.row["contrast"], one.row.get("subgroup")), {})[one.row["outcome"]] = one

    def line(name: str, cell: Line, block: dict[str, Finding]) -> list[Cell]:
        return [Cell(name), *(cell(block[outcome]) if outcome in block else Cell("") for outcome in outcomes)]

    closing: dict[str, Line] = {"Comparison mean": _mean, "N": _size}
    shared = {
        name
        for name, cell in closing.items()
        if len({tuple(one.text for one in line("", cell, block)) for block in blocks.values()}) == 1
    }
    rows = []
    for (contrast, subgroup), block in blocks.items():
        name = words.contrast(contrast) + ("" if subgroup is None else f", subgroup {words(subgroup)}")
        rows += [line(name, _estimate, block), line("", _error, block)]
        rows += [line("p, Holm", lambda one: Cell(p_text(one.row["p_holm"])), block)] if holm else []
        rows += [line(label, cell, block) for label, cell in closing.items() if label not in shared]
    rows += [line(label, cell, block) for label, cell in closing.items() if label in shared]
    return [row for row in rows if any(cell.text for cell in row[1:])]


def _number(value: float, precision: Precision, around: str = "{}") -> Cell:
    if not math.isfinite(value):
        return Cell(precision(value))
    pattern = "#,##0" + "." * (precision.decimals > 0) + "0" * min(precision.decimals, 15)
    return Cell(around.format(precision(value)), float(value), around.format(pattern))


def _estimate(one: Finding) -> Cell:
    if one.is_bounds:
        return Cell(f"[{one.precision(one.row['effect_low'])}, {one.precision(one.row['effect_high'])}]")
    return (
        _number(one.row["estimate"], one.precision)
        if math.isfinite(one.row["estimate"])
        else Cell("undefined")
    )


def _error(one: Finding) -> Cell:
    if one.is_bounds:
        return Cell(
            "({}, {})".format(
                *(one.precision(one.facts.get(f"effect_{end}_se", math.nan)) for end in ("low", "high"))
            )
        )
    return _number(one.row["std_error"], one.precision, "({})")


def _mean(one: Finding) -> Cell:
    return _number(one.mean, one.mean_precision)


def _size(one: Finding) -> Cell:
    return _number(one.row["n"], Precision(0))
