"""The second-order design tensor S = Cov(vec RR') / (p ⊗ p) (Chang 2023, Definition 7), over draws.

With a bound's W = D̃/ρ and Q = diag(R/π) W diag(R/π), the tensor T = (D̃ ⊗ D̃) ∘ S has the form
T(a, b, c, d) = Cov(a'Qb, c'Qd). So it needs only sparse products, and is never stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.setting import Setting
from netexp.runtime.limits import require_memory
from netexp.runtime.progress import tracked
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import stream

_CELLS_AT_ONCE = 2**21
_POWER_STEPS = 8


@dataclass(frozen=True, eq=False)
class Draws:
    """Which of some levels each unit has, in a design's whole support or in random draws from it."""

    realized: np.ndarray  # units by levels by draws, as booleans
    chances: np.ndarray
    exact: bool

    @classmethod
    def of(
        cls, setting: Setting, levels: tuple[int, ...], rows: np.ndarray, draws: int, *key: int
    ) -> "Draws":
        scheme = setting.scheme
        if scheme.enumerable:
            states, chances = scheme.support()
            batches = iter([states])
        else:
            require_memory(2.0 * draws * len(rows) * len(levels), f"Keeping {draws:,} draws", "Use fewer.")
            rng = stream(*key)
            chances = np.full(draws, 1 / draws)
            spans = even_spans(draws, max(_CELLS_AT_ONCE // len(scheme.ids), 1))
            batches = (scheme.draw(rng, stop - start) for start, stop in spans)
        realized = [
            setting.levels_of(states)[rows][:, None] == np.array(levels)[:, None] for states in batches
        ]
        return cls(np.concatenate(realized, axis=2), chances, scheme.enumerable)

    def batches(self) -> Iterator[tuple[np.ndarray, slice]]:
        cells = self.realized.shape[0] * self.realized.shape[1]
        for start, stop in even_spans(len(self.chances), max(_CELLS_AT_ONCE // cells, 1)):
            yield self.realized[:, :, start:stop], slice(start, stop)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - self.chances @ values

    def stacked(self) -> np.ndarray:
        """Return the indicators of exposure, stacked level by level, with a column for each draw."""
        return self.realized.transpose(1, 0, 2).reshape(-1, len(self.chances)).astype(float)

    def apply_tensor(self, joint: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Σ_kl S_ijkl matrix_kl, where `joint` is p as a dense matrix."""
        r = self.stacked()
        inverse = np.divide(1, joint, out=np.zeros(joint.shape), where=joint > 0)
        scores = self.centred(np.einsum("id,id->d", r, (matrix * inverse) @ r))
        return (r * (self.chances * scores)) @ r.T * inverse

    def dense_tensor(self, joint: np.ndarray) -> np.ndarray:
        """S with its four indices."""
        size = len(joint)
        r = self.stacked()
        second = np.zeros((size**2,) * 2)
        first = np.zeros(size**2)
        for start, stop in even_spans(len(self.chances), 1_024):
            pairs = (r[:, None, start:stop] * r[None, :, start:stop]).reshape(size**2, -1)
            second += (pairs * self.chances[start:stop]) @ pairs.T
            first += pairs @ self.chances[start:stop]
        inverse = np.divide(1, joint, out=np.zeros(joint.shape), where=joint > 0).ravel()
        return ((second - np.outer(first, first)) * np.outer(inverse, inverse)).reshape((size,) * 4)


@dataclass(frozen=True, eq=False)
class WeightedTensor:
    """T, over one set of draws. Vectors are units by levels."""

    weights: PairMatrix  # W
    inverse: np.ndarray  # 1/π
    draws: Draws

    def _products(self, vector: np.ndarray) -> Iterator[tuple[np.ndarray, slice]]:
        """Q times the vector, for each draw."""
        for realized, span in self.draws.batches():
            expansion = realized * self.inverse[:, :, None]
            yield expansion * self.weights.dot(expansion * vector[:, :, None]), span

    def forms(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """first'Q second, for each draw."""
        return np.concatenate(
            [np.einsum("ia,iad->d", first, product) for product, _ in self._products(second)]
        )

    def spread(self, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
        """T(first, second, first, second), and its simulation error."""
        squares = self.draws.centred(self.forms(first, second)) ** 2
        return float(self.draws.chances @ squares), 0.0 if self.draws.exact else float(
            squares.std() / len(squares) ** 0.5
        )

    def climb(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Power iteration on the unit sphere of the 4-norm. T is a covariance, so two vectors suffice."""
        first = second = on_sphere(start)
        for _ in tracked(range(_POWER_STEPS), _POWER_STEPS, "Second-order power iteration"):
            scores = self.draws.chances * self.draws.centred(self.forms(first, second))
            gradient = sum(
                (product @ scores[span] for product, span in self._products(second)), np.zeros(start.shape)
            )
            if not gradient.any():
                break
            first = second
            second = on_sphere(np.cbrt(gradient))
        return first, second


def on_sphere(vector: np.ndarray) -> np.ndarray:
    vector = vector / np.abs(vector).max()
    return vector / np.sum(vector**4) ** 0.25
