"""The sections that ask whether a fielded study went as planned: balance, attrition and take-up."""

import numpy as np

from netexp.analysis.account import take_up_columns
from netexp.analysis.path import Fielded, estimate, first_columns
from netexp.analysis.protocol import Protocol
from netexp.display.rounding import Precision, p_clause, p_text, percent
from netexp.inference.balance import attrition_as_analyzed
from netexp.report.document import Part, Row, Section, Table, Text
from netexp.results import Balance, shown_rows, words_of
from netexp.wording.messages import collecting


def balance_section(result: Balance) -> Section:
    words = words_of(result)
    guide = (
        "Weighted means of what was known before the draw, among the N units that have a value. The "
        "standardized difference is in standard deviations. By chance, about one p in twenty is under 0.05; "
        "the joint test looks at all covariates together."
    )
    parts: list[Part] = [Text(guide)]
    for label, own in result.tidy().groupby("contrast", sort=False):
        levels = [level for level in words.about("contrast", label).levels if f"mean_{level}" in own]
        rows = []
        for row in own.to_dict("records"):
            means = [row[f"mean_{level}"] for level in levels]
            of_means = Precision.of(np.abs(means).max(initial=0) / 10)
            of_gap = Precision.of(row["std_error"])
            gap = (
                f"{of_gap(row['difference'])} ({of_gap(row['std_error'])})"
                if np.isfinite(row["std_error"])
                else ""
            )
            name = words.plain("column", row["covariate"])
            rows.append(
                Row(
                    [
                        name,
                        *map(of_means, means),
                        gap,
                        Precision(2)(row["std_difference"]),
                        p_text(row["p_value"]),
                        f"{row['n']:,}",
                    ]
                )
            )
        head = [
            "Covariate",
            *(words.plain("level", level) for level in levels),
            "Difference (std. error)",
            "Std. difference",
            "p",
            "N",
        ]
        joint = p_clause(own["joint_p_value"].iloc[0])
        parts += [
            Text(f"{words.plain('contrast', label)} (joint test: {joint})", "heading"),
            Table(head, rows),
        ]
    return Section("Balance", parts)


def attrition_section(fielded: Fielded) -> Section:
    table = fielded.data.measured
    population = fielded.data.setting.population
    if not any(
        np.isnan(table.numbers(one, "outcome")[population]).any()
        for one in first_columns(fielded.request.outcomes)
    ):
        return Section("Attrition")
    result = attrition_as_analyzed(fielded)
    words = words_of(result)
    found = result.tidy().query("n_missing > 0")
    rows = []
    for outcome, own in found.groupby("outcome", sort=False):
        rows.append(
            Row([f"{words.plain('outcome', outcome)}: missing for {own['n_missing'].max():,}"], "group")
        )
        for row in own.to_dict("records"):
            levels = words.about("contrast", row["contrast"]).levels
            rates = " vs ".join(
                percent(row[f"response_{one}"], 1) for one in levels if f"response_{one}" in row
            )
            points = Precision.of(100 * row["std_error"])(100 * row["estimate"])
            rows.append(
                Row([words.plain("contrast", row["contrast"]), rates, points, p_text(row["p_value"])])
            )
    guide = (
        "The share of units that have the outcome at each level. A difference suggests that treatment "
        "changed who was measured; equal shares do not rule that out."
    )
    if (found["p_value"] < 0.05).any():
        guide += (
            " Here they differ clearly, so bounds on the effect, such as Lee's, say more than the "
            "estimate does."
        )
    head = ["Effect", "Measured", "Difference, in points", "p"]
    return Section("Attrition", [Text(guide), Table(head, rows).without_empty_columns()])


def take_up_section(fielded: Fielded, protocol: Protocol) -> Section:
    columns = take_up_columns(protocol)
    if not columns:
        return Section("Take-up")
    with collecting(repeat=False):
        result = estimate(
            fielded.asking(
                outcomes=columns, options=protocol.options.for_checks, by=None, estimators=None, covariates=()
            )
        )
    rows = [
        Row(
            [
                f"{one.effect}: {one.name('outcome')}" if len(columns) > 1 else one.effect,
                one.mean_precision(one.mean),
                one.estimate,
                one.interval,
            ]
        )
        for one in shown_rows(result)
    ]
    guide = (
        "How much the assignment moved take-up. A complier effect is divided by this, so the nearer it "
        "is to zero, the less that effect can be pinned down."
    )
    head = ["Effect", "Take-up at the comparison level", "Change", f"{100 * result.level:g}% interval"]
    return Section("Take-up", [Text(guide), Table(head, rows).without_empty_columns()])
