"""What in a fielded study's outcomes makes an interval doubtful, said in words that name the cause."""

import numpy as np

from netexp.errors import NetexpError, counted, show, warn
from netexp.estimators.problem import Problem, Sample

_ROUNDING = 1e-13  # of an outcome's size
_FEW_EVENTS = 5


def without_rounding_noise(outcome: np.ndarray, name: str) -> np.ndarray:
    """An outcome that varies only in its last bits, made constant, so that noise is not taken for an
    effect.
    """
    if np.isnan(outcome).all():
        return outcome
    low, high = np.nanmin(outcome), np.nanmax(outcome)
    if not 0 < high - low <= _ROUNDING * max(-low, high):
        return outcome
    warn(
        f"The outcome {show(name)} is {low:.12g} for every unit but for rounding, so it was taken as "
        "constant."
    )
    return 0 * outcome + low


def check_weights(problem: Problem, sample: Sample) -> None:
    """Refuse weights whose squares would overflow."""
    expansion = sample.expansion(problem)
    if expansion.max() > 1e100:
        unit, level = np.unravel_index(expansion.argmax(), expansion.shape)
        raise NetexpError(
            f"The id {show(problem.ids[unit])} is at the level {show(problem.contrast.names[level])}, which "
            "has a probability under 1e-100 for it. Check the design and the assignment, or set "
            "min_probability."
        )


def warn_of_thin_levels(problem: Problem, sample: Sample, cluster: np.ndarray | None) -> None:
    """Warn of a level that one unit or one cluster stands for. `cluster` is over the estimand's units."""
    for name, seen, count in zip(problem.contrast.names, sample.seen.T, sample.counts):
        if count == 1 or (count and cluster is not None and np.ptp(cluster[seen > 0]) == 0):
            warn(
                f"Only one {'unit' if count == 1 else 'cluster'} is at the level {show(name)}, so standard "
                "errors that use it cannot be trusted. A randomization test still applies."
            )


def warn_of_remainders(problem: Problem, sample: Sample) -> None:
    """Warn where blocks that their shares do not divide have cost an unadjusted estimate most of its
    precision.
    """
    if problem.structure.block is None or problem.structure.fixed_counts or not sample.counts.all():
        return
    units, levels = np.divmod(sample.cells, len(problem.weights))
    block, y = problem.structure.block[units], sample.outcome.ravel()[sample.cells]
    w = sample.expansion(problem).ravel()[sample.cells] * problem.weights[levels]
    y = y - (np.bincount(levels, y) / sample.counts)[levels]
    means = np.bincount(block, y) / np.maximum(np.bincount(block), 1)
    if np.sum((np.bincount(block, w) * means) ** 2) > np.sum((w * (y - means[block])) ** 2) > 0:
        warn(
            "The shares do not divide the blocks, and their random remainders give back much of the gain "
            "from "
            "blocking. Declare counts_from to analyze by the fielded counts, or draw with "
            'remainders="balanced".'
        )


def warn_of_rare_events(values: np.ndarray, groups: dict[str, np.ndarray], name: str) -> None:
    """Warn where an outcome of two values has almost none of one of them. `groups` marks rows of `values`."""
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    if not low < high or ((values != low) & (values != high)).any():
        return
    for place, members in groups.items():
        count, events = int(members.sum()), int((values[members] == high).sum())
        rarer = min(events, count - events)
        if count > 1 and rarer < _FEW_EVENTS and rarer <= count / 10:
            warn(
                f"The outcome {show(name)} has too few events {place} for its interval and p-value to be "
                f"trusted: it is {high if rarer == events else low:g} for {rarer} of "
                f"{counted(count, 'unit')}. A randomization test still applies."
            )
