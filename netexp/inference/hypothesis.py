"""What a randomization test is asked, what it works on, and what it finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.analysis.plan import Analysis
from netexp.designs.base import Scheme
from netexp.errors import NetexpError
from netexp.inference.reference import Reference, Summary
from netexp.inputs.checks import check_choice, check_integer, check_jobs
from netexp.inputs.covariates import prepare_covariates
from netexp.moments.setting import Setting
from netexp.runtime.limits import require_memory
from netexp.wording.phrases import option


@dataclass(frozen=True)
class Hypothesis:
    null: str
    draws: int
    seed: int
    n_jobs: int = 1
    contrasts: Any = None
    focal: Any = None  # marks the focal units among all
    effect: Any = 0

    def __post_init__(self) -> None:
        check_choice("null", self.null, ("no_effect", "no_spillover", "exposure"))
        check_integer("draws", self.draws, 1)
        check_integer("seed", self.seed)
        check_jobs(self.n_jobs)
        require_memory(200.0 * self.draws, f"The results of {self.draws:,} draws", "Use fewer.")
        if self.focal is not None if self.null == "no_effect" else self.contrasts is not None or self.effect:
            raise NetexpError(
                "contrasts and effect go with "
                + option("null", "no_effect")
                + ", and focal with the other hypotheses."
            )


@dataclass(frozen=True, eq=False)
class Trial:
    """A fielded assignment that is to be set beside redrawn ones."""

    analysis: Analysis
    states: np.ndarray
    hypothesis: Hypothesis

    @property
    def setting(self) -> Setting:
        return self.analysis.setting

    def covariates(self, rows: np.ndarray) -> np.ndarray:
        return prepare_covariates(self.analysis.covariates, rows).values

    def redraw(self, scheme: Scheme, summary: Summary, fielded: np.ndarray) -> Reference:
        """The draws depend on the seed and the design alone, so all outcomes share them."""
        return Reference.of(
            scheme, summary, fielded, self.hypothesis.draws, self.hypothesis.seed, self.hypothesis.n_jobs
        )


@dataclass(frozen=True, eq=False)
class Verdict:
    contrast: str
    reference: Reference
    statistics: np.ndarray  # of each assignment in the reference; larger is more extreme
    columns: dict[str, Any]  # what this test adds to the usual ones
