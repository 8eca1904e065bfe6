"""Moments of any design and exposure, from random draws or from the design's whole support."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from netexp.designs.base import Scheme
from netexp.designs.lotteries import Coins, Urns, as_lottery
from netexp.errors import NetexpError
from netexp.exposures.base import Mapper
from netexp.inputs.checks import check_integer, check_jobs
from netexp.moments.atoms import AtomMap
from netexp.moments.base import Dependence, Engine, Layer, Moments
from netexp.moments.patterns import AllPairs, Pattern
from netexp.runtime.limits import require_memory
from netexp.runtime.threads import even_spans, run_spans, weighted_spans
from netexp.runtime.workers import run_tasks, stream

_BYTES_PER_ENTRY = 48.0  # the ratios, and the five matrices that estimation derives from them
_WAYS_OUT = (
    "Use Bernoulli or Complete with a rule exposure, whose moments are exact and sparse; use fewer levels in "
    "one contrast; or narrow the population."
)


@dataclass(frozen=True)
class MonteCarlo:
    """Estimate exposure probabilities from `draws` random assignments, instead of computing them exactly.

    Give it to `Experiment` as `method`. The result depends on `seed`, but not on the number of processes,
    `n_jobs`.

    Args:
        draws: The number of random assignments.
        seed: A whole number that fixes all randomness.
        n_jobs: The number of processes, or -1 for all cores. Results do not depend on it.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> sampled = ne.Experiment(study.units, design, id="id", method=ne.MonteCarlo(draws=500, seed=1))
    >>> sampled.probabilities().mean().round(2).to_dict()
    {'control': 0.75, 'info': 0.25}
    """

    draws: int
    seed: int
    n_jobs: int = 1

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 2)
        if self.draws >= 2**32:
            raise NetexpError(f"draws must be under {2**32:,}, not {self.draws:,}.")
        check_integer("seed", self.seed)
        check_jobs(self.n_jobs)


class _Tallying(Engine):
    """What sampling and enumeration share."""

    def __init__(self, scheme: Scheme, mapper: Mapper, population: np.ndarray) -> None:
        self._scheme = scheme
        self._mapper = mapper
        self._population = population
        self._moments: dict[tuple[int, ...], Moments] = {}

    def moments(self, levels: tuple[int, ...]) -> Moments:
        if levels not in self._moments:
            if len(self._population) > 1_000:  # dense matrices are too large to keep many of
                self._moments = {key: kept for key, kept in self._moments.items() if not _is_dense(kept)}
            self._moments[levels] = self._tally(levels, 0)
        return self._moments[levels]

    @abstractmethod
    def _tally(self, levels: tuple[int, ...], replicate: int) -> Moments: ...

    def _atom_map(self, levels: tuple[int, ...], lottery: Coins | Urns | None) -> AtomMap | None:
        sources = self._mapper.sources(levels)
        if sources is None or lottery is None:
            return None
        same = np.zeros(len(self._population), dtype=np.int32)
        return AtomMap(lottery, sources.astype(bool), self._population, same, same)

    def _dependence(self, levels: tuple[int, ...], atoms: AtomMap | None) -> Dependence | None:
        if atoms is not None:
            return atoms.dependence()
        rough = self._atom_map(levels, as_lottery(self._scheme.nearly_independent))
        return None if rough is None else Dependence(rough.near.pattern, complete=False)

    def _require_dense(self, levels: tuple[int, ...]) -> None:
        size = len(self._population)
        require_memory(
            _BYTES_PER_ENTRY * (size * len(levels)) ** 2,
            f"Any two of these {size:,} units may be dependent, so the matrices for {len(levels)} levels",
            _WAYS_OUT,
        )


def _is_dense(moments: Moments) -> bool:
    return isinstance(moments.layers[0].pattern, AllPairs)


def _dense_layer(joint: np.ndarray, probabilities: np.ndarray, draws: int | None) -> Layer:
    """From the joint probabilities as a square matrix, which is overwritten."""
    size, levels = probabilities.shape
    ratio = joint.reshape(size, levels, size, levels)
    if draws is not None:
        ratio[np.arange(size), :, np.arange(size)] = probabilities[:, :, None] * np.eye(levels)
    flat = probabilities.ravel()
    inverse = 1 / np.where(flat > 0, flat, 1)
    joint *= inverse
    joint *= inverse[:, None]
    joint[flat == 0] = 1
    joint[:, flat == 0] = 1
    return Layer(AllPairs(np.arange(size), size), ratio)


class Enumerator(_Tallying):
    """Exact moments of a design that is small, or is given as a table of draws."""

    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        return scheme.enumerable

    @cached_property
    def _support(self) -> tuple[np.ndarray, np.ndarray]:
        states, weights = self._scheme.support()
        return self._mapper.apply(states)[self._population], weights

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        realized, weights = self._support
        return np.column_stack([np.einsum("id,d->i", realized == level, weights) for level in levels])

    def _tally(self, levels: tuple[int, ...], replicate: int) -> Moments:
        self._require_dense(levels)
        (realized, weights) = self._support
        probabilities = self.probabilities(levels)
        joint = np.zeros((probabilities.size, probabilities.size))
        for start, stop in even_spans(len(weights), 2_048):
            at_level = realized[:, None, start:stop] == np.array(levels)[:, None]
            rows = at_level.reshape(len(joint), -1) * np.sqrt(weights[start:stop])
            joint += rows @ rows.T
        layer = _dense_layer(joint, probabilities, None)
        atoms = self._atom_map(levels, as_lottery(self._scheme))
        return Moments(probabilities, lambda: [layer], lambda: self._dependence(levels, atoms))


class Sampler(_Tallying):
    """Counts pairs of bit-packed indicators, batch by batch, so memory does not grow with the draws."""

    @staticmethod
    def serves(scheme: Scheme, mapper: Mapper) -> bool:
        return True

    def __init__(self, scheme: Scheme, mapper: Mapper, population: np.ndarray, settings: MonteCarlo) -> None:
        super().__init__(scheme, mapper, population)
        self.settings = settings
        self.draws = settings.draws

    def probabilities(self, levels: tuple[int, ...]) -> np.ndarray:
        if levels in self._moments:
            return self._moments[levels].probabilities
        return np.asarray(sum(counts for counts, _ in self._batches(levels, 0))) / self.settings.draws

    def replicate(self, levels: tuple[int, ...]) -> Moments:
        return self._tally(levels, 1)

    def _batches(self, levels: tuple[int, ...], replicate: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        per_task = 64 * int(np.clip(2**20 // len(self._scheme.ids), 1, 128))
        tasks = [
            (replicate, start, stop - start) for start, stop in even_spans(self.settings.draws, per_task)
        ]
        shared = self._scheme, self._mapper.narrowed(levels), self._population, levels, self.settings.seed
        return run_tasks(_draw_bits, shared, tasks, self.settings.n_jobs, "Sampling assignments")

    def _tally(self, levels: tuple[int, ...], replicate: int) -> Moments:
        from netexp.moments.sampled.count_kernels import count_all, count_listed, mirrored

        atoms = self._atom_map(levels, as_lottery(self._scheme))
        size = len(self._population)
        draws = self.settings.draws
        pairs = _dependent_pairs(atoms, len(levels))
        if pairs is None:
            self._require_dense(levels)
            counts = np.zeros((size * len(levels),) * 2, dtype=np.uint32)
        else:
            counts = np.zeros((len(pairs.indices), len(levels), len(levels)), dtype=np.uint32)

        def add(bits: np.ndarray) -> None:
            if pairs is None:
                rows = bits.reshape(len(counts), -1)
                run_spans(lambda start, stop: count_all(start, stop, rows, counts), even_spans(len(rows), 32))
            else:
                arrays = pairs.indptr, pairs.indices, bits, counts
                run_spans(
                    lambda start, stop: count_listed(start, stop, *arrays),
                    weighted_spans(pairs.indptr, 2**14),
                )

        totals = np.zeros((size, len(levels)))
        for realized, bits in self._batches(levels, replicate):
            totals += realized
            add(bits)
        probabilities = totals / draws
        if pairs is None:
            layer = _dense_layer(mirrored(counts, draws), probabilities, draws)
        else:
            layer = _listed_layer(pairs, counts, probabilities, draws)
        return Moments(probabilities, lambda: [layer], lambda: self._dependence(levels, atoms), draws=draws)


def _draw_bits(
    shared: tuple[Scheme, Mapper, np.ndarray, tuple[int, ...], int], task: tuple[int, int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """How often each (unit, level) was realized, and when: units by levels by words of 64 draws."""
    from netexp.moments.sampled.count_kernels import count_ones

    (scheme, mapper, population, levels, seed) = shared
    (replicate, first, draws) = task
    rng = stream(seed, replicate, first)
    packed = np.zeros((len(population), len(levels), 8 * -(-draws // 64)), dtype=np.uint8)
    for start, stop in even_spans(draws, 128):  # small enough to stay in the cache
        realized = mapper.apply(scheme.draw(rng, stop - start))[population]
        for position, level in enumerate(levels):
            packed[:, position, start // 8 : -(-stop // 8)] = np.packbits(realized == level, axis=1)
    return count_ones(packed.view(np.uint64)), packed.view(np.uint64)


def _dependent_pairs(atoms: AtomMap | None, levels: int) -> Pattern | None:
    """A pattern with an entry for each dependent pair of units; None if that is unknown, or most pairs."""
    if atoms is None:
        return None
    classes = (atoms.far or atoms.near).pattern
    size = atoms.roles.shape[0]
    entries = classes.sum_over_pairs(np.ones(size)).sum()
    if entries > size**2 / 2:
        return None
    require_memory(
        _BYTES_PER_ENTRY * entries * levels**2, f"Sampling {entries:.2g} dependent pairs", _WAYS_OUT
    )
    ones = np.ones(len(classes.indices), dtype=bool)
    linked = sparse.csr_array((ones, classes.indices, classes.indptr), shape=(classes.classes,) * 2)
    pairs = linked[classes.label][:, classes.label].sorted_indices()
    return Pattern.of(np.arange(size), pairs, np.arange(pairs.nnz))


def _listed_layer(pairs: Pattern, counts: np.ndarray, probabilities: np.ndarray, draws: int) -> Layer:
    rows = np.repeat(np.arange(pairs.classes), np.diff(pairs.indptr))
    mirror = np.argsort(pairs.indices, kind="stable")
    below = pairs.indices < rows
    counts[below] = counts[mirror[below]].swapaxes(1, 2)
    joint = np.where((counts == 0) & (rows != pairs.indices)[:, None, None], -1.0, counts) / draws
    product = probabilities[rows, :, None] * probabilities[pairs.indices, None, :]
    return Layer(pairs, np.divide(joint, product, out=np.ones(joint.shape), where=product > 0))
