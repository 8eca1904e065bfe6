"""A first study file, guessed from the user's tables. Every guess is stated in a comment."""

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.files.readers import Reader
from netexp.inputs.labels import label_texts
from netexp.inputs.toml_text import toml_key, toml_value
from netexp.inputs.units import Units
from netexp.study import guesses
from netexp.study.networks import read_network
from netexp.study.sections import FORMAT_VERSION
from netexp.study.sources import Sources
from netexp.study.tie_guesses import guess_network
from netexp.wording.messages import collecting

_RARE = 0.01  # a level's probability


@dataclass(frozen=True)
class Hints:
    """What the user says of the tables. All else is guessed."""

    id: str | None
    directed: bool | None
    assignment: list[str]
    outcomes: list[str]
    sheets: list[str]  # that of the units, then that of the ties


def scaffold(units_path: Path, edges_path: Path | None, output: Path, hints: Hints) -> tuple[str, bool]:
    """The text of the study file, and whether it is of a study that has been fielded."""

    def source(path: Path, sheet: list[str]) -> list[str]:
        relative = Path(os.path.relpath(path.resolve(), output.resolve().parent)).as_posix()
        return [f"path = {toml_value(relative)}", *(f"sheet = {toml_value(name)}" for name in sheet)]

    table, id = _read_units(units_path, hints, edges_path is not None)
    arms = guesses.guess_arms(table, hints.assignment)
    control, *treated = arms.names if arms else ("control", "treated")
    groups, outcomes = guesses.guess_groups(table, arms), guesses.guess_outcomes(table, hints.outcomes, arms)
    network, exposure, contrasts, has_hubs = (
        list[str](),
        list[str](),
        [[arm, control] for arm in treated],
        False,
    )
    if edges_path is not None:
        units = Units(table, id)
        keys = guess_network(
            edges_path, dict(zip(["sheet"], hints.sheets[1:2], strict=False)), units, hints.directed
        )
        network = ["", "[network]", *source(edges_path, hints.sheets[1:2]), *keys]
        share = (
            float(np.mean(label_texts(arms.values).str.casefold() == treated[0].casefold())) if arms else 0.3
        )
        exposure, contrasts, has_hubs = _exposure(
            _degrees(network, output, units), share, control, treated[0]
        )
    lines = [
        f"# A first study file. Check each guess, then run: netexp {'analyze' if arms else 'compare'} "
        f"{toml_value(output.name)[1:-1]}",
        f"version = {FORMAT_VERSION}",
        '# title = "My study"',
        "",
        "# Each contrast is one level minus another.",
        f"contrasts = {toml_value(contrasts)}",
        "",
        "[units]  # a row for every randomized unit",
        *source(units_path, hints.sheets[:1]),
        f"id = {toml_value(id)}" if id else "# No column looks like an id, so the rows are numbered.",
        "# where = { site = 1 }  # the rows that were randomized, if not all",
        '# population = "eligible"  # a yes/no column: whose average effect is wanted',
        *_derived(arms),
        *network,
        *exposure,
        *(_fielded(table, arms, groups) if arms else _candidates(edges_path is not None, groups)),
        *_analysis(table, arms, outcomes, guesses.guess_covariates(table, [id], outcomes, arms)),
        *[f"min_probability = {_RARE}  # leaves out hubs, which are hardly ever at some level"] * has_hubs,
    ]
    return "\n".join(lines) + "\n", arms is not None


def _read_units(path: Path, hints: Hints, needs_id: bool) -> tuple[pd.DataFrame, str | None]:
    reader = Reader(sheet=next(iter(hints.sheets), None))
    with collecting(repeat=False):
        id = hints.id or guesses.guess_id(reader.read(path), needs_id)
    if id is None and needs_id:
        raise NetexpError(
            f"No named column of {path} has a different value for every unit. Add one, or name it with --id."
        )
    table = reader.read(path, [id] if id else [])
    Units(table, id)
    return table, id


def _arm_column(arms: guesses.Arms) -> str:
    return arms.columns[0] if arms.values.name in arms.columns else "assigned_arm"


def _derived(arms: guesses.Arms | None) -> list[str]:
    if arms is None or _arm_column(arms) in arms.columns:
        return []
    dummies = toml_value({name: name for name in arms.columns})
    return [
        "",
        f"[units.derive.{_arm_column(arms)}]  # each arm's name, with its yes/no column",
        f"dummies = {dummies}",
        'otherwise = "control"',
    ]


