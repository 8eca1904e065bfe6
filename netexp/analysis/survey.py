"""What a surveyed network may lack: signs of a cap or a partial survey, and the correction for known hidden
ties.
"""

import numpy as np

from netexp.analysis.protocol import Protocol
from netexp.analysis.unit_weights import Tilt
from netexp.contrasts import Contrast
from netexp.designs.lotteries import Coins
from netexp.errors import NetexpError
from netexp.exposures.base import find_arm
from netexp.exposures.rules import AnyNeighbor
from netexp.inputs.kinds import kind_name
from netexp.inputs.tables import SUPPOSED
from netexp.inputs.units import describe
from netexp.wording.counting import some
from netexp.wording.messages import doubt, note

_HIGHEST_CAP = 20
_LEAST_UNITS = 50  # with fewer, a pile at the top may be chance
_MOST = 0.5
_UNSURVEYED = 0.2  # the share of units that are named but name nobody, from which it is no accident


def is_spillover(contrast: Contrast) -> bool:
    return set(contrast.names) == {"spillover", "none"} and not sum(contrast.coefficients)


def require_spillover(protocol: Protocol, contrasts: list[Contrast]) -> None:
    """Refuse `hidden_ties` where its correction does not hold."""
    if protocol.options.hidden_ties is None:
        return
    if not isinstance(protocol.data.exposure, AnyNeighbor) or not any(map(is_spillover, contrasts)):
        raise NetexpError(
            "hidden_ties corrects the contrast of spillover and none under "
            + kind_name("AnyNeighbor")
            + ". Ask for that, or leave it out."
        )
    if protocol.moderators:
        raise NetexpError("hidden_ties does not go with moderators. Leave one out.")
    _common_chance(protocol)
    others = [one.label for one in contrasts if not is_spillover(one)]
    if others:
        note(
            "not_corrected",
            "hidden_ties corrects the spillover alone, and not {contrasts:some}.",
            contrasts=others,
        )


def _common_chance(protocol: Protocol) -> float:
    scheme = protocol.setting.scheme
    assert isinstance(protocol.data.exposure, AnyNeighbor)
    if isinstance(scheme, Coins) and scheme.clusters is None:
        chances = scheme.chances_of(find_arm(protocol.data.exposure.treated, scheme.arms, "treated")).chance
        if not np.ptp(chances):
            return float(chances[0])
    raise NetexpError(
        "hidden_ties needs a Bernoulli design with one probability for all units, as the hidden friends' "
        "chances are otherwise unknown. Use missing_ties instead."
    )


def hidden_tilt(protocol: Protocol, included: np.ndarray) -> Tilt:
    """A unit that seems to have no treated neighbour truly has none with the chance (1 - p)^m, so divide by
    that.
    """
    table = protocol.data.measured
    source = protocol.options.hidden_ties
    rows = protocol.setting.population[included]
    hidden = table.numbers(source, "hidden_ties")[rows]
    wrong = ~(hidden >= 0) | (hidden % 1 != 0)
    if wrong.any():
        raise NetexpError(
            describe("hidden_ties", source)
            + f" is not a count for the ids {some(table.ids[rows[wrong]])}. Give each unit's number of "
            f"friends in all, less those in the network."
        )
    factors = (1 - _common_chance(protocol)) ** -hidden
    return Tilt(factors, np.column_stack([np.ones(len(rows)), factors / factors.mean() - 1]))


def remark_on_survey(protocol: Protocol) -> None:
    """Say so if the ties look like the answers to a capped question, or like those of only some units."""
    ties = protocol.data.setting.ties
    if ties is None or ties.is_remote or ties.radius is not None or protocol.options.hidden_ties is not None:
        return
    uses_ties = protocol.setting.mapper.interference or any(
        one.contrast is None for one in protocol.estimands
    )
    if protocol.setting.own_rows is None or not uses_ties or SUPPOSED in protocol.data.units.frame.attrs:
        return
    named = ties.degrees()
    if len(named) < _LEAST_UNITS or not named.any():
        return
    times_named = np.bincount(ties.adjacency.indices, minlength=len(named))
    counts = np.bincount(named)
    cap = len(counts) - 1
    consequence = (
        "Missing ties pull a spillover towards zero. missing_ties says how many the finding "
        "survives, and hidden_ties corrects for known numbers of them."
    )
    if (
        1 < cap <= _HIGHEST_CAP
        and counts[cap] > counts[cap - 1] + 3 * np.sqrt(counts[cap - 1] + 1)
        and times_named.max() > cap
    ):
        share = counts[cap] / counts[1:].sum()
        (doubt if share > _MOST else note)(
            "capped_nominations",
            "Nobody names more than {cap} others, and {share:.0%} of those who name any name exactly {cap}, "
            "so the survey seems to have had a cap.",
            consequence,
            cap=cap,
            share=float(share),
        )
    silent = (named == 0) & (times_named > 0)
    if silent[protocol.setting.population].mean() > _UNSURVEYED and counts[0] > 3 * counts[1] and cap > 1:
        (doubt if np.mean(named == 0) > _MOST else note)(
            "partly_surveyed",
            "{count:#unit} ({share:.0%}) are named by others but name nobody, so they may not have been "
            "asked.",
            "They then seem to have no treated neighbour. Name the surveyed units as the population; the "
            "others still expose them.",
            count=int(silent.sum()),
            share=float(silent.mean()),
        )
