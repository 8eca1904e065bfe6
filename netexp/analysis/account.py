"""The protocol in words: what `check` prints, and what the plan and the report hold."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.estimation import Assignment
from netexp.analysis.measurements import read_outcome
from netexp.analysis.path import first_columns
from netexp.analysis.plausibility import is_plausible
from netexp.analysis.population import Missing
from netexp.analysis.protocol import Estimand, Protocol, Question
from netexp.analysis.request import Options, parse_estimators
from netexp.analysis.survey import remark_on_survey
from netexp.designs.describing import source_words
from netexp.errors import NetexpError, cause_of
from netexp.inputs.checks import as_list
from netexp.inputs.readings import reading_of
from netexp.inputs.tables import has_column
from netexp.inputs.ties import count_of_ties, degree_words
from netexp.inputs.units import Units
from netexp.inputs.uses import recording_uses
from netexp.moments.setting import Setting
from netexp.outcomes.base import Outcome, Plain
from netexp.results import Check, Estimates, keeping_warnings, shown_rows
from netexp.wording.counting import capital, counted, share_text, side_of_null
from netexp.wording.messages import collecting, doubt
from netexp.wording.phrases import joined, named, series
from netexp.wording.words import Description, Words

Item = tuple[str, str]  # a lead, which may be empty, and a text
_MISSING_POLICIES = {
    "error": "the analysis stops if there are any, until a way to treat them is chosen",
    "drop": "left out, with response rates reported",
    "reweight": "the others are reweighted by their chance of response",
}


class Choice(NamedTuple):
    """How one estimand is estimated for one outcome, by the labels of results."""

    outcome: str | None
    contrast: str
    estimator: str
    variance: str
    population: str
    is_primary: bool


def choices_in(result: Estimates) -> list[Choice]:
    return [
        Choice(
            one.row["outcome"],
            one.row["contrast"],
            one.row["estimator"],
            one.details.variance,
            one.facts["population"],
            one.details.is_primary,
        )
        for one in shown_rows(result)
    ]


def planned_choices(protocol: Protocol, values: Mapping[str, list[np.ndarray]]) -> tuple[list[Choice], Words]:
    """What the analysis will do, and the voice that knows those names. `values` has any outcomes
    that are in.
    """
    choices = []
    estimations = []
    outcomes: Mapping[Any, Outcome] = protocol.outcomes or {None: Plain(None)}
    for (name, outcome), estimand in itertools.product(outcomes.items(), protocol.estimands):
        policies = [Missing.of_outcome(name, values[name][0])] if name in values else []
        questions = _first_accepted(
            protocol, estimand, outcome, [*policies, Missing.nobody(protocol.setting)]
        )
        wholes = [question.whole for question in questions]
        estimations += wholes
        for one in wholes:
            is_primary = one.estimator_label == protocol.leading(wholes)
            choices.append(
                Choice(
                    name, one.label, one.estimator_label, one.variance_choice[0], one.population, is_primary
                )
            )
    return choices, protocol.words(estimations)


def _first_accepted(
    protocol: Protocol, estimand: Estimand, outcome: Outcome, tries: list[Missing]
) -> list[Question]:
    """A refusal is a doubt here, as seeing what was understood is how one finds its cause."""
    for missing in tries:
        try:
            return protocol.questions(estimand, outcome, missing)
        except NetexpError as error:
            doubt(
                "refused",
                "{contrast:contrast} cannot be analyzed as things stand. {cause}",
                contrast=estimand.label,
                cause=cause_of(error),
            )
    return []


@keeping_warnings
def check(
    protocol: Protocol,
    assignment: Assignment | None = None,
    others: Mapping[str, ExperimentData] | None = None,
) -> Check:
    """`others` has the designs that are weighed beside the protocol's own."""
    table = protocol.data.measured
    values = {}
    for name, outcome in protocol.outcomes.items():
        if all(is_filled(table, source) for source in outcome._sources.values()):
            values[name] = read_outcome(table, protocol.setting.population, name, outcome)
    if assignment is not None:
        is_plausible(assignment)
    remark_on_survey(protocol)
    choices, words = planned_choices(protocol, {} if assignment is None else values)
    return account(protocol, assignment, choices, words, others)


def is_filled(table: Units, source: Any) -> bool:
    """Whether a column is in the table, and has any value."""
    if isinstance(source, str) and not has_column(table.frame, source):
        return False
    return bool(table.column(source, "outcome").notna().any())


