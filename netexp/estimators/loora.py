"""Leave-one-out ridge adjustment (Abadie, Ghadiri, Jadbabaie and JafariNodeh 2026), from one factorization.

M = [X - X̄, 1], λ = ridge × max‖M_i‖², and H = BB' is the ridge hat matrix, with the diagonal h.
"""

from dataclasses import dataclass

import numpy as np

from netexp.errors import NetexpError
from netexp.estimators.fit import Fit, Limit
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.two_arms import (
    FULL_LEVERAGE,
    TwoArms,
    chances,
    full_leverage,
    is_one_block,
    require_in_each_arm,
    unestimable_part,
    welch_df,
)
from netexp.inputs.checks import check_flag, check_number
from netexp.variance.linearization import Variance
from netexp.wording import works
from netexp.wording.phrases import cite
from netexp.wording.words import Description


@dataclass(frozen=True, eq=False)
class _Smoother:
    basis: np.ndarray  # B
    leverage: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, penalty: float) -> "_Smoother":
        wide = rows.shape[1] > rows.shape[0]
        values, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
        kept = values > 1e-14 * values[-1]
        values = values[kept]
        vectors = vectors[:, kept]
        basis = (
            vectors * np.sqrt(values / (values + penalty))
            if wide
            else ((vectors / np.sqrt(values + penalty)).T @ rows.T).T
        )
        return cls(basis, np.einsum("ij,ij->i", basis, basis))

    def from_others(self, values: np.ndarray) -> np.ndarray:
        """Apply the hat matrix without its diagonal: Σ_{j≠i} h_ij v_j."""
        return self.basis @ (values @ self.basis) - self.leverage * values

    def left_out(self, values: np.ndarray) -> np.ndarray:
        """Each row's prediction from the fit without it."""
        return self.from_others(values) / (1 - self.leverage)

    def pair_sum(self, t: np.ndarray) -> float:
        """Σ_{i<j} h_ij² (t_j / (1 - h_i) + t_i / (1 - h_j))², without forming H."""
        v = 1 / (1 - self.leverage)
        first, second, mixed = ((self.basis.T * weights) @ self.basis for weights in (v * v, t * t, v * t))
        return float(np.sum(first * second + mixed * mixed) - 2 * np.sum((self.leverage * v * t) ** 2))


@dataclass(frozen=True)
class _Loora(TwoArms):
    ridge: float = 2.0
    standardize: bool = True

    _is_linear = True

    def __post_init__(self) -> None:
        check_number("ridge", self.ridge, 0)
        check_flag("standardize", self.standardize)

    def _describe_variance(self) -> tuple[str, Description]:
        return "loora", Description("LOORA's residual variance")

    def _smoother(
        self, problem: Problem, spread: np.ndarray | None = None, among: np.ndarray | None = None
    ) -> _Smoother:
        """The hat matrix of M, with its rows divided by `spread`, or with only the rows `among`."""

        def compute() -> _Smoother:
            covariates = problem.covariates
            rows = np.ones((problem.size, len(covariates.names) + 1), order="F")
            np.multiply(covariates.values, 1.0 if self.standardize else covariates.scales, out=rows[:, :-1])
            penalty = self.ridge * np.einsum("ij,ij->i", rows, rows).max()
            ids = problem.ids
            if spread is not None:
                rows /= spread[:, None]
            if among is not None:
                rows = rows[among]
                ids = ids[among]
            smoother = _Smoother.of(rows, penalty)
            if smoother.leverage.max() > FULL_LEVERAGE:
                raise NetexpError(full_leverage(ids[smoother.leverage > FULL_LEVERAGE]) + " Raise ridge.")
            return smoother

        return problem.remember(self, compute) if among is None else compute()


@dataclass(frozen=True)
class LooraHT(_Loora):
    """Horvitz-Thompson on outcomes less a leave-one-out ridge fit: exactly unbiased under Bernoulli designs.

    It takes more covariates than units. `standardize` scales them first, so that their units do not matter.

    Args:
        ridge: The strength of the penalty.
        standardize: Whether covariates are scaled first.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> trial = ne.Experiment(study.units, ne.designs.Bernoulli({"control": 0.75, "info": 0.25}))
    >>> chosen = ne.estimators.LooraHT()
    >>> result = trial.estimate(
    ...     "savings", "arm", ("info", "control"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     11.66       1.19
    """

    _words = Description(
        "leave-out regression (LOORA-HT)",
        "leave-one-out ridge adjustment of Horvitz–Thompson" + cite(works.ABADIE),
    )

    def _prepare(self, problem: Problem) -> None:
        super()._prepare(problem)
        if not problem.structure.independent:
            raise self._refusal(
                "independent assignment (Bernoulli)", "loora_dm" if is_one_block(problem) else "loop"
            )
        self._parts(problem)

    def _unbiased(self, problem: Problem) -> bool:
        return True

    def _parts(self, problem: Problem) -> tuple[np.ndarray, np.ndarray, _Smoother]:
        p, q = problem.probabilities.T
        r = np.sqrt(p * q / (p + q))
        return p, r, self._smoother(problem, r)

    def _difference(self, problem: Problem, sample: Sample, arms: np.ndarray, y: np.ndarray) -> Fit:
        (_, r, smoother) = self._parts(problem)
        (p, q) = chances(problem, sample).T
        signed = arms[:, 0] / p - arms[:, 1] / q
        if sample.response is not None:  # given the counts, leaving one out would turn a large mean into bias
            y = y - y.sum() / arms.sum()
        terms = signed * (y - r * smoother.left_out(p * q / (p + q) / r * signed**2 * y))
        variance = Variance(terms.var() / len(y), max(int(arms.sum()) - 1, 1), "loora")
        return Fit(terms.mean(), variance, diagnostics={"max_leverage": float(smoother.leverage.max())})

    def _variances(self, problem: Problem, everything: Sample) -> Limit:
        """Give the exact variance, by Theorem 1 of Abadie et al. (2026)."""
        (p, r, smoother) = self._parts(problem)
        (high, low) = everything.outcome.T
        mu = ((1 - p) * high + p * low) / r
        total = np.sum((smoother.left_out(mu) - mu) ** 2) + smoother.pair_sum(
            ((1 - p) ** 2 * high - p**2 * low) / r**2
        )
        variance = total / problem.size**2
        return Limit(variance, variance + unestimable_part(high - low), exact=True)


