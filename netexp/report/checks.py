"""The sections that ask whether a fielded study went as planned: balance, attrition and take-up."""

from typing import Any

import numpy as np

from netexp.contrasts import Contrast
from netexp.outcomes import Compliers
from netexp.report.document import Part, Row, Section, Table, Text
from netexp.report.findings import findings
from netexp.report.rounding import Precision, p_clause, p_text, percent
from netexp.report.words import Words
from netexp.study.fielding import Fielded
from netexp.study.study import Study
from netexp.wording.messages import collecting


def _levels(label: str, row: dict[str, Any], prefix: str, words: Words) -> dict[str, float]:
    """A row's value at each level, in the contrast's order."""
    found = {name.removeprefix(prefix): value for name, value in row.items() if name.startswith(prefix)}
    contrast: Contrast | None = words.contrasts.get(label)
    names = (
        [name for name in found if np.isfinite(found[name])] if contrast is None else map(str, contrast.names)
    )
    return {words.level(name): found.get(name, np.nan) for name in names}


def balance_section(study: Study, words: Words) -> Section:
    if not (study._section("analysis") | study._section("balance")).get("covariates"):
        return Section("Balance")
    guide = (
        "Weighted means of what was known before the draw. The standardized difference is in standard "
        "deviations. By chance, about one p in twenty is under 0.05; the joint test looks at all covariates "
        "together."
    )
    parts: list[Part] = [Text(guide)]
    for label, own in study.balance().tidy().groupby("contrast", sort=False):
        rows, means = [], {}
        for row in own.to_dict("records"):
            means = _levels(label, row, "mean_", words)
            shown = map(Precision.of(np.abs(list(means.values())).max(initial=0) / 10), means.values())
            rows.append(
                Row(
                    [
                        words.outcome(row["covariate"]),
                        *shown,
                        Precision(2)(row["std_difference"]),
                        p_text(row["p_value"]),
                    ]
                )
            )
        name = words.contrast(label) if label in words.contrasts else " vs ".join(means)
        parts += [
            Text(f"{name} (joint test: {p_clause(own['joint_p_value'].iloc[0])})", "heading"),
            Table(["Covariate", *means, "Std. difference", "p"], rows),
        ]
    return Section("Balance", parts)


def attrition_section(study: Study, fielded: Fielded, words: Words) -> Section:
    with collecting(repeat=False):
        outcomes = fielded.experiment._data.columns(study._outcome_columns(), "attrition")
    if not any(np.isnan(values).any() for values in outcomes.values()):
        return Section("Attrition")
    table, rows = study.attrition().tidy(), []
    for outcome, own in table[table["n_missing"] > 0].groupby("outcome", sort=False):
        rows.append(Row([f"{words.outcome(outcome)}: missing for {own['n_missing'].max():,}"], "group"))
        for row in own.to_dict("records"):
            rates = " vs ".join(
                percent(rate, 1) for rate in _levels(row["contrast"], row, "response_", words).values()
            )
            points = Precision.of(100 * row["std_error"])
            rows.append(
                Row(
                    [
                        words.contrast(row["contrast"]),
                        rates,
                        points(100 * row["estimate"]),
                        p_text(row["p_value"]),
                    ]
                )
            )
    guide = (
        "The share of units that have the outcome at each level. A difference suggests that treatment "
        "changed who was measured; equal shares do not rule that out."
    )
    return Section(
        "Attrition",
        [
            Text(guide),
            Table(["Effect", "Measured", "Difference, in points", "p"], rows).without_empty_columns(),
        ],
    )


def take_up_section(study: Study, fielded: Fielded, words: Words) -> Section:
    columns = list(
        dict.fromkeys(one.take_up for one in study._fielding.outcomes() if isinstance(one, Compliers))
    )
    if not columns:
        return Section("Take-up")
    with collecting(repeat=False):
        result = study._estimate(fielded, columns, by=None, estimator=None, covariates=())
    rows = [
        Row(
            [
                words.contrast(one.row["contrast"]) + f": {words(one.row['outcome'])}" * (len(columns) > 1),
                one.mean_precision(one.mean),
                one.estimate,
                one.interval,
            ]
        )
        for one in findings(result, words)
    ]
    guide = (
        "How much the assignment moved take-up. A complier effect is divided by this, so the nearer it "
        "is to zero, the less that effect can be pinned down."
    )
    head = ["Effect", "Take-up at the comparison level", "Change", f"{100 * result.level:g}% interval"]
    return Section("Take-up", [Text(guide), Table(head, rows).without_empty_columns()])