def account(
    protocol: Protocol,
    assignment: Assignment | None,
    choices: list[Choice],
    words: Words,
    others: Mapping[str, ExperimentData] | None = None,
) -> Check:
    data = protocol.data
    designs: dict[Any, ExperimentData] = {**(others or {}), data.origin.design_name: data}
    parts = {
        "Units": [("", text) for text in (*data.origin.of_rows, size_sentence(protocol.setting))],
        "Network": _network_items(protocol.setting),
        "Design": [_design_item(name if len(designs) > 1 else None, one) for name, one in designs.items()],
        "Assignment": []
        if assignment is None
        else [("", text) for text in assignment_sentences(data, assignment)],
        "Estimands": _estimand_items(choices, words, data.origin.design_name if len(designs) > 1 else None),
        "Analysis": _analysis_items(protocol, choices),
    }
    return Check(_column_table(protocol, designs.values()), (), parts, _words=words)


def _column_table(protocol: Protocol, designs: Iterable[ExperimentData]) -> pd.DataFrame:
    table = protocol.data.measured
    awaited = [(name, "covariates") for name in protocol.request.awaited]
    with recording_uses() as of_outcomes:
        for outcome in protocol.outcomes.values():
            for role, source in outcome._sources.items():
                if is_filled(table, source):
                    table.column(source, role, "number")
                else:
                    awaited.append((str(source), role))
    uses = [*protocol.columns, *(use for data in designs for use in data.origin.columns), *of_outcomes]
    rows = {}
    with collecting(repeat=False):
        for use in uses:
            if (use.name, use.role) not in rows:
                rows[use.name, use.role] = reading_of(use)
    rows |= dict.fromkeys(awaited, ("not there yet", len(table)))
    return pd.DataFrame(
        [(*key, *reading) for key, reading in rows.items()], columns=["column", "role", "read_as", "missing"]
    )


def size_sentence(setting: Setting) -> str:
    text = f"The study has {setting.measured.count_words(len(setting.scheme.ids))}"
    if setting.ties is not None:
        text += f", joined by {ties_words(setting)}"
    if len(setting.population) < len(setting.measured.ids):
        return f"{text}. Effects are wanted for {len(setting.population):,} of them."
    return f"{text}."


def ties_words(setting: Setting) -> str:
    assert setting.ties is not None
    return count_of_ties(setting.ties, setting.ties.is_directed())


def _network_items(setting: Setting) -> list[Item]:
    if setting.ties is None:
        return []
    text = f"{capital(ties_words(setting))}: {degree_words(setting.ties.degrees())}."
    if setting.ties.radius is not None:
        text += f" Units are tied within a distance of {setting.ties.radius:g}."
    return [("", text + " A unit's neighbours are those whose treatment can reach it.")]


def _design_item(name: str | None, data: ExperimentData) -> Item:
    scheme = data.setting.scheme
    text = "By " + data.design._describe().name + "."
    for noun, groups in (("cluster", scheme.clusters), ("block", scheme.blocks)):
        if groups is not None:
            sizes = np.bincount(groups)
            span = f"{sizes.min():,}" if sizes.min() == sizes.max() else f"{sizes.min():,} to {sizes.max():,}"
            text += f" It has {counted(len(sizes), noun)} of {span} units."
    return "" if name is None else named("design", name) + ":", text


def assignment_sentences(data: ExperimentData, assignment: Assignment) -> list[str]:
    scheme = assignment.setting.scheme
    counts = np.bincount(scheme.arms_of(assignment.states), minlength=len(scheme.arms))
    by_arm = series(
        f"{count:,} are in the arm " + named("arm", arm) for arm, count in zip(scheme.arms, counts)
    )
    return [f"Of {counted(len(scheme.ids), 'randomized unit')}, " + by_arm + ".", *data.origin.of_assignment]


def _estimand_items(choices: list[Choice], words: Words, design: str | None) -> list[Item]:
    populations: dict[str, dict[str, list[Any]]] = {}
    for one in choices:
        if one.is_primary:
            populations.setdefault(one.contrast, {}).setdefault(one.population, []).append(one.outcome)
    items: list[Item] = (
        [] if design is None else [("", "These are under the design " + named("design", design) + ".")]
    )
    assumed: dict[str, list[str]] = {}
    for label, by_size in populations.items():
        about = words.about("contrast", label)
        extent = _by_case(
            {size: [named("outcome", name) for name in names] for size, names in by_size.items()}
        )
        items.append((named("contrast", label) + ":", about.in_full + ", averaged over " + extent + "."))
        assumed.setdefault(about.assumption, []).append(named("contrast", label))
    for name in dict.fromkeys(one.outcome for one in choices if one.outcome is not None):
        assumed.setdefault(words.about("outcome", name).assumption, []).append(named("outcome", name))
    assumed.pop("", None)
    for assumption, names in assumed.items():
        items.append(("" if len(assumed) == 1 else "For " + series(names) + ":", assumption))
    return items


