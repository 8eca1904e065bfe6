"""The interface that the exact engine and the sampler share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netexp.designs.base import Scheme
from netexp.exposures.base import Mapper
from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.patterns import AllPairs, Entries, Pattern
from netexp.moments.spectrum import extreme_eigenvalue
from netexp.moments.tally import LocalTally, Tally
from netexp.runtime.memo import Remembering
from netexp.wording.phrases import Phrase, either

SMALLEST = 1e-295  # below this a probability's inverse, and so a norm, is only known to be huge


@dataclass(frozen=True, eq=False)
class Layer:
    """Ratios for a set of pairs. Each layer corrects the one before it on some of that one's pairs.

    A ratio is exactly zero where the pair is impossible. The sampler marks a pair that it never saw
    with minus the ratio that one sighting would have given.
    """

    pattern: Pattern | AllPairs
    ratio: np.ndarray
    parent: np.ndarray | None = None  # each signature's signature in the layer before


@dataclass(frozen=True, eq=False)
class Dependence:
    """The units that share something random with each unit."""

    pattern: Pattern
    complete: bool  # false if sharing a large block was left out


@dataclass(frozen=True, eq=False)
class NeymanBlocks:
    sizes: np.ndarray  # of the block behind each signature of the first layer
    eligible: np.ndarray  # for each unit: its block has two or more draws at every level
    clustered: bool


Entrywise = Callable[[np.ndarray], np.ndarray]


class Stream(ABC):
    """Dependent pairs that are found anew for each sum over them, and never kept all at once."""

    @abstractmethod
    def among(self, rows: np.ndarray) -> "Stream": ...

    @abstractmethod
    def terms(self, function: Entrywise) -> list[tuple[Entries, Any]]:
        """The terms of the matrix whose entries are a function of the pairs' ratios."""

    def tally(self, group: np.ndarray) -> Tally | None:
        """The conflicts by group, if the pairs lie elsewhere and so must be counted there."""
        return None


