"""The methods paragraph: what the protocol and the result say of themselves, and the works that they cite."""

from collections.abc import Iterable

from netexp.analysis.account import design_words, option_sentences, reference_words
from netexp.analysis.protocol import Protocol
from netexp.designs.describing import source_words
from netexp.display.rows import ShownRow, grouped
from netexp.inference.hypothesis import NULLS
from netexp.report.document import Points, Section, Text
from netexp.results import Estimates, Tests, shown_rows, words_of
from netexp.runtime.provenance import version_text
from netexp.wording import works
from netexp.wording.phrases import cite, joined, named, series, works_in
from netexp.wording.words import Words

_MISSING = {
    "drop": "Any units without an outcome were left out.",
    "reweight": "Units with an outcome were weighted by their estimated chance of having one.",
}


def methods_section(sentences: list[str], words: Words) -> Section:
    text = joined(dict.fromkeys(filter(None, sentences)))
    references = sorted({work.reference for work in works_in(text)})
    return Section(
        "Methods", [Text(words.with_quotes()(text)), Points([("", one) for one in references], "note")]
    )


def moments_sentence(methods: Iterable[str], draws: int | None = None) -> str:
    how = "computed exactly"
    if "monte_carlo" in set(methods):
        how = "simulated" if draws is None else f"estimated from {draws:,} simulated assignments"
    return f"Exposure probabilities, single and joint, were {how}, with netexp {version_text()}."


def design_sentences(protocol: Protocol) -> list[str]:
    data = protocol.data
    origin = data.origin
    design = (
        f"The analysis takes the {len(data.units):,} units to have been assigned by "
        + design_words(data).in_full
        + "."
    )
    return [*origin.of_rows, design, *origin.of_assignment]


def assumption_sentences(main: list[ShownRow]) -> list[str]:
    cases: dict[str, list[str]] = {}
    for one in main:
        for assumption in one.details.assumptions:
            cases.setdefault(assumption, []).append(named("contrast", one.row["contrast"]))
    every = len(grouped(main, "contrast"))
    return [
        text if len(set(names)) == every else "For " + series(dict.fromkeys(names)) + ": " + text
        for text, names in cases.items()
    ]


def estimate_sentences(result: Estimates, protocol: Protocol | None) -> list[str]:
    rows = shown_rows(result)
    words = words_of(result)
    estimators = [words.about("estimator", label).in_full for label in grouped(rows, "estimator")]
    variances = dict.fromkeys(words.about("variance", one.details.variance).in_full for one in rows)
    sentences: list[str] = ["Effects were estimated by " + series(estimators, "; ") + "."]
    intervals = f"The {100 * result.level:g}% intervals use " + series(variances, "; ")
    if protocol is not None:
        options = protocol.options
        if protocol.covariates:
            covariates = series(named("column", name) for name in protocol.covariates)
            sentences.append("Any adjustment is for " + covariates + ".")
        sentences += [text + "." for text in option_sentences(protocol).values()]
        if options.cluster is not None:
            intervals += ", clustered by " + source_words(options.cluster)
        intervals += f", with {reference_words(options)}"
    sentences.append(intervals + ".")
    sentences += [words.about("outcome", name).method for name in grouped(rows, "outcome")]
    if protocol is not None:
        sentences.append(_MISSING.get(protocol.options.missing, ""))
    if any(one.row["n_excluded"] for one in rows):
        sentences.append(
            "Units that could not be at every level of a contrast, or were otherwise excluded as the flow of "
            "units shows, are not part of its estimand."
        )
    if sum(one.details.is_primary for one in rows) > 1:
        sentences.append(
            "Adjusted p-values control the family-wise error over the outcomes and contrasts"
            + cite(works.HOLM)
            + "."
        )
    return sentences


def test_sentences(tests: Tests) -> list[str]:
    return [
        NULLS[row.null].method + f", over {'all ' if row.method == 'exact' else ''}{row.draws:,} assignments."
        for row in tests.tidy().drop_duplicates("null").itertuples()
    ]