def _by_case(cases: Mapping[Any, Sequence[str]]) -> str:
    """One text if all cases share it, and otherwise each with its cases."""
    if len(cases) == 1:
        return next(iter(cases))
    return joined((text + " for " + series(dict.fromkeys(names)) for text, names in cases.items()), "; ")


def _of_primary(choices: list[Choice], kind: str) -> str:
    """The primary analysis's estimator or variance."""
    primary = [one for one in choices if one.is_primary]
    by_contrast = len({(one.contrast, getattr(one, kind)) for one in primary}) == len(
        {one.contrast for one in primary}
    )
    cases: dict[str, list[str]] = {}
    for one in primary:
        case = named("contrast", one.contrast) if by_contrast else named("outcome", one.outcome)
        cases.setdefault(named(kind, getattr(one, kind)), []).append(case)
    return _by_case(cases) if cases else "none"


def _analysis_items(protocol: Protocol, choices: list[Choice]) -> list[Item]:
    request = protocol.request
    options = protocol.options
    covariates = [named("column", name) for name in (*protocol.covariates, *request.awaited)]
    others = dict.fromkeys(named("estimator", one.estimator) for one in choices if not one.is_primary)
    items: dict[str, str] = {}
    items["Outcomes"] = (
        series(named("outcome", name) for name in protocol.outcomes)
        if protocol.outcomes
        else "not yet stated"
    )
    items["Primary estimator"] = _of_primary(choices, "estimator")
    if request.awaited and not any(parse_estimators(request.estimators)):
        items["Primary estimator"] = (
            "not settled until the covariates are in the tables. Name one to settle it now"
        )
    if others:
        items["Other estimators"] = series(others)
    items["Covariates"] = series(covariates) if covariates else "none"
    if options.winsorize:
        items["Covariates"] += f", each capped at {share_text(options.winsorize)} from either end"
    items["Intervals"] = f"{100 * options.level:g}%, by {reference_words(options)}; variance: " + _of_primary(
        choices, "variance"
    )
    if options.cluster is not None:
        items["Intervals"] += ", clustered by " + source_words(options.cluster)
    items["Missing outcomes"] = _MISSING_POLICIES[options.missing]
    if options.min_probability:
        items["Left out"] = f"units whose chance of some level is under {options.min_probability:g}"
    if request.by is not None:
        items["Subgroups"] = "by " + source_words(request.by)
    return [(f"{lead}:", text + ".") for lead, text in (items | option_sentences(protocol)).items()]


def option_sentences(protocol: Protocol) -> dict[str, str]:
    """The options that change the estimand or the hypothesis, by heading."""
    options = protocol.options
    found: dict[str, str] = {}
    if options.weights is not None:
        found["Weights"] = "Units count by their sampling weights, " + source_words(options.weights)
    if protocol.moderators:
        found["Moderators"] = "The best linear predictor of the effect is estimated from " + series(
            named("column", name) for name in as_list(options.moderators)
        )
    if options.alternative != "two-sided" or options.null_value:
        aim = side_of_null(options.alternative)
        found["Hypothesis"] = f"Each effect is tested for being {aim} {options.null_value:g}"
    if options.hidden_ties is not None:
        found["Hidden ties"] = (
            "The spillover is corrected for each unit's ties that the network lacks, "
            + source_words(options.hidden_ties)
        )
    return found


def reference_words(options: Options) -> str:
    return "the normal distribution" if options.interval == "normal" else "Student's t"


def design_words(data: ExperimentData) -> Description:
    return data.design._describe()


def take_up_columns(protocol: Protocol) -> list[Any]:
    sources = [one._take_up for one in protocol.outcomes.values() if one._take_up is not None]
    return first_columns(sources) if sources else []


def other_exposures(data: ExperimentData) -> dict[str, ExperimentData]:
    """The experiment under each exposure that its own names as a fair alternative."""
    others = {} if data.exposure is None else data.exposure._alternatives()
    return {change: data.with_exposure(exposure) for change, exposure in others.items()}
