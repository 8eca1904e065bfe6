"""The sections about designs: a plan that could be registered, and the diagnostics of any report."""

import hashlib
import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netexp.experiment import Experiment
from netexp.files.readers import is_parquet_folder, parquet_parts
from netexp.inputs.checks import as_list
from netexp.report import methods, plots
from netexp.report.document import Figure, Figures, Part, Points, Row, Section, Table, Text
from netexp.report.findings import in_words
from netexp.report.rounding import Precision, percent
from netexp.report.words import Words, plain
from netexp.results import Simulation
from netexp.study.declarations import make_estimators, make_outcome
from netexp.study.fielding import columns_of
from netexp.study.study import Study
from netexp.wording.counting import listed


def _by_contrast(table: pd.DataFrame, words: Words, cells: Any) -> list[Row]:
    rows = []
    for label, own in table.groupby("contrast", sort=False):
        rows.append(Row([words.contrast(label)], "group"))
        rows += [
            Row(
                [words(row["design"]), *cells(row)],
                "primary" if row.get("best") and len(own) > 1 else "plain",
            )
            for row in own.to_dict("records")
        ]
    return rows


def _figure_of(value: float) -> str:
    return Precision.of(value / 10)(value)


def designs_parts(study: Study, table: pd.DataFrame, words: Words) -> list[Part]:
    declared = study._sections["designs"]
    parts: list[Part] = [
        Points(
            [(f"{words(name)}:", f"{methods.describe_design(one, words)}.") for name, one in declared.items()]
        )
    ]
    if "mde" in table and table["mde"].notna().any():
        goal, level = {"power": 0.8} | study._section("power"), study._options().get("level", 0.95)

        def cells(row: dict[str, Any]) -> list[str]:
            chance = row.get("power", np.nan)
            return [
                _figure_of(row["std_error"]),
                _figure_of(row["mde"]) or "see below",
                "> 99%" if chance > 0.99 else percent(chance),
            ]

        guide = (
            f"The detectable effect is the smallest that would be found with a chance of {goal['power']:.0%}"
        )
        guide += (
            f", and power is the chance of finding an effect of {goal['effect']}."
            if "effect" in goal
            else "."
        )
        scale = "" if study._section("power") else " Outcomes are taken to have a standard deviation of one."
        worded, figures = in_words(table, words), []
        for name in worded.loc[(table["mde"] > 0) & np.isfinite(table["mde"]), "contrast"].unique()[:4]:
            draw = partial(plots.power, worded, contrast=name, level=level)
            figures.append(
                Figure(
                    f"power {name}",
                    f"The power of each design against the true size of: {name}. The table has the figures.",
                    draw,
                )
            )
        parts += [
            Text(
                f"{guide} Both allow for the intervals that the analysis will report.{scale} Bold marks the "
                "best design."
            ),
            Table(
                ["Design", "Std. error", "Detectable effect", "Power"], _by_contrast(table, words, cells)
            ).without_empty_columns(),
            Figures(figures),
        ]
    limits = table[table["problem"] != ""].groupby(["design", "problem"], sort=False)["contrast"].agg(list)
    notes = [
        (f"{words(design)},", f"for {listed(map(words.contrast, labels))}: {_problem(problem, words)}.")
        for (design, problem), labels in limits.items()
    ]
    return [*parts, *[Points(notes, "note")] * bool(notes)]


def _problem(text: str, words: Words) -> str:
    return words.within(text) + ", so an estimate leaves them out" * ("never" in text)


def norms_section(table: pd.DataFrame, words: Words) -> Section:
    if "norm" not in table or table["norm"].isna().all():
        return Section("Norms")
    guide = (
        "The norm says how large a design can make the variance, whatever the outcomes: smaller is better. "
        "It is infinite if some unit can never be at a level, in which case an estimate leaves that unit "
        "out. Bold marks the best design."
    )
    table = table[table["norm"].notna()]
    rows = _by_contrast(
        table, words, lambda row: [_figure_of(row["norm"]), f"{row['min_probability']:.2g}", f"{row['n']:,}"]
    )
    parts: list[Part] = [
        Text(guide, "note"),
        Table(["Design", "Norm", "Smallest chance of a level", "Units"], rows),
    ]
    if table["design"].nunique() > 1 and "mde" not in table:
        draw = partial(plots.comparison, in_words(table, words))
        parts.append(Figures([Figure("norms", "The norm of each design, by effect, as in the table.", draw)]))
    return Section("Norms", parts)


def exposures_section(experiment: Experiment, arms: Any, fielded: bool, words: Words) -> Section:
    data = experiment._data
    if data.measured is not data.units or data.setting.ties is None and data.exposure is None:
        return Section("Exposures")
    guide = (
        "Units that are rarely at a level weigh heavily when they are, so chances near zero make "
        "intervals wide."
    )
    description = "For each level, the range, middle half and median of the units' chances of being at it."
    figures = [
        Figure(
            "chances", description, partial(plots.draw_probabilities, experiment.probabilities(), words.level)
        )
    ]
    if data.setting.ties is not None:
        which = "the fielded" if fielded else "one possible"
        guide += f" The network shows {which} assignment."
        draw = partial(plots.draw_network, experiment, arms, 200, 0, words.level)
        figures.append(
            Figure(
                "network",
                f"Part of the network, with units marked by their level under {which} assignment.",
                draw,
            )
        )
    return Section("Exposures", [Text(guide, "note"), Figures(figures)])


