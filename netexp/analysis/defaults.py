"""The estimator that serves where the caller names none. It never depends on outcomes."""

from netexp.analysis.protocol import Protocol
from netexp.contrasts import Contrast
from netexp.estimators.base import Estimator
from netexp.estimators.network_loora import NetworkLoora
from netexp.estimators.qmle import Qmle
from netexp.estimators.unadjusted import Hajek


def default_estimator(protocol: Protocol, contrast: Contrast) -> Estimator:
    if not protocol.covariates or protocol.options.missing == "reweight":
        return Hajek()
    return Qmle() if protocol.before_draw.moments(contrast.levels).dependence is None else NetworkLoora()
