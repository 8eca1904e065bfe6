import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.base import Design, Scheme, check_arm_names, checked_shares, impossible, per_group
from netexp.designs.lotteries import Coins, Urn, Urns, find_atoms
from netexp.errors import NetexpError, unknown
from netexp.inputs.checks import check_number
from netexp.inputs.kinds import kind_name
from netexp.inputs.labels import find_label
from netexp.inputs.units import Units
from netexp.runtime.limits import MAX_ENUMERATED
from netexp.wording.counting import show


def level_name(treated: bool, saturation: Any) -> str:
    return f"{'treated' if treated else 'control'}_{saturation}"


@dataclass(frozen=True)
class TwoStage(Design):
    """Clusters get a saturation, then that share of their units is treated; both by complete randomization.

    `saturations` lists the treated shares, or maps a name to each. `shares` maps the names to shares
    of the clusters, equal by default. `arms` names control, then treatment. For a fielded study,
    `saturation_from` is the column of each cluster's saturation and `counts_from` the column of
    arms: their counts then replace the nominal ones.

    With `blocks`, saturations are drawn within those groups of clusters.

    >>> stages = designs.TwoStage("village", {"low": 0.25, "high": 0.75})
    >>> stages.effects("high", "low")["indirect"]
    ('control_high', 'control_low')
    """

    clusters: Any
    saturations: Mapping[Any, float] | Sequence[float]
    shares: Mapping[Any, float] | None = None
    arms: Sequence[Any] = (0, 1)
    saturation_from: Any = None
    counts_from: Any = None
    blocks: Any = None

    def __post_init__(self) -> None:
        given = self.saturations
        if not isinstance(given, Mapping | list | tuple):
            raise NetexpError(
                f"saturations must list treated shares, or map names to them, not {show(given)}."
            )
        for share in given.values() if isinstance(given, Mapping) else given:
            check_number("A saturation", share, 0, 1)
        named = dict(given) if isinstance(given, Mapping) else {share: share for share in given}
        if not 2 <= len(named) == len(given) <= 30:
            raise NetexpError(
                kind_name("TwoStage") + f" needs 2 to 30 different saturations, not {show(given)}."
            )
        object.__setattr__(self, "saturations", named)
        if not isinstance(self.arms, list | tuple) or len(self.arms) != 2:
            raise NetexpError(
                f"arms must name control and then treatment, such as [0, 1], not {show(self.arms)}."
            )
        check_arm_names(self.arms)
        if self.shares is not None and self.saturation_from is not None:
            raise NetexpError(
                "Give shares or saturation_from, not both: each sets the clusters per saturation."
            )
        if self.counts_from is not None and self.saturation_from is None:
            raise NetexpError("counts_from needs saturation_from, the column of each cluster's saturation.")
        self._cluster_shares()

    @property
    def _named(self) -> Mapping[Any, float]:
        assert isinstance(self.saturations, Mapping)
        return self.saturations

    def _position(self, name: Any, subject: str) -> int:
        position = find_label(name, list(self._named))
        if position is None:
            raise unknown(f"{subject} names the saturation", name, "the design has", self._named)
        return position

    def _cluster_shares(self) -> np.ndarray:
        if self.shares is None:
            return np.full(len(self._named), 1 / len(self._named))
        shares = np.zeros(len(self._named))
        for name, share in checked_shares(self.shares).items():
            check_number("A share of the clusters", share, 0, 1)
            shares[self._position(name, "shares")] = share
        return shares

    def effects(self, high: Any, low: Any) -> dict[str, Any]:
        """Hudgens and Halloran's (2008) contrasts between two saturations, for `exposures.Saturation`.

        The direct effect is at `high`. The overall effect mixes the arms by the nominal saturations.
        """
        names = list(self._named)
        high, low = (names[self._position(name, "effects")] for name in (high, low))
        overall = {
            level_name(treated, name): sign * (self._named[name] if treated else 1 - self._named[name])
            for name, sign in ((high, 1), (low, -1))
            for treated in (True, False)
        }
        return {
            "direct": (level_name(True, high), level_name(False, high)),
            "indirect": (level_name(False, high), level_name(False, low)),
            "total": (level_name(True, high), level_name(False, low)),
            "overall": overall,
        }

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> "Stages":
        cluster, labels = units.groups(self.clusters, "clusters")
        names, sizes = tuple(self._named), np.bincount(cluster)
        treated = sizes[:, None] * np.array(list(self._named.values()), dtype=float)
        block, block_labels = np.zeros(len(labels), dtype=np.int64), None
        if self.blocks is not None:
            of_unit, block_labels = units.groups(self.blocks, "blocks")
            block = per_group(of_unit, cluster, labels, "The block", "cluster")
        per_saturation, fielded, fielded_arms = (
            np.outer(np.bincount(block), self._cluster_shares()),
            None,
            None,
        )
        if self.saturation_from is not None:
            column = units.coded(self.saturation_from, "saturation_from", names, "saturation")
            fielded = per_group(column, cluster, labels, "The saturation", "cluster")
            per_saturation = np.bincount(block * len(names) + fielded, minlength=per_saturation.size).reshape(
                -1, len(names)
            )
        if self.counts_from is not None:
            fielded_arms = units.coded(self.counts_from, "counts_from", self.arms)
            treated[np.arange(len(labels)), fielded] = np.bincount(cluster, fielded_arms)
        rank = find_atoms(units, None)[0]
        first = Urns.expecting(
            per_saturation,
            arms=names,
            ids=labels,
            atom=np.arange(len(labels)),
            cluster_labels=None,
            block=block,
            block_labels=block_labels,
        )
        return Stages(
            tuple(self.arms), units.ids, names, cluster, labels, rank, first, treated, fielded, fielded_arms
        )


