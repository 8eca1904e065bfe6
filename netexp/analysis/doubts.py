"""What in a fielded study's outcomes makes an interval doubtful, said in words that name the cause."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netexp.errors import NetexpError
from netexp.estimators.problem import Problem, Sample
from netexp.variance.small_sample import equivalent_count
from netexp.wording.counting import show
from netexp.wording.messages import doubt, note
from netexp.wording.phrases import either, joined, named, option

_ROUNDING = 1e-13  # of an outcome's size
_FEW_EVENTS = 5
_SKEWED = 0.25  # the skewness of an estimate, from which its interval misses on one side
_FEW_CLUSTERS = 4  # at a level
_UNEQUAL = 0.45  # the number of equal clusters that they are worth, over their number
_UNEQUAL_IN_TWO_STAGES = 0.25  # lower, as intervals were found to hold there down to a third
_ENOUGH_CLUSTERS = 30  # counted as equal ones
_WIDE_RESPONSE_GAP = 0.05  # between two levels' response rates
_CLEAR_RESPONSE_GAP = 2.6  # standard errors


def without_rounding_noise(outcome: np.ndarray, name: str) -> np.ndarray:
    """An outcome that varies only in its last bits, made constant, so that noise is not taken for an
    effect.
    """
    if np.isnan(outcome).all():
        return outcome
    low = np.nanmin(outcome)
    high = np.nanmax(outcome)
    if not 0 < high - low <= _ROUNDING * max(-low, high):
        return outcome
    note(
        "rounding_noise",
        "The outcome {outcome:outcome} is {value:.12g} for every unit but for rounding, so it was taken as "
        "constant.",
        outcome=name,
        value=low,
    )
    return 0 * outcome + low


def check_weights(problem: Problem, sample: Sample) -> None:
    """Refuse weights whose squares would overflow."""
    weights = sample.stands_for(problem)
    if weights.max(initial=0) > 1e100:
        unit, level = np.unravel_index(sample.cells[weights.argmax()], sample.shape)
        raise NetexpError(
            f"The id {show(problem.ids[unit])} is at the level {show(problem.contrast.names[level])}, which "
            "has a probability under 1e-100 for it. Check the design and the assignment, or set "
            "min_probability."
        )


def warn_of_thin_levels(problem: Problem, sample: Sample, cluster: np.ndarray | None) -> None:
    """Warn of a level that one unit or one cluster stands for. `cluster` is over the estimand's units."""
    for at, (name, count) in enumerate(zip(problem.contrast.names, sample.counts)):
        if count == 1 or (
            count and cluster is not None and np.ptp(cluster[sample.units[sample.levels == at]]) == 0
        ):
            doubt(
                "single_draw",
                "Only one {noun} is at the level {level:level}, so standard errors that use it cannot be "
                "trusted.",
                "A randomization test still applies.",
                noun="unit" if count == 1 else "cluster",
                level=name,
            )


def warn_of_remainders(problem: Problem, sample: Sample) -> None:
    """Warn where blocks that their shares do not divide have cost an unadjusted estimate most of its
    precision.
    """
    if problem.structure.block is None or problem.structure.fixed_counts or not sample.counts.all():
        return
    units = sample.units
    levels = sample.levels
    block = problem.structure.block[units]
    y = sample.values
    w = sample.stands_for(problem) * problem.weights[levels]
    y = y - (np.bincount(levels, y) / sample.counts)[levels]
    means = np.bincount(block, y) / np.maximum(np.bincount(block), 1)
    if np.sum((np.bincount(block, w) * means) ** 2) > np.sum((w * (y - means[block])) ** 2) > 0:
        doubt(
            "remainders",
            "The shares do not divide the blocks, and their random remainders give back much of the gain "
            "from blocking.",
            "Declare counts_from to analyze by the fielded counts, or draw with "
            + option("remainders", "balanced")
            + ".",
        )


def warn_of_rare_events(values: np.ndarray, groups: Mapping[str, np.ndarray], name: str) -> None:
    """Warn where an outcome of two values has almost none of one of them. `groups` marks rows of `values`."""
    low = values.min(initial=np.inf)
    high = values.max(initial=-np.inf)
    if not low < high or ((values != low) & (values != high)).any():
        return
    for place, members in groups.items():
        count = int(members.sum())
        events = int((values[members] == high).sum())
        rarer = min(events, count - events)
        if count > 1 and rarer < _FEW_EVENTS and rarer <= count / 10:
            doubt(
                "rare_events",
                "The outcome {outcome:outcome} has too few events {place} for its interval and p-value to be "
                "trusted: it is {value:g} for {events} of {count:#unit}.",
                "A randomization test still applies.",
                outcome=name,
                place=place,
                value=high if rarer == events else low,
                events=rarer,
                count=count,
            )


