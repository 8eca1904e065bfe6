"""The estimator that serves where the caller names none. It goes by the design and the covariates alone.

Network LOORA buys exact unbiasedness with raw weights and a ridge. That pays with many independent units of
mild weight and leverage, above all for a rare exposure. Elsewhere weighted regression is more precise.
"""

import numpy as np

from netexp.analysis.population import level_obstacles
from netexp.analysis.protocol import Protocol
from netexp.contrasts import Contrast
from netexp.estimators.base import Estimator
from netexp.estimators.network_loora import NetworkLoora
from netexp.estimators.qmle import Qmle
from netexp.estimators.unadjusted import Hajek
from netexp.inputs.covariates import prepare_covariates
from netexp.variance.small_sample import equivalent_count
from netexp.wording.messages import collecting

_MILD_WEIGHT = 0.05  # the share of a level that one unit may stand for
_MILD_LEVERAGE = (
    0.04  # the largest squared length of a unit's standardized covariates, over the number of units
)
_MANY_DRAWS = 200  # clusters, counted as equal ones
_BIAS_NEGLIGIBLE = 100_000  # units; beyond, the regression's bias is not worth storing every dependent pair


def default_estimator(protocol: Protocol, contrast: Contrast) -> Estimator:
    if not protocol.covariates or protocol.options.missing == "reweight":
        return Hajek()
    return NetworkLoora() if _suits_loora(protocol, contrast) else Qmle()


def _suits_loora(protocol: Protocol, contrast: Contrast) -> bool:
    setting = protocol.before_draw
    if len(setting.population) > _BIAS_NEGLIGIBLE or setting.draws is not None:
        return False
    obstacles = level_obstacles(setting, setting, contrast, protocol.options.min_probability)
    eligible = ~np.logical_or.reduce(list(obstacles.values()))
    size = int(eligible.sum())
    moments = setting.moments(contrast.levels)
    if (
        not size
        or protocol.weights is not None
        or moments.probabilities[eligible].min() * size * _MILD_WEIGHT < 1
    ):
        return False
    clusters = setting.scheme.clusters
    if (
        clusters is not None
        and equivalent_count(np.bincount(clusters[setting.population[eligible]])) < _MANY_DRAWS
    ):
        return False
    with collecting(repeat=False):
        values = prepare_covariates(
            protocol.covariates, setting.population[eligible], protocol.options.winsorize
        ).values
    if np.einsum("ij,ij->i", values, values).max() > _MILD_LEVERAGE * size:
        return False
    return moments.dependence is not None and moments.dependence.complete