@dataclass(frozen=True, eq=False)
class Stages(Scheme):
    """A unit's state is twice its cluster's saturation, plus its arm."""

    saturations: tuple[Any, ...]
    cluster: np.ndarray
    labels: pd.Index
    rank: np.ndarray  # of each unit's id
    first: Urns  # the first stage, whose units are the clusters and whose arms are the saturations
    treated: np.ndarray  # expected counts, clusters by saturations; fractions are rounded at random
    fielded: np.ndarray | None
    fielded_arms: np.ndarray | None

    @property
    def clusters(self) -> np.ndarray:
        return self.cluster

    @cached_property
    def atoms(self) -> np.ndarray:
        return self.rank

    def arms_of(self, states: np.ndarray) -> np.ndarray:
        return states & 1

    @property
    def strata(self) -> np.ndarray:
        return self.cluster

    def rigid_blocks(self, arms: np.ndarray) -> np.ndarray:
        return self.first.rigid_blocks(np.ones(len(self.saturations), dtype=bool))[self.cluster]

    @property
    def nearly_independent(self) -> Coins:
        """Clusters depend on each other only through the numbers at each saturation."""
        return Coins(
            self.arms,
            self.ids,
            self.cluster,
            self.labels,
            np.full((1, 2), 0.5),
            np.zeros(len(self.labels), dtype=np.int64),
        )

    def rounded(self) -> tuple[np.ndarray, np.ndarray]:
        """The treated counts rounded down, and the chance of one more."""
        floor = np.floor(self.treated + 1e-9)
        return floor, np.where(self.treated - floor < 1e-9, 0.0, self.treated - floor)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        count, sizes = len(self.labels), np.bincount(self.cluster)
        saturation = self.first.draw(rng, size)
        floor, extra = (part[np.arange(count)[:, None], saturation] for part in self.rounded())
        treated = floor + (rng.random((count, size)) < extra)
        order = np.argsort(self.cluster + rng.random((size, len(self.rank)))[:, self.rank], axis=1)
        place = np.empty_like(order)
        np.put_along_axis(
            place, order, np.arange(len(self.rank)) - np.repeat(sizes.cumsum() - sizes, sizes), axis=1
        )
        return (2 * saturation[self.cluster] + (treated[self.cluster] > place.T)).astype(np.int8)

    def _second_stage(self, treated: np.ndarray) -> Urns:
        block = np.empty_like(self.cluster)
        block[self.rank] = self.cluster
        expected = np.column_stack([np.bincount(self.cluster) - treated, treated])
        return Urns.expecting(
            expected,
            arms=self.arms,
            ids=self.ids,
            atom=self.rank,
            cluster_labels=None,
            block=block,
            block_labels=None,
        )

    def log_size(self) -> float:
        first = self.first.log_size()
        if first > math.log(MAX_ENUMERATED):
            return math.inf
        sizes = np.bincount(self.cluster)
        second = [
            max(Urn.expecting(np.array([n - t, t])).log_size() for t in row)
            for n, row in zip(sizes, self.treated)
        ]
        return first + sum(second)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        states, weights = [], []
        saturations, chances = self.first.support()
        for saturation, chance in zip(saturations.T, chances):
            arms, within = self._second_stage(self.treated[np.arange(len(saturation)), saturation]).support()
            states.append(2 * saturation[self.cluster, None] + arms)
            weights.append(chance * within)
        return np.hstack(states), np.concatenate(weights)

    def _candidates(self, arms: np.ndarray) -> np.ndarray:
        """The saturations under which each cluster could have these arms."""
        found = np.bincount(self.cluster, arms)[:, None]
        floor, extra = self.rounded()
        possible = ((found == floor) | ((found == floor + 1) & (extra > 0))) & (
            self.first.extremes[1][self.first.block] > 0
        )
        if self.fielded is not None and (self.fielded_arms is None or (self.fielded_arms == arms).all()):
            stated = possible & (self.fielded[:, None] == np.arange(len(self.saturations)))
            return stated if stated.any(axis=1).all() else possible
        return possible

    def require_telling(self, arms: np.ndarray) -> None:
        unclear = np.flatnonzero(self._candidates(arms).sum(axis=1) > 1)
        if len(unclear):
            raise NetexpError(
                f"The arms do not tell the saturation of the cluster {show(self.labels[unclear[0]])}, as two "
                "saturations can treat the same number there. Give saturation_from for a fielded study; "
                "otherwise merge small clusters or move the saturations apart."
            )

    def read(self, arms: np.ndarray) -> np.ndarray:
        possible = self._candidates(arms)
        wrong = np.flatnonzero(~possible.any(axis=1))
        if len(wrong):
            raise impossible(
                f"the cluster {show(self.labels[wrong[0]])} has a treated count of "
                f"{arms[self.cluster == wrong[0]].sum()}, which no saturation gives (counts_from keeps "
                "fielded counts)"
            )
        least, most = self.first.extremes
        certain, allowed = np.zeros((2, *least.shape), dtype=np.int64)
        np.add.at(certain, self.first.block, possible & (possible.sum(axis=1, keepdims=True) == 1))
        np.add.at(allowed, self.first.block, possible)
        wrong = np.flatnonzero(((certain > most) | (allowed < least)).any(axis=1))
        if len(wrong):
            place = (
                ""
                if self.first.block_labels is None
                else f" in the block {show(self.first.block_labels[wrong[0]])}"
            )
            raise impossible(
                f"the clusters per saturation{place} are "
                f"{show(dict(zip(self.saturations, certain[wrong[0]].tolist())))}"
            )
        return (2 * possible.argmax(axis=1)[self.cluster] + arms).astype(np.int8)

    def given(self, states: np.ndarray, fixed: np.ndarray) -> Scheme:
        arms = self.arms_of(states)
        within = self._second_stage(np.bincount(self.cluster, arms))
        return within.given(arms, fixed)
