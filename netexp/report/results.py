"""The sections of a fielded study's report that show what was found."""

from dataclasses import replace
from functools import partial

import pandas as pd

from netexp.report import plots
from netexp.report.document import Figure, Figures, Part, Points, Row, Section, Table, Text
from netexp.report.findings import Finding, findings, grouped, in_words, only
from netexp.report.rounding import p_clause, p_text
from netexp.report.words import Words, plain
from netexp.results import Estimates, Tests
from netexp.wording.counting import capital, listed


def summary_parts(result: Estimates, main: Estimates, tests: Tests | None, words: Words) -> list[Part]:
    found, parts = findings(main, words), list[Part]()
    others = findings(result, words)
    for outcome, own in grouped(found, "outcome").items():
        items = [
            (
                f"{words.contrast(one.row['contrast'])}.",
                one.sentence(words, main.level) + _extent(one) + _dissent(one, others),
            )
            for one in own
        ]
        parts += [Text(words.outcome(outcome), "heading"), Points(items)]
    notes = [
        f"{words.contrast(label)}: {words.comparison(label, quoted=True)}."
        for label in grouped(found, "contrast")
        if words.comparison(label) not in ("", words.contrast(label))
    ]
    notes.append(
        f"These figures are from the primary analysis, by {listed(map(plain, grouped(found, 'estimator')))}."
    )
    notes += dict.fromkeys(
        f"Assumed: {one.facts['assumption']}" for one in found if "assumption" in one.facts
    )
    if tests is not None:
        for null, rows in tests.tidy().groupby("null", sort=False):
            if null != "no_effect":
                values = listed(
                    f"{p_clause(row.p_value)} for {words.outcome(row.outcome)}" for row in rows.itertuples()
                )
                notes.append(f"A randomization test of the hypothesis “{plain(null)}” gives {values}.")
    return [*parts, Text(" ".join(notes), "note")]


def _extent(finding: Finding) -> str:
    return f" It concerns {finding.facts['population']}." if finding.row["n_excluded"] else ""


def _dissent(finding: Finding, others: list[Finding]) -> str:
    """Another of the study's own estimators whose estimate lies outside the interval."""
    row = finding.row
    for other in others:
        same = all(other.row[key] == row[key] for key in ("outcome", "contrast"))
        if same and (other.row["estimate"] < row["conf_low"] or other.row["estimate"] > row["conf_high"]):
            return f" But the method matters: {plain(other.row['estimator'])} gives {other.estimate}."
    return ""


def effects_section(result: Estimates, main: Estimates, words: Words) -> Section:
    parts: list[Part] = [
        Text(
            "Each effect is a difference in the average outcome of the same units, under different "
            "conditions. The interval holds the effects that fit the data."
        )
    ]
    several, head = len(main._rows) > 1, ["Estimate", "Std. error", f"{100 * main.level:g}% interval", "p"]
    for outcome, own in grouped(findings(main, words, adjusted=True), "outcome").items():
        rows = [
            Row([words.contrast(one.row["contrast"]), *one.cells, p_text(one.row["p_holm"]) * several])
            for one in own
        ]
        table = Table(["Effect", *head, "p, Holm"], rows).without_empty_columns()
        parts += [
            Text(words.outcome(outcome), "heading"),
            Figures(_figures(main, outcome, own, words, "effects")),
            table,
        ]
    if several:
        parts.append(Text("“p, Holm” allows for testing all of these outcomes and effects at once.", "note"))
    rows, first = [], {tuple(row) for row in main._rows[["outcome", "contrast", "estimator"]].to_numpy()}
    for outcome, own in grouped(findings(result, words), "outcome").items():
        for label, some in grouped(own, "contrast").items():
            rows.append(Row([f"{words.outcome(outcome)}: {words.contrast(label)}"], "group"))
            for one in some:
                leads = (outcome, label, one.row["estimator"]) in first
                name = (
                    capital(plain(one.row["estimator"]))
                    + ", primary" * leads
                    + ", exactly unbiased" * bool(one.facts["unbiased"])
                )
                rows.append(
                    Row([name, *one.cells[:3], _degrees(one.row["df"])], "primary" if leads else "plain")
                )
    guide = (
        "Few degrees of freedom mean that the standard error rests on few independent units or clusters; "
        "the interval is widened to match."
    )
    every = Table(["Estimator", *head[:3], "Degrees of freedom"], rows).without_empty_columns()
    return Section(
        "Effects",
        [
            *parts,
            Section("Every estimator of the study file", [Text(guide, "note"), every]),
            _weights(main, words),
        ],
    )


