"""Predictions of both potential outcomes for each unit that do not depend on the unit's own arm.

Under complete randomization, the other units' arms give a unit's own away. Wu and Gagnon-Bartsch's
random drop also leaves out one unit of the other arm from its block. Least squares and refits
average over all such drops, exactly.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from netexp.errors import NetexpError
from netexp.estimators.two_arms import FULL_LEVERAGE
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import run_tasks, stream

_TREES = 300
_TREES_PER_TASK = 25


@dataclass(frozen=True, eq=False)
class Training:
    x: np.ndarray
    y: np.ndarray
    arm: np.ndarray  # 0 for treated and 1 for control; -1 for a unit that no fit may use
    block: np.ndarray  # under independent assignment, each unit is a block of its own

    def without(self, unit: int) -> "Training":
        return replace(self, arm=np.where(np.arange(len(self.arm)) == unit, -1, self.arm))

    def block_counts(self, arm: int) -> np.ndarray:
        """For each unit, how many of its block are in the arm."""
        return np.bincount(self.block, self.arm == arm)[self.block]


def by_least_squares(data: Training) -> tuple[np.ndarray, np.ndarray]:
    """Units by arms, in closed form; and the units of leverage one, whose fits take the smallest norm."""
    x = data.x
    predictions = np.empty((len(data.y), 2))
    singled_out = np.zeros(len(data.y), dtype=bool)
    for arm in range(2):
        rows = np.flatnonzero(data.arm == arm)
        inverse = np.linalg.pinv(x[rows], 1e-9)
        whole = inverse @ data.y[rows]
        leverage = np.einsum("ij,ji->i", x[rows], inverse)
        alone = singled_out[rows] = leverage > FULL_LEVERAGE
        without = (
            whole - inverse.T * ((data.y[rows] - x[rows] @ whole) / np.where(alone, 1, 1 - leverage))[:, None]
        )
        for at in np.flatnonzero(alone):  # no more of them than columns
            rest = np.delete(rows, at)
            without[at] = np.linalg.pinv(x[rest], 1e-9) @ data.y[rest]
        shape = data.block.max() + 1, len(rows)
        sums = (
            sparse.csr_array((np.ones(len(rows)), (data.block[rows], np.arange(len(rows)))), shape) @ without
        )
        counts = data.block_counts(arm)[:, None]
        coefficients = np.where(counts > 0, sums[data.block] / np.maximum(counts, 1), whole)
        coefficients[rows] = without
        predictions[:, arm] = np.einsum("ij,ij->i", x, coefficients)
    return predictions, singled_out


def by_forest(data: Training, seed: int, n_jobs: int) -> np.ndarray:
    """Out-of-bag predictions. Bags are drawn without regard to the arms, so a unit's own cannot matter."""
    rng = stream(seed, 0)
    partner = np.arange(len(data.y))
    order = np.lexsort((data.arm, data.block))
    keys = (3 * data.block + data.arm)[order]
    wanted = 3 * data.block + 1 - data.arm
    first = np.searchsorted(keys, wanted)
    last = np.searchsorted(keys, wanted, side="right")
    drops = (last > first) & (data.arm >= 0)
    partner[drops] = order[(first + rng.random(len(partner)) * (last - first)).astype(int)[drops]]
    tasks = even_spans(_TREES, _TREES_PER_TASK)
    totals = sum(
        run_tasks(_grow, (data, partner, seed), tasks, n_jobs, "Growing forests"), np.zeros((len(partner), 3))
    )
    return totals[:, :2] / np.maximum(totals[:, 2:], 1)


def _grow(shared: tuple[Training, np.ndarray, int], trees: tuple[int, int]) -> np.ndarray:
    from sklearn.tree import DecisionTreeRegressor

    data, partner, seed = shared
    totals = np.zeros((len(partner), 3))
    x = np.ascontiguousarray(data.x, dtype=np.float32)
    for number in range(*trees):
        rng = stream(seed, 1, number)
        copies = rng.poisson(1.0, len(partner))
        state = int(rng.integers(2**31))
        out = (copies == 0) & (copies[partner] == 0)
        totals[out, 2] += 1
        for arm in range(2):
            rows = np.repeat(np.arange(len(copies)), copies * (data.arm == arm))
            if len(rows) and out.any():
                tree = DecisionTreeRegressor(
                    min_samples_split=5, max_features=max(x.shape[1] // 3, 1), random_state=state
                )
                totals[out, arm] += tree.fit(x[rows], data.y[rows], check_input=False).predict(
                    x[out], check_input=False
                )
    return totals


def by_refits(data: Training, learner: Any, seed: int, n_jobs: int) -> np.ndarray:
    """One fit without each unit. It predicts that unit, and serves as a drop for the rest of its block."""
    jobs = []
    for arm in range(2):
        jobs.append((arm, np.empty(0, dtype=int), np.flatnonzero(data.block_counts(arm) == 0)))
    members = np.split(np.argsort(data.block, kind="stable"), np.cumsum(np.bincount(data.block))[:-1])
    for unit in np.flatnonzero(data.arm >= 0):
        mates = members[data.block[unit]]
        jobs.append(
            (data.arm[unit], np.array([unit]), mates[(mates == unit) | (data.arm[mates] != data.arm[unit])])
        )
    return _averaged(data, learner, seed, jobs, n_jobs)


def by_folds(data: Training, fold: np.ndarray, learner: Any, seed: int, n_jobs: int) -> np.ndarray:
    held = [np.flatnonzero(fold == number) for number in np.unique(fold)]
    return _averaged(data, learner, seed, [(arm, rows, rows) for rows in held for arm in range(2)], n_jobs)


def _averaged(data: Training, learner: Any, seed: int, jobs: list[Any], n_jobs: int) -> np.ndarray:
    """Each job is an arm, the units to leave out and the units to predict."""
    learner = seeded(learner, seed)
    jobs = [job for job in jobs if len(job[2])]
    totals, counts = np.zeros((2, len(data.y), 2))
    for (arm, _, targets), values in zip(
        jobs, run_tasks(_refit, (data, learner), jobs, n_jobs, "Refitting the learner")
    ):
        totals[targets, arm] += values
        counts[targets, arm] += 1
    return totals / np.maximum(counts, 1)


def _refit(shared: tuple[Training, Any], job: tuple[int, np.ndarray, np.ndarray]) -> np.ndarray:
    from sklearn.base import clone

    (data, learner) = shared
    (arm, held, targets) = job
    rows = data.arm == arm
    rows[held] = False
    if not rows.any():
        return np.zeros(len(targets))
    try:
        values = np.ravel(clone(learner).fit(data.x[rows], data.y[rows]).predict(data.x[targets]))
    except ValueError as error:
        raise NetexpError(
            f"The learner failed on an arm of {rows.sum():,} units: {error} Choose a simpler one."
        ) from error
    if not np.isfinite(values).all():
        raise NetexpError("The learner predicted a missing or infinite value. Choose another one.")
    return values


def seeded(learner: Any, seed: int) -> Any:
    """A copy in which every part that has no seed of its own has this one."""
    from sklearn.base import clone

    learner = clone(learner)
    unseeded = [
        name
        for name, value in learner.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    state = seed if seed < 2**32 else int(stream(seed).integers(2**32))  # scikit-learn takes no larger one
    learner.set_params(**dict.fromkeys(unseeded, state))
    for part in learner.get_params().values():  # a splitter is no estimator, so set_params does not reach it
        if hasattr(part, "split") and getattr(part, "random_state", 0) is None:
            part.random_state = state
    return learner
