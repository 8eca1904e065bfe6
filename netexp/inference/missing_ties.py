"""How many ties the network may lack before a finding could be due to that."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.analysis.path import Fielded, estimate, observed_columns
from netexp.analysis.protocol import Protocol
from netexp.designs.lotteries import Urns
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure, find_arm
from netexp.inputs.checks import as_list, check_number
from netexp.inputs.kinds import kind_name
from netexp.results import Result, keeping_warnings, shown_rows, words_of

_NEARLY_ALL = 1 - 1e-9
ASSUMPTIONS = (
    "This assumes that the exposure is the right rule, that no listed tie is false, and that units which are "
    "misread respond by at most that much on average. "
    "It holds wherever the missing ties lie."
)


@dataclass(frozen=True, eq=False, repr=False)
class Breakdown(Result):
    """For each bound on the `response`, the share of missing ties at which the interval reaches zero."""

    _is_approximate: bool

    def _notes(self) -> list[str]:
        sentences = []
        for (outcome, contrast), rows in self._rows.groupby(["outcome", "contrast"], sort=False):
            lead = f"{self._words.plain('contrast', contrast)} on {self._words.plain('outcome', outcome)}: "
            sentences.append(lead + _in_words(rows["breakdown"].iloc[0], rows["response"].iloc[0]))
        closing = " Under blocks it is approximate." if self._is_approximate else ""
        return [*sentences, ASSUMPTIONS + closing]


def _in_words(breakdown: float, response: float) -> str:
    if not breakdown > 0:
        return "The interval does not exclude zero, so there is no finding for missing ties to overturn."
    limit = f"those affected respond by more than {response:.3g} in the opposite direction"
    if breakdown == 1:
        return f"The finding survives any share of missing ties, unless {limit}."
    return (
        f"The finding survives unless more than {np.floor(1000 * breakdown) / 10:.3g}% of ties are "
        f"missing, or {limit}."
    )


def largest_bias(share: float, degree: float, chances: np.ndarray, weights: np.ndarray) -> float:
    """For a response of one, if this `share` of the true ties is missing. `chances` are those of leaving each
    level.
    """
    hidden = degree * share / (1 - share)
    whole = np.floor(hidden)
    return float(np.abs(weights) @ (1 - (1 - chances) ** whole * (1 - chances * (hidden - whole))))


def breakdown_point(
    margin: float, response: float, degree: float, chances: np.ndarray, weights: np.ndarray
) -> float:
    """The least share at which the bias could use up the `margin` between the interval and zero."""
    from scipy.optimize import brentq

    def left(share: float) -> float:
        return margin - response * largest_bias(share, degree, chances, weights)

    if not margin > 0:
        return 0.0 if margin <= 0 else np.nan
    return 1.0 if left(_NEARLY_ALL) > 0 else float(brentq(left, 0, _NEARLY_ALL, xtol=1e-12))


@keeping_warnings
def missing_ties(fielded: Fielded, response: Any) -> Breakdown:
    for bound in as_list([] if response is None else response):
        check_number("response", bound, 0, ends="()")
    fielded = fielded.overall()
    protocol, _ = fielded.settle()
    exposure, treated = _checked(protocol)
    outcomes = observed_columns(protocol, "missing_ties")
    result = estimate(fielded)
    contrasts = {one.label: one.contrast for one in protocol.estimands if one.contrast}
    assert protocol.setting.ties is not None
    degrees = protocol.setting.ties.degrees()[protocol.setting.population]
    rows = []
    for row in (one.row for one in shown_rows(result) if one.details.is_primary):
        contrast = contrasts[row["contrast"]]
        chances = np.array([exposure._chance_to_leave(name, treated) for name in contrast.names])
        degree = float(degrees[protocol.eligible(contrast)].mean())
        null = protocol.options.null_value
        margin = max(row["conf_low"] - null, null - row["conf_high"])
        for bound in (
            as_list(response)
            if response is not None
            else _usual_responses(row["estimate"], outcomes[row["outcome"]])
        ):
            share = breakdown_point(margin, bound, degree, chances, contrast.weights)
            rows.append(
                {
                    "outcome": row["outcome"],
                    "contrast": row["contrast"],
                    "response": float(bound),
                    "breakdown": share,
                }
            )
    return Breakdown(
        pd.DataFrame(rows), (), isinstance(protocol.setting.scheme, Urns), _words=words_of(result)
    )


def _usual_responses(estimate: float, outcome: np.ndarray) -> list[float]:
    is_share = np.nanmin(outcome) >= 0 and np.nanmax(outcome) <= 1
    return [abs(estimate), 2 * abs(estimate), *([1.0] if is_share else [])]


def _checked(protocol: Protocol) -> tuple[Exposure, np.ndarray]:
    """The exposure and each unit's chance of treatment, if the bound holds for this study."""
    scheme = protocol.setting.scheme
    exposure = protocol.data.exposure
    if exposure is None or protocol.setting.ties is None or protocol.setting.mapper.radius != 1:
        raise NetexpError(
            "missing_ties is for contrasts of an exposure that looks at a unit's own neighbours, such as "
            + kind_name("AnyNeighbor")
            + "."
        )
    if not scheme.is_lottery or scheme.clusters is not None:
        raise NetexpError(
            "missing_ties holds for Bernoulli and Complete designs on units, and not for clusters or any "
            "other design."
        )
    if protocol.weights is not None or protocol.options.hidden_ties is not None:
        raise NetexpError(
            "missing_ties does not take weights or hidden_ties, as its bound counts all units alike. Leave "
            "them out."
        )
    return exposure, scheme.chances_of(
        find_arm(getattr(exposure, "treated", scheme.arms[0]), scheme.arms, "treated")
    ).chance
