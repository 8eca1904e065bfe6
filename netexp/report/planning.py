"""The sections about designs: a plan that could be registered, and the diagnostics of any report."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.account import design_words
from netexp.analysis.data import ExperimentData
from netexp.analysis.protocol import Protocol
from netexp.display.list_plot import draw_list
from netexp.display.rounding import Precision, percent
from netexp.files.parquet_folders import is_parquet_folder, parquet_parts
from netexp.planning.goal import Goal
from netexp.report import plots
from netexp.report.document import Figure, Figures, Part, Points, Row, Section, Table, Text
from netexp.results import Simulation, words_of
from netexp.wording.counting import listed
from netexp.wording.words import Words

_SHOWN_BLOCK = 25  # units
_SHOWN_ROWS = 64


def _by_contrast(table: pd.DataFrame, words: Words, cells: Any) -> list[Row]:
    rows = []
    for label, own in table.groupby("contrast", sort=False):
        rows.append(Row([words.plain("contrast", label)], "group"))
        rows += [
            Row(
                [words.plain("design", row["design"]), *cells(row)],
                "primary" if row.get("best") and len(own) > 1 else "plain",
            )
            for row in own.to_dict("records")
        ]
    return rows


def _figure_of(value: float) -> str:
    return Precision.of(value / 10)(value)


def in_words(table: pd.DataFrame, words: Words) -> pd.DataFrame:
    """A table with plain words for its names, for a plot."""
    kinds = [kind for kind in ("contrast", "estimator", "design") if kind in table]
    return table.assign(**{kind: table[kind].map(partial(words.plain, kind)) for kind in kinds})


def _list_parts(name: str, data: ExperimentData) -> list[Part]:
    """What a design of lists within blocks adds to a plan, so that it can be registered."""
    scheme = data.setting.scheme
    if scheme.listing is None or scheme.blocks is None:
        return []
    arm = int(np.bincount(scheme.listing.ravel(), minlength=len(scheme.arms)).argmin())
    marked = scheme.listing == arm
    shares = marked.mean(axis=1)
    sizes = np.bincount(scheme.blocks)
    text = (
        f"Under {name}, each of {len(sizes):,} blocks draws one of its {marked.shape[1]:,} listed "
        f"assignments. The lists put "
        f"{shares.mean():.0%} of the units in the arm “{scheme.arms[arm]}”, and each unit is there in "
        f"{shares.min():.0%} to {shares.max():.0%} of its block's. "
        "The analysis weights each unit by its own chances. The file of lists is hashed under Inputs, and in "
        "the record of the draw."
    )
    shown = marked[scheme.blocks == np.abs(sizes - _SHOWN_BLOCK).argmin(), :_SHOWN_ROWS]
    caption = f"One block of {name}. A square marks a unit that is in the arm “{scheme.arms[arm]}”."
    return [Text(text), Figures([Figure(f"block of {name}", caption, partial(draw_list, shown))])]


def designs_parts(
    protocols: Mapping[str, Protocol], goal: Goal | None, table: pd.DataFrame, words: Words
) -> list[Part]:
    quoted = words.with_quotes()
    declared = [
        (f"{words.plain('design', name)}:", f"{quoted(design_words(one.data).name)}.")
        for name, one in protocols.items()
    ]
    parts: list[Part] = [Points(declared)]
    for name, one in protocols.items():
        parts += _list_parts(words.plain("design", name), one.data)
    if "mde" in table and table["mde"].notna().any():
        goal = goal or Goal.standard()
        level = next(iter(protocols.values())).options.level

        def cells(row: dict[str, Any]) -> list[str]:
            chance = row.get("power", np.nan)
            return [
                _figure_of(row["reported_std_error"]),
                _figure_of(row["mde"]) or "see below",
                "> 99%" if chance > 0.99 else percent(chance),
            ]

        guide = f"The detectable effect is the smallest that would be found with a chance of {goal.power:.0%}"
        guide += (
            f", and power is the chance of finding an effect of {goal.effect}."
            if goal.effect is not None
            else "."
        )
        estimators = listed(words.plain("estimator", label) for label in table["estimator"].dropna().unique())
        worded = in_words(table, words)
        figures = []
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
                f"{guide} The figures are for {estimators}. {quoted(goal.suppositions())} Bold marks the "
                f"best design."
            ),
            Table(
                ["Design", "Std. error", "Detectable effect", "Power"], _by_contrast(table, words, cells)
            ).without_empty_columns(),
            Figures(figures),
        ]
    limits: dict[tuple[str, str], list[str]] = {}
    for design, protocol in protocols.items():
        for estimand in protocol.estimands:
            if obstacle := estimand.obstacle(protocol):
                limits.setdefault((design, quoted(obstacle)), []).append(
                    words.plain("contrast", estimand.label)
                )
    notes = [
        (f"{words.plain('design', design)},", f"for {listed(names)}: {why}.")
        for (design, why), names in limits.items()
    ]
    return [*parts, Points(notes, "note")] if notes else parts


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


def exposures_section(data: ExperimentData, arms: Any, fielded: bool, words: Words) -> Section:
    level_words = partial(words.plain, "level")
    if data.setting.own_rows is None or data.setting.ties is None and data.exposure is None:
        return Section("Exposures")
    guide = (
        "Units that are rarely at a level weigh heavily when they are, so chances near zero make "
        "intervals wide."
    )
    description = "For each level, the range, middle half and median of the units' chances of being at it."
    figures = [
        Figure(
            "chances", description, partial(plots.draw_probabilities, data.probabilities(False), level_words)
        )
    ]
    if data.setting.ties is not None:
        which = "the fielded" if fielded else "one possible"
        guide += f" The network shows {which} assignment."
        draw = partial(plots.draw_network, data, arms, 200, 0, level_words)
        figures.append(
            Figure(
                "network",
                f"Part of the network, with units marked by their level under {which} assignment.",
                draw,
            )
        )
    return Section("Exposures", [Text(guide, "note"), Figures(figures)])


def simulation_section(result: Simulation) -> Section:
    words = words_of(result)
    table = result.tidy()
    names = (
        table["design"].map(partial(words.plain, "design"))
        + ", "
        + table["estimator"].map(partial(words.plain, "estimator"))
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


def inputs_section(paths: Iterable[Path]) -> Section:
    items = []
    for path in dict.fromkeys(paths):
        for part in filter(os.path.isfile, parquet_parts(path) if is_parquet_folder(path) else [path]):
            with part.open("rb") as file:
                name = f"{path.name}/{part.name}" if part != path else part.name
                items.append((name, hashlib.file_digest(file, "sha256").hexdigest()))
    guide = (
        "The SHA-256 hash of each file as it was read. Anyone who has the files can check that they have "
        "not changed since."
    )
    return Section("Inputs", [Text(guide, "note"), Points(items, "hashes")] if items else [])
