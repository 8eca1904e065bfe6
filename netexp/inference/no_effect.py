"""Fisher's test of the hypothesis that no assignment changes any outcome, with a studentized statistic.

Under it all outcomes are known, so levels, weights and the statistic are recomputed for every draw.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from netexp.analysis.population import Missing
from netexp.analysis.protocol import Estimand
from netexp.contrasts import Contrast, find_level
from netexp.errors import NetexpError
from netexp.exposures.base import Mapper
from netexp.inference.hypothesis import Trial, Verdict
from netexp.inference.reference import Reference
from netexp.inference.residuals import residuals
from netexp.inputs.checks import check_number
from netexp.moments.base import SMALLEST
from netexp.moments.setting import Setting
from netexp.outcomes.base import Plain
from netexp.wording.messages import note


@dataclass(frozen=True, eq=False)
class _Means:
    """Hájek's means of some columns at each level, and the covariances of their errors."""

    mapper: Mapper
    rows: np.ndarray
    levels: tuple[int, ...]
    inverse: np.ndarray  # 1/π, or zero for a unit that a level leaves out
    columns: np.ndarray  # columns by units
    clusters: sparse.csr_array | None

    def by_level(self, states: np.ndarray) -> Any:
        """For each level: its count, its means, and the errors of each unit or cluster."""
        realized = self.mapper.apply(states)[self.rows]
        for position, level in enumerate(self.levels):
            weights = (realized == level) * self.inverse[:, position, None]
            weights /= np.maximum(weights.sum(axis=0), 1)
            count = np.count_nonzero(weights, axis=0)
            means = np.einsum("ci,id->cd", self.columns, weights)
            weights *= np.sqrt(count / np.maximum(count - 1, 1))
            errors = [weights * (column[:, None] - mean) for column, mean in zip(self.columns, means)]
            yield (
                count,
                means,
                np.array(errors if self.clusters is None else [self.clusters @ e for e in errors]),
            )


@dataclass(frozen=True, eq=False)
class _OfContrast:
    means: _Means
    weights: np.ndarray

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """The contrast of each column, then their covariance matrix; all zero if a level is empty."""
        counts, means, errors = (np.array(part) for part in zip(*self.means.by_level(states)))
        estimates = np.einsum("a,acd->cd", self.weights, means)
        errors = np.einsum("a,acid->cid", self.weights, errors)
        covariances = np.einsum("cid,eid->ced", errors, errors).reshape(len(errors) ** 2, -1)
        return np.vstack([estimates, covariances]) * counts.all(axis=0)


@dataclass(frozen=True, eq=False)
class _OfAllLevels:
    means: _Means

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """The sum over levels of the squared, studentized gap to the mean of all who could be there."""
        total = np.zeros((1, states.shape[1]))
        for possible, (count, means, errors) in zip(self.means.inverse.T > 0, self.means.by_level(states)):
            if possible.any():
                gap = means[0] - self.means.columns[0, possible].mean()
                variance = (errors[0] ** 2).sum(axis=0)
                total += (count > 1) * _studentized(gap, variance) ** 2
        return total


