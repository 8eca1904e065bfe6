"""How the main estimates move with the estimator, the variance and the exposure's threshold."""

from collections.abc import Iterator
from dataclasses import replace

from netexp.analysis.account import other_exposures
from netexp.analysis.path import Fielded, estimate
from netexp.analysis.protocol import Protocol
from netexp.display.rows import ShownRow, grouped
from netexp.errors import NetexpError
from netexp.inference.missing_ties import missing_ties
from netexp.report.document import Part, Points, Row, Section, Table, Text
from netexp.report.results import primary_rows
from netexp.results import Estimates, notes_of
from netexp.wording.messages import collecting

_MOST_CONTRASTS = 3
_UNTRUSTED = ("rare_exposure", "extreme_weights")  # the codes of doubts that mark a row


def sensitivity_section(fielded: Fielded, protocol: Protocol, result: Estimates) -> Section:
    name, first = next(iter(grouped(primary_rows(result), "outcome").items()))
    rows = {one.row["contrast"]: [_row("Primary analysis", one, "primary")] for one in first}
    seen = {_numbers(one) for one in first}
    doubted = False
    for change, variant in _variants(fielded, protocol, name):
        try:
            with collecting(repeat=False):
                other = estimate(variant)
        except NetexpError:  # it does not apply to this study
            continue
        doubtful = any(one.code in _UNTRUSTED and one not in result.warnings for one in other.warnings)
        for one in primary_rows(other):
            if _numbers(one) not in seen and one.row["contrast"] in rows:
                seen.add(_numbers(one))
                rows[one.row["contrast"]].append(_row(f"{change} †" if doubtful else change, one))
                doubted |= doubtful
    body = []
    for one in first:
        if len(rows[one.row["contrast"]]) > 1:
            body += [Row([one.name("contrast")], "group"), *rows[one.row["contrast"]]]
    notes = (
        "Each row changes one choice of the primary analysis. One that changes nothing, or does not "
        "apply, is left out."
    )
    if other_exposures(protocol.data):
        notes += " Another exposure also changes which effect is estimated."
    if doubted:
        notes += " † Some weights are so large that this row cannot be trusted."
    head = ["Analysis", "Estimate", "Std. error", f"{100 * result.level:g}% interval"]
    parts: list[Part] = [
        Text(
            f"How the estimates for {first[0].name('outcome')} move with choices that could have been made "
            f"otherwise."
        ),
        Table(head, body).without_empty_columns(),
        Text(notes, "note"),
    ]
    return Section("Sensitivity", [*(parts if body else []), *_missing_ties(fielded, protocol, name)])


def _missing_ties(fielded: Fielded, protocol: Protocol, outcome: str) -> list[Part]:
    try:
        with collecting(repeat=False):
            found = missing_ties(fielded.asking(outcomes=protocol.outcomes[outcome]), None)
    except NetexpError:  # the bound does not hold for this study
        return []
    *findings, assumptions = notes_of(found)
    return [
        Text("If the network lacks ties", "heading"),
        Points([("", text) for text in findings]),
        Text(assumptions, "note"),
    ]


def _row(change: str, one: ShownRow, style: str = "plain") -> Row:
    return Row([change, *one.cells[:3]], style)


def _numbers(one: ShownRow) -> tuple[str, ...]:
    return one.row["contrast"], *(f"{one.row[name]:.9g}" for name in ("estimate", "conf_low", "conf_high"))


def _variants(fielded: Fielded, protocol: Protocol, outcome: str) -> Iterator[tuple[str, Fielded]]:
    """What changes, in words, and the analysis with that change."""
    for estimand in protocol.estimands[:_MOST_CONTRASTS]:
        narrowed = {"contrasts": [estimand.as_asked()], "outcomes": protocol.outcomes[outcome], "by": None}
        if estimand.contrast in protocol.curve:  # they share their population
            narrowed["contrasts"] = protocol.request.contrasts
        for change, request in estimand.alternatives(protocol):
            yield change, replace(fielded, request=request).asking(**narrowed)
        for change, data in other_exposures(protocol.data).items():
            yield change, replace(fielded, data=data).asking(**narrowed)