def _degrees(network: list[str], output: Path, units: Units) -> np.ndarray:
    with collecting(repeat=False):
        ties = read_network(tomllib.loads("\n".join(network))["network"], Sources(output), units, units)
        return np.diff(ties._aligned(units.ids, True).adjacency.indptr)


def _exposure(
    degrees: np.ndarray, share: float, control: str, treated: str
) -> tuple[list[str], list[list[str]], bool]:
    """Its lines and contrasts, and whether a few hubs must be left out."""
    rare = share * (1 - share) ** degrees[degrees > 0] < _RARE
    if not len(rare) or rare.mean() <= 0.2:
        lines = [
            "",
            "[exposure]  # levels: none, direct, spillover, both. Other kinds: threshold, rules, two_hop",
            'kind = "any_neighbor"',
            f"treated = {toml_value(treated)}",
        ]
        return (
            lines,
            [["direct", "none"], ["spillover", "none"]],
            bool((share * (1 - share) ** degrees < _RARE / 10).any()),
        )
    lines = [
        "",
        "[exposure]  # with this many ties, hardly anyone has no treated neighbour, so levels go by their "
        "share",
        'kind = "rules"',
        "",
        "[exposure.levels]",
    ]
    for own, name in ((control, "untreated"), (treated, "treated")):
        for test, amount in ((f"<{share:.2g}", "few"), (f">={share:.2g}", "many")):
            lines.append(
                f"{name}_{amount} = "
                f'{{ own = {toml_value(own)}, share = {{ {toml_key(treated)} = "{test}" }} }}'
            )
    return lines, [["treated_few", "untreated_few"], ["untreated_many", "untreated_few"]], False


def _fielded(table: pd.DataFrame, arms: guesses.Arms, groups: list[str]) -> list[str]:
    found = guesses.guess_randomization(table, arms, groups)
    notes = {"blocks": "units were randomized within these", "clusters": "these were given an arm whole"}
    return [
        "",
        "[designs.fielded]  # check this against how the study was really randomized",
        'kind = "complete"',
        f"counts_from = {toml_value(_arm_column(arms))}  # keeps the number that was fielded in each arm",
        *(
            f"{key} = {toml_value(found[key])}  # a guess: {note}"
            if key in found
            else f"# {key} = {toml_value(groups[0] if groups else 'village')}  # if {note}"
            for key, note in notes.items()
        ),
    ]


def _candidates(has_network: bool, groups: list[str]) -> list[str]:
    shares = {"control": 0.7, "treated": 0.3} if has_network else {"control": 0.5, "treated": 0.5}
    arms = f"arms = {toml_value(shares)}"
    lines = ["", "[designs.bernoulli]  # a coin for each unit", 'kind = "bernoulli"', arms]
    lines += ["", "[designs.complete]  # fixed numbers in each arm", 'kind = "complete"', arms]
    if groups:
        lines += [
            "",
            "[designs.blocked]  # fixed numbers within each block",
            'kind = "complete"',
            arms,
            f"blocks = {toml_value(groups[0])}",
        ]
    return lines


def _analysis(
    table: pd.DataFrame, arms: guesses.Arms | None, outcomes: list[str], covariates: list[Any]
) -> list[str]:
    lines = [
        "",
        "[power]  # for an outcome with this spread; or give baseline, a column like the outcome",
        "sd = 1.0",
        "effect = 0.2",
        "",
    ]
    if arms is None:
        lines += ["# To field it: netexp assign STUDY --design NAME --seed N --output assignment.csv"]
    lost = arms is not None and any(table[name].isna().any() for name in outcomes)
    return [
        *lines,
        "[analysis]",
        *['# design = "complete"  # the fielded one; the record of netexp assign names it for you']
        * (arms is None),
        f"assignment = {toml_value(_arm_column(arms) if arms else 'assignment.csv')}  # a column, or the "
        "file from netexp assign",
        f"outcomes = {toml_value(outcomes or ['outcome'])}  # columns of the units, or of data",
        '# data = "endline.csv"  # outcomes in a table of their own, joined by id',
        f"# covariates = {toml_value(covariates[:8])}  # only what was measured before treatment",
        f'{"" if lost else "# "}missing = "drop"  # leaves units without an outcome out of the estimand',
    ]
