"""A plausible outcome on a network, by which designs are built and ranked before any is measured.

It is independent noise, plus a part that is alike among neighbours, plus parts that go with degree and
covariates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netexp.analysis.protocol import Protocol
from netexp.contrasts import Contrast
from netexp.inputs.covariates import prepare_covariates
from netexp.inputs.ties import row_shares
from netexp.moments.setting import Setting
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import stream

_NOISE = 0.6  # shares of its variance
_SMOOTH = 0.25
_DEGREE = 0.15
_COVARIATES = 0.25  # besides, if there are any
_WALKS = (4, 20)  # steps of a lazy random walk
PROBES = 15
_CELLS = 2**21  # units times draws
_PER_BATCH = 2**24


def standardized(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return (centred / np.maximum(centred.std(axis=0), 1e-12)).astype(np.float32)


def smooth_probes(adjacency: sparse.csr_array, rng: np.random.Generator, count: int) -> np.ndarray:
    """Units by columns of noise that was spread over the ties, scaled so that `PROBES` of them make the
    smooth part.
    """
    graph = sparse.csr_array(adjacency + adjacency.T, dtype=bool)
    degrees = np.diff(graph.indptr)
    walk = sparse.csr_array(
        row_shares(graph) / 2 + sparse.diags_array(np.where(degrees > 0, 0.5, 1.0)), dtype=np.float32
    )
    probes = np.empty((len(degrees), count), dtype=np.float32)
    for at, steps in enumerate(_WALKS):
        values = rng.standard_normal(probes[:, at :: len(_WALKS)].shape, dtype=np.float32)
        for _ in range(steps):
            values = walk @ values
        probes[:, at :: len(_WALKS)] = standardized(values) * np.sqrt(_SMOOTH / PROBES)
    return probes


def known_features(protocol: Protocol) -> np.ndarray:
    """Units by columns: the parts that go with degree and with the covariates."""
    adjacency = protocol.setting.gather_adjacency()
    named = np.log1p(np.diff(adjacency.indptr))
    in_all = np.log1p(np.diff(sparse.csr_array(adjacency + adjacency.T).indptr))
    has_ties = named > 0  # a spillover is about these alone, so their differences must not be drowned
    among_tied = (
        (named - named[has_ties].mean()) / max(named[has_ties].std(), 1e-6) * has_ties
        if has_ties.any()
        else named
    )
    degree = np.sqrt(_DEGREE / 2) * np.column_stack([standardized(named), standardized(in_all), among_tied])
    covariates = prepare_covariates(
        protocol.covariates, np.arange(len(degree)), protocol.options.winsorize
    ).values
    return np.column_stack([degree, covariates * np.sqrt(_COVARIATES / max(covariates.shape[1], 1))]).astype(
        np.float32
    )


@dataclass(frozen=True, eq=False)
class PlausibleOutcome:
    features: np.ndarray  # units by independent parts of the outcome, besides its noise
    seed: int

    @classmethod
    def on(cls, protocol: Protocol, seed: int) -> "PlausibleOutcome":
        """Its probes are not those that a search has seen."""
        order = protocol.data.units.order
        adjacency = protocol.setting.gather_adjacency()
        probes = smooth_probes(adjacency[order][:, order], stream(seed, 2), PROBES)[np.argsort(order)]
        return cls(np.column_stack([known_features(protocol), probes]), seed)

    def variances(self, setting: Setting, contrasts: list[Contrast], noise_only: bool = False) -> list[float]:
        """Of Hájek's estimate of each. The noise's part is exact, and the rest is simulated, so no pairs are
        needed.
        """
        size = len(setting.scheme.ids)
        draws = 0 if noise_only else int(np.clip(_CELLS // size, 32, 256))
        batches = even_spans(draws, max(_PER_BATCH // size, 1))
        levels = [
            setting.levels_of(setting.scheme.draw(stream(self.seed, 3, start), stop - start))
            for start, stop in batches
        ]
        return [self._variance(setting, contrast, levels) for contrast in contrasts]

    def _variance(self, setting: Setting, contrast: Contrast, levels: list[np.ndarray]) -> float:
        positivity = setting.positivity(contrast.levels)
        included = positivity.possible
        if positivity.zero.any() or not included.any():
            return np.inf
        weights = contrast.weights / np.maximum(positivity.moments.probabilities[included], 1e-30)
        total = _NOISE * (np.sum(weights * contrast.weights) - included.sum() * contrast.weights.sum() ** 2)
        if levels:
            features = self.features[setting.population[included]]
            features = features - features.mean(axis=0)
            errors = []
            for batch in levels:
                terms = sum(
                    (batch[included] == level) * weights[:, at, None].astype(np.float32)
                    for at, level in enumerate(contrast.levels)
                )
                errors.append(features.T @ terms)
            total += np.square(np.hstack(errors), dtype=float).mean(axis=1).sum()
        return float(total / included.sum() ** 2)
