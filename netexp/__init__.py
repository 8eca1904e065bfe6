"""Design and analysis of randomized experiments in which one unit's treatment can reach others."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from netexp._version import __version__ as __version__
from netexp.errors import NetexpError
from netexp.wording.messages import NetexpWarning

if _TYPE_CHECKING:
    from netexp import designs, effects, estimators, exposures, outcomes
    from netexp.experiment import Experiment, compare
    from netexp.files.readers import read_table
    from netexp.moments.sampled.sampler import MonteCarlo
    from netexp.network import Network
    from netexp.planning.outcome_model import OutcomeModel
    from netexp.planning.supposed_units import Supposed
    from netexp.report import plots
    from netexp.report.page import write_report
    from netexp.study.study import load_example, load_study

__all__ = [
    "Experiment",
    "MonteCarlo",
    "NetexpError",
    "NetexpWarning",
    "Network",
    "OutcomeModel",
    "Supposed",
    "compare",
    "designs",
    "effects",
    "estimators",
    "exposures",
    "load_example",
    "load_study",
    "outcomes",
    "plots",
    "read_table",
    "write_report",
]

# Loaded on first use, so that `netexp --help` does not wait for pandas.
_MODULES = {
    "designs": "designs",
    "effects": "effects",
    "estimators": "estimators",
    "outcomes": "outcomes",
    "exposures": "exposures",
    "plots": "report.plots",
}
_HOMES = {
    "Experiment": "experiment",
    "MonteCarlo": "moments.sampled.sampler",
    "Network": "network",
    "OutcomeModel": "planning.outcome_model",
    "Supposed": "planning.supposed_units",
    "compare": "experiment",
    "load_example": "study.study",
    "load_study": "study.study",
    "read_table": "files.readers",
    "write_report": "report.page",
}


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import_module(f"netexp.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(_import_module(f"netexp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'netexp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
