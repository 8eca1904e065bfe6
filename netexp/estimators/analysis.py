"""From a setting and the caller's options to problems that estimators can solve."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from netexp import estimators
from netexp.contrasts import Contrast
from netexp.errors import NetexpError, counted, show, unknown, warn
from netexp.estimators.base import Candidates, Estimator
from netexp.estimators.problem import Problem
from netexp.inputs.checks import as_list, check_choice, check_integer, check_number
from netexp.inputs.covariates import Covariates, prepare_covariates
from netexp.inputs.kinds import kinds_in
from netexp.moments.base import Moments
from netexp.moments.setting import Setting
from netexp.runtime.memo import Remembering
from netexp.variance.bounds import Bound, choose_bound
from netexp.variance.hac import hac


@dataclass(frozen=True)
class Options:
    bound: str = "auto"
    interval: str = "t"
    level: float = 0.95
    min_probability: float = 0
    missing: str = "error"
    winsorize: float = 0
    bandwidth: int | None = None

    @classmethod
    def named(cls, options: Mapping[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise unknown("There is no option", name, "estimate's options are", known)
        return cls(**options)

    def __post_init__(self) -> None:
        check_choice("bound", self.bound, ("auto", "aronow_samii", "neyman", "hac"))
        check_choice("interval", self.interval, ("t", "normal"))
        check_choice("missing", self.missing, ("error", "drop"))
        check_number("level", self.level, 0, 1, ends="()")
        check_number("min_probability", self.min_probability, 0, 1, ends="[)")
        check_number("winsorize", self.winsorize, 0, 0.5, ends="[)")
        if self.bandwidth is not None:
            check_integer("bandwidth", self.bandwidth)
            if self.bound != "hac":
                raise NetexpError('bandwidth goes with bound="hac" only.')


def parse_estimators(given: Any) -> list[Estimator | None]:
    """Estimators or their names, one or a list. None stands for the default."""
    kinds, chosen = kinds_in(estimators), []
    for item in as_list(given):
        if isinstance(item, str):
            if item not in kinds:
                raise unknown("The estimator is", item, "netexp has", kinds)
            item = kinds[item]()
        if item is not None and not isinstance(item, Estimator):
            raise NetexpError(
                f"An estimator is a name or an instance such as estimators.Hajek(), not {show(item)}."
            )
        if item not in chosen:
            chosen.append(item)
    if not chosen:
        raise NetexpError("The list of estimators is empty. Name at least one, such as 'hajek'.")
    return chosen


@dataclass(frozen=True, eq=False)
class Task:
    """An estimator, ready for one contrast."""

    estimator: Estimator
    problem: Problem
    included: np.ndarray  # over the population


@dataclass(frozen=True, eq=False)
class Analysis(Remembering):
    setting: Setting
    options: Options
    covariates: Mapping[str, pd.Series]

    def tasks(
        self, contrast: Contrast, chosen: list[Estimator | None], missing: np.ndarray, outcome: str
    ) -> list[Task]:
        """`missing` marks the population's units without the outcome, which messages call `outcome`."""
        setting, eligible = self.setting, self.eligible(contrast)
        candidates = Candidates(
            setting.population_ids,
            setting.structure,
            eligible,
            missing,
            outcome,
            self.options.missing == "drop",
        )
        tasks = []
        for estimator in (item or self._default(contrast) for item in chosen):
            included = estimator._estimand(candidates)
            if not included.any():
                raise NetexpError(f"No unit is left to estimate {contrast.label} on: none has an outcome.")
            tasks.append(Task(estimator, self.problem(contrast, included), included))
            estimator._prepare(tasks[-1].problem)
            if estimator._own_variance and self.options.bound != "auto":
                warn(
                    f"{estimator._label} has a variance of its own, so bound={self.options.bound!r} does "
                    "not apply to it."
                )
        if self.covariates and not any(task.estimator._adjusts for task in tasks):
            warn(
                "The covariates were not used, as none of these estimators adjusts for them. network_loora "
                "does."
            )
        return tasks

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
        """The population's units that are likely enough at every level; a warning counts the others."""
        positivity, least = self.setting.positivity(contrast.levels), self.options.min_probability
        unlikely = positivity.possible & (positivity.rarest < least)
        never = (
            "never drawn at a level by the sampler"
            if positivity.moments.draws
            else "with probability zero under this design"
        )
        causes = [
            f"{flags.sum():,} {cause}"
            for flags, cause in (
                (positivity.unreachable, "that no assignment could bring to every level"),
                (positivity.zero, never),
                (unlikely, f"with a probability under min_probability={least:g}"),
            )
            if flags.any()
        ]
        eligible = positivity.possible & ~unlikely
        if causes:
            warn(
                f"{contrast.label} leaves {counted(int((~eligible).sum()), 'unit')} out of its estimand "
                f"({'; '.join(causes)}), so it is about the other {eligible.sum():,}."
            )
        if not eligible.any():
            raise NetexpError(
                f"No unit can be at every level of {contrast.label} ({'; '.join(causes)}). "
                "Choose another contrast or design"
                + (", or lower min_probability." if unlikely.any() else ".")
            )
        return eligible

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
                lambda: self._bound(moments, rows),
            )

        return self.remember((contrast, key), build)

    def _covariates(self, rows: np.ndarray) -> Covariates:
        return prepare_covariates(self.covariates, rows, self.options.winsorize)

    def _bound(self, moments: Moments, rows: np.ndarray) -> Bound:
        if self.options.bound != "hac":
            return choose_bound(self.options.bound, moments)
        return hac(self.setting, rows, moments.probabilities.shape[1], self.options.bandwidth)
