"""The compiled loop of network LOORA. Every sum is a total less the terms of a unit's dependents."""

import numpy as np

from netexp.runtime.jit import inlined, kernel


@inlined
def _solve(gram: np.ndarray, target: np.ndarray, floor: np.ndarray) -> None:
    """Overwrite `target` with the solution, by LDL' on the lower triangle. Pivots are at least `floor`."""
    size = len(target)
    for column in range(size):
        gram[column, column] = 1 / max(gram[column, column], floor[column])
        for row in range(column + 1, size):
            factor = gram[row, column] * gram[column, column]
            target[row] -= factor * target[column]
            for other in range(column + 1, row + 1):
                gram[row, other] -= factor * gram[other, column]
    for row in range(size - 1, -1, -1):
        for later in range(row + 1, size):
            target[row] -= gram[later, row] * target[later]
        target[row] *= gram[row, row]


@kernel
def impute_without_dependents(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    member_ptr: np.ndarray,
    members: np.ndarray,
    covariates: np.ndarray,
    ridge: float,
    cell_ptr: np.ndarray,
    cell_level: np.ndarray,
    rows: np.ndarray,
    total_gram: np.ndarray,
    total_target: np.ndarray,
    step_by_x: np.ndarray,
    step_by_y: np.ndarray,
    total_counts: np.ndarray,
    imputed: np.ndarray,
) -> None:
    """Impute for a run of classes. `rows` holds x, y, 1/π and the weighted step of each observed cell."""
    levels = len(total_counts)
    size = len(total_target)
    gram = np.empty((size, size))
    pilot = np.empty(size)
    theta = np.empty(size)
    counts = np.empty(levels, dtype=np.int64)
    totals = np.empty(levels)
    floor = np.empty(size)
    left_out = np.empty(len(rows), dtype=np.int64)
    for a in range(size):
        floor[a] = 1.0 if a < levels else ridge  # what each pivot is at least, but for rounding
    for group in range(start, stop):
        if member_ptr[group] == member_ptr[group + 1]:
            continue
        for a in range(size):
            pilot[a] = total_target[a]
            for b in range(a + 1):
                gram[a, b] = total_gram[a, b]
        for a in range(levels):
            counts[a] = total_counts[a]
        dropped = 0
        for entry in range(indptr[group], indptr[group + 1]):
            for cell in range(cell_ptr[indices[entry]], cell_ptr[indices[entry] + 1]):
                left_out[dropped] = cell
                dropped += 1
        for at in range(dropped):
            cell = left_out[at]
            level = cell_level[cell]
            y = rows[cell, size]
            w = rows[cell, size + 1]
            counts[level] -= 1
            gram[level, level] -= w
            pilot[level] -= w * y
            for a in range(levels, size):
                weighted = w * rows[cell, a]
                pilot[a] -= weighted * y
                gram[a, level] -= weighted
                for b in range(levels, a + 1):
                    gram[a, b] -= weighted * rows[cell, b]

        # Whole counts decide which levels are left, so that rounding cannot carry the unit's own exposure.
        for a in range(levels):
            totals[a] = gram[a, a] if counts[a] else 0.0
            if not counts[a]:
                pilot[a] = 0
                for b in range(a, size):
                    gram[b, a] = 0
        for a in range(levels, size):
            gram[a, a] += ridge
        _solve(gram, pilot, floor)
        pooled = weight = 0.0
        for a in range(levels):
            pooled += totals[a] * pilot[a]
            weight += totals[a]
        for a in range(levels):
            if not counts[a]:
                pilot[a] = pooled / max(weight, 1.0)

        for a in range(size):
            theta[a] = pilot[a] + step_by_y[a]
            for b in range(size):
                theta[a] -= step_by_x[a, b] * pilot[b]
        for at in range(dropped):
            cell = left_out[at]
            residual = rows[cell, size]
            for a in range(size):
                residual -= rows[cell, a] * pilot[a]
            for a in range(size):
                theta[a] -= rows[cell, size + 2 + a] * residual
        for at in range(member_ptr[group], member_ptr[group + 1]):
            unit = members[at]
            slope = 0.0
            for a in range(levels, size):
                slope += covariates[unit, a - levels] * theta[a]
            for a in range(levels):
                imputed[unit, a] = theta[a] + slope if dropped < len(rows) else 0.0


@kernel
def impute_by_downdates(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    member_ptr: np.ndarray,
    members: np.ndarray,
    covariates: np.ndarray,
    cell_ptr: np.ndarray,
    whitened: np.ndarray,
    residuals: np.ndarray,
    moves: np.ndarray,
    whole: np.ndarray,
    imputed: np.ndarray,
) -> None:
    """The same by Woodbury's identity, for many covariates and few dependents.

    Leaving out the cells S takes moves[S]' (I - QQ')⁻¹ residuals[S] off the `whole` fit, where Q =
    whitened[S].
    """
    levels = imputed.shape[1]
    left_out = np.empty(len(residuals), dtype=np.int64)
    for group in range(start, stop):
        dropped = 0
        for entry in range(
            indptr[group], indptr[group + 1] if member_ptr[group] < member_ptr[group + 1] else 0
        ):
            for cell in range(cell_ptr[indices[entry]], cell_ptr[indices[entry] + 1]):
                left_out[dropped] = cell
                dropped += 1
        theta = whole.copy()
        cells = left_out[:dropped]
        if dropped:
            own = whitened[cells]
            shares = residuals[cells]
            _solve(np.eye(dropped) - np.dot(own, own.T), shares, np.full(dropped, 1e-12))
            for at in range(dropped):
                for a in range(len(theta)):
                    theta[a] -= shares[at] * moves[cells[at], a]
        for unit in members[member_ptr[group] : member_ptr[group + 1]]:
            slope = np.dot(covariates[unit], theta[levels:])
            for a in range(levels):
                imputed[unit, a] = theta[a] + slope
