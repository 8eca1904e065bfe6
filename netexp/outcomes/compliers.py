"""The effect of taking a treatment up, for those whom the offer moves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp.errors import Undefined
from netexp.inputs.argument_types import ColumnLike
from netexp.outcomes.base import Drawn, Estimating, Finding, Outcome
from netexp.outcomes.fieller import FIELLER_METHOD, ratio_of
from netexp.wording.messages import doubt
from netexp.wording.phrases import Phrase
from netexp.wording.words import Description

_WEAK = 10  # the first stage's squared t statistic
_ASSUMPTION = (
    "Complier effects assume exclusion (the assignment changes outcomes only through take-up, which "
    "can fail if an offer moves other units' take-up) and monotonicity (nobody takes up only when "
    "not offered)."
)


@dataclass(frozen=True)
class Compliers(Outcome):
    """The effect on `outcome` over the effect on `take_up`: the effect of take-up on those whom the offer
    moves.

    It assumes exclusion and monotonicity. The interval is Fieller's, which stays honest when few comply, and
    the result's `diagnostics` give the first stage. With `effects.Indirect`, the divisor is the direct effect
    on take-up.

    Args:
        outcome: The column of outcomes.
        take_up: The column of who took the treatment.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> opened = ne.outcomes.Compliers("savings", "opened_account")
    >>> result = experiment.estimate(opened, "arm", ("direct", "none"))
    >>> result.tidy()["outcome"][0]
    'savings (compliers in opened_account)'
    """

    outcome: ColumnLike
    take_up: ColumnLike

    _is_ratio = True

    @property
    def _sources(self) -> dict[str, Any]:
        return {"outcome": self.outcome, "take_up": self.take_up}

    def _name(self, names: list[str]) -> str:
        return f"{names[0]} (compliers in {names[1]})"

    def _describe(self, columns: list[Phrase]) -> Description:
        return Description(columns[0] + " (compliers in " + columns[1] + ")", FIELLER_METHOD, _ASSUMPTION)

    @property
    def _take_up(self) -> Any:
        return self.take_up

    def _find(self, estimation: Estimating, assignment: Drawn, values: list[np.ndarray]) -> Finding:
        if np.nanmin(values[1]) == np.nanmax(values[1]):
            raise Undefined("take-up never varies, so nobody is seen to comply")
        found, first, error = ratio_of(
            estimation, assignment, values[0], estimation.first_stage, values[1], "the effect on take-up"
        )
        if first**2 < _WEAK * error**2:
            doubt(
                "weak_first_stage",
                "The first stage of {contrast:contrast} is weak: the effect on take-up is {first_stage:.3g}, "
                "with a standard error of {std_error:.3g}.",
                "Go by the interval, which allows for that, and not by the standard error.",
                contrast=estimation.label,
                first_stage=first,
                std_error=error,
            )
        if first < 0 and first**2 >= _WEAK * error**2:
            doubt(
                "negative_first_stage",
                "The first stage of {contrast:contrast} is negative: it lowers take-up by {size:.3g}.",
                "If the offer should raise take-up, check which value counts as taking up, and the order of "
                "the contrast.",
                contrast=estimation.label,
                size=-first,
            )
        return replace(found, diagnostics={"first_stage": first, "first_stage_se": error})

    def _truth(self, means: list[np.ndarray], coefficients: np.ndarray, first_stage: float) -> float:
        return float(means[0] @ coefficients / first_stage) if first_stage else np.nan
