"""Whether the variance estimate itself will be stable (Chang 2023, Theorem 3 and Lemma 5.1)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.level_estimand import read_potential_outcomes
from netexp.contrasts import parse_contrasts
from netexp.errors import NetexpError
from netexp.inputs.checks import check_choice, check_integer
from netexp.inputs.units import Units
from netexp.moments.sampled.second_order import Draws, WeightedTensor, on_sphere
from netexp.moments.setting import Setting
from netexp.moments.spectrum import extreme_eigenvalue
from netexp.runtime.limits import require_memory
from netexp.variance.choice import DESIGN_BOUNDS, choose_bound
from netexp.wording.counting import counted, some
from netexp.wording.messages import note

DRAWS = 1_000
_DENSE_UP_TO = 48  # units times levels, for the slice-sum bound


class SecondOrder:
    """The tensor S = Cov(vec RR') / (p ⊗ p), stacked level by level over `ids`, and its diagnostics.

    A design that is small enough is enumerated; any other is represented by random draws.
    """

    def __init__(
        self,
        setting: Setting,
        units: Units,
        levels: tuple[int, ...],
        bound: str,
        draws: int,
        seed: int,
        weights: np.ndarray | None = None,
        cluster: np.ndarray | None = None,
    ) -> None:
        check_choice("bound", bound, DESIGN_BOUNDS)
        check_integer("draws", draws, 2)
        check_integer("seed", seed)
        positivity = setting.positivity(levels)
        self._rows = np.flatnonzero(positivity.possible)
        if not len(self._rows):
            raise NetexpError(
                "No unit can be at every one of these levels. Choose other levels, or another design."
            )
        if not positivity.possible.all():
            left_out = counted(len(setting.population_ids) - len(self._rows), "unit")
            note(
                "left_out",
                "The second-order tensor leaves out {units} that cannot be at every level.",
                units=left_out,
            )
        self.ids = setting.population_ids[self._rows]
        self._setting = setting
        self._units = units
        self._levels = levels
        self._size = draws
        self._seed = seed
        self._moments = positivity.moments.among(positivity.possible)
        if weights is None:  # those of the first level less the mean of the others
            weights = np.append(1.0, np.full(len(levels) - 1, -1 / max(len(levels) - 1, 1)))
        self._bound = choose_bound(bound, setting, levels, weights, positivity.possible, cluster)
        self._inverse = self._moments.diagonal + 1
        if self._inverse.max() > 1e30:
            raise NetexpError(
                "Some exposures are too rare for second-order diagnostics. Narrow the population."
            )

    def _weighted(self, replicate: int) -> WeightedTensor:
        draws = Draws.of(self._setting, self._levels, self._rows, self._size, self._seed, replicate)
        return WeightedTensor(self._bound.weights, self._inverse, draws)

    @cached_property
    def _tensor(self) -> WeightedTensor:
        return self._weighted(0)

    @cached_property
    def _joint(self) -> np.ndarray:
        chance = self._moments.probabilities.T.ravel()
        require_memory(
            48.0 * len(chance) ** 2, "A product with the tensor", "Use contract, which takes vectors."
        )
        ratio = self._moments.design.toarray() + 1
        return np.where(ratio > 1e-12, ratio, 0) * np.outer(chance, chance)

    def toarray(self) -> np.ndarray:
        """S with its four indices; for tiny cases."""
        size = self._inverse.size
        require_memory(
            24.0 * size**4, f"The dense tensor of {size:,} to the fourth entries", "Use dot or contract."
        )
        return self._tensor.draws.dense_tensor(self._joint)

    def dot(self, matrix: Any) -> np.ndarray:
        """The matrix Σ_kl S_ijkl matrix_kl."""
        return self._tensor.draws.apply_tensor(self._joint, self._shaped(matrix, 2))

    def contract(self, first: Any, second: Any, third: Any, fourth: Any) -> float:
        """(D̃ ⊗ D̃) ∘ S applied to four stacked vectors. It needs no dense matrix."""
        a, b, c, d = (
            self._shaped(v, 1).reshape(len(self._levels), -1).T for v in (first, second, third, fourth)
        )
        draws = self._tensor.draws
        return float(draws.chances @ (draws.centred(self._tensor.forms(a, b)) * self._tensor.forms(c, d)))

    def _shaped(self, values: Any, indices: int) -> np.ndarray:
        shape = (self._inverse.size,) * indices
        if np.shape(values) != shape:
            raise NetexpError(
                f"The tensor takes the shape {shape}, levels times units, not {np.shape(values)}."
            )
        return np.asarray(values, dtype=float)

    def variance_spread(
        self, potential_outcomes: Mapping[Any, Any], contrast: Any, estimator: str = "hajek"
    ) -> float:
        """The standard deviation of the linearized variance estimate over its mean, for these outcomes."""
        check_choice("estimator", estimator, ("hajek", "horvitz_thompson"))
        parsed, *others = parse_contrasts(contrast, self._setting.mapper.levels)
        if others or sorted(parsed.levels) != sorted(self._levels):
            raise NetexpError(
                "variance_spread takes one contrast, of the levels that second_order was given."
            )
        outcomes = read_potential_outcomes(self._units, self._setting, potential_outcomes, parsed)[self._rows]
        if np.isnan(outcomes).any():
            raise NetexpError(
                f"Potential outcomes are missing for {some(self.ids[np.isnan(outcomes).any(axis=1)])}. Fill "
                "them in."
            )
        z = (outcomes - (estimator == "hajek") * outcomes.mean(axis=0)) * parsed.weights
        z = z[:, [parsed.levels.index(level) for level in self._levels]]
        assert self._bound.matrix is not None
        mean = self._bound.matrix.quadratic(z)
        return float(np.sqrt(self._tensor.spread(z, z)[0]) / mean) if mean > 0 else np.nan

    @cached_property
    def _diagnostics(self) -> dict[str, float]:
        inverse = self._inverse
        weights = self._bound.full_weights
        tensor = self._tensor
        norm = extreme_eigenvalue(lambda x: inverse * weights.dot(inverse * x), inverse.shape, absolute=True)[
            0
        ]
        # Iteration fits the noise of its own draws, so its vectors are scored on fresh ones.
        fresh = tensor if tensor.draws.exact else self._weighted(1)
        plain = on_sphere(inverse)
        starts = [plain, plain * np.random.default_rng(self._seed).normal(size=plain.shape)]
        sigma, error = max(fresh.spread(*pair) for pair in [(plain, plain), *map(tensor.climb, starts)])
        return {
            "bound_norm": abs(norm),
            "sigma_max": sigma,
            "sigma_max_error": error,
            "slice_bound": self._slice_bound(),
        }

    def _slice_bound(self) -> float:
        if not self._tensor.draws.exact or self._inverse.size > _DENSE_UP_TO or self._bound.matrix is None:
            return np.nan
        bound = np.abs(self._bound.matrix.toarray())
        return float(np.einsum("ij,ijkl,kl->i", bound, np.abs(self.toarray()), bound).max())

    def tidy(self) -> pd.DataFrame:
        """`bound_norm` is ‖D̃/p‖₂. σ_max((D̃ ⊗ D̃) ∘ S) lies between `sigma_max` and `slice_bound`."""
        method = "exact" if self._tensor.draws.exact and self._moments.draws is None else "monte_carlo"
        return pd.DataFrame(
            [{"n": len(self.ids)} | self._diagnostics | {"bound": self._bound.name, "method": method}]
        )

    def __repr__(self) -> str:
        return self.tidy().to_string(index=False)
