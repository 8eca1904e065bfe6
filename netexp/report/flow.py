"""The flow of units from randomized to analyzed, by level, with the reason for each exclusion."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from netexp.analysis.options import Options
from netexp.analysis.plan import Analysis
from netexp.contrasts import Contrast
from netexp.report.document import Part, Row, Section, Table, Text
from netexp.report.words import Words
from netexp.results import Estimates
from netexp.study.fielding import Fielded
from netexp.study.study import Study
from netexp.wording.counting import counted, listed
from netexp.wording.messages import collecting

_CAUSES = {
    "Not in the population": "the study file leaves them out of the population whose effect is wanted",
    "Cannot be compared": "their ties or the design could never have put them at every level of the contrast",
    "Too unlikely": "their chance of some level is under the least that the study file allows",
    "No outcome": "their outcome is missing",
    "Left out by the method": "the estimator cannot use them, as the notes on the data explain",
}


def flow_section(study: Study, fielded: Fielded, result: Estimates, words: Words) -> Section:
    data, parts = fielded.experiment._data, list[Part]()
    with collecting(repeat=False):
        analysis, assignment = data.fielded(fielded.arms, None, (), Options.named(study._options()))
        outcomes = data.outcomes(study._fielding.outcomes())
    scheme = analysis.setting.scheme
    arms = zip(scheme.arms, np.bincount(scheme.arms_of(assignment.states), minlength=len(scheme.arms)))
    parts.append(
        Text(
            f"Of {counted(len(scheme.ids), 'randomized unit')}, "
            f"{listed(f'{count:,} were in the arm {words(arm)}' for arm, count in arms)}."
        )
    )
    levels = (
        None
        if data.measured is not data.units
        else analysis.setting.mapper.apply(assignment.states[:, None])[:, 0]
    )
    tables: dict[tuple[Any, ...], list[str]] = {}
    for name, measured in outcomes.items():
        rows = _rows(analysis, levels, np.isnan(measured.values[0]), name, result, words)
        tables.setdefault(tuple(rows), []).append(words.outcome(name))
    used: set[str] = set()
    for own, names in tables.items():
        table = Table(["Level", "Units", *_CAUSES, "Analyzed"], own).without_empty_columns()
        parts += [*[Text(listed(names), "heading")] * (len(tables) > 1), table]
        used |= set(table.head)
    reasons = [f"{cause}: {why}." for cause, why in _CAUSES.items() if cause in used] or [
        "No unit in this table was left out."
    ]
    compared = [
        level
        for one in result.tidy()["contrast"]
        if one in words.contrasts
        for level in words.contrasts[one].levels
    ]
    if compared and levels is not None and (others := int(np.sum(~np.isin(levels, compared)))):
        reasons.append(
            f"The other {counted(others, 'unit')} ended at no level that is compared, so their outcomes are "
            "not used."
        )
    return Section("Flow of units", [*parts, Text(" ".join(reasons), "note")])


def _rows(
    analysis: Analysis, levels: Any, missing: np.ndarray, outcome: str, result: Estimates, words: Words
) -> Iterator[Row]:
    setting, rows = analysis.setting, result.tidy()
    for row in rows[rows["outcome"] == outcome].to_dict("records"):
        label, name = row["contrast"], words.contrast(row["contrast"])
        if np.isfinite(row.get("distance_low", np.nan)):
            yield _row(f"{name}: sites", len(setting.scheme.ids), [0, 0, 0, 0], row["n"])
        elif label not in words.contrasts:
            total = len(setting.measured_ids)
            yield _row(name, total, [total - len(missing), 0, 0, missing.sum()], row["n"])
        else:
            yield Row((name,), "group")
            own = result.levels
            own = own[
                (own["outcome"] == outcome)
                & (own["contrast"] == label)
                & (own["estimator"] == row["estimator"])
            ]
            yield from _of_levels(
                analysis, words.contrasts[label], levels, missing, own["count"].tolist(), words
            )


def _of_levels(
    analysis: Analysis,
    contrast: Contrast,
    levels: np.ndarray,
    missing: np.ndarray,
    analyzed: list[int],
    words: Words,
) -> Iterator[Row]:
    positivity = analysis.setting.positivity(contrast.levels)
    likely = positivity.rarest >= analysis.options.min_probability
    causes = ~positivity.possible, positivity.possible & ~likely, positivity.possible & likely & missing
    for level, name, count in zip(contrast.levels, contrast.names, analyzed):
        total, here = np.sum(levels == level), levels[analysis.setting.population] == level
        yield _row(
            words.level(name), total, [total - here.sum(), *(np.sum(here & cause) for cause in causes)], count
        )


def _row(name: str, total: Any, lost: list[Any], analyzed: int) -> Row:
    lost = [*lost, max(total - sum(lost) - analyzed, 0)]
    return Row((name, f"{total:,}", *(f"{count:,}" if count else "" for count in lost), f"{analyzed:,}"))