@dataclass(frozen=True)
class LooraDM(_Loora):
    """The difference in means of outcomes less a leave-one-out ridge fit.

    It is exactly unbiased under complete randomization, and takes more covariates than units.

    `ridge` scales the penalty, and `standardize` scales the covariates first.

    Args:
        ridge: The strength of the penalty.
        standardize: Whether covariates are scaled first.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> trial = ne.Experiment(study.units, ne.designs.Complete(counts_from="arm"))
    >>> chosen = ne.estimators.LooraDM()
    >>> result = trial.estimate(
    ...     "savings", "arm", ("info", "control"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     11.49       1.19
    """

    _words = Description(
        "leave-out regression (LOORA-DM)",
        "leave-one-out ridge adjustment of the difference in means" + cite(works.ABADIE),
    )

    def _prepare(self, problem: Problem) -> None:
        super()._prepare(problem)
        if not is_one_block(problem):
            instead = "loora_ht" if problem.structure.independent else "loop or network_loora"
            raise self._refusal("complete randomization without blocks", instead)
        self._smoother(problem)

    def _unbiased(self, problem: Problem) -> bool:
        return problem.structure.fixed_among_these

    def _difference(self, problem: Problem, sample: Sample, arms: np.ndarray, y: np.ndarray) -> Fit:
        (n1, n0) = require_in_each_arm(problem, arms, 2)
        both = arms[:, 0] | arms[:, 1]
        # The two arms are a random sample of the units, and completely randomized among themselves.
        smoother = self._smoother(problem, among=None if both.all() else both)
        n = n1 + n0
        treated = arms[both, 0]
        y = y[both]
        scaled = n1 * n0 * (n - 1) / n * y
        high = (y - smoother.left_out(scaled / np.where(treated, n1 * (n1 - 1), n0**2)))[treated]
        low = (y - smoother.left_out(scaled / np.where(treated, n1**2, n0 * (n0 - 1))))[~treated]
        parts = (n - 1) / n * np.array([high.var(ddof=1) / n1, low.var(ddof=1) / n0])
        df = welch_df(parts, np.array([n1, n0]) - 1)
        diagnostics = {"max_leverage": float(smoother.leverage.max())}
        return Fit(high.mean() - low.mean(), Variance(parts.sum(), df, "loora"), diagnostics=diagnostics)

    def _variances(self, problem: Problem, everything: Sample) -> Limit:
        """The estimate is a'd + d'Sd in the assignment d; Hoeffding's decomposition gives its variance."""
        n = problem.size
        smoother = self._smoother(problem)
        (high, low) = everything.outcome.T
        n1 = round(problem.moments.probabilities[:, 0].sum())
        n0 = n - n1
        if min(n1, n0) < 2:
            return Limit()
        # What j's outcome adds to i's term, by their arms: i's first, then j's.
        scale = n1 * n0 * (n - 1) / n
        inflation = 1 / (1 - smoother.leverage)
        one_one = -scale * high / (n1**2 * (n1 - 1))
        one_zero = -scale * low / (n1 * n0**2)
        zero_one = scale * high / (n0 * n1**2)
        zero_zero = scale * low / (n0**2 * (n0 - 1))
        t = one_one - one_zero - zero_one + zero_zero
        received = smoother.from_others(inflation)
        a = high / n1 + low / n0 + smoother.left_out(one_zero - zero_zero) + (zero_one - zero_zero) * received
        row_sums = (smoother.left_out(t) + t * received) / 2
        overall = row_sums.sum() / (2 * (n - 1))
        alpha = (row_sums - overall) / (n - 2)
        interaction = smoother.pair_sum(t) / 2 - 2 * (n - 2) * alpha @ alpha - 2 * overall**2
        variance = n1 * n0 / n * np.var(a + 2 * (n1 - 1) * alpha, ddof=1)
        variance += 2 * n1 * (n1 - 1) / (n * (n - 1)) * n0 * (n0 - 1) / ((n - 2) * (n - 3)) * interaction
        return Limit(variance, variance + unestimable_part(high - low), self._unbiased(problem))
