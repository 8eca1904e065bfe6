"""The chance of having an outcome, given the level and the covariates."""

import numpy as np

from netexp.errors import Undefined
from netexp.estimators.problem import Problem, Sample
from netexp.wording.counting import show

_RIDGE = 0.1  # on standardized slopes; it only keeps a fit finite where the covariates separate
_LEAST = 0.02


def reweighted(problem: Problem, sample: Sample) -> Sample:
    """From a sample whose outcomes are NaN where they are missing: its respondents, with their chances."""
    measured = ~np.isnan(sample.outcome).any(axis=1)
    response = np.ones(sample.seen.shape)
    x = np.column_stack([np.ones(problem.size), problem.covariates.values])
    for level, name in enumerate(problem.contrast.names):
        rows = sample.seen[:, level] > 0
        if measured[rows].all():
            continue
        if not measured[rows].any():
            raise Undefined(f"no unit at the level {show(name)} has an outcome")
        response[rows, level] = _logit(x[rows], measured[rows])
        if response[:, level].min() < _LEAST:
            raise Undefined(
                f"at the level {show(name)}, units like the id "
                f"{show(problem.ids[response[:, level].argmin()])} hardly ever have an outcome, so no "
                "weights can stand in for them. Use fewer covariates, or bounds"
            )
    kept = measured[sample.units]
    return Sample(sample.shape, sample.cells[kept], sample.values[kept], response=response)


def _logit(x: np.ndarray, measured: np.ndarray) -> np.ndarray:
    from scipy.special import expit

    penalty = np.diag(np.append(0, np.full(x.shape[1] - 1, _RIDGE)))
    coefficients = np.zeros(x.shape[1])
    for _ in range(50):
        chance = expit(x @ coefficients)
        step = np.linalg.solve(
            (x.T * (chance * (1 - chance))) @ x + penalty, (measured - chance) @ x - penalty @ coefficients
        )
        coefficients += step / max(np.abs(step).max() / 2, 1)
        if np.abs(step).max() < 1e-9:
            break
    return expit(x @ coefficients)
