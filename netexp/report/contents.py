"""What goes into a report, in order: results once a study is fielded, and a plan before."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from netexp.analysis.account import account, assignment_sentences, choices_in, design_words, size_sentence
from netexp.analysis.data import Origin
from netexp.analysis.path import Fielded, estimate
from netexp.analysis.protocol import Protocol
from netexp.designs.describing import source_words
from netexp.display.rows import grouped
from netexp.errors import NetexpError, cause_of
from netexp.inference.balance import balance_as_analyzed
from netexp.inference.hypothesis import NULLS
from netexp.planning import comparison
from netexp.report import checks, methods, planning, results
from netexp.report.document import Part, Points, Row, Section, Table, Text
from netexp.report.flow import flow_section
from netexp.report.recommendation import ranking, recommendation
from netexp.report.sensitivity import sensitivity_section
from netexp.results import Check, Estimates, Tests, parts_in_words, source_of, words_of
from netexp.study.fielding import NotFielded
from netexp.study.sections import within
from netexp.study.study import Study, file_of
from netexp.wording import works
from netexp.wording.counting import counted, listed
from netexp.wording.messages import DOUBT, NOTE, Message, collecting, doubt, gathered, note
from netexp.wording.phrases import cite
from netexp.wording.words import Words

_BALANCE_DRAWS = 1_000
_READING = "How the study was read"


@dataclass(frozen=True)
class Contents:
    title: str
    lead: str
    sections: list[Section]


def study_contents(study: Study, n_jobs: int) -> Contents:
    file = file_of(study)
    try:
        with collecting() as said:
            fielded = file.fielded()
            with within("analysis"):
                result = estimate(fielded)
    except NotFielded as cause:
        if file.names_assignment:
            note(
                "not_fielded",
                "The report is a plan, as the study does not seem to be fielded yet. {cause}",
                cause=cause_of(cause),
            )
        return _plan(study, n_jobs)
    return _results(replace(result, warnings=tuple(said)), fielded, study, n_jobs)


def result_contents(result: Estimates) -> Contents:
    """The checks and the sensitivity need the experiment, as it was when the result was made."""
    fielded: Fielded | None = source_of(result)
    if fielded is not None and not _gives_again(fielded, result):
        fielded = None
    if fielded is None:
        with collecting() as said:
            note(
                "no_experiment",
                "The experiment behind this result has changed or is not at hand, so the design, balance and "
                "sensitivity are left out.",
            )
        result = replace(result, warnings=(*result.warnings, *said))
    return _results(result, fielded, None, 1)


def _gives_again(fielded: Fielded, result: Estimates) -> bool:
    try:
        with collecting(repeat=False):
            return bool(estimate(fielded).tidy().equals(result.tidy()))
    except NetexpError:
        return False


def _remarks(messages: Iterable[Message], severity: str, words: Words, style: str) -> list[Part]:
    items = [("", words.with_quotes()(text)) for text in gathered(messages, severity)]
    return [Points(items, style)] if items else []


def _doubts(messages: Iterable[Message], words: Words) -> list[Part]:
    points = _remarks(messages, DOUBT, words, "warnings")
    return [Text("Read with care", "heading"), *points] if points else []


def _reading_parts(check: Check, headings: Iterable[str]) -> list[Part]:
    rows = [Row([one.column, one.role, one.read_as, f"{one.missing:,}"]) for one in check.tidy().itertuples()]
    parts: list[Part] = [Table(["Column", "Role", "Read as", "Missing"], rows, words=3)] if rows else []
    for heading, items in parts_in_words(check).items():
        if heading in headings:
            parts += [Text(heading, "heading"), Points(items)]
    return parts


def _results(result: Estimates, fielded: Fielded | None, study: Study | None, n_jobs: int) -> Contents:
    words = words_of(result)
    overall = result
    protocol = tests = None
    opening: list[Part] = []
    further: list[Section] = []
    reading: list[Part] = []
    sentences: list[str] = []
    by_arm = ""
    with collecting() as said:
        if fielded is not None:
            protocol, assignment = fielded.settle()
            if fielded.request.by is not None or protocol.moderators:
                overall = estimate(fielded.overall())
            if study is not None and file_of(study).wants_tests:
                tests = study.test(n_jobs=n_jobs)
            further = _further_sections(result, overall, fielded, protocol, study, tests)
            design = "They were assigned by " + design_words(protocol.data).name + "."
            opening = [Text(words.with_quotes()(size_sentence(protocol.setting) + " " + design))]
            by_arm = words.with_quotes()(assignment_sentences(protocol.data, assignment)[0])
            check = account(protocol, assignment, choices_in(overall), words)
            reading = _reading_parts(check, parts_in_words(check))
            sentences = methods.design_sentences(protocol)
    origin = Origin() if protocol is None else protocol.data.origin
    messages = [*origin.messages, *result.warnings, *said]
    main = results.primary_rows(overall)
    sentences += methods.assumption_sentences(main)
    draws = None if protocol is None or protocol.setting.own_rows is None else protocol.setting.draws
    sentences.append(methods.moments_sentence(result.tidy()["method"], draws))
    sentences += methods.estimate_sentences(overall, protocol)
    sentences += [] if tests is None else methods.test_sentences(tests)
    folds = [
        *([] if fielded is None or protocol is None else _design_folds(protocol, fielded.arms, study, words)),
        Section("Notes on the data", _remarks(messages, NOTE, words, "note")),
        planning.inputs_section(origin.paths),
    ]
    sections = [
        Section("Summary", [*opening, *results.summary_parts(overall, tests), *_doubts(messages, words)]),
        results.effects_section(overall),
        flow_section(main, by_arm),
        *further,
        methods.methods_section(sentences, words),
        Section(_READING, reading),
        Section("Diagnostics", [fold for fold in folds if fold.parts]),
    ]
    names = [own[0].name("outcome") for own in grouped(main, "outcome").values()]
    default = f"Effects on {listed(names) if len(names) < 4 else counted(len(names), 'outcome')}"
    return Contents(origin.title or default, "Results of a randomized experiment", sections)


def _further_sections(
    result: Estimates,
    overall: Estimates,
    fielded: Fielded,
    protocol: Protocol,
    study: Study | None,
    tests: Tests | None,
) -> list[Section]:
    sections = []
    if file_of(study).wants_balance if study else protocol.covariates:
        try:
            balance = study.balance() if study else balance_as_analyzed(fielded, _BALANCE_DRAWS, 0)
            sections.append(checks.balance_section(balance))
        except NetexpError as error:
            doubt("no_balance", "The balance table is left out. {cause}", cause=cause_of(error))
    sections += [checks.attrition_section(fielded), checks.take_up_section(fielded, protocol)]
    if fielded.request.by is not None:
        by_group = (
            estimate(fielded.overall().asking(by=fielded.request.by)) if protocol.moderators else result
        )
        sections.append(results.subgroups_section(by_group, source_words(fielded.request.by)))
    if protocol.moderators:
        sections.append(
            results.slopes_section(
                result if fielded.request.by is None else estimate(fielded.asking(by=None))
            )
        )
    if tests is not None:
        sections.append(results.tests_section(tests))
    return [*sections, sensitivity_section(fielded.overall(), protocol, overall)]


def _design_folds(protocol: Protocol, arms: Any, study: Study | None, words: Words) -> list[Section]:
    """Nothing that goes wrong here bears on the results, so it is noted and the report stands."""
    folds = []
    with collecting(repeat=False) as said:
        try:
            folds.append(planning.exposures_section(protocol.data, arms, True, words))
            if study is not None:
                file = file_of(study)
                protocols = file.compared(as_analyzed=True)
                table = comparison.compare(protocols, file.goal)
                words = _with_estimators(words, protocols)
                if len(protocols) > 1 or "mde" in table:
                    parts = planning.designs_parts(protocols, file.goal, table, words)
                    folds.append(Section("Designs that were compared", parts))
                folds.append(planning.norms_section(table, words))
        except NetexpError as cause:
            doubt("no_diagnostics", "Some diagnostics are left out. {cause}", cause=cause_of(cause))
    return [*folds, Section("Notes on the designs", _remarks(said, DOUBT, words, "note"))]


def _with_estimators(words: Words, protocols: Mapping[str, Protocol]) -> Words:
    for protocol in protocols.values():
        words = words.knowing(protocol.words().glossary)
    return words


def _plan(study: Study, n_jobs: int) -> Contents:
    file = file_of(study)
    with collecting() as said:
        with suppress(NotFielded):
            file.fielding.join_outcomes()
        protocols = file.compared(as_analyzed=True)
        table = comparison.compare(protocols, file.goal)
        name = file.fielding.design_name(file.planned_design or ranking(table).index[0])
        check = file.check_plan(name, among_others=True)
        simulation = (
            [planning.simulation_section(study.simulate(n_jobs=n_jobs))] if file.wants_simulation else []
        )
    data = protocols[name].data
    words = _with_estimators(words_of(check), protocols)
    messages = [*data.origin.messages, *said]
    advice = recommendation(table, partial(words.plain, "design"))
    if file.planned_design and len(protocols) > 1:
        advice += f" The planned design is {words.plain('design', name)}."
    summary = [
        Text(f"{size_sentence(data.setting)} No outcomes have been analyzed."),
        Text(advice),
        *_doubts(messages, words),
    ]
    designs = planning.designs_parts(protocols, file.goal, table, words)
    folds = [
        planning.exposures_section(data, data.draw(0).to_numpy(), False, words),
        Section("Notes on the data", _remarks(messages, NOTE, words, "note")),
    ]
    norms = planning.norms_section(table, words)
    if "mde" in table:
        folds.insert(0, norms)
    else:
        designs += [
            *norms.parts,
            Text("Add a [power] section to the study file to see standard errors and power.", "note"),
        ]
    told = parts_in_words(check)
    if file.wants_tests:
        told["Analysis"].append(
            ("Tests:", listed(f"“{NULLS[one.null].name}”" for one in file.hypotheses(data)) + ".")
        )
    sentences = [
        f"Designs for {len(data.units):,} units were compared by the variance that each allows"
        + cite(works.CHANG)
        + ".",
        *(words.about("contrast", label).assumption for label in table["contrast"].unique()),
        methods.moments_sentence(table.get("method", [])),
    ]
    sections = [
        Section("Summary", summary),
        Section("Estimands", [Points(told.get("Estimands", []))]),
        Section("Designs and power", designs),
        Section("Planned analysis", [Points(told["Analysis"])]),
        *simulation,
        planning.inputs_section(data.origin.paths),
        Section(_READING, _reading_parts(check, ("Units", "Network", "Design"))),
        methods.methods_section(sentences, words),
        Section("Diagnostics", folds),
    ]
    title = "Plan of a randomized experiment"
    return Contents(data.origin.title or title, title if data.origin.title else "", sections)
