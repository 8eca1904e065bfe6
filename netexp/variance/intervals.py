"""Intervals, p-values and power, by Student's t; infinite degrees of freedom give the normal."""

import numpy as np

_MOST_DF = 1e15


def critical_value(df: np.ndarray | float, level: float) -> np.ndarray:
    from scipy import special

    tail = (1 + level) / 2
    if isinstance(df, float) and df < _MOST_DF:  # as on every simulated draw, where arrays only cost time
        return special.stdtrit(df, tail)
    return np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(np.minimum(df, _MOST_DF), tail))


def lower_tail(statistic: float, df: float) -> float:
    from scipy import special

    return float(special.ndtr(statistic) if np.isinf(df) else special.stdtr(df, statistic))


def p_value(estimate: float, std_error: float, df: float) -> float:
    """Two-sided, for an effect of zero; undefined without a positive standard error."""
    return 2 * lower_tail(-abs(estimate) / std_error, df) if std_error > 0 else np.nan


def imbens_manski(width: float, df: float, level: float) -> float:
    """The critical value for an effect that lies between bounds `width` standard errors apart."""
    from scipy.optimize import brentq

    if np.isnan(df):
        return np.nan
    most = 1 + float(critical_value(df, level))
    return brentq(lambda value: lower_tail(value + width, df) - lower_tail(-value, df) - level, -most, most)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's (1979) adjustment over the p-values that are defined."""
    adjusted = np.full(len(p_values), np.nan)
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def power(
    effect: np.ndarray | float, true_error: float, reported_error: float, df: float, level: float
) -> np.ndarray:
    """The chance that the interval excludes zero, when the bound reports more than the true error."""
    from scipy import special

    # Averaging over quantiles of the estimated error gives the noncentral t, and is stable in its tails.
    quantiles = (np.arange(400) + 0.5) / 400
    spread = np.ones(1) if np.isinf(df) else np.sqrt(special.chdtri(df, quantiles) / df)
    needed = critical_value(df, level) * reported_error * spread
    shift = np.abs(np.asarray(effect, dtype=float))[..., None]
    error = max(true_error, 1e-12 * reported_error, 1e-300)
    return (special.ndtr((shift - needed) / error) + special.ndtr((-shift - needed) / error)).mean(axis=-1)


def detectable_effect(
    true_error: float, reported_error: float, df: float, level: float, target: float
) -> float:
    """The smallest effect that is found with the power `target`."""
    from scipy.optimize import brentq

    if not reported_error > 0 or power(0.0, true_error, reported_error, df, level) >= target:
        return 0.0
    most = 10 * float(critical_value(df, level) + 3) * max(reported_error, true_error)
    return brentq(
        lambda effect: power(effect, true_error, reported_error, df, level) - target,
        0,
        most,
        xtol=1e-12 * most,
    )
