"""The two schemes of the exact engine: independent coins, and urns drawn without replacement.

An *atom* is what gets drawn: a unit, or a cluster of them.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from netexp.designs.base import ArmChances, DesignProperties, Scheme, distinct_rows, impossible, product
from netexp.designs.surprise import RARELY, tail
from netexp.errors import NetexpError, cause_of
from netexp.inputs.labels import renumbered
from netexp.inputs.units import Units, leaving_out
from netexp.wording.counting import counted, show, some

_MAX_REMAINDERS = 5_000
_MOST_LISTED = 50


@dataclass(frozen=True, eq=False)
class Lottery(Scheme):
    atom: np.ndarray  # of each unit
    cluster_labels: pd.Index | None  # of each atom; None where atoms are units

    @property
    def clusters(self) -> np.ndarray | None:
        return None if self.cluster_labels is None else self.atom

    @property
    def is_lottery(self) -> bool:
        return True

    @cached_property
    def atoms(self) -> np.ndarray:
        return self.atom

    @property
    def atom_count(self) -> int:
        return len(self.ids if self.cluster_labels is None else self.cluster_labels)

    def among(self, units: np.ndarray) -> Self:
        """The same draws, seen from some of the units: enough for their moments, but not to draw from."""
        atom, atoms = renumbered(self.atom[units])
        labels = None if self.cluster_labels is None else self.cluster_labels[atoms]
        own: Any = {name: getattr(self, name)[atoms] for name in ("coin", "block") if hasattr(self, name)}
        return replace(self, ids=self.ids[units], atom=atom, cluster_labels=labels, **own)

    def atom_arms(self, arms: np.ndarray) -> np.ndarray:
        by_atom = np.empty(self.atom_count, dtype=np.int8)
        by_atom[self.atom] = arms
        split = np.flatnonzero(by_atom[self.atom] != arms)
        if len(split) and self.cluster_labels is not None:
            atoms = np.unique(self.atom[split])
            labels = self.cluster_labels[atoms]
            subject = (
                f"the cluster {show(labels[0])} is"
                if len(labels) == 1
                else f"{len(labels):,} clusters ({some(labels)}) are"
            )
            error = impossible(
                f"{subject} split between arms, with {counted(int(np.isin(self.atom, atoms).sum()), 'row')} "
                f"in all"
            )
            if labels.name is None or len(labels) > _MOST_LISTED:
                raise error
            raise NetexpError(cause_of(error) + leaving_out(labels.name, labels.tolist()))
        return by_atom


def find_atoms(units: Units, clusters: Any) -> tuple[np.ndarray, pd.Index | None]:
    if clusters is not None:
        return units.groups(clusters, "clusters")
    atom = np.empty(len(units), dtype=np.int64)
    atom[units.order] = np.arange(len(units))
    return atom, None


@dataclass(frozen=True, eq=False)
class Coins(Lottery):
    probabilities: np.ndarray  # distinct coins by arms
    coin: np.ndarray  # of each atom

    @property
    def properties(self) -> DesignProperties:
        return DesignProperties(independent=self.clusters is None)

    @property
    def strata(self) -> np.ndarray:
        return self.coin[self.atom]

    def chances_of(self, arm: int) -> ArmChances:
        each = np.arange(self.atom_count)
        return ArmChances(self.atom, self.probabilities[self.coin, arm], each, np.zeros_like(each))

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        uniform = rng.random((self.atom_count, size))
        tails = np.cumsum(self.probabilities[:, ::-1], axis=1)[:, ::-1]
        edges = np.where(tails[:, 1:] == 0, 1.0, np.cumsum(self.probabilities, axis=1)[:, :-1])
        arms = np.zeros(uniform.shape, dtype=np.int8)
        for edge in edges.T:
            arms += uniform >= (edge[0] if len(edge) == 1 else edge[self.coin, None])
        return arms[self.atom]

    def read(self, arms: np.ndarray) -> np.ndarray:
        self.atom_arms(arms)
        never = np.flatnonzero(self.probabilities[self.coin[self.atom], arms] == 0)
        if len(never):
            unit = never[0]
            raise impossible(
                f"the id {show(self.ids[unit])} has no chance of the arm {show(self.arms[arms[unit]])}"
            )
        return arms

    def surprise(self, arms: np.ndarray) -> str | None:
        drawn = self.atom_arms(arms)
        uses = np.bincount(self.coin)
        chances = self.probabilities
        cells = np.bincount(self.coin * len(self.arms) + drawn, minlength=chances.size).reshape(chances.shape)
        counts = cells.sum(axis=0)
        means = uses @ chances
        spreads = chances * (1 - chances)
        tails = tail(counts, means, uses @ spreads, self.atom_count)
        if tails.min() < RARELY:
            arm = np.argmax(np.where(tails < RARELY, counts - means, -np.inf))
            noun = "unit" if self.clusters is None else "cluster"
            found = counted(int(counts[arm]), noun)
            return f"The arm {show(self.arms[arm])} has {found}, where the design expects {means[arm]:,.0f}"
        rarest = chances[self.coin, drawn].min()
        if uses @ (chances * (chances <= rarest)).sum(axis=1) < RARELY:
            unit = np.argmin(chances[self.coin, drawn][self.atom])
            return f"The id {show(self.ids[unit])} has an arm whose chance is {rarest:.2g}"
        # Swapped or shuffled columns of probabilities can leave the counts as they should be.
        slopes = chances - means / self.atom_count
        score = ((cells - uses[:, None] * chances) * slopes).sum(axis=0)
        variance = uses @ (spreads * slopes**2)
        if (
            score**2 > -2 * np.log(RARELY / 2) * (variance + np.abs(score * slopes).max(axis=0) / 3) + 1e-9
        ).any():
            return "The arms do not follow the units' stated probabilities"  # by Bernstein's inequality
        return None

    def log_size(self) -> float:
        return float(np.log((self.probabilities > 0).sum(axis=1))[self.coin].sum())

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        sides = [(np.flatnonzero(row).astype(np.int8)[None], row[row > 0]) for row in self.probabilities]
        arms, weights = product([sides[coin] for coin in self.coin])
        return arms[self.atom], weights

    def given(self, states: np.ndarray, fixed: np.ndarray) -> Scheme:
        coin = self.coin.copy()
        coin[self.atom[fixed]] = len(self.probabilities) + states[fixed].astype(np.int64)
        return replace(self, probabilities=np.vstack([self.probabilities, np.eye(len(self.arms))]), coin=coin)


@dataclass(frozen=True)
class Urn:
    """The counts of a block's arms. With a randomized remainder there are several possible rows."""

    counts: np.ndarray
    chances: np.ndarray

    @classmethod
    def expecting(cls, expected: np.ndarray) -> "Urn":
        """Round each count up or down so that its mean is `expected`, by Sampford's (1967) design."""
        floor = np.floor(expected + 1e-9)
        fraction = np.where(expected - floor < 1e-9, 0.0, expected - floor)
        open_arms = np.flatnonzero(fraction).tolist()
        extra = round(fraction.sum())
        if math.comb(len(open_arms), extra) > _MAX_REMAINDERS:
            raise NetexpError(
                f"The shares leave a remainder of {extra} to spread over {len(open_arms)} arms, in too many "
                "ways. Give counts or a pattern, or choose blocks whose sizes the shares divide."
            )
        winners = [list(arms) for arms in itertools.combinations(open_arms, extra)]
        counts = np.tile(floor.astype(np.int64), (len(winners), 1))
        chances = np.ones(len(winners))
        for row, arms in enumerate(winners if extra else []):
            counts[row, arms] += 1
            chances[row] = np.prod(fraction[arms] / (1 - fraction[arms])) * (1 - fraction[arms]).sum()
        return cls(counts, chances / chances.sum())

    def log_size(self) -> float:
        ways = [
            math.lgamma(row.sum() + 1) - sum(math.lgamma(count + 1) for count in row) for row in self.counts
        ]
        return float(np.logaddexp.reduce(ways))

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        orders = [_arrangements(row) for row in self.counts]
        chances = [np.full(len(rows), chance / len(rows)) for rows, chance in zip(orders, self.chances)]
        return np.concatenate(orders).T, np.concatenate(chances)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each arm for one atom, and of each two arms for two atoms."""
        size = self.counts[0].sum()
        ways = self.counts[:, :, None] * (self.counts[:, None, :] - np.eye(self.counts.shape[1]))
        return self.chances @ self.counts / size, np.tensordot(self.chances, ways, 1) / max(
            size * (size - 1), 1
        )


def _arrangements(counts: np.ndarray) -> np.ndarray:
    rows = np.full((1, counts.sum()), -1, dtype=np.int8)
    for arm, count in enumerate(counts):
        free = np.nonzero(rows < 0)[1].reshape(len(rows), -1)
        choices = np.array(list(itertools.combinations(range(free.shape[1]), count)), dtype=np.int64)
        rows = np.repeat(rows, len(choices), axis=0)
        np.put_along_axis(rows, free[:, choices].reshape(len(rows), count), arm, axis=1)
    return rows


@dataclass(frozen=True, eq=False)
class Urns(Lottery):
    block: np.ndarray  # of each atom
    block_labels: pd.Index | None  # None for a design without blocks
    urns: tuple[Urn, ...]  # the distinct ones
    urn: np.ndarray  # of each block

    @classmethod
    def expecting(cls, expected: np.ndarray, **fields: Any) -> "Urns":
        """Make the urns from each block's expected count in each arm."""
        rows, urn = distinct_rows(expected.astype(float))
        return cls(urns=tuple(Urn.expecting(row) for row in rows), urn=urn, **fields)

    @cached_property
    def stacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All urns' rows in one table: where each urn starts, the counts and the chances."""
        starts = np.cumsum([0] + [len(urn.chances) for urn in self.urns])
        counts = np.concatenate([urn.counts for urn in self.urns])
        return starts, counts, np.concatenate([urn.chances for urn in self.urns])

    @cached_property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest count of each arm in each block."""
        starts, counts, _ = self.stacked
        return np.minimum.reduceat(counts, starts[:-1])[self.urn], np.maximum.reduceat(counts, starts[:-1])[
            self.urn
        ]

    @cached_property
    def block_sizes(self) -> np.ndarray:
        return np.bincount(self.block, minlength=len(self.urn))

    @property
    def properties(self) -> DesignProperties:
        if self.clusters is not None:
            return DesignProperties()
        random = np.array([len(urn.chances) > 1 for urn in self.urns])[self.urn] & (self.block_sizes > 1)
        labels = pd.Index(["(all units)"]) if self.block_labels is None else self.block_labels
        return DesignProperties(False, self.block[self.atom], labels, self.block_sizes, not random.any())

    @property
    def strata(self) -> np.ndarray:
        return self.block[self.atom]

    @property
    def blocks(self) -> np.ndarray | None:
        return None if self.block_labels is None else self.strata

    def chances_of(self, arm: int) -> ArmChances:
        least, most = self.extremes
        expected = np.array([urn.chances @ urn.counts[:, arm] for urn in self.urns])[self.urn]
        fewest = np.minimum(least[:, arm], self.block_sizes - most[:, arm])
        return ArmChances(self.atom, (expected / self.block_sizes)[self.block], self.block, fewest)

    def rigid_blocks(self, arms: np.ndarray) -> np.ndarray:
        rigid = np.array([(urn.counts[:, arms] == 1).any() for urn in self.urns])[self.urn]
        return np.where(rigid[self.block], self.block, -1)[self.atom]

    @cached_property
    def slot(self) -> np.ndarray:
        """Each unit's row once the atoms are sorted by block."""
        return np.argsort(np.argsort(self.block, kind="stable"))[self.atom]

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        from netexp.designs.kernels import deal

        picks = rng.random((len(self.urn), size))
        shuffles = rng.random((self.atom_count, size))
        return deal(self.urn, *self.stacked, picks, shuffles)[self.slot]

    def counts(self, arms: np.ndarray) -> np.ndarray:
        cells = self.block * len(self.arms) + self.atom_arms(arms)
        return np.bincount(cells, minlength=len(self.urn) * len(self.arms)).reshape(len(self.urn), -1)

    def read(self, arms: np.ndarray) -> np.ndarray:
        found = self.counts(arms)
        least, most = self.extremes
        wrong = np.argwhere((found < least) | (found > most))
        if len(wrong):
            block, arm = at = tuple(wrong[0])
            place = "it" if self.block_labels is None else f"the block {show(self.block_labels[block])}"
            allowed = f"{least[at]}" if least[at] == most[at] else f"{least[at]} or {most[at]}"
            raise impossible(
                f"{place} has a count of {found[at]} {'units' if self.clusters is None else 'clusters'} in "
                f"the arm {show(self.arms[arm])}, where the design puts {allowed} (counts_from keeps the "
                "fielded counts)"
            )
        return arms

    def log_size(self) -> float:
        return float(np.array([urn.log_size() for urn in self.urns])[self.urn].sum())

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        supports = [urn.support() for urn in self.urns]
        arms, weights = product([supports[urn] for urn in self.urn])
        return arms[self.slot], weights

    def given(self, states: np.ndarray, fixed: np.ndarray) -> Scheme:
        # Fixed atoms form blocks of one arm each, and the rest are reshuffled within their blocks.
        block = self.block.copy()
        block[self.atom[fixed]] = len(self.urn) + states[fixed].astype(np.int64)
        block, labels = pd.factorize(block)
        split = replace(self, block=block, block_labels=None, urn=np.zeros(len(labels), dtype=np.int64))
        rows, urn = distinct_rows(split.counts(states))
        return replace(split, urns=tuple(Urn.expecting(row) for row in rows), urn=urn)


def as_lottery(scheme: Scheme | None) -> Coins | Urns | None:
    """For the engines, which have formulas for just these two."""
    return scheme if isinstance(scheme, Coins | Urns) else None