def warn_of_attrition(
    outcome: str, contrast: str, lost: int, responses: Mapping[Any, tuple[int, int]], reweighted: bool
) -> None:
    """`responses` has, for each level, the number of units with an outcome and the number of all
    its units.
    """
    sizes = np.array([total for _, total in responses.values() if total])
    rates = {level: count / total for level, (count, total) in responses.items() if total}
    shares = np.array(list(rates.values()))
    pooled = shares @ sizes / max(sizes.sum(), 1)
    noise = np.sqrt(pooled * (1 - pooled) * np.sum(1 / sizes))
    gap = float(np.ptp(shares)) if len(shares) else 0.0
    differ = gap >= _WIDE_RESPONSE_GAP or gap > _CLEAR_RESPONSE_GAP * noise
    if reweighted:
        advice = (
            "The others are reweighted, which is right only if the level and the covariates explain "
            "who is missing."
        )
    else:
        advice = "They are left out, which is right only if treatment does not decide who is missing."
    if differ:
        verdict = "a gap of {gap_in_points:.1f} points, so treatment may have changed who was measured"
        advice += (
            " Report bounds beside the estimate, with "
            + either("outcomes.Bounded", 'an outcome of kind = "bounded"')
            + "."
        )
    else:
        verdict = "which are alike"
    (doubt if differ else note)(
        "attrition",
        "The outcome {outcome:outcome} is missing for {count:#unit} of {contrast:contrast}. Response rates "
        "are {by_level}, " + verdict + ".",
        advice,
        outcome=outcome,
        contrast=contrast,
        count=lost,
        rates=rates,
        by_level=joined((f"{rate:.1%} at " + named("level", level) for level, rate in rates.items()), ", "),
        gap_in_points=100 * gap,
    )


def warn_of_clusters(problem: Problem, sample: Sample, cluster: np.ndarray, in_two_stages: bool) -> None:
    """Warn of clusters that are too few or too unequal for any interval. `cluster` is over the estimand's
    units.
    """
    sizes = np.bincount(cluster)
    count = int(np.count_nonzero(sizes))
    worth = equivalent_count(sizes)
    about = {"contrast": problem.contrast.label, "count": count}
    if worth < min((_UNEQUAL_IN_TWO_STAGES if in_two_stages else _UNEQUAL) * count, _ENOUGH_CLUSTERS):
        doubt(
            "unequal_clusters",
            "The {count:,} clusters of {contrast:contrast} are so unequal that they are worth {worth:.1f} "
            "equal ones. The largest, with the id {id!r}, holds {share:.0%} of the units.",
            "Intervals may be too short. A randomization test is exact, and a population without the largest "
            "clusters can be estimated well.",
            worth=worth,
            id=problem.ids[np.argmax(cluster == sizes.argmax())],
            share=sizes.max() / sizes.sum(),
            **about,
        )
    reached = [len(np.unique(cluster[sample.units[sample.levels == at]])) for at in range(sample.shape[1])]
    if 1 < min(reached) < _FEW_CLUSTERS:
        doubt(
            "few_clusters",
            "Only {reached} of the {count:,} clusters of {contrast:contrast} are at the level {level:level}.",
            "Intervals from so few are wide, and may still miss. A randomization test is exact.",
            reached=min(reached),
            level=problem.contrast.names[int(np.argmin(reached))],
            **about,
        )


def warn_of_skew(problem: Problem, sample: Sample, name: str) -> None:
    """Warn where a skewed outcome meets lopsided weights, as in a small arm, so that the estimate is skewed
    too.
    """
    if sample.counts.min() < 2:
        return
    levels = sample.levels
    inverse = sample.stands_for(problem)
    weights = inverse / np.bincount(levels, inverse)[levels] * problem.weights[levels]
    y = sample.values
    residuals = y - (np.bincount(levels, y) / sample.counts)[levels]
    residuals = np.delete(
        residuals, np.abs(residuals).argmax()
    )  # one far value is a heavy tail, and not a skew
    residuals -= residuals.mean()
    if not residuals.any():
        return
    residuals /= np.abs(residuals).max()
    skewness = np.mean(residuals**2 * residuals) / np.mean(residuals**2) ** 1.5
    lopsided = np.sum(weights**2 * weights) / np.sum(weights**2) ** 1.5
    if abs(skewness * lopsided) > _SKEWED:
        thin = int(np.bincount(levels, weights**2).argmax())
        doubt(
            "skewed_outcome",
            "The outcome {outcome:outcome} is too skewed (skewness {skewness:.1f}) for the {count:#unit} at "
            "the level {level:level}.",
            "The interval may miss on one side. A randomization test is exact, and a capped outcome or its "
            "logarithm can be estimated well.",
            outcome=name,
            skewness=float(skewness),
            count=int(sample.counts[thin]),
            level=problem.contrast.names[thin],
        )
