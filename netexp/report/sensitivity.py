"""How the main estimates move with the estimator, the variance and the exposure's threshold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from netexp.analysis.questions import NamedEffect, parse_estimands
from netexp.contrasts import listed_contrasts
from netexp.errors import NetexpError
from netexp.exposures import Threshold
from netexp.inputs.checks import as_list
from netexp.report.document import Part, Row, Section, Table, Text
from netexp.report.findings import Finding, findings, grouped
from netexp.report.words import Words, plain
from netexp.results import Estimates
from netexp.study.declarations import make_estimators
from netexp.study.fielding import Fielded
from netexp.study.study import Study
from netexp.wording.counting import capital
from netexp.wording.messages import collecting

_MOST_CONTRASTS = 3
_HAC_UP_TO = 50_000  # units; its bandwidth can take in most pairs of a larger network

Variant = tuple[str, Fielded, dict[str, Any]]  # what changes, in words and as arguments


def sensitivity_section(study: Study, fielded: Fielded, main: Estimates, words: Words) -> Section:
    outcome, section = study._fielding.outcomes()[:1], study._section("analysis")
    asked = listed_contrasts(study._contrasts(section))[:_MOST_CONTRASTS]
    contrasts = [one for _, one in asked] if asked[0][0] is None else dict(asked)
    name, first = next(iter(grouped(findings(main, words), "outcome").items()))
    estimands = parse_estimands(contrasts, fielded.experiment._setting)
    rows = {one.row["contrast"]: [_row("Primary analysis", one, "primary")] for one in first}
    seen, doubted = {_numbers(one) for one in first}, False
    for change, variant, options in _variants(
        study, fielded, first[0], isinstance(estimands[0], NamedEffect)
    ):
        try:
            with collecting(repeat=False):
                result = study._estimate(variant, outcome, contrasts=contrasts, by=None, **options)
        except NetexpError:  # it does not apply to this study
            continue
        doubtful = any("be trusted" in text and text not in main.warnings for text in result.warnings)
        for one in findings(result, words):
            if _numbers(one) not in seen and one.row["contrast"] in rows:
                seen.add(_numbers(one))
                rows[one.row["contrast"]].append(_row(change + " †" * doubtful, one))
                doubted |= doubtful
    body = [
        row
        for label, own in rows.items()
        if len(own) > 1
        for row in (Row([words.contrast(label)], "group"), *own)
    ]
    notes = (
        "Each row changes one choice of the primary analysis. One that changes nothing, or does not "
        "apply, is left out."
    )
    if isinstance(fielded.experiment._data.exposure, Threshold):
        notes += " Another threshold also changes which effect is estimated."
    parts: list[Part] = [
        Text(
            f"How the estimates for {words.outcome(name)} move with choices that could have been made "
            "otherwise."
        ),
        Table(
            ["Analysis", "Estimate", "Std. error", f"{100 * main.level:g}% interval"], body
        ).without_empty_columns(),
        Text(notes + " † Some weights are so large that this row cannot be trusted." * doubted, "note"),
    ]
    return Section("Sensitivity", parts if body else [])


def _row(change: str, finding: Finding, style: str = "plain") -> Row:
    return Row([change, *finding.cells[:3]], style)


def _numbers(finding: Finding) -> tuple[str, ...]:
    return finding.row["contrast"], *(
        f"{finding.row[name]:.9g}" for name in ("estimate", "conf_low", "conf_high")
    )


def _variants(study: Study, fielded: Fielded, main: Finding, of_effects: bool) -> Iterator[Variant]:
    section, data = study._section("analysis"), fielded.experiment._data
    adjusted = bool(section.get("covariates"))
    if of_effects:
        yield from [("Without covariates", fielded, {"covariates": ()})] * adjusted
        for bound in ("hac_psd", "hac"):
            yield f"Variance: {plain(bound)}", fielded, {"bound": bound}
        return
    stated = [one for one in as_list(make_estimators(section.get("estimators"))) if one is not None]
    labelled = {one if isinstance(one, str) else one._label: one for one in stated}
    labelled |= {name: name for name in ("hajek", "horvitz_thompson", *["qmle", "network_loora"] * adjusted)}
    for label, estimator in labelled.items():
        if label != main.row["estimator"]:
            yield capital(plain(label)), fielded, {"estimator": estimator}
    same = {"estimator": labelled.get(main.row["estimator"])}
    networked = data.setting.ties is not None and data.exposure is not None and len(data.units) <= _HAC_UP_TO
    for bound in ("auto", "aronow_samii", *["hac_psd"] * networked):
        if bound != section.get("bound", "auto"):
            name = "netexp's default" if bound == "auto" else plain(bound)
            yield f"Variance: {name}", fielded, same | {"bound": bound, "bandwidth": None}
    if isinstance(data.exposure, Threshold):
        shares = {0.5, 0.75, 1.0} - {data.exposure.share}
        for share in sorted(shares):
            other = fielded.experiment._with_exposure(replace(data.exposure, share=share))
            yield f"Threshold: {share:.0%} of neighbours", replace(fielded, experiment=other), same
