"""Estimators. Each also goes by its name in snake case, such as "network_loora"."""

from netexp.errors import Undefined
from netexp.estimators.base import Imputing
from netexp.estimators.least_squares import LeastSquares, MissingImputed
from netexp.estimators.lin import Lin
from netexp.estimators.loop import Loop
from netexp.estimators.loora import LooraDM, LooraHT
from netexp.estimators.network_loora import NetworkLoora
from netexp.estimators.optimal import NoHarm, OptGR, OptI
from netexp.estimators.paired import Paired
from netexp.estimators.qmle import Qmle
from netexp.estimators.unadjusted import Hajek, HorvitzThompson

__all__ = [
    "Hajek",
    "HorvitzThompson",
    "Imputing",
    "LeastSquares",
    "Lin",
    "Loop",
    "LooraDM",
    "LooraHT",
    "MissingImputed",
    "NetworkLoora",
    "NoHarm",
    "OptGR",
    "OptI",
    "Paired",
    "Qmle",
    "Undefined",
]


def __dir__() -> list[str]:
    return __all__
