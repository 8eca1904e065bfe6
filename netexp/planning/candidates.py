"""The families of designs that `tune` searches, each with the best member that it finds."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from netexp.contrasts import Contrast
from netexp.designs import Bernoulli, Complete, TwoStage
from netexp.designs.base import Design
from netexp.designs.clustering import Clustering, cluster_graph
from netexp.designs.stages import level_name
from netexp.errors import NetexpError
from netexp.inputs.kinds import kind_of, stated_fields
from netexp.inputs.units import STATED
from netexp.moments.setting import Setting
from netexp.planning.construction import graph_blocks
from netexp.planning.shares import STEPS, Shares
from netexp.runtime.progress import tracked
from netexp.wording.messages import note

_COSTLY = 50_000  # kinds of pairs; then shares that cannot beat the best so far get only a lower bound
_MOST_EFFORT = 1_000_000  # kinds of pairs, over all the shares that are tried for one family
_PROMISING = 1.5  # a family gets a search of its own if it starts within this factor of the best
_BLOCK_SCALES = (16, 32, 128)
_SATURATIONS = np.round(np.arange(0.1, 1, 0.1), 1).tolist()
_FAILS = 1e3  # the logarithm that stands for an infinite score


class Score(NamedTuple):
    value: float
    problem: str = ""
    effort: int = 0  # the kinds of dependent pairs that had to be solved


# It gives a design's worst value over the contrasts, or a lower bound that passes the value to beat.
Scorer = Callable[[Design, float], Score]


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str  # a declared design's own, or else "tuned" or "constructed"
    design: Design
    stated: Mapping[str, Any]  # as a study file gives it
    score: Score
    clusters: str = "none"
    blocks: str = "none"


@dataclass(frozen=True, eq=False)
class _Family:
    """Designs that differ only in their arms' shares."""

    start: Bernoulli | Complete
    stated: Mapping[str, Any]
    has_graph_blocks: bool = False  # these hardly move the best shares, and their pairs are costly
    scores: dict[tuple[int, ...], Score] = field(default_factory=dict)

    @property
    def best(self) -> tuple[int, ...]:
        return min(self.scores, key=lambda counts: self.scores[counts].value)

    @property
    def value(self) -> float:
        return self.scores[self.best].value

    @property
    def effort(self) -> int:
        return max((score.effort for score in self.scores.values()), default=0)

    def design(self, arms: tuple[Any, ...], counts: tuple[int, ...]) -> Bernoulli | Complete:
        return replace(self.start, arms={arm: count / STEPS for arm, count in zip(arms, counts)})


def stated_table(design: Design) -> dict[str, Any]:
    fields = {key: getattr(value, "attrs", {}).get(STATED, value) for key, value in stated_fields(design)}
    return {"kind": kind_of(type(design))} | fields


def candidate_of(name: str, design: Design, stated: Mapping[str, Any], score: Score) -> Candidate:
    return Candidate(
        name,
        design,
        stated,
        score,
        _grouping_name(stated.get("clusters")),
        _grouping_name(stated.get("blocks")),
    )


def _grouping_name(stated: Any) -> str:
    if stated is None or isinstance(stated, str):
        return stated or "none"
    if not isinstance(stated, dict):
        return "as given"
    key = next((key for key in ("radius", "resolution") if key in stated), None)
    return str(stated.get("method", stated["kind"])) + (f", {key} {stated[key]:g}" if key else "")


def _families(
    start: Bernoulli | Complete, setting: Setting, even: Mapping[Any, float], seed: int
) -> Iterator[_Family]:
    """Clusters and blocks that the caller chose are kept: treatment may have to be given that way."""
    plain = (
        replace(start, arms=even, pattern=None, counts_from=None)
        if isinstance(start, Complete)
        else replace(start, arms=even)
    )
    stated = stated_table(plain)
    yield _Family(plain, stated)
    if setting.ties is None or not setting.mapper.interference or stated.keys() & {"clusters", "blocks"}:
        return
    options: list[dict[str, Any]] = [{"method": "epsilon_net", "radius": radius} for radius in (1, 2, 3)]
    options += [{"method": "leiden", "resolution": resolution} for resolution in (1.0, 10.0)]
    for choice in options:
        clusters = cluster_graph(setting.gather_adjacency(), setting.scheme.ids, Clustering(**choice), seed)
        yield _Family(
            replace(plain, clusters=clusters),
            stated | {"clusters": {"kind": "graph_clusters", **choice, "seed": seed}},
        )
    found = (graph_blocks(setting, scale, seed) for scale in _BLOCK_SCALES)
    for blocks, table in {table["resolution"]: (blocks, table) for blocks, table in found}.values():
        yield _Family(
            Complete(even, blocks=blocks), {"kind": "complete", "arms": even, "blocks": table}, True
        )


