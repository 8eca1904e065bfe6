"""Extreme eigenvalues and the positive part of a symmetric operator.

This is Lanczos without restarts. Unlike ARPACK it keeps three vectors, finds both ends of the
spectrum in one run, and draws no random numbers of its own when eigenvalues repeat.
"""

from collections.abc import Callable

import numpy as np

from netexp.runtime.progress import tracked

_RESIDUAL = 1e-7  # relative; the eigenvalue's own error is about its square
_LARGE, _LARGE_RESIDUAL = 100_000, 3e-5  # from this size on, steps cost more than the last digits are worth
_PATIENT_STEPS = 200  # after these, a lattice-like spectrum without a gap settles for `_DRIFT`
_DRIFT = 1e-6
_MOST_STEPS = 5_000
_QUADRATURE_STEPS = 300
_QUADRATURE_DRIFT = 2e-3


def extreme_eigenvalue(
    apply: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    *,
    absolute: bool = False,
    with_vector: bool = False,
) -> tuple[float, np.ndarray | None]:
    """The largest eigenvalue, or the largest in absolute value (with its sign), and perhaps its vector."""
    from scipy.linalg import eigh_tridiagonal

    vector = np.random.default_rng(0).random(shape) - 0.5  # any generic start gives the same answer
    vector /= np.sqrt(_inner(vector, vector))
    previous = np.zeros(shape)
    tolerance = _RESIDUAL if vector.size < _LARGE else _LARGE_RESIDUAL
    diagonal: list[float] = []
    beside = [0.0]
    history = []
    basis = []
    for step in tracked(range(_MOST_STEPS), None, "Largest eigenvalue"):
        if with_vector:
            basis.append(vector)
        product = apply(vector)
        diagonal.append(_inner(vector, product))
        product -= diagonal[-1] * vector
        product -= beside[-1] * previous
        beside.append(np.sqrt(_inner(product, product)))
        ends = [
            eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]), select="i", select_range=(at, at))
            for at in ({0, step} if absolute else {step})
        ]
        value, ritz = max(((float(w[0]), v[:, 0]) for w, v in ends), key=lambda end: abs(end[0]))
        history.append(abs(value))
        # An end is settled once it has converged, or is too far behind to overtake the other.
        slack = [(abs(value) - abs(w[0])) / 10 * (step > 10) for w, _ in ends]
        residuals = [beside[-1] * abs(v[-1, 0]) for _, v in ends]
        if all(
            residual <= max(tolerance * abs(value), room, 1e-300) for residual, room in zip(residuals, slack)
        ):
            break
        if step >= _PATIENT_STEPS and history[-1] - history[-11] <= _DRIFT * history[-1]:
            break
        product /= beside[-1]
        previous = vector
        vector = product
    if not with_vector:
        return value, None
    vector = np.tensordot(ritz, basis, 1)
    return value, vector / np.sqrt(_inner(vector, vector))


def _inner(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.einsum("i,i->", first.ravel(), second.ravel()))  # BLAS would round by its thread count


def positive_part(apply: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> float:
    """u'K⁺u, where K⁺ is the operator with its negative eigenvalues zeroed, by Lanczos quadrature from u."""
    from scipy.linalg import eigh_tridiagonal

    size = _inner(u, u)
    if not size:
        return 0.0
    vector = u / np.sqrt(size)
    previous = np.zeros(len(u))
    value = np.inf
    diagonal: list[float] = []
    beside = [0.0]
    basis = []
    small = len(u) <= _QUADRATURE_STEPS
    for step in tracked(range(1, _QUADRATURE_STEPS + 1), None, "Positive part of the kernel"):
        product = apply(vector)
        diagonal.append(_inner(vector, product))
        product -= diagonal[-1] * vector + beside[-1] * previous
        if small:  # kept orthogonal, it runs to the end and is exact
            basis.append(vector)
            product -= (np.array(basis) @ product) @ np.array(basis)
        beside.append(np.sqrt(_inner(product, product)))
        ended = beside[-1] <= 1e-9 * max(map(abs, [*diagonal, *beside[:-1], 1.0])) or step in (
            len(u),
            _QUADRATURE_STEPS,
        )
        if ended or (step % 20 == 0 and not small):
            values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
            before = value
            value = float(vectors[0] ** 2 @ np.maximum(values, 0))
            if ended or abs(value - before) <= _QUADRATURE_DRIFT * value:
                break
        previous = vector
        vector = product / beside[-1]
    return size * value
