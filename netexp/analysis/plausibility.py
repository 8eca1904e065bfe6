"""Whether a fielded assignment looks like a draw of the declared design, also within the population."""

from collections.abc import Callable
from functools import partial

import numpy as np

from netexp.analysis.estimation import Assignment
from netexp.contrasts import Contrast
from netexp.designs.surprise import RARELY, tail
from netexp.errors import NetexpError
from netexp.estimators.problem import level_sums
from netexp.moments.base import Moments
from netexp.moments.setting import Setting
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import stream
from netexp.wording.counting import show
from netexp.wording.messages import doubt

_SELDOM = "The design gives that less than once in 10,000 draws."
_CHOSEN_LATER = (
    "A population that depends on the assignment biases every estimate, so define it by what was known "
    "before the draw."
)
_LARGE = 50_000  # units; from here on, a count that is near its mean is not worth a product with D
_PLAINLY = 0.25  # the share by which a count must miss its mean, where a product with D is too dear
_ODD_LEVELS = "odd levels"
Counter = Callable[[np.ndarray], np.ndarray]  # from states, units by draws, to counts by draws


def is_plausible(assignment: Assignment) -> bool:
    """Warn, once, if the arms are improbable, overall or among the population."""

    def check() -> bool:
        scheme = assignment.setting.scheme
        scheme.remark_on(assignment.states)
        cause = scheme.surprise(scheme.arms_of(assignment.states))
        if cause is not None:
            doubt(
                "improbable_assignment",
                "{cause}.",
                _SELDOM
                + " Check that the design, with its probabilities, blocks and clusters, is the one that was "
                "fielded.",
                cause=cause,
            )
        return cause is None and _population_is_free(assignment)

    return assignment.remember("plausible", check)


def _population_is_free(assignment: Assignment) -> bool:
    scheme = assignment.setting.scheme
    rows = assignment.setting.own_rows
    if rows is None or len(rows) == len(scheme.ids):
        return True

    def count(states: np.ndarray) -> np.ndarray:
        arms = scheme.arms_of(states)[rows]
        return np.array([(arms == arm).sum(axis=0) for arm in range(len(scheme.arms))])

    found = count(assignment.states[:, None])[:, 0]
    whole_arm = (found == len(rows)) & (
        found == np.bincount(scheme.arms_of(assignment.states), minlength=len(found))
    )
    redrawn = _redrawn(assignment.setting, count, 100, 2**22)
    mean = redrawn.mean(axis=1)
    variance = redrawn.var(axis=1, ddof=1) * (
        1 + 10 / redrawn.shape[1]
    )  # allowing for the error of so few draws
    odd = (tail(found, mean, variance, len(rows)) < RARELY) | (whole_arm & (redrawn < len(rows)).any(axis=1))
    odd = odd if whole_arm.any() else _confirmed(assignment.setting, count, found, mean, odd)
    if odd.any():
        arm = np.argmax(np.where(odd, found - mean, -np.inf))
        doubt(
            "population_after_assignment",
            "The population seems to depend on the assignment: {count:,} of its {size:,} units are in the "
            "arm {arm:arm}, where the design expects {expected:,.0f}.",
            _CHOSEN_LATER,
            count=int(found[arm]),
            size=len(rows),
            arm=scheme.arms[arm],
            expected=float(mean[arm]),
        )
    return not odd.any()


def has_plausible_levels(assignment: Assignment, contrast: Contrast, eligible: np.ndarray) -> bool:
    """Warn, once, if the number of eligible units at some level of the contrast is improbable."""
    return is_plausible(assignment) and assignment.remember(
        (contrast, np.packbits(eligible).tobytes()), lambda: _check_levels(assignment, contrast, eligible)
    )


def _check_levels(assignment: Assignment, contrast: Contrast, eligible: np.ndarray) -> bool:
    setting = assignment.setting
    moments = setting.moments(contrast.levels).among(eligible)
    chances = moments.probabilities

    def count(states: np.ndarray) -> np.ndarray:
        levels = setting.levels_of(states)[eligible]
        return np.array([(levels == level).sum(axis=0) for level in contrast.levels])

    found = np.array([np.count_nonzero(assignment.levels[eligible] == level) for level in contrast.levels])
    mean = level_sums(chances)
    variance = np.full(len(found), len(chances) ** 2.0)
    for level in np.flatnonzero(np.abs(found - mean) > (5 * np.sqrt(mean) if len(chances) > _LARGE else 2)):
        if moments.stream is None:
            key = "variance of a count", contrast.levels[level], np.packbits(eligible).tobytes()
            variance[level] = max(
                assignment.remember(key, partial(_variance_of_count, moments, int(level))), 0.25
            )
        elif abs(found[level] - mean[level]) > _PLAINLY * mean[level]:
            variance[level] = mean[level]  # too low, so the redraws decide
    odd = _confirmed(setting, count, found, mean, tail(found, mean, variance, len(chances)) < RARELY)
    advice = _SELDOM + " Check that the design, with its blocks and clusters, is the one that was fielded."
    if len(eligible) < len(setting.scheme.ids):
        advice += " " + _CHOSEN_LATER
    for level in np.flatnonzero(odd):
        doubt(
            "improbable_level",
            "The level {level:level} has {count:#unit}, where the design expects {expected:,.0f}.",
            advice,
            level=contrast.names[level],
            count=int(found[level]),
            expected=float(mean[level]),
        )
    assignment.remember(_ODD_LEVELS, list).extend(np.flatnonzero(odd))
    return not odd.any()


def _variance_of_count(moments: Moments, level: int) -> float:
    chances = np.zeros(moments.probabilities.shape)
    chances[:, level] = moments.probabilities[:, level]
    return moments.design.quadratic(chances)


def has_odd_levels(assignment: Assignment) -> bool:
    """Whether any count so far was improbable, which casts doubt on the design behind every contrast."""
    return bool(assignment.remember(_ODD_LEVELS, list))


def _confirmed(
    setting: Setting, count: Counter, found: np.ndarray, mean: np.ndarray, odd: np.ndarray
) -> np.ndarray:
    """Those odd counts that redraws do not reach.

    A hub or a large cluster gives tails that no formula knows.
    """
    if not odd.any():
        return odd
    side = np.sign(found - mean)[:, None]
    return odd & (
        (side * _redrawn(setting, count, 5_000, 2**26) >= side * found[:, None]).mean(axis=1) < 5 * RARELY
    )


def _redrawn(setting: Setting, count: Counter, most: int, work: int) -> np.ndarray:
    size = len(setting.scheme.ids)
    rng = stream(0)
    spans = even_spans(int(np.clip(work // size, 12, most)), max(2**22 // size, 1))
    return np.hstack([count(setting.scheme.draw(rng, stop - start)) for start, stop in spans])


def require_sighted(setting: Setting, contrast: Contrast, realized: np.ndarray) -> None:
    """A level that a unit really has cannot have probability zero, so leaving the unit out would be wrong."""
    moments = setting.moments(contrast.levels)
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