def tuned_shares(
    starts: list[Bernoulli | Complete],
    setting: Setting,
    shares: Shares,
    score: Scorer,
    evaluations: int,
    seed: int,
    each_apart: bool = True,
) -> list[Candidate]:
    """The best shares in each family. Unless they are searched `each_apart`, those of the first family serve
    for all.
    """
    from scipy.optimize import minimize

    def evaluate(position: np.ndarray, family: _Family) -> float:
        counts = shares.at(position)
        if counts not in family.scores:
            next(ticks)
            to_beat = family.value if family.effort > _COSTLY else np.inf
            family.scores[counts] = score(family.design(shares.arms, counts), to_beat)
        return min(float(np.log(max(family.scores[counts].value, 1e-300))), _FAILS)

    def search(family: _Family, origin: np.ndarray) -> np.ndarray:
        if evaluate(origin, family) == _FAILS:  # some level is impossible, and other shares rarely mend that
            return origin
        simplex = origin + np.vstack([0 * origin, -1.5 * np.eye(len(origin))])
        options = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": 0.05, "fatol": 2e-3}

        def within_effort(position: np.ndarray) -> None:
            if family is not first and sum(one.effort for one in family.scores.values()) > _MOST_EFFORT:
                raise StopIteration

        return minimize(evaluate, origin, (family,), "Nelder-Mead", callback=within_effort, options=options).x

    even = dict.fromkeys(shares.arms, 1 / len(shares.arms))
    is_plain = [not stated_table(start).keys() & {"clusters", "blocks"} for start in starts]
    distinct: dict[str, _Family] = {}
    for at, start in enumerate(starts):
        for family in itertools.islice(
            _families(start, setting, even, seed), 1 if any(is_plain[:at]) else None
        ):
            distinct.setdefault(repr(sorted(family.stated.items())), family)
    first, *others = families = list(distinct.values())
    ticks = tracked(iter(int, 1), None, "Searching designs")
    try:
        equal = np.zeros(len(shares.arms) - 1)
        found = search(first, equal)
        origins = []
        for other in others:
            is_apart = each_apart and not other.has_graph_blocks
            tries = (found, equal) if is_apart or other.start.clusters is not None else (found,)
            origins.append(min(tries, key=lambda origin: evaluate(origin, other)))
        leading = min(family.value for family in families)
        for other, origin in zip(others, origins):
            if each_apart and not other.has_graph_blocks and other.value <= _PROMISING * leading:
                search(other, origin)
    finally:
        ticks.close()
    candidates = []
    for family in families:
        design = family.design(shares.arms, family.best)
        assert design.arms is not None
        stated = {**family.stated, "arms": {str(arm): share for arm, share in design.arms.items()}}
        candidate = candidate_of("tuned", design, stated, family.scores[family.best])
        candidates.append(
            replace(candidate, clusters="only as blocks") if family.has_graph_blocks else candidate
        )
    return candidates


def tuned_saturations(
    start: TwoStage,
    contrasts: list[Contrast],
    most: float,
    score: Callable[[Design, dict[str, float]], Score],
) -> Candidate:
    """The best lowest and highest saturation, with any others in proportion between them.

    A contrast between two saturations is taken to grow with their gap. `score` gets, by contrast, the factor
    by which it has grown.
    """
    old = np.array(list(start._named.values()), dtype=float)
    if not np.ptp(old):
        raise NetexpError("tune needs a two-stage design whose saturations differ.")
    names = list(start._named)
    between = [
        one.label
        for one in contrasts
        if sum(any(level_name(arm, name) in one.names for arm in (True, False)) for name in names) > 1
    ]
    planned = replace(start, saturation_from=None, counts_from=None)
    lows = (
        [0.0] if old.min() == 0 else _SATURATIONS
    )  # a pure control or a full saturation defines the estimand
    highs = [1.0] if old.max() == 1 else _SATURATIONS
    found = []
    for low, high in itertools.product(lows, highs):
        new = np.round(low + (old - old.min()) / np.ptp(old) * (high - low), 3)
        if low < high and new @ planned._shares <= most + 1e-9:
            design = replace(planned, saturations=dict(zip(names, new.tolist())))
            found.append((score(design, dict.fromkeys(between, (high - low) / np.ptp(old))), design))
    if not found:
        raise NetexpError(
            "No saturations fit the budget. Raise it, or give more of the clusters a low saturation."
        )
    best, design = min(found, key=lambda one: one[0].value)
    if all(name == share for name, share in start._named.items()):  # they were named by their shares
        renamed = dict(zip(names, design._named.values()))
        shares = design.shares and {
            renamed[names[start._position(name, "shares")]]: share for name, share in design.shares.items()
        }
        design = replace(design, saturations=list(renamed.values()), shares=shares)
    note(
        "saturations_changed",
        "Other saturations make other estimands. They were ranked by supposing that a contrast between two "
        "of them grows in proportion to their gap.",
    )
    stated = stated_table(design) | {
        "saturations": {str(name): share for name, share in design._named.items()}
    }
    return candidate_of("tuned", design, stated, best)
