"""Estimators. Each also goes by its name in snake case, such as "network_loora"."""

from netexp.estimators._least_squares import LeastSquares, MissingImputed
from netexp.estimators._lin import Lin
from netexp.estimators._loop import Loop
from netexp.estimators._loora import LooraDM, LooraHT
from netexp.estimators._network_loora import NetworkLoora
from netexp.estimators._optimal import NoHarm, OptGR, OptI
from netexp.estimators._paired import Paired
from netexp.estimators._qmle import Qmle
from netexp.estimators._unadjusted import Hajek, HorvitzThompson

__all__ = [
    "Hajek",
    "HorvitzThompson",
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
]
