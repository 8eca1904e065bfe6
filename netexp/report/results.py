"""The sections of a fielded study's report that show what was found."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netexp.display.effects_plot import draw_effects
from netexp.display.rounding import p_clause, p_text
from netexp.display.rows import ShownRow, grouped, worded_table
from netexp.inference.hypothesis import NULLS
from netexp.report.document import Figure, Figures, Part, Points, Row, Section, Table, Text
from netexp.results import Estimates, Tests, shown_rows, words_of
from netexp.variance.intervals import holm
from netexp.wording.counting import capital, listed

_WHY_TEST_AND_INTERVAL_DIFFER = (
    "The test of no spillover and the interval of a spillover effect can "
    "disagree. The test assumes nothing of how treatment spreads, and pays for that by using the outcomes of "
    "focal units alone. The interval uses more units, and relies on the exposure. So a large p beside an "
    "interval that excludes zero usually means that the test has less power. A small p beside an interval "
    "that holds zero points to spillover of another kind."
)


def primary_rows(result: Estimates) -> list[ShownRow]:
    return [one for one in shown_rows(result) if one.details.is_primary]


def summary_parts(result: Estimates, tests: Tests | None) -> list[Part]:
    main = primary_rows(result)
    every = shown_rows(result)
    words = words_of(result)
    parts: list[Part] = []
    for own in grouped(main, "outcome").values():
        items = [
            (f"{one.effect}.", one.sentence(result.level) + _extent(one) + _dissent(one, every))
            for one in own
        ]
        parts += [Text(own[0].name("outcome"), "heading"), Points(items)]
    notes = [
        f"{own[0].name('contrast')}: {words.with_quotes()(words.about('contrast', label).in_full)}."
        for label, own in grouped(main, "contrast").items()
    ]
    estimators = listed(own[0].name("estimator") for own in grouped(main, "estimator").values())
    notes.append(f"These figures are from the primary analysis, by {estimators}.")
    notes += [words.with_quotes()(text) for one in main for text in one.details.assumptions]
    if tests is not None:
        for null, rows in tests.tidy().groupby("null", sort=False):
            if null != "no_effect":
                name = partial(words_of(tests).plain, "outcome")
                values = listed(
                    f"{p_clause(row.p_value)} for {name(row.outcome)}" for row in rows.itertuples()
                )
                notes.append(f"A randomization test of the hypothesis “{NULLS[null].name}” gives {values}.")
    return [*parts, Text(" ".join(dict.fromkeys(notes)), "note")]


def _extent(one: ShownRow) -> str:
    return f" It concerns {one.facts['population']}." if one.row["n_excluded"] else ""


def _dissent(one: ShownRow, others: list[ShownRow]) -> str:
    """Another of the study's own estimators whose estimate lies outside the interval."""
    row = one.row
    for other in others:
        same = all(other.row.get(key) == row.get(key) for key in ("outcome", "contrast", "subgroup"))
        if same and (other.row["estimate"] < row["conf_low"] or other.row["estimate"] > row["conf_high"]):
            return f" But the method matters: {other.name('estimator')} gives {other.estimate}."
    return ""


def effects_section(result: Estimates) -> Section:
    guide = (
        "Each effect is a difference in the average outcome of the same units, under different "
        "conditions. The interval holds the effects that fit the data."
    )
    parts: list[Part] = [Text(guide)]
    main = primary_rows(result)
    head = ["Estimate", "Std. error", f"{100 * result.level:g}% interval", "p"]
    adjusted = dict(zip(main, holm(np.array([one.row["p_value"] for one in main]))))
    for own in grouped(main, "outcome").values():
        rows = [Row([one.effect, *one.cells, p_text(adjusted[one]) if len(main) > 1 else ""]) for one in own]
        parts += [
            Text(own[0].name("outcome"), "heading"),
            Figures(_figures(own, result.level, "effects")),
            Table(["Effect", *head, "p, Holm"], rows).without_empty_columns(),
        ]
    if len(main) > 1:
        parts.append(Text("“p, Holm” allows for testing all of these outcomes and effects at once.", "note"))
    return Section("Effects", [*parts, _every_estimator(result, head[:3]), _weights(result)])


def _every_estimator(result: Estimates, head: list[str]) -> Section:
    blocks: dict[tuple[Any, ...], list[ShownRow]] = {}
    for one in shown_rows(result):
        blocks.setdefault((one.row["outcome"], one.row["contrast"], one.details.subgroups), []).append(one)
    rows = []
    for own in blocks.values():
        rows.append(Row([f"{own[0].name('outcome')}: {own[0].effect}"], "group"))
        for one in own:
            name = capital(one.name("estimator"))
            if one.details.is_primary:
                name += ", primary"
            if one.facts["unbiased"]:
                name += ", exactly unbiased"
            style = "primary" if one.details.is_primary else "plain"
            rows.append(Row([name, *one.cells[:3], _degrees(one.row["df"])], style))
    guide = (
        "Few degrees of freedom mean that the standard error rests on few independent units or "
        "clusters; the interval is widened to match."
    )
    table = Table(["Estimator", *head, "Degrees of freedom"], rows).without_empty_columns()
    return Section("Every estimator of the study", [Text(guide, "note"), table])


