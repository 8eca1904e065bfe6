"""A contrast of levels as its estimators see it, and as it describes itself."""

from collections.abc import Callable
from functools import partial

import numpy as np

from netexp.analysis.protocol import Protocol
from netexp.analysis.unit_weights import relative
from netexp.contrasts import Contrast
from netexp.estimators.problem import Problem
from netexp.exposures.base import Exposure
from netexp.variance.base import Bound
from netexp.variance.choice import choose_bound
from netexp.variance.hac import KERNEL_BOUNDS, hac
from netexp.wording.counting import capital
from netexp.wording.phrases import named, series
from netexp.wording.words import Description

_OWN_ARM_ONLY = "A unit's outcome is assumed to depend only on its own arm."


def pose_problem(
    protocol: Protocol,
    contrast: Contrast,
    included: np.ndarray,
    name_bound: Callable[[], str],
    subgroup: bool = False,
) -> Problem:
    """What the estimators of this contrast see of the `included` units. They share it."""
    setting = protocol.setting
    options = protocol.options

    def find_bound() -> Bound:
        name = name_bound()
        if name in KERNEL_BOUNDS:
            return hac(name, setting, setting.population[included], options.bandwidth, protocol.cluster)
        by_default = options.bound == "auto"
        return choose_bound(
            name, setting, contrast.levels, contrast.weights, included, protocol.cluster, by_default
        )

    def build() -> Problem:
        moments = setting.moments(contrast.levels).among(included)
        ids = setting.population_ids if included.all() else setting.population_ids[included]
        setting.warn_if_rare(contrast, moments, ids)
        covariates = partial(protocol.standardized, included, subgroup)
        structure = setting.structure.among(included)
        return Problem(
            contrast, moments, ids, structure, covariates, find_bound, relative(protocol.weights, included)
        )

    return protocol.remember((contrast, np.packbits(included).tobytes()), build)


def describe_contrast(contrast: Contrast, exposure: Exposure | None) -> Description:
    levels = [named("level", name) for name in contrast.names]
    usual = None
    if contrast.coefficients in ((1, -1), (-1, 1)):
        order = int(contrast.coefficients[0])
        first, second = levels[::order]
        comparison = first + " vs " + second
        meaning = "the difference in the outcome between being " + first + " and " + second
        usual = exposure and exposure._difference_words(*contrast.names[::order])
    else:
        weights = (f"{weight:g}".replace("-", "−") for weight in contrast.coefficients)
        comparison = series(f"{weight} × " + level for weight, level in zip(weights, levels))
        meaning = "the sum of " + comparison
    name = usual or comparison if contrast.name is None else capital(contrast.name)
    assumption = _OWN_ARM_ONLY if exposure is None else exposure._describe().assumption
    return Description(name, meaning, assumption, contrast.names)


def planned_problem(protocol: Protocol, contrast: Contrast) -> Problem:
    """The problem of a contrast if no outcome is lost."""
    eligible = protocol.eligible(contrast)
    return pose_problem(protocol, contrast, eligible, lambda: protocol.options.bound)
