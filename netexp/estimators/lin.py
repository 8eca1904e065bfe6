from dataclasses import dataclass

import numpy as np

from netexp.errors import NetexpError, Undefined
from netexp.estimators.fit import Fit, Limit
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.two_arms import (
    FULL_LEVERAGE,
    TwoArms,
    full_leverage,
    is_one_block,
    require_in_each_arm,
    unestimable_part,
    welch_df,
)
from netexp.inputs.checks import check_choice, check_flag, check_number
from netexp.inputs.covariates import winsorized
from netexp.variance.linearization import Variance
from netexp.wording import works
from netexp.wording.counting import show
from netexp.wording.messages import doubt
from netexp.wording.phrases import cite
from netexp.wording.words import Description


@dataclass(frozen=True)
class Lin(TwoArms):
    """A regression within each arm on centred covariates (Lin 2013), for complete randomization.

    `debias` subtracts Lei and Ding's (2021) estimate of its bias. `hc` is "HC0" to "HC3". `trim` caps
    each covariate at that quantile from either end, which lowers the largest leverage.

    Args:
        debias: Whether to remove the bias that many covariates bring.
        hc: The standard error: "HC0" to "HC3".
        trim: The quantile at which covariates are capped from either end.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> trial = ne.Experiment(study.units, ne.designs.Complete(counts_from="arm"))
    >>> chosen = ne.estimators.Lin(hc="HC2")
    >>> result = trial.estimate(
    ...     "savings", "arm", ("info", "control"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     11.31       1.19
    """

    debias: bool = False
    hc: str = "HC3"
    trim: float = 0.0

    _is_linear = True

    _words = Description(
        "regression within arms (Lin)", "regression within each arm" + cite(works.LIN, works.LEI_DING)
    )

    def __post_init__(self) -> None:
        check_flag("debias", self.debias)
        check_choice("hc", self.hc, ("HC0", "HC1", "HC2", "HC3"))
        check_number("trim", self.trim, 0, 0.5, ends="[)")

    def _describe_variance(self) -> tuple[str, Description]:
        return self.hc, Description(f"{self.hc} variance", f"the {self.hc} variance")

    def _prepare(self, problem: Problem) -> None:
        super()._prepare(problem)
        equal_coins = problem.structure.independent and np.ptp(problem.probabilities, axis=0).max() < 1e-12
        if not (equal_coins or is_one_block(problem)):
            raise self._refusal("one probability for all units, and no blocks", "loop or network_loora")
        self._basis(problem)

    def _basis(self, problem: Problem) -> np.ndarray:
        """Orthonormal columns that span the centred covariates."""

        def compute() -> np.ndarray:
            x = problem.covariates.values
            if self.trim and x.size:
                x = np.column_stack([winsorized(column, self.trim) for column in x.T])
            basis, singular, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
            return basis[:, singular > 1e-9 * np.sqrt(len(x))]

        return problem.remember(("lin", self.trim), compute)

    def _unbiased(self, problem: Problem) -> bool:
        return not problem.covariates.names and problem.structure.fixed_among_these

    def _difference(self, problem: Problem, sample: Sample, arms: np.ndarray, y: np.ndarray) -> Fit:
        x = self._basis(problem)
        width = x.shape[1]
        leverage = np.einsum("ij,ij->i", x, x)
        way_out = ". Use fewer covariates, or loora_dm or loora_ht" if width else ""
        counts = np.array(require_in_each_arm(problem, arms, width + 2, way_out))
        means, biases, parts = np.empty((3, 2))
        for arm, rows in enumerate(arms.T):
            means[arm], residual, within = _regress(problem, arm, x[rows], y[rows])
            biases[arm] = residual @ leverage[rows] / counts[arm]
            residual = self._rescaled(
                residual, within, width, problem.ids[rows] if within.max() > FULL_LEVERAGE else None
            )
            parts[arm] = residual @ residual / (counts[arm] * (counts[arm] - 1))
        if self.debias:
            means += (len(y) - counts) / counts * biases
        df = welch_df(parts, counts - width - 1)
        diagnostics = {"max_leverage": float(leverage.max())}
        return Fit(means[0] - means[1], Variance(parts.sum(), df, self.hc), means, diagnostics)

    def _rescaled(
        self, residual: np.ndarray, leverage: np.ndarray, width: int, ids: np.ndarray | None
    ) -> np.ndarray:
        """`ids` is given where some leverage is one."""
        if ids is not None:
            cause = full_leverage(ids[leverage > FULL_LEVERAGE])
            if self.hc in ("HC2", "HC3"):
                raise NetexpError(
                    f"{cause} {self.hc} is then undefined. Drop or merge those covariates, or use loora_dm."
                )
            doubt(
                "full_leverage",
                "{cause} Their residuals are zero, so {hc} understates the variance.",
                cause=cause,
                hc=self.hc,
            )
        if self.hc in ("HC2", "HC3"):
            return residual / (1 - leverage) ** (0.5 if self.hc == "HC2" else 1)
        return (
            residual * np.sqrt((len(residual) - 1) / (len(residual) - width))
            if self.hc == "HC1" and width
            else residual
        )

    def _variances(self, problem: Problem, everything: Sample) -> Limit:
        x = self._basis(problem)
        centred = everything.outcome - everything.outcome.mean(axis=0)
        residual = centred - x @ (x.T @ centred)
        bound = float((residual.var(axis=0, ddof=1) / problem.moments.probabilities.sum(axis=0)).sum())
        return Limit(bound - unestimable_part(residual[:, 0] - residual[:, 1]), bound)


def _regress(
    problem: Problem, arm: int, x: np.ndarray, y: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The intercept, the residuals and the leverages."""
    centre = x.mean(axis=0)
    values, vectors = np.linalg.eigh((x - centre).T @ (x - centre))
    if len(values) and values[0] < 1e-11:
        raise Undefined(
            f"some covariates are constant or collinear within the arm {show(problem.contrast.names[arm])}. "
            "Drop or merge them, or use loora_dm or loora_ht"
        )
    whitening = vectors / np.sqrt(values)
    basis = (x - centre) @ whitening
    scores = (y - y.mean()) @ basis
    leverage = 1 / len(y) + np.einsum("ij,ij->i", basis, basis)
    return y.mean() - centre @ whitening @ scores, y - y.mean() - basis @ scores, leverage
