"""The directions in which a first fit is moved to lower the variance.

Each refining estimator moves within the span of a few columns Z. All that it needs of D_c, or of its bound,
is D_c Z, so estimators of one sample that share a span share that product.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netexp.estimators.identification import (
    design_diagonal,
    identified,
    regressor_directions,
    weighted_product,
)
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.regression import fit_model, slope_at
from netexp.estimators.smoothers import Response

_FLAT = 1e-13  # of its size: a fit that varies less is a constant but for rounding


@dataclass(frozen=True, eq=False)
class Subspace:
    columns: np.ndarray  # Z, as cells by columns
    product: np.ndarray  # D_c Z
    gram: np.ndarray  # Z'D_c Z
    sizes: np.ndarray  # the same with D's diagonal alone
    target: np.ndarray  # the contrast of each column's means

    @classmethod
    def of(cls, problem: Problem, columns: np.ndarray, product: np.ndarray) -> "Subspace":
        sizes = (columns.T * design_diagonal(problem)) @ columns
        return cls(columns, product, columns.T @ product, sizes, problem.cell_weights @ columns)


@dataclass(frozen=True, eq=False)
class SeenSubspace:
    """A span with its rows at the observed cells, which are stored column by column."""

    span: Subspace
    observed: np.ndarray  # of Z
    pull: np.ndarray  # of D_c Z, over π

    @classmethod
    def of(
        cls, problem: Problem, sample: Sample, span: Subspace, observed: np.ndarray | None = None
    ) -> "SeenSubspace":
        pull = span.product.T.take(sample.cells, axis=1) * sample.inverse_chances(problem)
        if observed is None:
            observed = span.columns.T.take(sample.cells, axis=1).T
        return cls(span, observed, pull.T)

    def along(self, problem: Problem, combinations: np.ndarray) -> "Refinement":
        """Moves along Z times these combinations, as far as the design identifies them."""
        gram = combinations.T @ self.span.gram @ combinations
        sizes = (combinations.T @ self.span.sizes @ combinations).diagonal()
        return Refinement(self, combinations @ identified(problem, gram, sizes)[0])


@dataclass(frozen=True, eq=False)
class Refinement:
    seen: SeenSubspace
    vectors: np.ndarray  # the identified combinations V of the span's columns, with V'Z'D_c Z V = I

    def step(self, residuals: np.ndarray, other_gap: np.ndarray | None = None) -> np.ndarray:
        """What to add to a fit, by cells, to minimize r'D_c r.

        The fit misses by R/π times its `residuals` at the observed cells, and by any `other_gap` at all
        cells.
        """
        span = self.seen.span
        coefficients = self.response.coefficients(residuals)
        if other_gap is not None:
            coefficients += other_gap.ravel() @ span.product @ self.response.inverse
        return span.columns @ coefficients

    @cached_property
    def response(self) -> Response:
        """How that step moves with the first fit's residuals."""
        seen = self.seen
        return Response(seen.observed, seen.span.target, seen.pull, self.vectors @ self.vectors.T)


@dataclass(frozen=True)
class FirstFit:
    """The model that is refined, and whether D's bound judges the result instead of D."""

    model: str
    weights: str
    slopes: str
    of_bound: bool

    def along_itself(self, problem: Problem, sample: Sample) -> Refinement:
        seen, fit, _ = self._within_span(problem, sample)
        return seen.along(problem, fit[:, None])

    def along_itself_and_intercepts(self, problem: Problem, sample: Sample) -> Refinement:
        seen, fit, centred = self._within_span(problem, sample)
        levels = len(problem.weights)
        combinations = np.eye(len(fit), levels + 1)
        combinations[:, levels] = centred
        return seen.along(problem, combinations)

    def along_its_coefficients(self, problem: Problem, sample: Sample) -> Refinement:
        if self.model == "linear":
            seen = self._regressors(problem, sample)
            directions = regressor_directions(problem, self.slopes, self.of_bound)
            return Refinement(seen, directions.vectors)
        jacobian = (
            problem.regressors(self.slopes) * slope_at(self.model, self._fit(problem, sample)[1])[:, :, None]
        )
        shape = -1, jacobian.shape[2]
        product = weighted_product(problem, jacobian, self.of_bound)
        span = Subspace.of(problem, jacobian.reshape(shape), product.reshape(shape))
        return SeenSubspace.of(problem, sample, span).along(problem, np.eye(jacobian.shape[2]))

    def _fit(self, problem: Problem, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        return fit_model(problem, sample, self.model, self.weights, self.slopes)

    def _regressor_span(self, problem: Problem) -> Subspace:
        def compute() -> Subspace:
            x = problem.regressors(self.slopes)
            product = regressor_directions(problem, self.slopes, self.of_bound).weighted
            return Subspace.of(problem, x.reshape(-1, x.shape[2]), product)

        return problem.remember(("span", self.slopes, self.of_bound), compute)

    def _regressors(self, problem: Problem, sample: Sample) -> SeenSubspace:
        def compute() -> SeenSubspace:
            return SeenSubspace.of(
                problem, sample, self._regressor_span(problem), sample.regressors(problem, self.slopes)
            )

        return sample.remember(("span", self.slopes, self.of_bound), compute)

    def _within_span(self, problem: Problem, sample: Sample) -> tuple[SeenSubspace, np.ndarray, np.ndarray]:
        """A span that begins with the levels' intercepts, and in it the fit, as it is and less its means."""

        def compute() -> tuple[SeenSubspace, np.ndarray, np.ndarray]:
            coefficients, fitted = self._fit(problem, sample)
            levels = fitted.shape[1]
            means = problem.level_totals(fitted) / problem.size
            if self.model == "linear":  # it lies in the span of the regressors, so it needs no new product
                seen = self._regressors(problem, sample)
                fit = coefficients
            else:
                seen = SeenSubspace.of(problem, sample, self._with_intercepts(problem, fitted - means))
                fit = np.append(means, 1)
            centred = fit.copy()
            centred[:levels] -= means
            sizes = seen.span.sizes
            varies = centred @ sizes @ centred > _FLAT**2 * (fit @ sizes @ fit)
            return seen, fit, varies * centred

        return sample.remember(self, compute)

    def _with_intercepts(self, problem: Problem, values: np.ndarray) -> Subspace:
        """The span of the levels' intercepts and of one more column, which is units by levels."""
        levels = values.shape[1]
        known = self._regressor_span(problem)
        intercepts = problem.remember("intercepts", lambda: np.tile(np.eye(levels), problem.size))
        column = values.ravel()
        product = weighted_product(problem, values[:, :, None], self.of_bound).ravel()
        columns = np.concatenate([intercepts, column[None]])
        return Subspace(
            columns.T,
            np.concatenate([known.product.T[:levels], product[None]]).T,
            _bordered(known.gram, columns @ product),
            _bordered(known.sizes, columns @ (design_diagonal(problem) * column)),
            np.append(known.target[:levels], problem.cell_weights @ column),
        )


def _bordered(matrix: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The symmetric matrix that begins as `matrix` does, and has this last row."""
    bordered = np.empty((len(last), len(last)))
    bordered[:-1, :-1] = matrix[: len(last) - 1, : len(last) - 1]
    bordered[-1] = bordered[:, -1] = last
    return bordered
