"""How large a study must be.

Copies of a study are independent, so k of them have 1/k of its variance and k times its degrees of freedom.
That law gives the size from a pilot. Supposed units are then grown to that size, and the law is applied again
from there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netexp.analysis.data import ExperimentData
from netexp.analysis.protocol import Estimand, Protocol
from netexp.analysis.request import Options, Request
from netexp.display.size_plot import draw_power_by_size
from netexp.errors import NetexpError
from netexp.inputs.checks import check_integer
from netexp.planning.goal import NEEDS_OUTCOME, Goal, planned_for
from netexp.planning.outcome_model import OutcomeModel, alike_groups
from netexp.planning.power import anticipate
from netexp.planning.supposed_units import Supposed
from netexp.results import Result, keeping_warnings
from netexp.variance.intervals import power
from netexp.wording.counting import share_text
from netexp.wording.messages import collecting
from netexp.wording.words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS = 10**10
_MOST_GROWN = 20_000  # units; the law is exact enough beyond
_ROUNDS = 3
_NEAR = 0.1  # within this share of the size that was built, the law is trusted
_CURVE = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0)  # multiples of the size
_FITTED_MEANS = 2


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize(Result):
    """The smallest study that has the power. `tidy()` has a row for each contrast, and `curve` the power at
    other sizes.
    """

    curve: pd.DataFrame
    _target: float
    _sentences: tuple[str, ...]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot power against the number of units, and return the axes."""
        return draw_power_by_size(self.curve, self._target, ax)

    def _notes(self) -> list[str]:
        return [self._words.with_quotes()(text) for text in self._sentences]


