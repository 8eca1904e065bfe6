"""How hard a contrast is under a design: ‖D‖₂ and the positivity counts (Chang 2023, section 8)."""

import sys
from typing import Any

import numpy as np

from netexp.contrasts import Contrast
from netexp.moments.base import SMALLEST, Moments
from netexp.moments.setting import Setting
from netexp.wording.messages import doubt, note


def worst_case(setting: Setting, contrast: Contrast) -> float:
    """‖diag(c) D diag(c)‖₂ over the reachable units; infinite if the design shuts one of them out."""
    positivity = setting.positivity(contrast.levels)
    if positivity.zero.any() or not positivity.possible.any():
        return np.inf
    return positivity.moments.among(positivity.possible).norm(contrast.weights)


def complexity(setting: Setting, contrast: Contrast) -> dict[str, Any]:
    positivity = setting.positivity(contrast.levels)
    reachable = ~positivity.unreachable
    size = int(reachable.sum())
    norm = worst_case(setting, contrast)
    row: dict[str, Any] = {
        "contrast": contrast.label,
        "n": size,
        "n_unreachable": len(reachable) - size,
        "n_zero": int(positivity.zero.sum()),
        "min_probability": float(positivity.rarest[reachable].min()) if size else np.nan,
        "norm": norm,
        "norm_offdiag": np.inf,
        "rate": np.inf,
        "method": positivity.moments.method,
    }
    if positivity.moments.draws is not None and positivity.zero.any():
        doubt(
            "few_draws",
            "The sampler's {draws:,} draws never gave {count:#unit} some level of {contrast:contrast}.",
            "They count as impossible, but with too few draws they may only be rare.",
            draws=positivity.moments.draws,
            count=row["n_zero"],
            contrast=contrast.label,
        )
    if positivity.zero.any() or not size:
        return row
    moments = positivity.moments.among(reachable)
    setting.warn_if_rare(contrast, moments, setting.population_ids[reachable])
    if row["min_probability"] < SMALLEST:
        note(
            "tiny_probabilities",
            "Some probabilities of {contrast:contrast} are too small for a float, so its true norms are "
            "larger still.",
            contrast=contrast.label,
        )
    row["norm"] = norm = min(norm, sys.float_info.max)
    row["rate"] = float(np.sqrt(norm / size))
    row["norm_offdiag"] = min(moments.norm(contrast.weights, off_diagonal=True), sys.float_info.max)
    if moments.draws is not None:
        row |= _simulation_errors(setting, contrast, moments, reachable)
    return row


def _simulation_errors(
    setting: Setting, contrast: Contrast, moments: Moments, reachable: np.ndarray
) -> dict[str, Any]:
    """Noise inflates an estimated norm, by what its eigenvector loses on fresh draws. Chance adds more."""
    assert moments.draws is not None
    fresh = setting.engine.replicate(contrast.levels)
    errors = {}
    assert fresh is not None
    for name, off_diagonal in (("norm", False), ("norm_offdiag", True)):
        value, vector = moments.top_eigenvalue(contrast.weights, off_diagonal, with_vector=True)
        assert vector is not None
        apply, scale = fresh.among(reachable).scaled_design(contrast.weights, off_diagonal)
        chance = np.sqrt((2 + np.sum(vector**2 * moments.diagonal)) / moments.draws)
        errors[f"{name}_error"] = abs(value - scale * np.sum(vector * apply(vector))) + abs(value) * chance
    rarest = moments.probabilities.min()
    return errors | {
        "min_probability_error": float(np.sqrt(rarest * (1 - rarest) / moments.draws)),
        "unseen_pairs": moments.unseen_pairs,
    }