def simulation_section(result: Simulation, words: Words) -> Section:
    table = result.tidy()
    names = (
        table["design"].map(words)
        + ", "
        + table["estimator"].map(plain)
        + (", " + table["subgroup"] if "subgroup" in table else "")
    )

    def cells(row: dict[str, Any]) -> list[str]:
        shown = Precision.of(np.sqrt(row["variance"]))
        return [
            shown(row["truth"]),
            shown(row["bias"]),
            shown(np.sqrt(row["variance"])),
            percent(row["coverage"]),
            percent(row["power"]),
        ]

    guide = (
        f"How estimates would scatter over {table['draws'].max():,} assignments, for the outcomes that the "
        "study file supposes. Bias should be near zero, and coverage, the share of intervals that hold the "
        "truth, near their level."
    )
    worded = replace(result, draws=in_words(result.draws, words))
    first = worded.draws["contrast"].iloc[0]
    figure = Figure(
        "simulation",
        f"The distribution of simulated errors for: {first}.",
        partial(plots.simulation, worded, contrast=first),
    )
    rows = _by_contrast(table.assign(design=names), words, cells)
    return Section(
        "Simulation",
        [
            Text(guide, "note"),
            Table(["Design and estimator", "Truth", "Bias", "Std. error", "Coverage", "Power"], rows),
            Figures([figure]),
        ],
    )


def estimands_section(study: Study, table: pd.DataFrame, design: str, words: Words) -> Section:
    items = []
    for row in table[table["design"] == design].to_dict("records"):
        name, sides = words.contrast(row["contrast"]), words.comparison(row["contrast"], quoted=True)
        extent = f"over {row['n']:,.0f} units" if np.isfinite(row.get("n", np.nan)) else "over the population"
        items.append(
            (
                f"{name}:",
                f"the difference in the average outcome{f', {sides},' * bool(sides)} {extent}.",
            )
        )
    return Section("Estimands", [Points(items), Text(methods.exposure_sentence(study._sections))])


def planned_section(study: Study, words: Words) -> Section:
    section = study._section("analysis")
    outcomes = [make_outcome(one) for one in as_list(section.get("outcomes", []))]
    names = [one if isinstance(one, str) else one._name(list(map(str, columns_of(one)))) for one in outcomes]
    covariates = list(map(words, as_list(section.get("covariates", []))))
    chosen = [
        one if isinstance(one, str) else one._label
        for one in as_list(make_estimators(section.get("estimators")))
        if one
    ]
    default = (
        "adjusted_" * bool(covariates) + "weighting"
        if not words.contrasts
        else "network_loora"
        if covariates
        else "hajek"
    )
    chosen = sorted(chosen or [default], key=lambda label: label.partition("(")[0] != study._primary)
    bound = section.get("bound", "auto")
    variance = (
        plain(bound)
        if bound != "auto"
        else "tight bound, or Neyman's where it applies"
        if words.contrasts
        else plain("hac_psd")
    )
    missing = {
        "error": "none are expected",
        "drop": "left out, with response rates reported",
        "reweight": "reweighted by the chance of response",
    }
    items = {
        "Outcomes": listed(map(words.outcome, names)) if names else "not yet stated",
        "Primary estimator": plain(chosen[0]),
        "Other estimators": chosen[1:] and listed(map(plain, chosen[1:])),
        "Covariates": listed(covariates) if covariates else "none",
        "Intervals": f"{100 * section.get('level', 0.95):g}%, from the {variance}"
        + (f", clustered by {words(section['cluster'])}" if "cluster" in section else ""),
        "Missing outcomes": missing.get(section.get("missing", "error")),
        "Left out": section.get("min_probability")
        and f"units whose chance of some level is under {section['min_probability']}",
        "Subgroups": section.get("by") and listed(map(words, as_list(section["by"]))),
        "Tests": "test" in study._sections
        and listed(f"“{plain(null)}”" for null in study._nulls(study._section("test"))),
    }
    return Section(
        "Planned analysis", [Points([(f"{name}:", f"{text}.") for name, text in items.items() if text])]
    )


def inputs_section(study: Study) -> Section:
    items = []
    for path in dict.fromkeys(study._sources.named(study._sections)):
        for part in parquet_parts(path) if is_parquet_folder(path) else [path] * os.path.isfile(path):
            with part.open("rb") as file:
                name = f"{path.name}/{part.name}" if part != path else part.name
                items.append((name, hashlib.file_digest(file, "sha256").hexdigest()))
    guide = (
        "The SHA-256 hash of each file as it was read. Anyone who has the files can check that they have "
        "not changed since."
    )
    return Section("Inputs", [Text(guide, "note"), Points(items, "hashes")])
