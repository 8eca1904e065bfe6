"""Randomization tests of one fielded assignment, as rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netexp.analysis.doubts import without_rounding_noise
from netexp.analysis.estimand import without_missing
from netexp.analysis.estimation import Assignment
from netexp.analysis.options import Options
from netexp.analysis.plausibility import is_plausible
from netexp.contrasts import Contrast
from netexp.designs.base import Scheme
from netexp.errors import NetexpError, show
from netexp.inference.no_effect import no_effect
from netexp.inference.no_spillover import no_spillover
from netexp.inference.reference import Reference, Summary
from netexp.inputs.checks import check_choice, check_integer, check_jobs
from netexp.moments.setting import Setting
from netexp.results import Result


@dataclass(frozen=True)
class Hypothesis:
    null: str
    contrasts: list[Contrast] | None
    focal: np.ndarray | None
    draws: int
    seed: int
    n_jobs: int

    def __post_init__(self) -> None:
        check_choice("null", self.null, ("no_effect", "no_spillover"))
        check_integer("draws", self.draws, 1)
        check_integer("seed", self.seed)
        check_jobs(self.n_jobs)
        if (self.focal if self.null == "no_effect" else self.contrasts) is not None:
            raise NetexpError('contrasts goes with null="no_effect", and focal with null="no_spillover".')


def test(
    setting: Setting,
    outcomes: Mapping[str, np.ndarray],
    states: np.ndarray,
    hypothesis: Hypothesis,
    options: Options,
) -> Result:
    # A conditional design draws arms alone.
    fielded = states if hypothesis.null == "no_effect" else setting.scheme.arms_of(states)

    def redraw(scheme: Scheme, summary: Summary) -> Reference:
        return Reference.of(scheme, summary, fielded, hypothesis.draws, hypothesis.seed, hypothesis.n_jobs)

    rows = []
    is_plausible(Assignment(setting, states))
    for name, values in outcomes.items():
        y = without_rounding_noise(values, name)
        everyone = np.ones(len(y), dtype=bool)
        without_missing(
            everyone,
            np.isnan(y),
            setting.population_ids,
            f"The outcome {show(name)}",
            options.missing == "drop",
        )
        if hypothesis.null == "no_spillover":
            found = [no_spillover(setting, y, states, hypothesis.focal, hypothesis.seed, redraw)]
        else:
            contrasts: list[Contrast | None] = list(hypothesis.contrasts or ()) or [None]
            found = [no_effect(setting, y, states, contrast, options.level, redraw) for contrast in contrasts]
        rows += [{"outcome": name, "null": hypothesis.null} | row for row in found]
    return Result(pd.DataFrame(rows), ())
