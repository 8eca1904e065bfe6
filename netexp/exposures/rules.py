"""Exposures that depend on a unit's own arm and on counts of arms among its neighbours."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.errors import NetexpError, unknown
from netexp.exposures.base import Exposure, Mapper, check_arm, check_level_names, find_arm, require_network
from netexp.exposures.conditions import Condition, parse_condition
from netexp.exposures.rule_table import Rule, RuleTable, count_ranges
from netexp.exposures.weighted import weighted_mapper
from netexp.inputs.argument_types import Arm
from netexp.inputs.checks import as_list, check_number
from netexp.inputs.labels import label_text
from netexp.runtime.limits import MAX_ARMS, require_at_most
from netexp.wording.counting import share_text, show
from netexp.wording.phrases import named

_KEYS = ("own", "count", "share")


@dataclass(frozen=True)
class Rules(Exposure):
    """Define your own levels by a unit's arm and by the counts or shares of arms among its neighbours.

    A test is a number or comparisons such as `">=1"` and `">=0.25,<0.75"`. A unit without neighbours
    has the share zero. Levels must not overlap; a unit that meets none has no level.

    `levels` is `{name: {"own": arm or arms, "count": {arm: test}, "share": {arm: test}}}`. On a weighted
    network, a share is one of weight.

    Args:
        levels: Each level's name with its rule.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> rule = ne.exposures.Rules(
    ...     {"few": {"count": {"info": "<2"}}, "many": {"count": {"info": ">=2"}}}
    ... )
    >>> levels = ne.Experiment(study.units, design, rule, network=study.network, id="id").exposures(
    ...     "arm"
    ... )
    >>> levels.value_counts().to_dict()
    {'few': 1406, 'many': 183}
    """

    levels: Mapping[Any, Mapping[str, Any]]

    def __post_init__(self) -> None:
        if not isinstance(self.levels, Mapping):
            raise NetexpError(f"levels must map each level's name to its rule, not {show(self.levels)}.")
        check_level_names(list(self.levels))
        named = {
            label_text(arm): arm for name, rule in self.levels.items() for arm in _named_arms(name, rule)
        }
        require_at_most(len(named), MAX_ARMS, "arms in the rules", "Merge some.")
        object.__setattr__(self, "levels", copy.deepcopy(dict(self.levels)))
        # Overlaps that need other arms, isolates or larger degrees are found once those are known.
        arms = list(named.values()) or ["any"]
        count_ranges(self._rules(arms), len(arms), np.arange(1, 33))

    def _rules(self, arms: Sequence[Any]) -> dict[Any, Rule]:
        rules = {}
        for name, rule in self.levels.items():
            subject = f"The level {show(name)}"
            own = (
                [find_arm(arm, arms, subject) for arm in as_list(rule["own"])]
                if "own" in rule
                else range(len(arms))
            )
            conditions = [
                (find_arm(arm, arms, subject), parse_condition(test, key == "share", subject))
                for key in _KEYS[1:]
                for arm, test in rule.get(key, {}).items()
            ]
            rules[name] = Rule(tuple(own), tuple(conditions))
        return rules

    @property
    def _depends_on(self) -> str:
        return "its own arm and the counts of arms among its neighbours"

    def _bind(self, scheme: Scheme, adjacency: sparse.csr_array | None) -> Mapper:
        return _table(self, self._rules(scheme.arms), scheme, adjacency)

    def _count_at(self, level: Any) -> tuple[Hashable, int] | None:
        rule = self.levels[level]
        if "share" in rule or len(rule.get("count", {})) != 1:
            return None
        ((arm, test),) = rule["count"].items()
        least = parse_condition(test, False, "").allowed(np.array([2**20]))[0]
        return (label_text(arm), *map(label_text, as_list(rule.get("own", [])))), int(np.max(least))


def _named_arms(name: Any, rule: Any) -> list[Any]:
    if not isinstance(rule, Mapping):
        raise NetexpError(f"The level {show(name)} needs a table with own, count or share, not {show(rule)}.")
    for key, value in rule.items():
        if key not in _KEYS:
            raise unknown(f"The level {show(name)} has the key", key, "a rule has", _KEYS)
        if key != "own" and not isinstance(value, Mapping):
            raise NetexpError(f"{key} of the level {show(name)} must map arms to tests, not {show(value)}.")
    if "own" in rule and not as_list(rule["own"]):
        raise NetexpError(f"own of the level {show(name)} is empty. Name an arm, or leave own out.")
    arms = [*as_list(rule.get("own", [])), *rule.get("count", {}), *rule.get("share", {})]
    for arm in arms:
        check_arm(f"An arm of the level {show(name)}", arm)
    return arms


def _table(
    exposure: Exposure, rules: dict[Any, Rule], scheme: Scheme, adjacency: sparse.csr_array | None
) -> Mapper:
    if any(rule.conditions for rule in rules.values()):
        ties = require_network(adjacency, exposure)
        if ties.dtype != bool:
            return weighted_mapper(rules, scheme, ties)
    return RuleTable(rules, scheme, adjacency)


def _split_arms(treated: Any, scheme: Scheme) -> tuple[int, tuple[int, ...]]:
    position = find_arm(treated, scheme.arms, "treated")
    return position, tuple(arm for arm in range(len(scheme.arms)) if arm != position)


@dataclass(frozen=True)
class AnyNeighbor(Exposure):
    """Give each unit a level by its own arm and by whether any neighbour is treated.

    Every arm but `treated` counts as untreated.

    The levels are `none`, `direct` (treated, with no treated neighbour), `spillover` (the reverse) and
    `both`.

    Args:
        treated: The arm that counts as treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> rule = ne.exposures.AnyNeighbor(treated="info")
    >>> levels = ne.Experiment(study.units, design, rule, network=study.network, id="id").exposures(
    ...     "arm"
    ... )
    >>> levels.value_counts().to_dict()
    {'spillover': 606, 'none': 586, 'direct': 213, 'both': 184}
    """

    treated: Arm = 1

    def __post_init__(self) -> None:
        check_arm("treated", self.treated)

    @property
    def _depends_on(self) -> str:
        return "its own arm and on whether any neighbour is in the arm " + named("arm", self.treated)

    def _level_words(self, scheme: Scheme) -> Mapping[Any, str]:
        return {
            "none": "untreated with no treated neighbour",
            "direct": "treated with no treated neighbour",
            "spillover": "untreated with a treated neighbour",
            "both": "treated with a treated neighbour",
        }

    def _difference_words(self, first: Any, second: Any) -> str | None:
        usual = {
            "direct": "Direct effect",
            "spillover": "Spillover effect",
            "both": "Direct and spillover effect",
        }
        return usual.get(first) if second == "none" else None

    def _bind(self, scheme: Scheme, adjacency: sparse.csr_array | None) -> Mapper:
        treated, others = _split_arms(self.treated, scheme)
        nobody = ((treated, Condition((("=", 0),), is_share=False)),)
        somebody = ((treated, Condition(((">=", 1),), is_share=False)),)
        rules = {
            "none": Rule(others, nobody),
            "direct": Rule((treated,), nobody),
            "spillover": Rule(others, somebody),
            "both": Rule((treated,), somebody),
        }
        return _table(self, rules, scheme, adjacency)

    def _chance_to_leave(self, level: Any, treated: np.ndarray) -> float:
        return float(treated.max()) if level in ("none", "direct") else 0.0


@dataclass(frozen=True)
class Threshold(Exposure):
    """Call a unit `treated` or `control` if it and at least `share` of its neighbours are so. Others have no
    level.

    Every arm but `treated` counts as control. A unit without neighbours follows its own arm.

    Args:
        share: The least share of neighbours that must be in the unit's own arm.
        treated: The arm that counts as treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> rule = ne.exposures.Threshold(0.75, treated="info")
    >>> levels = ne.Experiment(study.units, design, rule, network=study.network, id="id").exposures(
    ...     "arm"
    ... )
    >>> levels.value_counts().to_dict()
    {'control': 729, 'treated': 29}
    """

    share: float
    treated: Arm = 1

    def __post_init__(self) -> None:
        check_number("share", self.share, 0, 1)
        check_arm("treated", self.treated)

    @property
    def _depends_on(self) -> str:
        return (
            f"its own arm and on whether at least {share_text(self.share)} of its neighbours share that arm"
        )

    def _level_words(self, scheme: Scheme) -> Mapping[Any, str]:
        return {
            "treated": "treated among treated neighbours",
            "control": "untreated among untreated neighbours",
        }

    def _alternatives(self) -> dict[str, Exposure]:
        shares = sorted({0.5, 0.75, 1.0} - {self.share})
        return {f"Threshold: {share:.0%} of neighbours": replace(self, share=share) for share in shares}

    def _bind(self, scheme: Scheme, adjacency: sparse.csr_array | None) -> Mapper:
        treated, others = _split_arms(self.treated, scheme)
        many = Condition(((">=", self.share),), is_share=True, isolates_pass=True)
        few = Condition((("<=", 1 - self.share),), is_share=True)
        rules = {"treated": Rule((treated,), ((treated, many),)), "control": Rule(others, ((treated, few),))}
        return _table(self, rules, scheme, adjacency)

    def _chance_to_leave(self, level: Any, treated: np.ndarray) -> float:
        return float(1 - treated.min() if level == "treated" else treated.max())
