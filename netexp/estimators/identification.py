"""The part of a regression that a design can tell: the directions v with v'Z'D_c Z v above rounding.

D_c = diag(c) D diag(c). Complete randomization, for one, fixes each level's count, so D_c annihilates
the intercepts (Chang 2023, Remark 10).
"""

from dataclasses import dataclass

import numpy as np

from netexp.errors import NetexpError
from netexp.estimators.problem import Problem
from netexp.wording.messages import doubt
from netexp.wording.phrases import option

_WEAK = 1e-2  # of the size that D's diagonal alone would give


@dataclass(frozen=True, eq=False)
class Directions:
    weighted: np.ndarray  # D_c Z, as cells by columns
    eigenvalues: np.ndarray  # of Z'D_c Z / n, all of them
    vectors: np.ndarray  # the identified ones, scaled so that V'Z'D_c Z V = I
    weak: int  # how many are small or zero

    def coefficients(self, residual: np.ndarray) -> np.ndarray:
        """The step from a fit with this residual that minimizes r'D_c r. It is zero where D_c is blind."""
        return self.vectors @ (self.vectors.T @ (residual.ravel() @ self.weighted))


def weighted_product(problem: Problem, z: np.ndarray, of_bound: bool = False) -> np.ndarray:
    """D_c z, or D̃_c z, for units by levels by columns."""
    matrix = problem.bound.matrix if of_bound else problem.moments.design
    if matrix is None:
        raise NetexpError(
            option("minimize", "bound")
            + " needs a bound on D, which a hac variance is not. Use "
            + option("minimize", "variance")
            + "."
        )
    weights = problem.weighted(np.broadcast_to(problem.weights[:, None], (*z.shape[:2], 1)))
    product = matrix.dot(z * weights)
    product *= weights
    return product


def find_directions(
    problem: Problem, z: np.ndarray, of_bound: bool = False, known: np.ndarray | None = None
) -> Directions:
    """For regressors z, units by levels by columns, whose columns have similar scales.

    `known` may hold the product for the first few columns, to save computing it again.
    """
    flat = z.reshape(-1, z.shape[2])
    skipped = 0 if known is None else known.shape[1]
    weighted = weighted_product(problem, z[:, :, skipped:], of_bound).reshape(len(flat), -1)
    weighted = weighted if known is None else np.hstack([known, weighted])
    diagonal, tolerance = problem.remember("diagonal", lambda: _diagonal(problem))
    # Each column is judged against its own size under D's diagonal, as the whole product may be rounding.
    scales = np.sqrt(diagonal @ (flat * flat))
    scales[scales == 0] = 1
    gram = flat.T @ weighted
    gram = (gram + gram.T) / 2
    relative, vectors = np.linalg.eigh(gram / scales / scales[:, None])
    kept = relative > tolerance
    identified = vectors[:, kept] / np.sqrt(relative[kept]) / scales[:, None]
    return Directions(
        weighted, np.linalg.eigvalsh(gram) / problem.size, identified, int((relative < _WEAK).sum())
    )


def _diagonal(problem: Problem) -> tuple[np.ndarray, float]:
    moments = problem.moments
    tolerance = 1e-9 + 1e-14 * problem.size
    if moments.draws is not None:  # errors in π make even a fixed count look a little random
        tolerance = min(
            5 * float(np.mean(problem.inverse**2) / np.mean(problem.inverse)) / moments.draws, 0.02
        )
    return problem.weighted(problem.weighted(moments.diagonal * problem.weights**2)).ravel(), tolerance


def regressor_directions(problem: Problem, slopes: str, of_bound: bool = False) -> Directions:
    key = "directions", slopes, of_bound
    return problem.remember(key, lambda: find_directions(problem, problem.regressors(slopes), of_bound))


def eigenvalues(problem: Problem, slopes: str) -> dict[str, tuple[float, ...]]:
    """Of 1'D1/n and x'Dx/n, with D scaled by the contrast."""
    directions = regressor_directions(problem, slopes)
    levels = len(problem.weights)
    intercepts = directions.weighted[:, :levels].reshape(-1, levels, levels).sum(axis=0) / problem.size
    return {
        "intercept_eigenvalues": tuple(np.linalg.eigvalsh(intercepts).tolist()),
        "regressor_eigenvalues": tuple(directions.eigenvalues.tolist()),
    }


def warn_if_weak(problem: Problem, slopes: str) -> None:
    directions = regressor_directions(problem, slopes)
    if directions.weak:
        doubt(
            "weak_directions",
            "For {contrast:contrast}, the design identifies {weak} of the {directions} directions of the "
            "optimal regression weakly or not at all, as when it fixes the counts.",
            "Those it cannot see keep the first fit's coefficients; weak ones can widen the interval, and "
            "network_loora or qmle is then steadier.",
            contrast=problem.contrast.label,
            weak=directions.weak,
            directions=len(directions.eigenvalues),
        )


def harm_of_wls(problem: Problem, slopes: str) -> float:
    """The largest eigenvalue of (I - P)D_c(I - P) - D_c, for the projection P on the regressors (Remark 9).

    It is the most by which WLS can raise n × variance above Horvitz-Thompson's, over potential outcomes
    whose squares sum to n. The difference has low rank, so a small matrix gives it.
    """
    x = problem.regressors(slopes)
    directions = regressor_directions(problem, slopes)
    basis, singular, right = np.linalg.svd(x.reshape(-1, x.shape[2]), full_matrices=False)
    kept = singular > 1e-8 * singular[0]
    basis = basis[:, kept]
    image = directions.weighted @ (right[kept].T / singular[kept])
    inside = basis.T @ image
    outside = np.asarray(np.linalg.qr(image - basis @ inside, mode="r"))
    harm = np.linalg.eigvalsh(-np.block([[inside, outside.T], [outside, np.zeros((len(outside),) * 2)]]))[-1]
    diagonal, tolerance = problem.remember("diagonal", lambda: _diagonal(problem))
    return float(harm) if harm > tolerance * diagonal.mean() else 0.0
