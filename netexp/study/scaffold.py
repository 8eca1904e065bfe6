"""A first study file, guessed from the user's tables. Every guess is stated in a comment."""

import itertools
import tomllib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.files.readers import Reader
from netexp.inputs.labels import label_texts, match_ids
from netexp.inputs.toml_text import toml_key, toml_value
from netexp.inputs.units import Units
from netexp.study import guesses
from netexp.study.design_guesses import guess_design
from netexp.study.networks import read_network
from netexp.study.rows import widened
from netexp.study.sections import FORMAT_VERSION
from netexp.study.sources import Sources, relative_path
from netexp.study.table_hints import guess_waves, guess_weights
from netexp.study.tie_guesses import guess_network
from netexp.wording.messages import collecting, note

_RARE = 0.01  # a level's probability
SUPPOSED_STUDY = f"""# The units are not listed yet. Put in your own figures, then run netexp size.
version = {FORMAT_VERSION}

# Each contrast is one level minus another.
contrasts = [["direct", "none"], ["spillover", "none"]]

[supposed]  # replace it with [units] and [network] once they are listed
clusters = 40  # villages, classes or other groups
size = 25  # units in each, on average
size_cv = 0.3  # the standard deviation of their sizes, over that mean
ties = 3  # how many others each unit names; without ties, remove [exposure] and compare the arms
ties_between = 0.1  # the share of those in other clusters

[exposure]  # levels: none, direct, spillover, both
kind = "any_neighbor"
treated = "treated"

[designs.blocked]  # fixed numbers within each cluster; write clusters in place of blocks to treat them whole
kind = "complete"
arms = {{ control = 0.75, treated = 0.25 }}
blocks = "cluster"

[power]
effect = 0.2  # the smallest that is worth finding
sd = 1.0  # of the outcome; for a yes/no outcome, give rate instead
icc = 0.05  # the share of its variance that lies between clusters
r_squared = 0.0  # the share that covariates will explain
take_up = 1.0
attrition = 0.0
"""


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
    table, id, wave = _read_units(units_path, edges_path, hints)
    arms = guesses.guess_arms(table, hints.assignment)
    where = ["# where = { site = 1 }  # the rows that were randomized, if not all"]
    if arms is not None and arms.values.isna().any():
        randomized = arms.values.notna()
        note(
            "never_randomized",
            "{count:#row} have no arm, so they are taken as never randomized, and where leaves them out.",
            count=int((~randomized).sum()),
        )
        where = [
            f"where = {toml_value(dict.fromkeys(arms.columns, {'not': ''}))}  # the rows that have an arm"
        ]
        table = table[randomized].reset_index(drop=True)
        arms = replace(arms, values=arms.values[randomized].reset_index(drop=True))
    control, *treated = arms.names if arms else ("control", "treated")
    if arms is not None and not arms.is_factorial:
        note(
            "control_guessed",
            "The arm {control!r} is taken as the control, and {others:some} as treatment.",
            "If that is wrong, correct contrasts.",
            control=control,
            others=treated,
        )
    groups = guesses.guess_groups(table, arms)
    outcomes = guesses.guess_outcomes(table, hints.outcomes, arms)
    friends = guesses.guess_friends(table, id) if id and edges_path is None else []
    network = _network(edges_path, friends, output, table, id, hints)
    design = None if arms is None else guess_design(table, arms, [id, *arms.columns, *outcomes, *friends])
    exposure: list[str] = []
    contrasts: list[Any] = [[arm, control] for arm in treated]
    has_hubs = False
    if arms is not None and arms.is_factorial:
        contrasts = [*arms.columns, *(":".join(pair) for pair in itertools.combinations(arms.columns, 2))]
    elif design is not None and design["kind"] == "two_stage":
        contrasts = ["direct", "indirect"]
    elif network:
        share = (
            float(np.mean(label_texts(arms.values).str.casefold() == treated[0].casefold())) if arms else 0.3
        )
        exposure, contrasts, has_hubs = _exposure(
            _degrees(network, output, Units(table, id)), share, control, treated[0]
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
        *_source(units_path, hints.sheets[:1], output),
        f"id = {toml_value(id)}" if id else "# No column looks like an id, so the rows are numbered.",
        *(
            []
            if wave is None
            else [
                f"wave = {toml_value(wave)}  # each id has a row for each of these; columns that change get "
                f"its value as an ending"
            ]
        ),
        *where,
        '# population = "eligible"  # a yes/no column: whose average effect is wanted',
        *_derived(arms),
        *network,
        *exposure,
        *(
            _factors(table, arms, [id, *arms.columns, *outcomes, *friends])
            if arms and arms.is_factorial
            else _fielded(design, arms, groups)
            if arms and design
            else _candidates(bool(network), groups)
        ),
        *_analysis(table, arms, outcomes, guesses.guess_covariates(table, [id, *friends], outcomes, arms)),
    ]
    if has_hubs:
        lines.append(f"min_probability = {_RARE}  # leaves out hubs, which are hardly ever at some level")
    return "\n".join(lines) + "\n", arms is not None


