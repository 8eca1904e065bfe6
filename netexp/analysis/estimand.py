"""Which units of the population an estimate is about. None is left out without a word."""

import numpy as np
import pandas as pd

from netexp.contrasts import Contrast
from netexp.errors import NetexpError, counted, some, warn
from netexp.moments.setting import Setting


def eligible_units(setting: Setting, contrast: Contrast, least: float) -> np.ndarray:
    """The units whose probability is positive, and at least `least`, at every level of the contrast."""
    positivity = setting.positivity(contrast.levels)
    unlikely = positivity.possible & (positivity.rarest < least)
    never = (
        "never drawn at a level by the sampler"
        if setting.draws
        else "with probability zero under this design"
    )
    causes = {
        "that no assignment could bring to every level": positivity.unreachable,
        never: positivity.zero,
        f"with a probability under min_probability={least:g}": unlikely,
    }
    listed = "; ".join(f"{flags.sum():,} {cause}" for cause, flags in causes.items() if flags.any())
    eligible = positivity.possible & ~unlikely
    if listed:
        warn(
            f"{contrast.label} leaves {counted(int((~eligible).sum()), 'unit')} out of its estimand "
            f"({listed}), so it is about the other {eligible.sum():,}."
        )
    if not eligible.any():
        raise NetexpError(
            f"No unit can be at every level of {contrast.label} ({listed}). Choose another contrast or design"
            + (", or lower min_probability." if unlikely.any() else ".")
        )
    return eligible


def without_missing(
    eligible: np.ndarray, missing: np.ndarray, ids: pd.Index, outcome: str, drop: bool, quiet: bool = False
) -> np.ndarray:
    """The eligible units that have the outcome. Leaving any out is an error unless `drop` allows it.

    A caller that sets `quiet` gives a warning of its own.
    """
    lacking = eligible & missing
    if lacking.any():
        cause = f"{outcome} is missing for {counted(int(lacking.sum()), 'unit')}"
        if not drop:
            raise NetexpError(
                f'{cause}: {some(ids[lacking])}. Fill it in, or set missing="drop" to leave them out of the '
                "estimand while they still expose their neighbours."
            )
        if not quiet:
            warn(
                f"{cause}, left out of the estimand. That is safe only if treatment does not decide who is "
                "missing."
            )
    return eligible & ~lacking
