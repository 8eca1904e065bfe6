"""D for callers, as a scipy operator."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from netexp.moments.pair_matrix import PairMatrix
from netexp.runtime.limits import require_memory


class DesignMatrix(LinearOperator):
    """D, stacked level by level. Where a probability is zero, its row and column are zero."""

    def __init__(self, matrix: PairMatrix) -> None:
        super().__init__(float, (matrix.extra.size,) * 2)
        self._matrix = matrix

    def _matmat(self, columns: np.ndarray) -> np.ndarray:
        size, levels = self._matrix.extra.shape
        product = self._matrix.dot(np.asarray(columns).reshape(levels, size, -1).transpose(1, 0, 2))
        return product.transpose(1, 0, 2).reshape(levels * size, -1)

    def _adjoint(self) -> "DesignMatrix":
        return self

    def toarray(self) -> np.ndarray:
        require_memory(8.0 * self.shape[0] ** 2, "D as a dense matrix", "Use it as an operator: D @ x.")
        return self._matrix.toarray()
