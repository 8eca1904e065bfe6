"""What in a fielded study makes an estimate or its interval doubtful, said in words that name the cause."""

import numpy as np

from netexp.contrasts import Contrast
from netexp.errors import NetexpError, counted, show, warn
from netexp.estimators.problem import Problem, Sample, level_sums
from netexp.moments.setting import Setting

_SURPRISING = 5  # standard deviations of a level's count
_LEAST_GAP = 20  # units; smaller counts are too skewed to judge so


def require_sighted(setting: Setting, contrast: Contrast, realized: np.ndarray) -> None:
    """A level that a unit really has cannot have probability zero, so leaving the unit out would be wrong."""
    moments = setting.engine.moments(contrast.levels)
    if moments.draws is None:
        return
    unseen = np.argwhere((realized[:, None] == np.array(contrast.levels)) & (moments.probabilities == 0))
    if len(unseen):
        raise NetexpError(
            f"The id {show(setting.population_ids[unseen[0, 0]])} is at the level "
            f"{show(contrast.names[unseen[0, 1]])}, which none of the sampler's {moments.draws:,} draws "
            "gave it. Use more draws, set min_probability to leave rare exposures out, or check that the "
            "design could have produced this assignment."
        )


def warn_of_unlikely_counts(problem: Problem, sample: Sample) -> None:
    """An assignment can be possible under the declared design, and still plainly not come from it."""
    probabilities = problem.moments.probabilities
    for level, (count, expected) in enumerate(zip(sample.counts, level_sums(probabilities))):
        gap = abs(count - expected)
        if gap < max(_LEAST_GAP, _SURPRISING * np.sqrt(expected)):  # spares the product with D
            continue
        chances = probabilities * (np.arange(probabilities.shape[1]) == level)
        if gap**2 > _SURPRISING**2 * problem.moments.design.quadratic(chances):
            warn(
                f"The level {show(problem.contrast.names[level])} has {counted(int(count), 'unit')}, where "
                f"the design expects {expected:,.0f}: over {_SURPRISING} standard deviations away. Check "
                "that the design, with its blocks and clusters, is the one that was fielded."
            )


def check_realized(problem: Problem, sample: Sample) -> None:
    """Refuse weights whose squares would overflow, and warn of a level that one unit stands for."""
    expansion = sample.expansion(problem)
    if expansion.max() > 1e100:
        unit, level = np.unravel_index(expansion.argmax(), expansion.shape)
        raise NetexpError(
            f"The id {show(problem.ids[unit])} is at the level {show(problem.contrast.names[level])}, which "
            "has a probability under 1e-100 for it. Check the design and the assignment, or set "
            "min_probability."
        )
    for name, count in zip(problem.contrast.names, sample.counts):
        if count == 1:
            warn(
                f"Only one unit is at the level {show(name)}, so standard errors that use it cannot be "
                "trusted."
            )
