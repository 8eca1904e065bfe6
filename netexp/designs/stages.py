"""A two-stage design, bound to its units."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp.designs.base import Scheme, impossible
from netexp.designs.lotteries import Coins, Urn, Urns
from netexp.errors import NetexpError
from netexp.runtime.limits import MAX_ENUMERATED
from netexp.wording.counting import show
from netexp.wording.messages import doubt
from netexp.wording.phrases import named

_OFF_PLAN = 0.05  # the gap between a planned and a fielded share that is worth a doubt


def level_name(treated: bool, saturation: Any) -> str:
    return f"{'treated' if treated else 'control'}_{saturation}"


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
    planned_shares: tuple[float, ...]  # of each saturation

    @property
    def clusters(self) -> np.ndarray:
        return self.cluster

    @property
    def blocks(self) -> np.ndarray | None:
        return None if self.first.block_labels is None else self.first.block[self.cluster]

    @property
    def named_states(self) -> dict[str, str]:
        return {
            level_name(treated, name): f"{arm} at saturation " + named("subgroup", name)
            for name in self.saturations
            for treated, arm in ((False, "untreated"), (True, "treated"))
        }

    def remark_on(self, states: np.ndarray) -> None:
        sizes = np.bincount(self.cluster)
        for at, (name, planned) in enumerate(zip(self.saturations, self.planned_shares)):
            members = states >> 1 == at
            if not members.any():
                continue
            fielded = float(self.arms_of(states)[members].mean())
            rounding = float(np.mean(1 / sizes[self.cluster[members]]))
            if abs(fielded - planned) > max(_OFF_PLAN, rounding):
                doubt(
                    "saturation_off_plan",
                    "The clusters at the saturation {saturation!r} were planned with {planned:.0%} treated, "
                    "but {fielded:.0%} were.",
                    "Effects are those of the shares that were fielded, but the overall effect mixes the "
                    "arms by the planned ones. If the plan changed, correct saturations.",
                    saturation=name,
                    planned=planned,
                    fielded=fielded,
                )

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
        count = len(self.labels)
        sizes = np.bincount(self.cluster)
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
        states = []
        weights = []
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
