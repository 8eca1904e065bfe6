"""A learner's predictions that are independent of the exposures of the units that they are for.

Folds are fixed before the assignment. A fold learns only from observed units that share nothing random with
any of its own, which leaves a buffer around it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.clustering import Clustering
from netexp.errors import NetexpError
from netexp.estimators.learners import seeded
from netexp.estimators.problem import Problem, Sample
from netexp.inputs.labels import sorted_order
from netexp.moments.patterns import Pattern
from netexp.runtime.threads import even_spans, run_spans
from netexp.runtime.workers import one_blas_thread, stream

LEARNERS = ("forest", "boosting")
_FIRST_FOLDS = 5
_MOST_FOLDS = 50
_ENOUGH_LEFT = 0.3  # of the units, for a fold to learn from
_LEAST_ROWS = 50


@dataclass(frozen=True, eq=False)
class Folds:
    fold: np.ndarray  # of each unit
    usable: np.ndarray  # folds by units: those that the fold may learn from
    order: np.ndarray  # the units by id, so that nothing depends on the order of the rows

    @property
    def share_left(self) -> float:
        return float(self.usable.mean(axis=1)[self.fold].mean())


def plan_folds(problem: Problem, count: int | None, seed: int) -> Folds:
    """Without a `count`, folds are doubled while too little is left to learn from."""
    assert problem.moments.dependence is not None
    pattern = problem.moments.dependence.pattern
    order = sorted_order(problem.ids)
    tried = count or _FIRST_FOLDS
    while True:
        fold = _packed(_communities(pattern, order, tried, seed), tried)
        folds = Folds(
            fold,
            np.array([independent_of(pattern, fold == number) for number in range(fold.max() + 1)]),
            order,
        )
        if count or folds.share_left >= _ENOUGH_LEFT or tried == _MOST_FOLDS:
            return folds
        tried = min(2 * tried, _MOST_FOLDS)


def independent_of(pattern: Pattern, members: np.ndarray) -> np.ndarray:
    return (pattern.sum_over_pairs(members) == 0) & ~members


def _communities(pattern: Pattern, order: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Of the graph of dependent units, at a resolution that gives enough of them."""
    label, classes = pd.factorize(pattern.label[order])
    graph = sparse.csr_array(
        (np.ones(len(pattern.indices), dtype=bool), pattern.indices, pattern.indptr), (pattern.classes,) * 2
    )
    graph = sparse.csr_array(sparse.triu(graph[classes][:, classes], 1))
    found = Clustering("leiden", resolution=folds / _FIRST_FOLDS).draw(
        sparse.csr_array(graph + graph.T).sorted_indices(), stream(seed)
    )
    return found[label][np.argsort(order)]


def _packed(community: np.ndarray, count: int) -> np.ndarray:
    """The largest communities go first, each into the emptiest fold. The many small ones are dealt
    in turn.
    """
    sizes = np.bincount(community)
    by_size = np.argsort(-sizes, kind="stable")
    fold = np.argsort(by_size) % count
    filled = np.zeros(count)
    for one in by_size[: 100 * count]:
        fold[one] = filled.argmin()
        filled[fold[one]] += sizes[one]
    return fold[community]


def learned(problem: Problem, sample: Sample, folds: Folds, learner: Any, seed: int) -> np.ndarray:
    """Units by levels: what the learner adds to a linear fit."""
    regressors = problem.regressors("shared")
    seen = sample.seen[folds.order] > 0
    places, levels = np.nonzero(seen)
    units = folds.order[places]
    added = np.zeros(sample.outcome.shape)
    model = _model(learner, seed)

    def fill(number: int, _: int) -> None:
        from sklearn.base import clone

        rows = folds.usable[number, units]
        if rows.sum() < _LEAST_ROWS:
            return
        x = regressors[units[rows], levels[rows]]
        y = sample.outcome[units[rows], levels[rows]]
        held = folds.fold == number
        try:
            fitted = clone(model).fit(x, y - x @ np.linalg.lstsq(x, y, rcond=None)[0])
            added[held] = np.reshape(
                fitted.predict(regressors[held].reshape(-1, x.shape[1])), (-1, len(problem.weights))
            )
        except ValueError as error:
            raise NetexpError(
                f"The learner failed on {len(y):,} units: {error} Choose a simpler one."
            ) from error

    with one_blas_thread():
        run_spans(fill, even_spans(len(folds.usable), 1), "Learning")
    if not np.isfinite(added).all():
        raise NetexpError("The learner predicted a missing or infinite value. Choose another one.")
    return added


def _model(learner: Any, seed: int) -> Any:
    from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

    if learner == "boosting":
        learner = GradientBoostingRegressor(
            n_estimators=30, max_leaf_nodes=8, max_depth=None, learning_rate=0.25, min_samples_leaf=40
        )
    elif learner == "forest":
        learner = RandomForestRegressor(n_estimators=100, min_samples_leaf=10, max_features=0.5)
    return seeded(learner, seed)
