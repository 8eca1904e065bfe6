"""Which units of the population an estimate is about. None is left out without a word."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netexp.contrasts import Contrast
from netexp.errors import NetexpError
from netexp.moments.setting import Setting
from netexp.wording.counting import counted, some
from netexp.wording.messages import doubt, note
from netexp.wording.phrases import named, option


def level_obstacles(
    setting: Setting, before_draw: Setting, contrast: Contrast, least: float
) -> dict[str, np.ndarray]:
    """By cause, the units whose probability is zero, or under `least`, at some level of the contrast."""
    positivity = setting.positivity(contrast.levels)
    rarest = before_draw.positivity(contrast.levels).rarest if least else positivity.rarest
    never = (
        "never drawn at a level by the sampler"
        if setting.draws
        else "with probability zero under this design"
    )
    return {
        "that no assignment could bring to every level": positivity.unreachable,
        never: positivity.zero,
        f"with a probability under the min_probability of {least:g}": positivity.possible & (rarest < least),
    }


def without_obstacles(
    label: str, causes: Mapping[str, np.ndarray], noun: str, advice: str = ""
) -> np.ndarray:
    """The units that no cause marks, with a warning that counts the others."""
    left = np.ones(len(next(iter(causes.values()))), dtype=bool)
    parts = []
    for cause, flags in causes.items():
        if (flags & left).any():
            parts.append(f"{(flags & left).sum():,} {cause}")
            left &= ~flags
    if not left.any():
        raise NetexpError(
            f"No {noun} can be at every level of {label} ({'; '.join(parts)}). Choose another contrast or "
            f"design{advice}."
        )
    if parts:
        note(
            "left_out",
            "{contrast:contrast} leaves {count:#"
            + noun
            + "} out of its estimand ({causes}), so it is about the other {kept:,}.",
            contrast=label,
            count=int((~left).sum()),
            causes="; ".join(parts),
            kept=int(left.sum()),
        )
    return left


@dataclass(frozen=True, eq=False)
class Missing:
    """The units of the population that lack an outcome."""

    units: np.ndarray
    subject: str  # what they lack, as messages begin
    fielded: bool = (
        False  # only then can the assignment be the cause; the estimation warns, with response rates
    )

    @classmethod
    def nobody(cls, setting: Setting) -> "Missing":
        return cls(np.zeros(len(setting.population), dtype=bool), "")

    @classmethod
    def of_outcome(cls, name: str, values: np.ndarray, fielded: bool = True) -> "Missing":
        return cls(np.isnan(values), "The outcome " + named("outcome", name), fielded)

    def leave_out(self, eligible: np.ndarray, ids: pd.Index, policy: str) -> np.ndarray:
        """The eligible units that have the outcome.

        Leaving any out is an error unless the policy allows it.
        """
        lacking = eligible & self.units
        cause = f"{self.subject} is missing for {counted(int(lacking.sum()), 'unit')}"
        if lacking.any() and policy == "error":
            raise NetexpError(
                f"{cause}: {some(ids[lacking])}. Fill it in, or set "
                + option("missing", "drop", "analysis")
                + " to leave them out of the estimand while they still expose their neighbours."
            )
        if lacking.any() and not self.fielded:
            self.warn(int(lacking.sum()))
        return eligible & ~lacking

    def warn(self, count: int) -> None:
        doubt(
            "missing_values",
            "{subject} is missing for {count:#unit}, left out of the estimand.",
            "That is safe only if treatment does not decide who is missing.",
            subject=self.subject,
            count=count,
        )