def _studentized(estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Outcomes have unit spread. The floor ranks draws without any variance by their estimates."""
    return np.abs(np.where(np.abs(estimate) > 1e-12, estimate, 0)) / np.sqrt(np.maximum(variance, 1e-12))


def no_effect(trial: Trial, y: np.ndarray, contrast: Contrast | None) -> Verdict:
    """`y` is over the population, with NaN for the units to leave out."""
    setting = trial.setting
    states = trial.states
    levels = tuple(range(len(setting.mapper.levels)))
    used = ~np.isnan(y)
    if contrast is None and len(levels) == 2:
        reverse = str(setting.mapper.levels[0]).casefold() not in ("treated", "treatment", "1", "true")
        order = levels[::-1] if reverse else levels
        contrast = Contrast(order, tuple(setting.mapper.levels[at] for at in order), (1.0, -1.0))
    if contrast is not None and abs(contrast.weights.sum()) > 1e-9 * np.abs(contrast.weights).max():
        raise NetexpError(f"The weights of {contrast.label} must sum to zero for a test of no effect.")
    levels = levels if contrast is None else contrast.levels
    chances = setting.engine.probabilities(levels)
    if contrast is not None:
        impossible = used & (chances == 0).any(axis=1)
        used &= ~impossible
        if impossible.any():
            note(
                "left_out",
                "The test leaves out {count:#unit} that cannot be at every level of {contrast:contrast}.",
                count=int(impossible.sum()),
                contrast=contrast.label,
            )
    if not used.any():
        raise NetexpError("No unit with an outcome can be at the levels to compare. Choose another contrast.")
    realized = setting.levels_of(states[:, None])[:, 0]
    added = _added(setting, trial.hypothesis.effect, contrast)
    rows = setting.population[used]
    y = (y - added[realized])[used]
    invertible = (
        contrast is not None
        and not setting.mapper.interference
        and np.allclose(chances[used].sum(axis=1), 1)
        and len(levels) == 2
    )
    columns = residuals(
        np.column_stack([y, realized[used] == levels[0]])[:, : 1 + invertible], trial.covariates(rows)
    ).T.copy()
    scale = (y - y[0]).std() or 1.0
    columns[0] /= scale
    cluster = setting.scheme.clusters
    members = (
        None
        if cluster is None
        else sparse.csr_array((np.ones(len(rows)), (cluster[rows], np.arange(len(rows)))))
    )
    inverse = (chances[used] > 0) / np.maximum(chances[used], SMALLEST**0.25)
    means = _Means(setting.mapper, rows, levels, inverse, columns, members)
    if contrast is None:
        reference = trial.redraw(setting.scheme, _OfAllLevels(means), states)
        return Verdict("all levels", reference, reference.summaries[0], {"n": len(rows)})
    reference = trial.redraw(setting.scheme, _OfContrast(means, contrast.weights), states)
    estimates = reference.summaries[0]
    variances = reference.summaries[len(columns)]
    supposed = added[list(levels)] @ contrast.weights
    defined = reference.summaries[:, 0].any() or not columns[0].any()
    row = {"n": len(rows), "estimate": supposed + scale * estimates[0] if defined else np.nan}
    if invertible:
        ends = _invert(reference, trial.protocol.options.level)
        row["conf_low"], row["conf_high"] = sorted(
            supposed + scale * contrast.weights[0] * end for end in ends
        )
        if reference.summaries[1, 0]:  # covariates take a little of the arms' own difference away
            row["estimate"] = (
                supposed + scale * contrast.weights[0] * estimates[0] / reference.summaries[1, 0]
            )
    return Verdict(contrast.label, reference, _studentized(estimates, variances), row)


def _added(setting: Setting, effect: Any, contrast: Contrast | None) -> np.ndarray:
    """What the hypothesis says that each level adds to every outcome. The last entry is for no level."""
    added = np.zeros(len(setting.mapper.levels) + 1)
    if isinstance(effect, Mapping):
        for name, amount in effect.items():
            check_number(f"The effect at {name!r}", amount)
            added[find_level(name, setting.mapper.levels, "effect")] = amount
        return added
    check_number("effect", effect)
    if effect and (contrast is None or len(contrast.levels) != 2):
        raise NetexpError(
            "A number for effect needs a contrast of two levels. Name one, or map each level to its effect."
        )
    if effect and contrast is not None:
        added[contrast.levels[0]] = effect / contrast.weights[0]
    return added


def _invert(reference: Reference, level: float) -> tuple[float, float]:
    """The outermost constant effects τ that are not rejected. It tests y - τd, so no draw is redone."""
    of_y, of_d, yy, yd, _, dd = reference.summaries
    if not of_d[0]:
        return -np.inf, np.inf
    centre = of_y[0] / of_d[0]
    step = max(np.sqrt(yy[0]) / abs(of_d[0]), 1e-6)

    def accepted(effect: float) -> bool:
        statistics = _studentized(of_y - effect * of_d, yy - 2 * effect * yd + effect**2 * dd)
        return reference.p_value(statistics) > 1 - level + 1e-12

    def end(side: int) -> float:
        grid = centre + side * step * np.concatenate([np.arange(0, 8, 0.1), 8 * 2.0 ** np.arange(12)])
        last = max((at for at, effect in enumerate(grid) if accepted(effect)), default=0)
        if last == len(grid) - 1:
            return side * np.inf
        inside = grid[last]
        outside = grid[last + 1]
        for _ in range(40):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if accepted(middle) else (inside, middle)
        return float(inside)

    return end(-1), end(1)


def no_effect_by_weights(trial: Trial, y: np.ndarray, estimand: Estimand) -> Verdict:
    """With an effect's own weights, which need no levels. `y` is NaN for the units to leave out."""
    if trial.hypothesis.effect:
        raise NetexpError(
            f"A test with the effect {estimand.label} supposes no effect at all. Leave effect out."
        )
    plain = replace(trial.protocol, request=replace(trial.protocol.request, estimators=None))
    estimation = estimand.estimations(plain, Plain(y), Missing.nobody(trial.setting))[0]
    weigh = estimation.contraster()
    used = ~np.isnan(y[estimation.included])
    rows = np.flatnonzero(estimation.included)[used]
    if not len(rows):
        raise NetexpError(f"No unit of {estimand.label} has an outcome, so there is nothing to test.")
    scale = y[rows].std() or 1.0
    residual = residuals(y[rows], trial.covariates(trial.setting.population[rows])) / scale

    def summary(states: np.ndarray) -> np.ndarray:
        terms = weigh(states)[used] * residual[:, None]
        return np.array([terms.sum(axis=0), (terms**2).sum(axis=0)])

    reference = trial.redraw(trial.setting.scheme, summary, trial.states)
    return Verdict(estimation.label, reference, _studentized(*reference.summaries), {"n": len(rows)})
