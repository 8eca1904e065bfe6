"""What goes into a study's report, in order: results once it is fielded, and a plan before."""

from dataclasses import dataclass
from typing import Any

from netexp.errors import NetexpError, cause_of
from netexp.experiment import Experiment
from netexp.inputs.checks import as_list
from netexp.report import checks, methods, planning, results
from netexp.report.document import Part, Points, Section, Text
from netexp.report.findings import primary
from netexp.report.flow import flow_section
from netexp.report.recommendation import ranking, recommendation
from netexp.report.sensitivity import sensitivity_section
from netexp.report.words import Words
from netexp.study.fielding import Fielded, NotFielded
from netexp.study.study import Study
from netexp.wording.counting import counted, listed
from netexp.wording.messages import DOUBT, NOTE, Message, collecting, doubt, gathered, note
from netexp.wording.phrases import STUDY_FILE


@dataclass(frozen=True)
class Contents:
    title: str
    lead: str
    sections: list[Section]


def contents(study: Study, n_jobs: int) -> Contents:
    with collecting() as raised:
        try:
            outcomes, fielded = study._fielding.outcomes(), study._fielding.fielded(None, None)
        except NotFielded as cause:
            fielded = None
            if "assignment" in study._section("analysis"):
                note(
                    "not_fielded",
                    "The report is a plan, as the study does not seem to be fielded yet. {cause}",
                    cause=cause_of(cause),
                )
    title, said = study._sections.get("title"), [*study._warnings, *raised]
    if fielded is None:
        return Contents(
            title or "Plan of a randomized experiment",
            "Plan of a randomized experiment" * bool(title),
            _plan(study, n_jobs, said),
        )
    words = Words.of(study, fielded.experiment)
    names = [words.outcome(name) for name in dict.fromkeys(map(str, study._outcome_columns()))]
    default = f"Effects on {listed(names) if len(names) < 4 else counted(len(names), 'outcome')}"
    return Contents(
        title or default,
        "Results of a randomized experiment",
        _results(study, fielded, outcomes, words, n_jobs, said),
    )


def _who(study: Study, experiment: Experiment) -> str:
    data, setting = experiment._data, experiment._setting
    text = counted(len(data.units), "unit")
    if data.measured is not data.units:
        text += (
            f", with {counted(setting.ties.count if setting.ties else 0, 'tie')} to the "
            f"{len(data.measured):,} others whose outcomes count"
        )
    elif setting.ties is not None:
        count = setting.ties.count
        text += f", joined by {study.network._counted(count) if study.network else counted(count, 'tie')}"
    wanted = f" Effects are wanted for {len(setting.population):,} of them." * (
        len(setting.population) < len(data.measured)
    )
    return f"The study has {text}.{wanted}"


def _remarks(messages: list[Any], words: Words, style: str) -> list[Part]:
    items = [
        ("", words.within(STUDY_FILE(text))) for kind in (DOUBT, NOTE) for text in gathered(messages, kind)
    ]
    return [Points(items, style)] if items else []


def _warnings(messages: list[Message], words: Words) -> list[Part]:
    points = _remarks([text for text in messages if text.severity == DOUBT], words, "warnings")
    return [Text("Read with care", "heading"), *points] if points else []


def _simulation(study: Study, words: Words, n_jobs: int) -> Section:
    return (
        planning.simulation_section(study.simulate(n_jobs=n_jobs), words)
        if "simulation" in study._sections
        else Section("")
    )


def _methods(sentences: list[str]) -> Section:
    text = " ".join(sentences)
    return Section("Methods", [Text(text), Points([("", work) for work in methods.cited(text)], "note")])


