"""From a setting and the caller's options to estimations that are ready for an assignment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp import estimators
from netexp.analysis.estimand import eligible_units, without_missing
from netexp.analysis.of_levels import LevelEstimation
from netexp.analysis.options import Options
from netexp.contrasts import Contrast
from netexp.errors import NetexpError, warn
from netexp.estimators.base import Estimator
from netexp.estimators.problem import Problem
from netexp.inputs.covariates import Covariates, prepare_covariates, read_covariates
from netexp.inputs.units import Units
from netexp.moments.setting import Setting
from netexp.runtime.memo import Remembering
from netexp.variance.base import Bound
from netexp.variance.choice import choose_bound, require_whole_atoms
from netexp.variance.hac import hac


@dataclass(frozen=True, eq=False)
class Analysis(Remembering):
    """A setting with the caller's options and covariates: all that is settled before any outcome is seen."""

    setting: Setting
    options: Options
    covariates: Mapping[str, pd.Series]
    cluster: np.ndarray | None  # the code of each unit's group in `options.cluster`

    @classmethod
    def of(cls, setting: Setting, units: Units, covariates: Any, options: Options) -> "Analysis":
        cluster = None if options.cluster is None else units.groups(options.cluster, "cluster")[0]
        if cluster is not None:
            require_whole_atoms(setting, cluster)
        return cls(setting, options, read_covariates(units, covariates), cluster)

    def estimations(
        self,
        contrast: Contrast,
        chosen: list[Estimator | None],
        missing: np.ndarray,
        outcome: str,
        fielded: bool = False,
    ) -> list[LevelEstimation]:
        """`missing` marks the population's units without the outcome, which messages call `outcome`.

        Only a `fielded` outcome can be missing because of the assignment.
        """
        setting, eligible, drop = self.setting, self.eligible(contrast), self.options.missing == "drop"
        if setting.ignores_network and self.options.bound != "hac":
            warn(
                "The experiment has a network but no exposure, so its levels are the arms and spillovers "
                "are assumed away."
            )
        found = []
        for estimator in (item or self._default(contrast) for item in chosen):
            included = estimator._whole_groups(setting.structure, eligible, missing, outcome, drop)
            attrition = fielded and included is None and bool((eligible & missing).any())
            if included is None:
                included = without_missing(eligible, missing, setting.population_ids, outcome, drop, fielded)
            if not included.any():
                raise NetexpError(f"No unit is left to estimate {contrast.label} on: none has an outcome.")
            cluster = setting.scheme.clusters if self.cluster is None else self.cluster
            cluster = None if cluster is None else cluster[setting.population[included]]
            found.append(
                LevelEstimation(
                    estimator, self.problem(contrast, included), included, eligible, attrition, cluster
                )
            )
            estimator._prepare(found[-1].problem)
            if estimator._own_variance and (self.options.bound != "auto" or self.cluster is not None):
                option = "cluster" if self.options.bound == "auto" else f"bound={self.options.bound!r}"
                warn(f"{estimator._label} has a variance of its own, so {option} does not apply to it.")
        if self.covariates and not any(one.estimator._adjusts for one in found):
            warn(
                "The covariates were not used, as none of these estimators adjusts for them. network_loora "
                "does."
            )
        return found

    def _default(self, contrast: Contrast) -> Estimator:
        if not self.covariates:
            return estimators.Hajek()
        if self.setting.engine.moments(contrast.levels).dependence is not None:
            return estimators.NetworkLoora()
        warn(
            "network_loora cannot serve here, as it is not known which units are independent, so qmle was "
            "used."
        )
        return estimators.Qmle()

    def eligible(self, contrast: Contrast) -> np.ndarray:
        return eligible_units(self.setting, contrast, self.options.min_probability)

    def problem(self, contrast: Contrast, included: np.ndarray) -> Problem:
        key = np.packbits(included).tobytes()

        def build() -> Problem:
            setting, everyone = self.setting, included.all()
            moments, ids = (
                setting.engine.moments(contrast.levels).among(included),
                setting.population_ids if everyone else setting.population_ids[included],
            )
            setting.warn_if_rare(contrast, moments, ids)
            rows = setting.population[included]
            return Problem(
                contrast,
                moments,
                ids,
                setting.structure.among(included),
                lambda: self.remember(key, lambda: self._covariates(rows)),
                lambda: self._bound(contrast, included),
            )

        return self.remember((contrast, key), build)

    def _covariates(self, rows: np.ndarray) -> Covariates:
        return prepare_covariates(self.covariates, rows, self.options.winsorize)

    def _bound(self, contrast: Contrast, included: np.ndarray) -> Bound:
        setting, name = self.setting, self.options.bound
        if name != "hac":
            return choose_bound(name, setting, contrast.levels, contrast.weights, included, self.cluster)
        return hac(setting, setting.population[included], len(contrast.levels), self.options.bandwidth)
