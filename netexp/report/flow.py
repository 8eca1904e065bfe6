"""The flow of units from randomized to analyzed, by level, with the reason for each exclusion."""

from collections.abc import Iterator

from netexp.analysis.estimation import Flow
from netexp.display.rows import ShownRow, grouped
from netexp.report.document import Part, Row, Section, Table, Text
from netexp.wording.counting import listed

_CAUSES = {
    "Not in the population": "they are outside the population whose effect is wanted",
    "Cannot be compared": "their ties or the design could never have put them at every level of the contrast",
    "Too unlikely": "their chance of some level is under the least that the analysis allows",
    "No outcome": "their outcome is missing",
    "Left out by the method": "the estimator cannot use them, as the notes on the data explain",
}


def flow_section(main: list[ShownRow], opening: str) -> Section:
    parts: list[Part] = [Text(opening)] if opening else []
    tables: dict[tuple[Row, ...], list[str]] = {}
    for own in grouped(main, "outcome").values():
        tables.setdefault(tuple(row for one in own for row in _rows(one)), []).append(own[0].name("outcome"))
    used: set[str] = set()
    for rows, names in tables.items():
        table = Table(["Level", "Units", *_CAUSES, "Analyzed"], rows).without_empty_columns()
        if len(tables) > 1:
            parts.append(Text(listed(names), "heading"))
        parts.append(table)
        used |= set(table.head)
    reasons = [f"{cause}: {why}." for cause, why in _CAUSES.items() if cause in used]
    reasons = reasons or ["No unit in this table was left out."]
    if any(flow.level is not None for one in main for flow in one.details.flow):
        reasons.append("A unit at no level of a contrast does not enter its estimate.")
    return Section("Flow of units", [*parts, Text(" ".join(reasons), "note")])


def _rows(one: ShownRow) -> Iterator[Row]:
    flows: tuple[Flow, ...] = one.details.flow
    if flows and flows[0].level is not None:
        yield Row((one.name("contrast"),), "group")
    for flow in flows:
        name = one.name("contrast") if flow.level is None else one.words.plain("level", flow.level)
        lost = [flow.outside, flow.impossible, flow.unlikely, flow.unmeasured]
        lost.append(max(flow.total - sum(lost) - flow.analyzed, 0))
        yield Row(
            (
                name,
                f"{flow.total:,}",
                *(f"{count:,}" if count else "" for count in lost),
                f"{flow.analyzed:,}",
            )
        )