def _source(path: Path, sheet: list[str], output: Path) -> list[str]:
    return [
        f"path = {toml_value(relative_path(path, output))}",
        *(f"sheet = {toml_value(name)}" for name in sheet),
    ]


def _network(
    path: Path | None, friends: list[str], output: Path, table: pd.DataFrame, id: str | None, hints: Hints
) -> list[str]:
    if path is not None:
        sheet = hints.sheets[1:2]
        keys = guess_network(path, {"sheet": sheet[0]} if sheet else {}, Units(table, id), hints.directed)
        return ["", "[network]", *_source(path, sheet, output), *keys]
    if not friends:
        return []
    lines = [
        "",
        "[network]  # a guess: these columns hold the ids of other units",
        'kind = "wide"',
        f"targets = {toml_value(friends)}",
    ]
    lines.append(f"directed = {toml_value(hints.directed is not False)}")
    named_ids = pd.Index(pd.concat([table[name].dropna().astype(object) for name in friends]).unique())
    if (match_ids(pd.Index(table[id]), named_ids) < 0).any():
        lines.append('unknown_ids = "drop"  # some of them are not among the units')
    return lines


def _read_units(
    path: Path, edges_path: Path | None, hints: Hints
) -> tuple[pd.DataFrame, str | None, str | None]:
    """The table with a row for each unit, its id, and its column of waves if it was long."""
    reader = Reader(sheet=next(iter(hints.sheets), None))
    shared: list[Any] = []
    with collecting(repeat=False):
        if edges_path is not None and not hints.id:
            with suppress(NetexpError):  # a file of ties that is no table has no names to share
                shared = list(Reader(sheet=next(iter(hints.sheets[1:]), None)).read(edges_path))
        first = reader.read(path)
        id = hints.id or guesses.guess_id(first, edges_path is not None, shared)
        long = guess_waves(first, hints.id) if id is None or hints.id else None
    if long is not None:
        table = reader.read(path, [long[0]])
        with collecting(repeat=False):
            arms = guesses.guess_arms(table, hints.assignment)
        if arms is None or arms.values.groupby(table[long[0]]).nunique().max() <= 1:
            return widened(table, *long, [], keep_single=True), *long
    if id is None and edges_path is not None:
        raise NetexpError(
            f"No named column of {path} has a different value for every unit. Add one, or name it with --id."
        )
    table = reader.read(path, [id] if id else [])
    Units(table, id)
    return table, id, None


def _arm_column(arms: guesses.Arms) -> str:
    return arms.columns[0] if arms.values.name in arms.columns else "assigned_arm"


def _derived(arms: guesses.Arms | None) -> list[str]:
    if arms is None or arms.is_factorial or _arm_column(arms) in arms.columns:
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
        return np.diff(ties._gather()._aligned(units.ids, True).adjacency.indptr)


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


def _fielded(design: dict[str, Any], arms: guesses.Arms, groups: list[str]) -> list[str]:
    meanings = {"blocks": "units were randomized within these", "clusters": "these were drawn whole"}
    lines = [
        "",
        "[designs.fielded]",
        "guessed = true  # check this design against how the study was really randomized, and then remove "
        "this line",
        *(
            f"{key} = {toml_value(value)}" + (f"  # a guess: {meanings[key]}" if key in meanings else "")
            for key, value in design.items()
        ),
        f"counts_from = {toml_value(_arm_column(arms))}  # keeps the number that was fielded in each arm",
    ]
    example = toml_value(groups[0] if groups else "village")
    return lines + [
        f"# {key} = {example}  # if {meaning}" for key, meaning in meanings.items() if key not in design
    ]


def _factors(table: pd.DataFrame, arms: guesses.Arms, taken: list[Any]) -> list[str]:
    lines = [
        "",
        "[designs.fielded]",
        "guessed = true  # check each factor's design, and then remove this line",
        'kind = "factorial"',
    ]
    for name in arms.columns:
        design = guess_design(table, guesses.Arms([name], table[name]), taken)
        design = (design if design["kind"] == "complete" else {"kind": "complete"}) | {"counts_from": name}
        lines.append(f"factors.{toml_key(name)} = {toml_value(design)}")
    return lines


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
    assignment = (
        "assignment.csv" if arms is None else arms.columns if arms.is_factorial else _arm_column(arms)
    )
    weights = guess_weights(table)
    lost = arms is not None and any(table[name].isna().any() for name in outcomes)
    return [
        *lines,
        "[analysis]",
        *(
            []
            if arms
            else ['# design = "complete"  # the fielded one; the record of netexp assign names it for you']
        ),
        f"assignment = {toml_value(assignment)}  # a column, or the file from netexp assign",
        f"outcomes = {toml_value(outcomes or ['outcome'])}  # columns of the units, or of data",
        *([] if weights is None else [f"# weights = {toml_value(weights)}  # if these are sampling weights"]),
        '# data = "endline.csv"  # outcomes in a table of their own, joined by id',
        f"# covariates = {toml_value(covariates[:8])}  # only what was measured before treatment",
        f'{"" if lost else "# "}missing = "drop"  # leaves units without an outcome out of the estimand',
    ]