def _degrees(df: float) -> str:
    return "" if pd.isna(df) else "∞" if df > 1e12 else f"{df:,.0f}"


def _figures(found: list[ShownRow], level: float, name: str) -> list[Figure]:
    """For one outcome. Rings get a figure of their own."""
    rings = [one for one in found if np.isfinite(one.row.get("distance_low", np.nan))]
    figures = []
    for kind, own in ((name, [one for one in found if one not in rings]), (f"{name} by distance", rings)):
        if own:
            told = "; ".join(f"{one.effect}: {one.estimate} ({one.interval})" for one in own)
            description = f"Effects on {own[0].name('outcome')}, with intervals. {told}."
            draw = partial(draw_effects, worded_table(own), level)
            figures.append(Figure(f"{kind} {own[0].row['outcome']}", description, draw))
    return figures


def _weights(result: Estimates) -> Section:
    words = words_of(result)
    main = pd.DataFrame([one.row for one in primary_rows(result)])
    levels = result.levels.merge(main[["outcome", "contrast", "estimator"]].drop_duplicates())
    rows = []
    for label, own in levels.drop_duplicates(["contrast", "level"]).groupby("contrast", sort=False):
        rows.append(Row([words.plain("contrast", label)], "group"))
        rows += [
            Row([words.plain("level", one.level), f"{one.count:,}", f"{one.effective_size:,.0f}"])
            for one in own.itertuples()
        ]
    guide = (
        "Units count by the inverse of their chance of the level. The effective size is the number of "
        "equally weighted units that would tell as much."
    )
    parts: list[Part] = [Text(guide, "note"), Table(["Level", "Units", "Effective size"], rows)]
    return Section("What the weights cost", parts if rows and "subgroup" not in levels else [])


def subgroups_section(result: Estimates, by: str) -> Section:
    guide = (
        f"Effects by {words_of(result)(by)}. Whether subgroups differ is told by the rows of "
        f"differences, and not by one interval holding zero while another does not."
    )
    parts: list[Part] = [Text(guide)]
    head = ["Subgroup", "Estimate", "Std. error", f"{100 * result.level:g}% interval", "p", "Units"]
    for own in grouped(primary_rows(result), "outcome").values():
        rows = []
        for block in grouped(own, "contrast").values():
            rows.append(Row([block[0].name("contrast")], "group"))
            rows += [Row([one.subgroup, *one.cells, f"{one.row['n']:,}"]) for one in block]
        figures = Figures(_figures(own, result.level, "subgroups")[:1])
        parts += [Text(own[0].name("outcome"), "heading"), figures, Table(head, rows).without_empty_columns()]
    return Section("Subgroups", parts)


def slopes_section(result: Estimates) -> Section:
    guide = (
        "Each slope says by how much the effect differs, on average, between units that are one apart "
        "in a moderator and alike in the others. It describes who gains, and not why."
    )
    parts: list[Part] = [Text(guide)]
    head = ["Slope", "Estimate", "Std. error", f"{100 * result.level:g}% interval", "p"]
    for own in grouped(primary_rows(result), "outcome").values():
        rows = [Row([one.effect, *one.cells]) for one in own if one.details.term is not None]
        parts += [Text(own[0].name("outcome"), "heading"), Table(head, rows).without_empty_columns()]
    return Section("Who gains", parts)


def tests_section(tests: Tests) -> Section:
    words = words_of(tests)
    table = tests.tidy(adjusted=True)
    several = table["outcome"].nunique() > 1
    rows = []
    for (null, contrast), own in table.groupby(["null", "contrast"], sort=False, dropna=False):
        about = (
            f", for {words.plain('contrast', contrast)}" if ("contrast", contrast) in words.glossary else ""
        )
        rows.append(Row([f"Hypothesis: {NULLS[null].name}{about}"], "group"))
        rows += [
            Row(
                [
                    words.plain("outcome", one.outcome),
                    p_text(one.p_value),
                    p_text(one.p_max_t) if several else "",
                    f"{one.draws:,}",
                ]
            )
            for one in own.itertuples()
        ]
    guide = (
        "These tests redraw the assignment, and need no large sample. A small p is evidence against the "
        "hypothesis; a large one does not show that it holds."
    )
    parts: list[Part] = [
        Text(guide),
        Table(["Outcome", "p", "p, adjusted", "Redraws"], rows).without_empty_columns(),
    ]
    if several:
        parts.append(Text("“p, adjusted” allows for testing several outcomes (max-t).", "note"))
    if (table["null"] == "no_spillover").any():
        parts.append(Text(_WHY_TEST_AND_INTERVAL_DIFFER, "note"))
    return Section("Tests", parts)
