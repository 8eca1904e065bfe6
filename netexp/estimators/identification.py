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
    weights = problem.size * problem.cell_weights.reshape(*z.shape[:2], 1)
    product = matrix.dot(z * weights)
    product *= weights
    return product


def identified(problem: Problem, gram: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions V with V'Z'D_c Z V = I that the design identifies, and all relative eigenvalues.

    `gram` is Z'D_c Z. Each column is judged against its own size under D's diagonal, in `sizes`, as the whole
    product may be rounding.
    """
    scales = np.sqrt(np.where(sizes > 0, sizes, 1))
    scaled = (gram + gram.T) / (2 * scales * scales[:, None])
    relative, vectors = np.linalg.eigh(scaled) if len(scaled) > 1 else (scaled[0], np.ones((1, 1)))
    first = relative.searchsorted(_tolerance(problem), side="right")
    return vectors[:, first:] / (np.sqrt(relative[first:]) * scales[:, None]), relative


def design_diagonal(problem: Problem) -> np.ndarray:
    """The diagonal of D_c, by cells."""
    return problem.remember(
        "diagonal", lambda: problem.moments.diagonal.ravel() * (problem.size * problem.cell_weights) ** 2
    )


def _tolerance(problem: Problem) -> float:
    draws = problem.moments.draws
    if draws is None:
        return 1e-9 + 1e-14 * problem.size
    # Errors in π make even a fixed count look a little random.
    weight = problem.remember(
        "typical weight", lambda: np.mean(problem.inverse**2) / np.mean(problem.inverse)
    )
    return min(5 * float(weight) / draws, 0.02)


def regressor_directions(problem: Problem, slopes: str, of_bound: bool = False) -> Directions:
    def compute() -> Directions:
        x = problem.regressors(slopes)
        shape = -1, x.shape[2]
        weighted = np.asfortranarray(weighted_product(problem, x, of_bound).reshape(shape))
        gram = x.reshape(shape).T @ weighted
        vectors, relative = identified(problem, gram, design_diagonal(problem) @ x.reshape(shape) ** 2)
        values = np.linalg.eigvalsh(gram + gram.T) / (2 * problem.size)
        return Directions(weighted, values, vectors, int((relative < _WEAK).sum()))

    return problem.remember(("directions", slopes, of_bound), compute)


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
    return float(harm) if harm > _tolerance(problem) * design_diagonal(problem).mean() else 0.0
