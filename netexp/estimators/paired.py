from dataclasses import dataclass

import numpy as np

from netexp.designs.base import DesignProperties
from netexp.errors import NetexpError, Undefined
from netexp.estimators.fit import Fit
from netexp.estimators.lasso import lasso_predictions
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.two_arms import TwoArms, has_other_arms
from netexp.inputs.checks import check_choice, check_flag
from netexp.inputs.labels import sorted_order
from netexp.variance.linearization import Variance
from netexp.wording import works
from netexp.wording.counting import counted, some
from netexp.wording.messages import note
from netexp.wording.phrases import cite, either, option
from netexp.wording.words import Description


@dataclass(frozen=True)
class Paired(TwoArms):
    """Covariate adjustment for matched pairs (Bai, Jiang, Romano, Shaikh and Zhang 2023).

    Its target is the population from which the units were sampled. `adjustment` is "fixed_effects",
    "none", "ols" (with `interactions`, slopes for each arm), "lasso" or "refit". The "pairs_of_pairs"
    `variance` needs consecutive pairs, in the order of their labels, to be close; "classical" does not.
    `drop_incomplete` leaves out groups that are not pairs, and pairs that lack an outcome.

    Args:
        adjustment: "fixed_effects", "none", "ols", "lasso" or "refit".
        interactions: Whether slopes differ by arm.
        variance: "pairs_of_pairs" or "classical".
        drop_incomplete: Whether a pair that lacks an outcome is left out.

    >>> import pandas as pd
    >>> import netexp as ne
    >>> units = pd.DataFrame(
    ...     {"pair": list("aabbccdd"), "arm": [0, 1] * 4, "y": [1, 2, 2, 5, 3, 4, 4, 7]}
    ... )
    >>> trial = ne.Experiment(units, ne.designs.Complete({0: 1, 1: 1}, blocks="pair"))
    >>> trial.estimate("y", "arm", (1, 0), estimator=ne.estimators.Paired("none")).tidy()[
    ...     "estimate"
    ... ].tolist()
    [2.0]
    """

    adjustment: str = "fixed_effects"
    interactions: bool = False
    variance: str = "pairs_of_pairs"
    drop_incomplete: bool = False

    _superpopulation = True

    _words = Description(
        "matched pairs",
        "the matched-pairs estimator, which is about the population from which the units were sampled"
        + cite(works.BAI),
    )

    def __post_init__(self) -> None:
        check_choice("adjustment", self.adjustment, ("fixed_effects", "none", "ols", "lasso", "refit"))
        check_choice("variance", self.variance, ("pairs_of_pairs", "classical"))
        check_flag("interactions", self.interactions)
        check_flag("drop_incomplete", self.drop_incomplete)
        if self.interactions and self.adjustment != "ols":
            raise NetexpError("interactions goes with " + option("adjustment", "ols") + " only.")

    def _describe_variance(self) -> tuple[str, Description]:
        words = "classical paired variance" if self.variance == "classical" else "pairs-of-pairs variance"
        return self.variance, Description(words, f"the {words}")

    @property
    def _is_linear(self) -> bool:
        return self.adjustment not in ("lasso", "refit")

    def _whole_groups(
        self, structure: DesignProperties, eligible: np.ndarray, missing: np.ndarray, outcome: str, drop: bool
    ) -> np.ndarray:
        block = structure.block
        labels = structure.block_labels
        sizes = structure.block_sizes
        if block is None or labels is None or sizes is None or not (sizes == 2).any():
            raise self._refusal(
                "a Complete design whose blocks are pairs, without interference", "network_loora"
            )
        present = np.bincount(block, minlength=len(sizes)) > 0
        pairs = (sizes == 2) & (np.bincount(block, eligible, len(sizes)) == 2)
        lacking = pairs & (np.bincount(block, missing, len(sizes)) > 0)
        for flagged, cause, allowed in (
            (present & ~pairs, "Not a pair with one unit in each arm", self.drop_incomplete),
            (lacking, f"{outcome} is missing", self.drop_incomplete or drop),
        ):
            if flagged.any():
                message = f"{cause} in {counted(int(flagged.sum()), 'group')}: {some(labels[flagged])}."
                if not allowed:
                    raise NetexpError(
                        f"{message} Correct them, or drop them whole with "
                        + either(
                            "Paired(drop_incomplete=True)",
                            'the estimator { kind = "paired", drop_incomplete = true }',
                        )
                        + "."
                    )
                note(
                    "groups_dropped",
                    "{groups} They were dropped whole.",
                    groups=message,
                    count=int(flagged.sum()),
                )
        return (pairs & ~lacking)[block]

    def _prepare(self, problem: Problem) -> None:
        super()._prepare(problem)
        if has_other_arms(problem):
            raise self._refusal("a design with two arms", "network_loora")

    def _unbiased(self, problem: Problem) -> bool:
        return self.adjustment == "none" or not problem.covariates.names

    def _difference(self, problem: Problem, sample: Sample, arms: np.ndarray, y: np.ndarray) -> Fit:
        block = problem.structure.block
        labels = problem.structure.block_labels
        assert block is not None and labels is not None
        order = problem.remember(
            "pairs", lambda: np.argsort(np.argsort(sorted_order(labels))[block], kind="stable")
        )
        high = order[arms[order, 0]]
        low = order[arms[order, 1]]
        if len(high) < 2:
            raise Undefined("it needs two or more pairs")
        adjusted = y - self._adjustment(problem, y, high, low)
        gaps = adjusted[high] - adjusted[low]
        n = len(gaps)
        mean = gaps.mean()
        if self.variance == "classical":
            return Fit(mean, Variance(gaps.var(ddof=1) / n, n - 1, self.variance))
        # mean(δ²) - (λ + δ̄²)/2, written as squares so that nothing cancels
        between = (np.sum((gaps[: n - 1 : 2] - gaps[1::2]) ** 2) + n % 2 * gaps[-1] ** 2) / n
        return Fit(mean, Variance((gaps.var() + between) / (2 * n), n - 1, self.variance))

    def _adjustment(self, problem: Problem, y: np.ndarray, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Predict each unit's outcome as the mean of the two arms' fits, up to a constant."""
        if self._unbiased(problem):
            return np.zeros(len(y))
        x = problem.covariates.values
        if self.adjustment in ("lasso", "refit"):
            x = np.column_stack([lasso_predictions(x, y, rows) for rows in (high, low)])
            if self.adjustment == "lasso":
                return x.mean(axis=1)
            spreads = x.std(axis=0)
            x = (x - x.mean(axis=0)) / np.where(spreads > 1e-12 * y.std(), spreads, np.inf)
        arms = [(x[rows] - x[rows].mean(axis=0), y[rows] - y[rows].mean()) for rows in (high, low)]
        if self.adjustment != "ols":
            return x @ _slopes(arms[0][0] - arms[1][0], arms[0][1] - arms[1][1])
        if self.interactions:
            return x @ (_slopes(*arms[0]) + _slopes(*arms[1])) / 2
        return x @ _slopes(np.vstack([arms[0][0], arms[1][0]]), np.concatenate([arms[0][1], arms[1][1]]))


def _slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Least squares on centred data. A covariate that never differs within a pair gets no slope."""
    values, vectors = np.linalg.eigh(x.T @ x)
    kept = values > 1e-11 * len(y)
    if len(y) <= kept.sum() + 2:
        raise Undefined(
            f"there are too few pairs for {counted(x.shape[1], 'covariate')}. Use fewer, or "
            + option("adjustment", "refit")
        )
    return vectors[:, kept] @ (y @ x @ vectors[:, kept] / values[kept])
