"""From an experiment's data and a request to a protocol. Every default is resolved here, and nowhere else."""

from dataclasses import replace
from typing import Any

from netexp.analysis.data import ExperimentData
from netexp.analysis.effect_estimand import EffectEstimand
from netexp.analysis.estimation import Assignment
from netexp.analysis.level_estimand import LevelEstimand
from netexp.analysis.measurements import declared_outcomes, require_not_from_outcomes
from netexp.analysis.protocol import Estimand, Protocol
from netexp.analysis.request import Request, parse_estimators
from netexp.analysis.subgroups import read_subgroups, require_fixed_before
from netexp.analysis.survey import require_spillover
from netexp.analysis.unit_weights import read_moderators, read_weights
from netexp.contrasts import Contrast, listed_contrasts, parse_contrasts
from netexp.effects.base import Effect
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure
from netexp.inputs.checks import as_list
from netexp.inputs.covariates import read_covariates, warn_if_after_treatment
from netexp.inputs.tables import folded_name
from netexp.inputs.uses import recording_uses
from netexp.moments.setting import Setting
from netexp.variance.choice import require_whole_atoms
from netexp.wording.messages import doubt

SUPPOSED_COVARIATE = "supposed covariate"


def settle(data: ExperimentData, request: Request) -> Protocol:
    """The protocol as it stands before the draw."""
    data = data.serving(request.contrasts)
    return _settled(data, request, data.setting.planned)


def settle_fielded(
    data: ExperimentData, request: Request, arms: Any, redrawn: bool = False
) -> tuple[Protocol, Assignment]:
    """The protocol for a fielded assignment, with that assignment. A test has it `redrawn` many times."""
    data = data.that_drew(arms).serving(request.contrasts)
    if data.origin.is_guessed:
        doubt(
            "guessed_design",
            "The design is only a guess by netexp init, and a wrong design gives wrong intervals.",
            "Check it against how the study was randomized, above all its clusters, and then remove guessed "
            "= true.",
        )
    with recording_uses() as columns:
        states = data.states(arms)
    data = data.knowing(columns=(*data.origin.columns, *columns))
    later = [
        source for one in declared_outcomes(request.outcomes).values() for source in one._sources.values()
    ]
    if isinstance(arms, str):
        later.append(arms)
    own_arms = [] if data.setting.own_rows is None else [data.setting.scheme.arms_of(states)]
    if request.by is not None:
        require_fixed_before(data.measured, request.by, [*later, *own_arms])
    for name in read_covariates(data.measured, request.options.moderators, "moderators"):
        require_fixed_before(data.measured, name, [*later, *own_arms], "moderators")
    if redrawn:
        setting = data.setting.as_analyzed(states)
    else:
        setting = data.on_cluster().setting.as_analyzed(states).for_one_use
    protocol = _settled(data, request, setting)
    warn_if_after_treatment(protocol.covariates, later)
    return protocol, Assignment(setting, states)


def _settled(data: ExperimentData, request: Request, setting: Setting) -> Protocol:
    table = data.measured
    cluster = subgroups = None
    with recording_uses() as columns:
        if request.options.cluster is not None:
            cluster = table.groups(request.options.cluster, "cluster")[0]
            require_whole_atoms(setting, cluster)
        covariates = read_covariates(table, request.covariates)
        if (
            request.contrasts is not None
            and not request.unadjusted
            and not any(parse_estimators(request.estimators))
        ):
            stated = set(map(folded_name, covariates))
            covariates |= read_covariates(
                table, [name for name in data.design._balanced_on if folded_name(name) not in stated]
            )
        if request.supposed_covariate is not None:
            covariates[SUPPOSED_COVARIATE] = request.supposed_covariate
        weights = read_weights(table, setting.population, request.options.weights)
        moderators = read_moderators(table, setting.population, request.options.moderators)
        if request.options.hidden_ties is not None:
            table.column(request.options.hidden_ties, "hidden_ties", "number")
        if request.by is not None:
            subgroups = read_subgroups(table, setting.population, request.by)
    outcomes = declared_outcomes(request.outcomes)
    require_not_from_outcomes(table, [*covariates, *as_list(request.options.moderators)], outcomes)
    used = (*data.origin.columns, *columns)
    before_draw = setting if data.setting.unconditional is data.setting else data.setting.unconditional
    protocol = Protocol(
        data,
        request,
        setting,
        before_draw,
        covariates,
        cluster,
        subgroups,
        outcomes,
        (),
        used,
        weights,
        moderators,
    )
    if request.contrasts is None:
        return protocol
    estimands = _estimands(protocol)
    contrasts = [one.contrast for one in estimands if one.contrast]
    require_spillover(protocol, contrasts)
    return replace(
        protocol, estimands=estimands, curve={} if data.exposure is None else _curve(data.exposure, contrasts)
    )


def _curve(exposure: Exposure, contrasts: list[Contrast]) -> dict[Contrast, int]:
    """The contrasts that compare several counts of treated neighbours with one other, each with its count."""
    found = {}
    for contrast in contrasts:
        doses = [exposure._count_at(name) for name in contrast.names]
        if contrast.coefficients == (1, -1) and doses[0] and doses[1] and doses[0][0] == doses[1][0]:
            found[contrast] = doses[0][1]
    return found if len(found) > 1 and len({one.names[1] for one in found}) == 1 else {}


def _estimands(protocol: Protocol) -> tuple[Estimand, ...]:
    """Contrasts of levels and effects, in the caller's order and each once."""
    setting = protocol.setting
    asked: list[Contrast | EffectEstimand] = []
    for name, item in listed_contrasts(protocol.request.contrasts):
        if not isinstance(item, Effect):
            setting.measured.require_levels()
            asked.append(replace(parse_contrasts([item], setting.mapper.levels)[0], name=name))
        elif setting.mapper.interference:
            raise NetexpError(
                f"The effect {item._label} needs no exposure mapping, and ignores this experiment's. Leave "
                "the exposure out."
            )
        else:
            asked.append(EffectEstimand(item, name))
    asked = list(dict.fromkeys(asked))
    labels = [one.label for one in asked]
    estimands: list[Estimand] = []
    for one in asked:
        if isinstance(one, Contrast):
            estimands.append(LevelEstimand.settled(protocol, one))
        elif labels.count(one.label) > 1:
            estimands.append(replace(one, name=f"{one.label} of {one.effect.treated}"))
        else:
            estimands.append(one)
    return tuple(estimands)