@dataclass(frozen=True)
class _Law:
    """A study of `groups` clusters, or single units, whose errors are known."""

    groups: int
    units: int
    step: int  # the number of groups by which it grows, so that its arms' shares divide them
    is_clustered: bool
    std_error: float
    reported_std_error: float
    df: float
    level: float
    effect: float

    def power_at(self, groups: int) -> float:
        copies = groups / self.groups
        df = (self.df + _FITTED_MEANS) * copies - _FITTED_MEANS
        if df < 1:
            return 0.0
        shrink = 1 / np.sqrt(copies)
        return float(
            power(self.effect, self.std_error * shrink, self.reported_std_error * shrink, df, self.level)
        )

    def smallest(self, target: float) -> int:
        """By bisection. Raises if no study on earth would do."""
        low = 0
        high = int(_MOST_UNITS * self.groups / self.units) // self.step
        if self.power_at(high * self.step) < target:
            raise NetexpError(
                f"No study of up to {_MOST_UNITS:,} units has a power of {share_text(target)} for so small "
                f"an effect. Check that the effect is in the outcome's own units."
            )
        while high - low > 1:
            middle = (low + high) // 2
            if self.power_at(middle * self.step) >= target:
                high = middle
            else:
                low = middle
        return high * self.step

    def row(self, groups: int) -> dict[str, Any]:
        units = -(-groups * self.units // self.groups)
        return {
            "units": units,
            "clusters": groups if self.is_clustered else np.nan,
            "power": self.power_at(groups),
        }

    def curve(self, groups: int) -> list[dict[str, Any]]:
        sizes = dict.fromkeys(max(round(multiple * groups / self.step), 1) * self.step for multiple in _CURVE)
        return [self.row(size) for size in sizes]


def size_of_trial(model: OutcomeModel, effect: float, target: float, cluster_size: int | None) -> SampleSize:
    """For two equal arms, of units or of equal clusters, by the noncentral t."""
    if cluster_size is None and model.icc:
        raise NetexpError("An intraclass correlation needs clusters. Give --cluster-size too.")
    size = 1 if cluster_size is None else cluster_size
    check_integer("The cluster size", size, 1)
    goal = _checked(Goal(model, effect, None, target), Options())
    kept = 1 - model.attrition
    variance = (
        model._sd_given(effect) ** 2 * (1 - model.r_squared) * (model.icc + (1 - model.icc) / (size * kept))
    )
    groups = 1_000
    error = float(np.sqrt(4 * variance / groups))
    seen = groups * (kept if size == 1 else 1)
    law = _Law(
        groups, groups * size, 2, size > 1, error, error, seen - _FITTED_MEANS, 0.95, goal.diluted_effect
    )
    found = law.smallest(target)
    if model.r_squared:  # the covariate takes one more degree of freedom
        law = replace(law, df=(seen * found / groups - 1) * groups / found - _FITTED_MEANS)
        found = max(found, law.smallest(target))
    key = {"contrast": "treated - control", "estimator": "qmle" if model.r_squared else "hajek"}
    return _result(
        [key | law.row(found)],
        [key | row for row in law.curve(found)],
        goal,
        Options(),
        ["Half are treated."],
        Words(),
    )


@keeping_warnings
def sample_size(
    designs: Mapping[str | None, tuple[ExperimentData, Request]], goal: Goal | None
) -> SampleSize:
    """A row for each design and contrast. One design alone need have no name."""
    goal = replace(_checked(goal, next(iter(designs.values()))[1].options), for_copies=True)
    rows = []
    curve = []
    sentences = []
    for name, (data, request) in designs.items():
        with collecting(design=name):
            protocol = planned_for(data, request, goal)
            grow = _grower(protocol, request, goal)
            sentences.append(_how_it_grows(grow is not None))
            for estimand in protocol.estimands:
                for label, estimator, law, problem in _sized(protocol, estimand, goal, grow):
                    key = ({} if name is None else {"design": name}) | {
                        "contrast": label,
                        "estimator": estimator,
                    }
                    if law is None:
                        rows.append(
                            key | {"units": np.nan, "clusters": np.nan, "power": np.nan, "problem": problem}
                        )
                        continue
                    found = law.smallest(goal.power)
                    rows.append(key | law.row(found) | {"problem": ""})
                    curve += [key | row for row in law.curve(found)]
    if not curve:
        raise NetexpError(
            f"No size would do for {rows[0]['contrast']}: {rows[0]['problem']}. Change the design or the "
            f"contrast."
        )
    return _result(rows, curve, goal, protocol.options, list(dict.fromkeys(sentences)), protocol.words())


def _checked(goal: Goal | None, options: Options) -> Goal:
    if goal is None or goal.effect is None:
        raise NetexpError(
            "A sample size needs effect, the smallest that is worth finding, and outcome: " + NEEDS_OUTCOME
        )
    if not goal.distance(options) and (options.null_value or options.alternative != "two-sided"):
        raise NetexpError(
            f"An effect of {goal.diluted_effect:g} is not on the side of {options.null_value:g} that is "
            f"tested, so no study can show it. Check effect, alternative and null_value."
        )
    if not goal.distance(options):
        raise NetexpError(
            "No study can detect an effect of zero. Give the smallest effect that is worth finding."
        )
    return goal


def _result(
    rows: list[dict[str, Any]],
    curve: list[dict[str, Any]],
    goal: Goal,
    options: Options,
    sentences: list[str],
    words: Words,
) -> SampleSize:
    sides = "two-sided" if options.alternative == "two-sided" else "one-sided"
    aim = (
        f"These are the smallest studies that tell an effect of {goal.effect:g} from "
        f"{options.null_value:g} with a power of {share_text(goal.power)}, in a {sides} test at "
        f"{share_text(round(1 - options.level, 10))}."
    )
    return SampleSize(
        pd.DataFrame(rows),
        (),
        pd.DataFrame(curve),
        goal.power,
        (aim, goal.suppositions(), *sentences),
        _words=words,
    )


def _how_it_grows(is_grown: bool) -> str:
    if is_grown:
        return "The supposed units were grown towards that size."
    return "Further units are taken to be like those at hand, with the same clusters, blocks and ties."


def _sized(
    protocol: Protocol, estimand: Estimand, goal: Goal, grow: Callable[[int], Protocol | None] | None
) -> list[tuple[str, str, _Law | None, str]]:
    """For each number that the estimand gives: its label, its estimator, and its law or else the problem."""
    if obstacle := estimand.obstacle(protocol):
        return [(estimand.label, "", None, str(obstacle))]
    found: list[tuple[str, str, _Law | None, str]] = []
    place = protocol.estimands.index(estimand)
    for at, row in enumerate(anticipate(protocol, estimand, goal)):
        law = _law(protocol, row, goal)
        for _ in range(_ROUNDS if grow else 0):
            assert grow is not None
            groups = 4 * _groups(protocol)[0] if law is None else law.smallest(goal.power)
            if law is not None:
                most = max(_MOST_GROWN * law.groups // law.units // law.step, 1) * law.step
                groups = min(groups, max(most, law.groups))
                if abs(groups - law.groups) <= _NEAR * law.groups:
                    break
            with collecting(repeat=False):
                larger = grow(groups)
                if larger is None or larger.estimands[place].obstacle(larger):
                    break
                grown = anticipate(larger, larger.estimands[place], goal)[at]
            if np.isfinite(grown["mde"]):
                law = _law(larger, grown, goal)
                row = grown
        found.append(
            (
                row["contrast"],
                row["estimator"],
                law,
                "" if law else "the study at hand is too small to give an interval",
            )
        )
    return found


def _law(protocol: Protocol, row: Mapping[str, Any], goal: Goal) -> _Law | None:
    if not np.isfinite(row["mde"]):
        return None
    groups, is_clustered = _groups(protocol, goal.model)
    scheme = protocol.setting.scheme
    drawn_whole = groups == (len(scheme.ids) if scheme.clusters is None else scheme.clusters.max() + 1)
    step = _smallest_divided(protocol.data.design._shares) if drawn_whole else 1
    errors = row["std_error"], row["reported_std_error"], row["df"]
    return _Law(
        groups,
        len(scheme.ids),
        step,
        is_clustered,
        *errors,
        protocol.options.two_sided_level,
        goal.distance(protocol.options),
    )


def _groups(protocol: Protocol, model: OutcomeModel | None = None) -> tuple[int, bool]:
    """The number of things that the study has more of when it grows, and whether they are clusters."""
    data = protocol.data
    size = len(data.units)
    supposed = Supposed._behind(data.units.frame)
    if supposed is not None:
        count = supposed.clusters if supposed.clusters > 1 else size
    elif (
        data.setting.scheme.clusters is not None and data.design._network(data.units) is None
    ):  # not a switchback's epochs
        count = int(data.setting.scheme.clusters.max()) + 1
    elif model is not None and model.clusters is not None and data.measured is data.units:
        count = int(alike_groups(model, data).max()) + 1
    else:
        count = size
    return count, count < size


def _smallest_divided(shares: list[float]) -> int:
    """The least number that the shares divide, if that is small."""
    return next(
        (
            count
            for count in range(1, 13)
            if all(abs(count * share - round(count * share)) < 1e-6 for share in shares)
        ),
        1,
    )


def _grower(protocol: Protocol, request: Request, goal: Goal) -> Callable[[int], Protocol | None] | None:
    """What settles the same protocol on more or fewer supposed units; None unless nothing else went
    into it.
    """
    data = protocol.data
    supposed = Supposed._behind(data.units.frame)
    if (
        supposed is None
        or len(data.units.frame.columns) > 2
        or len(data.setting.population) < len(data.units)
        and data.design._network(data.units) is None
    ):
        return None
    sources = [getattr(data.design, one.name) for one in fields(data.design)]  # type: ignore[arg-type]
    if any(
        isinstance(one, pd.Series | pd.DataFrame | np.ndarray) or callable(one)
        for one in (*sources, goal.model.baseline)
    ):
        return None
    own_ties = None if data.design._network(data.units) is not None else data.setting.ties
    if own_ties is not None and (supposed.network is None or own_ties.count != supposed.network._ties.count):
        return None

    def grow(groups: int) -> Protocol | None:
        try:
            larger = (
                replace(supposed, clusters=groups)
                if supposed.clusters > 1
                else replace(supposed, size=groups)
            )
            network = None if own_ties is None else larger.network
            bound = ExperimentData.bind(
                larger.units, data.design, data.exposure, network, "id", method=data.setting.method
            )
        except NetexpError:  # as for fixed counts, which fit one size only
            return None
        return planned_for(bound, request, goal)

    return grow