def _results(
    study: Study, fielded: Fielded, outcomes: list[Any], words: Words, n_jobs: int, said: list[Message]
) -> list[Section]:
    sections, experiment, analysis = study._sections, fielded.experiment, study._section("analysis")
    with collecting() as raised:
        result = study._estimate(fielded, outcomes, by=None)
        main, tests = (
            primary(result, study._primary),
            study.test(n_jobs=n_jobs) if "test" in sections else None,
        )
        body = [
            results.effects_section(result, main, words),
            flow_section(study, fielded, main, words),
            checks.balance_section(study, words),
            checks.attrition_section(study, fielded, words),
            checks.take_up_section(study, fielded, words),
        ]
        if analysis.get("by"):
            by = listed(map(words, as_list(analysis["by"])))
            body.append(
                results.subgroups_section(
                    primary(study._estimate(fielded, outcomes), study._primary), by, words
                )
            )
        body += [] if tests is None else [results.tests_section(tests, words)]
    body.append(sensitivity_section(study, fielded, main, words))
    said = [*said, *raised]
    diagnostics = _diagnostics(study, fielded, words, [text for text in said if text.severity == NOTE])
    design = f" They were assigned by {methods.describe_design(sections['designs'][fielded.design], words)}."
    summary = [
        Text(_who(study, experiment) + design),
        *results.summary_parts(result, main, tests, words),
        *_warnings(said, words),
    ]
    sentences = methods.setting_sentences(
        sections, experiment, fielded.design, result.tidy()["method"], words
    )
    sentences += methods.estimate_sentences(result, analysis, words) + (
        [] if tests is None else methods.test_sentences(tests.tidy())
    )
    return [Section("Summary", summary), *body, _methods(sentences), diagnostics]


def _diagnostics(study: Study, fielded: Fielded, words: Words, notes: list[Message]) -> Section:
    """Nothing that goes wrong here bears on the results, so it is noted and the report stands."""
    folds: list[Part] = []
    with collecting(repeat=False) as raised:
        try:
            folds.append(planning.exposures_section(fielded.experiment, fielded.arms, True, words))
            table = study._compare(study._contrasts(study._section("analysis")))
            if len(study.designs) > 1 or "mde" in table:
                folds.append(
                    Section("Designs that were compared", planning.designs_parts(study, table, words))
                )
            folds.append(planning.norms_section(table, words))
        except NetexpError as cause:
            doubt("no_diagnostics", "Some diagnostics are left out. {cause}", cause=cause_of(cause))
    about_designs = _remarks([text for text in raised if text.severity == DOUBT], words, "note")
    folds += [
        Section("Notes on the data", _remarks(notes, words, "note")),
        Section("Notes on the designs", about_designs),
    ]
    return Section("Diagnostics", [*folds, planning.inputs_section(study)])


def _plan(study: Study, n_jobs: int, said: list[Message]) -> list[Section]:
    with collecting() as raised:
        table = study._compare(study.contrasts or study._contrasts(study._section("analysis")))
        stated = study._section("analysis").get("design")
        name = study._fielding.design_name(stated or ranking(table).index[0])
        experiment = study.experiment(name)
        words = Words.of(study, experiment)
        simulation = _simulation(study, words, n_jobs)
    said = [text for text in (*said, *raised) if text.code != "not_fielded"]
    chosen = f" The planned design is {words(name)}." * bool(stated and len(study.designs) > 1)
    summary = [
        Text(f"{_who(study, experiment)} No outcomes have been analyzed."),
        Text(recommendation(table, words) + chosen),
        *_warnings(said, words),
    ]
    folds = [
        planning.norms_section(table, words),
        planning.exposures_section(experiment, experiment.assign(0).to_numpy(), False, words),
        Section(
            "Notes on the data", _remarks([text for text in said if text.severity == NOTE], words, "note")
        ),
    ]
    designs = planning.designs_parts(study, table, words)
    if "mde" not in table:
        designs, folds = (
            [
                *designs,
                *folds[0].parts,
                Text("Add a [power] section to the study file to see standard errors and power.", "note"),
            ],
            folds[1:],
        )
    return [
        Section("Summary", summary),
        planning.estimands_section(study, table, name, words),
        Section("Designs and power", designs),
        planning.planned_section(study, words),
        simulation,
        planning.inputs_section(study),
        _methods(
            methods.setting_sentences(study._sections, experiment, None, table.get("method", []), words)
        ),
        Section("Diagnostics", folds),
    ]
