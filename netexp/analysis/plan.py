"""A setting with the caller's options, and the problems that it poses to estimators."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netexp.analysis.estimand import eligible_units
from netexp.analysis.options import Options
from netexp.contrasts import Contrast
from netexp.estimators.problem import Problem
from netexp.inputs.covariates import Covariates, prepare_covariates
from netexp.moments.setting import Setting
from netexp.runtime.memo import Remembering
from netexp.variance.base import Bound
from netexp.variance.choice import choose_bound
from netexp.variance.hac import KERNEL_BOUNDS, hac
from netexp.wording.messages import collecting


@dataclass(frozen=True, eq=False)
class Analysis(Remembering):
    """All that is settled before any outcome is seen."""

    setting: Setting
    options: Options
    covariates: Mapping[str, pd.Series]
    cluster: np.ndarray | None = None  # the code of each measured unit's group in `options.cluster`
    subgroups: Mapping[str, np.ndarray] | None = None  # each marks its units among the population

    def eligible(self, contrast: Contrast) -> np.ndarray:
        return eligible_units(self.setting, contrast, self.options.min_probability)

    def standardized(self, included: np.ndarray, subgroup: bool = False) -> Covariates:
        """The covariates of some of the population.

        Within a subgroup, some are constant as a matter of course.
        """

        def compute() -> Covariates:
            with collecting(repeat=not subgroup):
                return prepare_covariates(
                    self.covariates, self.setting.population[included], self.options.winsorize
                )

        return self.remember(np.packbits(included).tobytes(), compute)

    def problem(self, contrast: Contrast, included: np.ndarray, subgroup: bool = False) -> Problem:
        def build() -> Problem:
            setting, moments = self.setting, self.setting.moments(contrast.levels).among(included)
            ids = setting.population_ids if included.all() else setting.population_ids[included]
            setting.warn_if_rare(contrast, moments, ids)
            return Problem(
                contrast,
                moments,
                ids,
                setting.structure.among(included),
                lambda: self.standardized(included, subgroup),
                lambda: self._bound(contrast, included),
            )

        return self.remember((contrast, np.packbits(included).tobytes()), build)

    def _bound(self, contrast: Contrast, included: np.ndarray) -> Bound:
        setting, name = self.setting, self.options.bound
        if name in KERNEL_BOUNDS:
            return hac(name, setting, setting.population[included], self.options.bandwidth, self.cluster)
        return choose_bound(name, setting, contrast.levels, contrast.weights, included, self.cluster)