def _degrees(df: float) -> str:
    return "" if pd.isna(df) else "∞" if df > 1e12 else f"{df:,.0f}"


def _figures(result: Estimates, outcome: str, found: list[Finding], words: Words, name: str) -> list[Figure]:
    """Rings get a figure of their own."""
    rows, figures = result._rows, []
    rings = rows.get("distance_low", pd.Series(index=rows.index, dtype=float)).notna()
    for kind, kept in ((name, ~rings), (f"{name} by distance", rings)):
        own = only(result, kept & (rows["outcome"] == outcome))
        if len(own._rows):
            told = "; ".join(
                f"{words.contrast(one.row['contrast'])} {one.row.get('subgroup', '')}".strip()
                + f": {one.estimate} ({one.interval})"
                for one in found
                if one.row["contrast"] in set(own._rows["contrast"])
            )
            draw = partial(plots.effects, replace(own, _rows=in_words(own._rows, words)))
            figures.append(
                Figure(
                    f"{kind} {outcome}", f"Effects on {words.outcome(outcome)}, with intervals. {told}.", draw
                )
            )
    return figures


def _weights(main: Estimates, words: Words) -> Section:
    levels = main.levels.merge(main._rows[["outcome", "contrast", "estimator"]])
    rows = []
    for label, own in levels.drop_duplicates(["contrast", "level"]).groupby("contrast", sort=False):
        rows.append(Row([words.contrast(label)], "group"))
        rows += [
            Row([words.level(one.level), f"{one.count:,}", f"{one.effective_size:,.0f}"])
            for one in own.itertuples()
        ]
    guide = (
        "Units count by the inverse of their chance of the level. The effective size is the number of "
        "equally weighted units that would tell as much."
    )
    return Section(
        "What the weights cost",
        [Text(guide, "note"), Table(["Level", "Units", "Effective size"], rows)] if rows else [],
    )


def subgroups_section(result: Estimates, by: str, words: Words) -> Section:
    parts: list[Part] = [
        Text(
            f"Effects by {by}. Whether subgroups differ is told by the rows of differences, and not by one "
            "interval holding zero while another does not."
        )
    ]
    head = ["Subgroup", "Estimate", "Std. error", f"{100 * result.level:g}% interval", "p", "Units"]
    for outcome, own in grouped(findings(result, words), "outcome").items():
        rows = []
        for label, some in grouped(own, "contrast").items():
            names = [one.row["subgroup"] for one in some[: (len(some) + 1) // 2]]
            shown = [*map(words, names), *(f"{words(name)} less {words(names[0])}" for name in names[1:])]
            rows.append(Row([words.contrast(label)], "group"))
            rows += [Row([name, *one.cells, f"{one.row['n']:,}"]) for name, one in zip(shown, some)]
        figures = Figures(_figures(result, outcome, own, words, "subgroups")[:1])
        parts += [Text(words.outcome(outcome), "heading"), figures, Table(head, rows).without_empty_columns()]
    return Section("Subgroups", parts)


def tests_section(tests: Tests, words: Words) -> Section:
    table, rows = tests.tidy(adjusted=True), []
    several = table["outcome"].nunique() > 1
    for (null, contrast), own in table.groupby(["null", "contrast"], sort=False, dropna=False):
        about = f", for {words.contrast(contrast)}" if contrast in words.contrasts else ""
        rows.append(Row([f"Hypothesis: {plain(null)}{about}"], "group"))
        rows += [
            Row(
                [
                    words.outcome(one.outcome),
                    p_text(one.p_value),
                    p_text(one.p_max_t) * several,
                    f"{one.draws:,}",
                ]
            )
            for one in own.itertuples()
        ]
    guide = (
        "These tests redraw the assignment, and need no large sample. A small p is evidence against the "
        "hypothesis; a large one does not show that it holds."
    )
    note = [Text("“p, adjusted” allows for testing several outcomes (max-t).", "note")] * several
    return Section(
        "Tests",
        [Text(guide), Table(["Outcome", "p", "p, adjusted", "Redraws"], rows).without_empty_columns(), *note],
    )
