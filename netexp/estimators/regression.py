"""Weighted fits of linear, logit and Poisson models on the cells that a sample sees."""

import numpy as np

from netexp.errors import NetexpError, Undefined
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.smoothers import Response, times
from netexp.inputs.checks import check_choice
from netexp.wording.counting import counted, show
from netexp.wording.messages import note
from netexp.wording.phrases import option

_COLLINEAR = 1e-10
_NEWTON_STEPS = 30  # a fit that exists needs about eight; a separated one gains one log-odds with each
_LARGEST_LOG = 300.0


def check_regression(weights: str, slopes: str) -> None:
    check_choice("weights", weights, ("inverse_probability", "none"))
    check_choice("slopes", slopes, ("shared", "separate"))


def mean_at(model: str, index: np.ndarray) -> np.ndarray:
    """The model's mean at a linear index."""
    if model == "linear":
        return index
    if model == "poisson":
        return np.exp(np.minimum(index, _LARGEST_LOG))
    return 1 / (1 + np.exp(np.minimum(-index, _LARGEST_LOG)))


def slope_at(model: str, mean: np.ndarray) -> np.ndarray:
    """The derivative of a logit or Poisson model's mean, from that mean."""
    return mean * (1 - mean) if model == "logit" else mean


def linear_index(x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return (x.reshape(-1, x.shape[2]) @ coefficients).reshape(x.shape[:2])


def fit_model(
    problem: Problem, sample: Sample, model: str, weights: str, slopes: str
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the imputations for all units and levels. Estimators of one sample share them."""

    def compute() -> tuple[np.ndarray, np.ndarray]:
        coefficients = _coefficients(problem, sample, model, weights, slopes)
        index = linear_index(problem.regressors(slopes), coefficients)
        return coefficients, mean_at(model, index)

    return sample.remember((model, weights, slopes), compute)


def model_response(problem: Problem, sample: Sample, model: str, weights: str, slopes: str) -> Response:
    """How the fit of `fit_model` moves with the observed outcomes."""

    def compute() -> Response:
        x = sample.regressors(problem, slopes)
        weighted = x * _fit_weights(problem, sample, weights)[:, None]
        if model == "linear":
            root = _linear_root(problem, sample, weights, slopes)
            return Response(x, _regressor_target(problem, slopes), weighted, root @ root.T)
        slope = slope_at(model, fit_model(problem, sample, model, weights, slopes)[1]).ravel()
        basis = x * slope.take(sample.cells)[:, None]
        root = _whitening(weighted.T @ basis, len(problem.weights))
        target = (problem.cell_weights * slope) @ problem.regressors(slopes).reshape(len(slope), -1)
        return Response(basis, target, weighted, root @ root.T)

    return sample.remember(("response", model, weights, slopes), compute)


def _linear_root(problem: Problem, sample: Sample, weights: str, slopes: str) -> np.ndarray:
    """The `_whitening` of the observed regressors, which all models with these weights share."""

    def compute() -> np.ndarray:
        x = sample.regressors(problem, slopes)
        return _whitening((x.T * _fit_weights(problem, sample, weights)) @ x, len(problem.weights))

    return sample.remember(("root", weights, slopes), compute)


def _regressor_target(problem: Problem, slopes: str) -> np.ndarray:
    """The contrast of each regressor's means."""
    x = problem.regressors(slopes)
    return problem.remember(("target", slopes), lambda: problem.cell_weights @ x.reshape(-1, x.shape[2]))


def _fit_weights(problem: Problem, sample: Sample, weights: str) -> np.ndarray:
    """Of the observed cells, with a largest of one."""

    def compute() -> np.ndarray:
        w = sample.stands_for(problem)
        if weights == "none":
            w = sample.weighted(problem, np.broadcast_to(sample.shares, w.shape))
        return w / w.max()

    return sample.remember(("fit weights", weights), compute)


def _coefficients(problem: Problem, sample: Sample, model: str, weights: str, slopes: str) -> np.ndarray:
    levels = len(problem.weights)
    x = sample.regressors(problem, slopes)
    y = sample.values
    _check_range(problem, sample.units, y, model)
    sample.require_every_level(problem)
    _require_enough(problem, sample, slopes)
    w = _fit_weights(problem, sample, weights)
    means = (w * y) @ x[:, :levels] / (w @ x[:, :levels])
    basis = _linear_root(problem, sample, weights, slopes)
    if basis.shape[1] < len(basis):
        note(
            "collinear_in_sample",
            "Some covariates are constant or collinear among the observed units, so the fit left those "
            "directions out.",
        )
    start = np.zeros(x.shape[1])
    if model == "linear":
        start[:levels] = means
        return start + basis @ (basis.T @ ((w * (y - x @ start)) @ x))
    extreme = (means < 1e-14) | ((means > 1 - 1e-14) & (model == "logit"))
    if extreme.any():
        raise Undefined(
            f"every outcome at the level {show(problem.contrast.names[extreme.argmax()])} is "
            f"{means[extreme.argmax()]:.0f}, so the {model} fit separates. Use " + option("model", "linear")
        )
    start[:levels] = np.log(means / (1 - means) if model == "logit" else means)
    return start + basis @ _newton(model, times(x, basis), x @ start, y, w)


def _check_range(problem: Problem, units: np.ndarray, y: np.ndarray, model: str) -> None:
    if model == "linear":
        return
    outside = np.flatnonzero((y < 0) | ((y > 1) & (model == "logit")))
    if len(outside):
        raise NetexpError(
            f"The {model} model needs outcomes {'in [0, 1]' if model == 'logit' else 'of at least 0'}, but "
            f"the id {show(problem.ids[units[outside[0]]])} has {y[outside[0]]:g}. Rescale the outcome, or "
            f"use " + option("model", "linear") + "."
        )


def _require_enough(problem: Problem, sample: Sample, slopes: str) -> None:
    width = len(problem.covariates.names)
    counts = sample.counts
    if slopes == "separate":
        seen = counts.min()
        needed = width + 1
        place = f" at the level {show(problem.contrast.names[counts.argmin()])}"
    else:
        seen = counts.sum()
        needed = width + len(counts)
        place = ""
    if width and seen <= needed:
        raise Undefined(
            f"too few units are observed{place} for the covariates ({counted(int(seen), 'unit')}, {needed} "
            "coefficients). Use fewer covariates, or network_loora, whose ridge allows any number"
        )


def _whitening(gram: np.ndarray, levels: int) -> np.ndarray:
    """B with B' gram B = I. Slopes that the rows cannot tell apart are left out."""
    totals = np.diag(gram)[:levels]
    means = gram[:levels, levels:] / totals[:, None]
    values, vectors = np.linalg.eigh(gram[levels:, levels:] - gram[levels:, :levels] @ means)
    kept = values > _COLLINEAR * totals.sum()
    slopes = vectors[:, kept] / np.sqrt(values[kept])
    basis = np.zeros((len(gram), levels + kept.sum()))
    basis[:levels, :levels] = np.diag(totals**-0.5)
    basis[:levels, levels:] = -means @ slopes
    basis[levels:, levels:] = slopes
    return basis


def _newton(model: str, x: np.ndarray, offset: np.ndarray, y: np.ndarray, w: np.ndarray) -> np.ndarray:
    def loss(index: np.ndarray) -> float:
        return float(
            w @ ((np.logaddexp(0, index) if model == "logit" else mean_at(model, index)) - y * index)
        )

    coefficients = np.zeros(x.shape[1])
    index = offset
    for _ in range(_NEWTON_STEPS):
        mean = mean_at(model, index)
        slope = slope_at(model, mean)
        try:
            step = np.linalg.solve((x.T * (w * slope)) @ x, (w * (y - mean)) @ x)
        except np.linalg.LinAlgError:
            break
        change = x @ step
        longest = np.abs(change).max()
        while longest > 1 and loss(index + change) > loss(index):  # shorter steps always descend
            step = step / 2
            change = change / 2
            longest = longest / 2
        coefficients = coefficients + step
        index = index + change
        if longest < 1e-7:
            return coefficients
    cause = (
        "separates: the covariates predict some outcomes perfectly"
        if np.abs(index).max() > 20
        else "did not converge"
    )
    raise Undefined(f"the {model} fit {cause}. Use fewer covariates, or " + option("model", "linear"))
