"""What a randomization test is asked, what it works on, and what it finds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netexp.analysis.protocol import Protocol
from netexp.designs.base import Scheme
from netexp.errors import NetexpError
from netexp.inference.reference import Reference, Summary
from netexp.inputs.checks import check_choice, check_integer, check_jobs
from netexp.inputs.covariates import prepare_covariates
from netexp.moments.setting import Setting
from netexp.runtime.limits import require_memory
from netexp.wording import works
from netexp.wording.phrases import cite, option
from netexp.wording.words import Description

NULLS = {
    "no_effect": Description(
        "no effect at all",
        "The hypothesis of no effect at all was tested by a studentized randomization test",
    ),
    "no_spillover": Description(
        "no spillover",
        "The hypothesis of no spillover was tested by holding focal units' arms fixed and redrawing the rest"
        + cite(works.ATHEY),
    ),
    "exposure": Description(
        "the levels capture all spillover",
        "The exposure was tested by redrawing assignments that keep the levels of focal units",
    ),
}


@dataclass(frozen=True)
class Hypothesis:
    null: str
    draws: int
    seed: int
    n_jobs: int = 1
    contrasts: Any = None
    focal: Any = None  # a yes/no column
    effect: Any = 0

    def __post_init__(self) -> None:
        check_choice("null", self.null, tuple(NULLS))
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

    protocol: Protocol
    states: np.ndarray
    hypothesis: Hypothesis

    @property
    def setting(self) -> Setting:
        return self.protocol.setting

    @cached_property
    def focal(self) -> np.ndarray | None:
        """Marks the focal units that the caller chose, if any."""
        source = self.hypothesis.focal
        return None if source is None else self.protocol.data.measured.flags(source, "focal")

    def covariates(self, rows: np.ndarray) -> np.ndarray:
        return prepare_covariates(self.protocol.covariates, rows).values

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
