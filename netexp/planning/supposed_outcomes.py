"""Potential outcomes that are drawn from a model of the outcome, for simulation."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netexp.analysis.data import ExperimentData
from netexp.analysis.protocol import Protocol
from netexp.analysis.request import Request
from netexp.analysis.settling import settle
from netexp.contrasts import find_level
from netexp.effects.direct import Direct
from netexp.errors import unknown
from netexp.inputs.checks import check_integer, check_number
from netexp.inputs.ties import row_shares
from netexp.planning.outcome_model import (
    OutcomeModel,
    alike_groups,
    spread_of,
    standard_noise,
    with_predictor,
    without_baseline,
)
from netexp.runtime.workers import stream

_OUTCOME_STREAM = 2**31  # apart from the streams of the assignments


def suppose(
    data: ExperimentData, request: Request, model: OutcomeModel, effects: Any, seed: int
) -> tuple[Protocol, Any]:
    """The protocol with the outcomes that it will meet. `effects` is the size of every contrast, or a table
    by level.
    """
    check_integer("seed", seed)
    rng = stream(seed, _OUTCOME_STREAM)
    data = data.serving(request.contrasts)
    group = alike_groups(model, data)
    baseline = None if model.baseline is None else data.measured.numbers(model.baseline, "baseline")
    like = model if baseline is None else spread_of(baseline, group)
    noise = standard_noise(rng, group, like.icc, exact=True)
    if baseline is None:
        predictor = _unrelated(standard_noise(rng, group, like.icc, exact=True), noise, group)
    else:
        predictor = (baseline - like.mean) / like.sd
    latent = np.sqrt(model.r_squared) * predictor + np.sqrt(1 - model.r_squared) * noise
    if model.rate is not None:
        respond = _yes_or_no(rng, model.rate, model.icc, group)
        scaled = (respond(0) - model.rate) / np.sqrt(model.rate * (1 - model.rate))
        predictor = np.sqrt(model.r_squared) * scaled + np.sqrt(1 - model.r_squared) * noise
    else:
        untreated = like.mean + like.sd * latent if baseline is None or model.r_squared else baseline
        respond = untreated.__add__
    if model.r_squared:
        request = with_predictor(replace(request, covariates=()), data, predictor)
    takes_up = rng.permutation(len(group)) < model.take_up * len(group)
    if model.attrition:
        population = data.setting.population
        stays = rng.permutation(len(population)) >= model.attrition * len(population)
        data = replace(data, setting=replace(data.setting, population=population[stays]))
    protocol = settle(data, request)
    if baseline is not None and not model.r_squared:
        protocol = without_baseline(protocol, baseline)

    def outcome(shift: Any) -> np.ndarray:
        return respond(takes_up * shift)

    if all(one.contrast for one in protocol.estimands):
        return protocol, {
            level: outcome(shift) for level, shift in _shifts_by_level(protocol, effects).items()
        }
    return protocol, _linear_response(protocol, effects, outcome)


def _unrelated(values: np.ndarray, other: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Without the chance correlation of their groups' means, which few groups would leave large."""
    sizes = np.maximum(np.bincount(group), 1)
    own, theirs = (np.bincount(group, one) / sizes for one in (values, other))
    if len(sizes) < 4 or not theirs.any():
        return values
    rest = own - theirs * (own @ theirs) / (theirs @ theirs)
    return values + (rest * np.linalg.norm(own) / np.linalg.norm(rest) - own)[group]


def _yes_or_no(
    rng: np.random.Generator, rate: float, icc: float, group: np.ndarray
) -> Callable[[Any], np.ndarray]:
    """Units stand in a line, in which a cluster's tend to be close, and the first say yes. An effect moves
    that border.
    """
    from scipy import special

    # A normal trait is more alike within clusters than the yes or no that is cut from it.
    border = special.ndtri(rate)
    grid = np.linspace(0, 0.999, 200)
    both_yes = rate - 2 * special.owens_t(border, np.sqrt((1 - grid) / (1 + grid)))
    trait_icc = float(np.interp(icc, (both_yes - rate**2) / (rate * (1 - rate)), grid))
    place = (np.argsort(np.argsort(standard_noise(rng, group, trait_icc, exact=True))) + 0.5) / len(group)
    return lambda shift: (place < rate + shift).astype(float)


def _size_of(name: str, effect: Any, data: ExperimentData) -> Any:
    if isinstance(effect, str):
        return data.measured.numbers(effect, "effects")
    check_number(name, effect)
    return effect


def _shifts_by_level(protocol: Protocol, effects: Any) -> dict[Any, Any]:
    levels = protocol.setting.mapper.levels
    shifts: dict[Any, Any] = dict.fromkeys(levels, 0.0)
    if isinstance(effects, Mapping):
        for name, effect in effects.items():
            shifts[levels[find_level(name, levels, "effects")]] = _size_of(
                f"The effect at {name!r}", effect, protocol.data
            )
        return shifts
    check_number("effect", effects)
    for contrast in (one.contrast for one in protocol.estimands if one.contrast):
        raised = contrast.weights == contrast.weights.max()
        lacking = effects - contrast.weights @ [shifts[name] for name in contrast.names]
        for name in itertools.compress(contrast.names, raised):
            shifts[name] += lacking / contrast.weights[raised].sum()
    return shifts


def _linear_response(
    protocol: Protocol, effects: Any, outcome: Callable[[Any], np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """`direct` is added if treated, and `spillover` times the weighted share of ties that is treated."""
    setting = protocol.data.setting
    possible = {"direct": setting.own_rows is not None, "spillover": setting.ties is not None}
    known = [name for name, is_possible in possible.items() if is_possible]
    if not isinstance(effects, Mapping):
        asked = {
            "direct" if isinstance(getattr(one, "effect", None), Direct) else known[-1]
            for one in protocol.estimands
        }
        effects = dict.fromkeys(asked, effects)
    for name in effects:
        if name not in known:
            raise unknown("effects, for contrasts that are effects, has the key", name, "its keys are", known)
    sizes = {name: _size_of(f"The effect {name}", one, protocol.data) for name, one in effects.items()}
    shares = None if setting.ties is None else row_shares(setting.ties.gather().weighted)

    def outcomes(treated: np.ndarray) -> np.ndarray:
        return outcome(
            sum(size * (treated if name == "direct" else shares @ treated) for name, size in sizes.items())
        )

    return outcomes