@dataclass(frozen=True, eq=False)
class Moments(Remembering):
    """The first and second moments of some levels, over some units. Pairs are computed on first use."""

    probabilities: np.ndarray
    find_layers: Callable[[], list[Layer]]
    find_dependence: Callable[[], Dependence | None] = lambda: None
    find_neyman: Callable[[], NeymanBlocks | None] = lambda: None
    draws: int | None = None  # None if exact
    find_stream: Callable[[], Stream | None] = lambda: None  # gives None where the layers should serve

    @property
    def method(self) -> str:
        return "exact" if self.draws is None else "monte_carlo"

    @cached_property
    def layers(self) -> list[Layer]:
        return self.find_layers()

    @cached_property
    def dependence(self) -> Dependence | None:
        return self.find_dependence()

    @cached_property
    def neyman(self) -> NeymanBlocks | None:
        return self.find_neyman()

    @cached_property
    def stream(self) -> Stream | None:
        return self.find_stream()

    def among(self, included: np.ndarray) -> "Moments":
        """The moments of the included units alone."""
        if included.all():
            return self
        return self.remember(np.packbits(included).tobytes(), lambda: self.at_rows(np.flatnonzero(included)))

    def at_rows(self, rows: np.ndarray) -> "Moments":
        """The moments of these units. One that is repeated stands for others of its class."""
        return Moments(
            self.probabilities.take(rows, axis=0),
            lambda: [replace(layer, pattern=layer.pattern.among(rows)) for layer in self.layers],
            lambda: self.dependence and replace(self.dependence, pattern=self.dependence.pattern.among(rows)),
            lambda: self.neyman and replace(self.neyman, eligible=self.neyman.eligible[rows]),
            self.draws,
            lambda: self.stream and self.stream.among(rows),
        )

    def from_tables(self, tables: list[np.ndarray]) -> PairMatrix:
        """The matrix that takes each pair's block from the last layer that has the pair, or else zero."""
        terms = [
            (layer.pattern, table if layer.parent is None else table - tables[depth - 1][layer.parent])
            for depth, (layer, table) in enumerate(zip(self.layers, tables))
        ]
        contiguous = tuple((pattern, np.ascontiguousarray(table, dtype=float)) for pattern, table in terms)
        return PairMatrix.of_terms(contiguous, self.probabilities.shape)

    def matrix(self, function: Entrywise) -> PairMatrix:
        """The matrix whose entries are a function of the dependent pairs' ratios p / ππ', and zero
        elsewhere.
        """
        if self.stream is None:
            return self.from_tables([function(layer.ratio) for layer in self.layers])
        return PairMatrix.of_terms(self.stream.terms(function), self.probabilities.shape)

    @cached_property
    def design(self) -> PairMatrix:
        """D. Where a probability is zero, its row and column are zero."""
        return self.matrix(lambda ratio: np.maximum(ratio, 0) - 1)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return np.where(self.probabilities > 0, 1 / np.maximum(self.probabilities, SMALLEST) - 1, 0)

    @cached_property
    def _impossible_terms(self) -> PairMatrix:
        full = self.matrix(is_conflict)
        kept = (term for term in full.terms if isinstance(term[0], Stream) or term[1].any())
        return replace(full, terms=tuple(kept))

    @cached_property
    def impossible(self) -> PairMatrix:
        """Z, which is one for two (unit, level) that are never realized together: a *conflict*."""
        full = self._impossible_terms
        if self.stream is not None:
            return full
        return replace(full, terms=tuple((pattern.nonzero(table), table) for pattern, table in full.terms))

    def tally(self, group: np.ndarray) -> Tally:
        """The conflicts of each unit with each group. No group may split an atom."""
        return (self.stream and self.stream.tally(group)) or LocalTally(self._impossible_terms, group)

    @cached_property
    def conflicts(self) -> np.ndarray:
        """For each unit and level, the number of (unit, level) that are never realized with it."""
        return self.impossible.dot(np.ones(self.probabilities.shape))

    @cached_property
    def unseen_pairs(self) -> int:
        """Pairs of (unit, level), of different units, that the sampler never drew together."""
        if self.draws is None:
            return 0
        unseen = self.from_tables([(layer.ratio < 0).astype(float) for layer in self.layers])
        return round(unseen.quadratic(np.ones(self.probabilities.shape)) / 2)

    def scaled_design(
        self, weights: np.ndarray, off_diagonal: bool
    ) -> tuple[Callable[[np.ndarray], Any], float]:
        """The product with diag(c) D diag(c) over its largest diagonal entry, and that entry."""
        if self.stream is not None:  # the products are many, so the pairs are worth storing
            stored = replace(self, find_layers=lambda: self.layers, find_stream=lambda: None)
            return stored.scaled_design(weights, off_diagonal)
        scale = float((self.diagonal * weights**2).max()) or 1.0
        matrix = self._off_diagonal() if off_diagonal else self.design
        if off_diagonal:
            scale = (
                max(float(np.abs(table).max(initial=0)) for _, table in matrix.terms) * (weights**2).max()
                or 1.0
            )
        outer = np.outer(weights, weights) / scale
        terms = tuple(
            (p, t * (outer[:, None, :] if isinstance(p, AllPairs) else outer)) for p, t in matrix.terms
        )
        return PairMatrix(terms, matrix.extra * np.diag(outer)).dot, scale

    def _off_diagonal(self) -> PairMatrix:
        return self.design.plus_diagonal(-self.diagonal)

    def top_eigenvalue(
        self, weights: np.ndarray, off_diagonal: bool = False, with_vector: bool = False
    ) -> tuple[float, np.ndarray | None]:
        apply, scale = self.scaled_design(weights, off_diagonal)
        shape = self.probabilities.shape
        value, vector = extreme_eigenvalue(apply, shape, absolute=off_diagonal, with_vector=with_vector)
        return value * scale, vector

    def norm(self, weights: np.ndarray, off_diagonal: bool = False) -> float:
        """‖diag(c) D diag(c)‖₂, perhaps with the diagonal zeroed."""
        key = "norm", tuple(weights), off_diagonal
        return self.remember(key, lambda: abs(self.top_eigenvalue(weights, off_diagonal)[0]))


def is_conflict(ratio: np.ndarray) -> np.ndarray:
    return (ratio <= 0).astype(float)


class Engine(ABC):
    """Gives moments for the units of the population, and keeps them."""

    draws: int | None = None  # how many assignments it samples; None if its moments are exact

    @staticmethod
    @abstractmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        """Whether this engine can give the moments of this design and exposure."""

    @abstractmethod
    def moments(self, levels: tuple[int, ...]) -> Moments: ...

    def for_one_use(self, levels: tuple[int, ...]) -> Moments:
        """The same moments for a single assignment, which may be too large to be worth storing."""
        return self.moments(levels)

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        return self.moments(levels).probabilities

    def replicate(self, levels: tuple[int, ...]) -> Moments | None:
        """The same moments from independent draws; None if they are exact."""
        return None


def sampling(draws: int) -> Phrase:
    """How to ask for sampled moments, as advice."""
    return either(
        f"method=MonteCarlo(draws={draws:_}, seed=1)", f"method = {{ draws = {draws:_}, seed = 1 }}"
    )
