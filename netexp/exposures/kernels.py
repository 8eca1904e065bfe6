"""The compiled loop that applies rules. Draws are the inner loop, so that they run side by side."""

import numpy as np

from netexp.runtime.jit import kernel


@kernel
def apply_rules(
    start: int,
    stop: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    times: np.ndarray,
    arms: np.ndarray,
    own: np.ndarray,
    tested: np.ndarray,
    row: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    levels: np.ndarray,
) -> None:
    level_count, arm_count = own.shape
    draws = arms.shape[1]
    counts = np.empty((arm_count, draws), dtype=np.int32)
    meets = np.empty(draws, dtype=np.bool_)
    counted = np.zeros(arm_count, dtype=np.bool_)
    in_use = np.zeros(level_count, dtype=np.bool_)
    for level in range(level_count):
        for arm in range(arm_count):
            counted[arm] |= tested[level, arm]
            in_use[level] |= own[level, arm]
    for unit in range(start, stop):
        mine = arms[unit]
        result = levels[unit]
        for arm in range(arm_count):
            if counted[arm]:
                count = counts[arm]
                code = np.int8(arm)
                count[:] = 0
                for entry in range(indptr[unit], indptr[unit + 1]):
                    theirs = arms[indices[entry]]
                    weight = np.int32(times[entry])
                    for draw in range(draws):
                        count[draw] += weight * (theirs[draw] == code)
        for level in range(level_count):
            if not in_use[level]:
                continue
            meets[:] = False
            for arm in range(arm_count):
                if own[level, arm]:
                    code = np.int8(arm)
                    for draw in range(draws):
                        meets[draw] |= mine[draw] == code
            for arm in range(arm_count):
                if tested[level, arm]:
                    count = counts[arm]
                    least = low[row[unit], level, arm]
                    most = high[row[unit], level, arm]
                    for draw in range(draws):
                        meets[draw] &= (count[draw] >= least) & (count[draw] <= most)
            step = np.int8(level + 1)  # levels start at -1, and at most one is met
            for draw in range(draws):
                result[draw] += step * meets[draw]
