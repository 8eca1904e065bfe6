"""Outcomes less their fit on whatever no redraw changes. That adds power, and a test stays exact."""

import numpy as np


def residuals(y: np.ndarray, columns: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """Of least squares on the columns, with an intercept for each group. `y` may have several columns."""
    groups = np.zeros(len(y), dtype=np.int64) if groups is None else groups
    sizes = np.maximum(np.bincount(groups), 1)
    both = np.column_stack([y, columns])
    both = both - both[0]  # so that a constant becomes exactly zero
    both = np.column_stack([column - (np.bincount(groups, column) / sizes)[groups] for column in both.T])
    own, x = np.hsplit(both, [1 if y.ndim == 1 else y.shape[1]])
    return (own - x @ np.linalg.lstsq(x, own, rcond=1e-10)[0] if x.size else own).reshape(y.shape)


def indicators(codes: np.ndarray) -> np.ndarray:
    return (codes[:, None] == np.unique(codes)).astype(float)


def roomy_blocks(block: np.ndarray | None) -> np.ndarray | None:
    """The blocks, if they hold enough of these units that their means cost little to fit."""
    return block if block is not None and 4 * len(np.unique(block)) <= len(block) else None
