from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Design, Scheme, impossible
from netexp.designs.bernoulli import Bernoulli
from netexp.designs.complete import Complete
from netexp.designs.describing import source_words
from netexp.errors import NetexpError
from netexp.inputs.checks import check_integer, check_number
from netexp.inputs.covariates import prepare_covariates, read_covariates
from netexp.inputs.units import Units
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import stream
from netexp.wording.counting import share_text, show
from netexp.wording.phrases import option
from netexp.wording.words import Description

_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Rerandomized(Design):
    """Draws of `base` among its best-balanced share `accept` (Morgan and Rubin 2012).

    Imbalance is the Mahalanobis distance of each arm's covariate means from the overall means, summed
    over arms by their sizes. The cut-off is exact for a small design, and otherwise is set once
    from pilot draws with `seed`; it is then part of the design.

    Args:
        base: The design that is drawn from again and again.
        covariates: The columns to balance.
        accept: The share of its draws that counts as balanced.
        seed: A whole number that fixes all randomness.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> balanced = ne.designs.Rerandomized(design, ["age", "savings_before"], accept=0.1)
    >>> arms = ne.Experiment(study.units, balanced).assign(1)
    >>> arms.value_counts().to_dict()
    {'control': 1191, 'info': 398}
    """

    base: Design
    covariates: Sequence[str]
    accept: float
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.base, Bernoulli | Complete):
            raise NetexpError(f"base must be a Bernoulli or Complete design, not {show(self.base)}.")
        if getattr(self.base, "remainders", None) == "balanced":
            raise NetexpError(
                "base cannot have "
                + option("remainders", "balanced")
                + ". Leave that out, or add the blocks to covariates."
            )
        check_number("accept", self.accept, 1e-4, 1)
        check_integer("seed", self.seed)

    @property
    def _needs_ties(self) -> bool:
        return self.base._needs_ties

    def _describe(self) -> Description:
        return Description(
            self.base._describe().name
            + f", redrawn until among the best {share_text(self.accept)} for balance on "
            + source_words(self.covariates)
        )

    @property
    def _balanced_on(self) -> list[str]:
        return [self.covariates] if isinstance(self.covariates, str) else list(self.covariates)

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Scheme:
        base = self.base._bind(units, adjacency)
        values = prepare_covariates(read_covariates(units, self.covariates), np.arange(len(units))).values
        if not 0 < values.shape[1] < len(units) - 1:
            raise NetexpError(
                "Rerandomized needs at least one covariate that varies, and fewer than the units."
            )
        scheme = Balanced(
            base.arms, base.ids, base, np.linalg.qr(values)[0] * np.sqrt(len(units)), np.inf, self.accept
        )
        if self.accept == 1:
            return scheme
        if base.enumerable:
            draws, weights = base.support()
            distances = scheme.imbalance(draws)
        else:
            rng = stream(self.seed)
            spans = even_spans(max(5_000, int(100 / self.accept)), scheme.batch)
            distances = np.concatenate(
                [scheme.imbalance(base.draw(rng, stop - start)) for start, stop in spans]
            )
            weights = np.full(len(distances), 1 / len(distances))
        order = np.argsort(distances)
        last = min(int(np.searchsorted(np.cumsum(weights[order]), self.accept - 1e-12)), len(order) - 1)
        return replace(scheme, cutoff=distances[order[last]] * (1 + 1e-9) + 1e-12)  # keeps ties together


@dataclass(frozen=True, eq=False)
class Balanced(Scheme):
    base: Scheme
    whitened: np.ndarray
    cutoff: float
    accept: float

    @property
    def batch(self) -> int:
        return max(_CELLS_AT_ONCE // len(self.ids), 1)

    @property
    def clusters(self) -> Any:
        return self.base.clusters

    @property
    def blocks(self) -> np.ndarray | None:
        return self.base.blocks

    @cached_property
    def atoms(self) -> np.ndarray:
        return self.base.atoms

    def rigid_blocks(self, arms: np.ndarray) -> np.ndarray:
        return self.base.rigid_blocks(arms)

    def imbalance(self, draws: np.ndarray) -> np.ndarray:
        total = np.zeros(draws.shape[1])
        used = np.zeros(draws.shape[1])
        for arm in range(len(self.arms)):
            members = (draws == arm).astype(float)
            sizes = members.sum(axis=0)
            total += ((self.whitened.T @ members) ** 2).sum(axis=0) / np.maximum(sizes, 1)
            used += sizes > 0
        return np.where(used > 1, total, np.inf)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if self.accept == 1:
            return self.base.draw(rng, size)
        kept = []
        found = 0
        tried = 0
        while found < size:
            draws = self.base.draw(rng, min(self.batch, int((size - found) / self.accept) + 8))
            kept.append(draws[:, self.imbalance(draws) <= self.cutoff])
            found = found + kept[-1].shape[1]
            tried = tried + draws.shape[1]
            if tried > 1_000 * (found + 1) / self.accept:
                raise NetexpError("Almost no draw of the base design is balanced enough. Raise accept.")
        return np.ascontiguousarray(np.hstack(kept)[:, :size])

    def read(self, arms: np.ndarray) -> np.ndarray:
        distance = self.imbalance(self.base.read(arms)[:, None])[0]
        if distance > self.cutoff:
            raise impossible(f"its imbalance of {distance:.4g} is above the cut-off of {self.cutoff:.4g}")
        return arms

    def log_size(self) -> float:
        return self.base.log_size()

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        draws, weights = self.base.support()
        kept = self.imbalance(draws) <= self.cutoff
        return draws[:, kept], weights[kept] / weights[kept].sum()

    def given(self, states: np.ndarray, fixed: np.ndarray) -> Scheme:
        return replace(self, base=self.base.given(states, fixed))
