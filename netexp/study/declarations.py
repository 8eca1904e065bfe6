"""Designs, exposures and estimators from their tables. The keys are the arguments, with no second schema."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from netexp import designs, estimators, exposures
from netexp.analysis.options import parse_estimators
from netexp.errors import NetexpError, unknown
from netexp.inputs.checks import as_list, check_type
from netexp.inputs.kinds import kinds_in
from netexp.inputs.tables import column_name
from netexp.inputs.units import STATED
from netexp.moments.sampled.sampler import MonteCarlo
from netexp.network import Network
from netexp.study.sections import check_keys
from netexp.study.sources import Sources

_LABELLERS = {
    function.__name__: function
    for function in (designs.graph_clusters, designs.match_pairs, designs.order_pairs)
}
_SUPPLIED = ("units", "network", "id")


def _checked(subject: str, table: Any, kinds: Mapping[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """What the table's kind names, and its arguments."""
    check_type(subject, table, dict, "a table with a kind")
    check_keys(subject, {key: 0 for key in table if key == "kind"}, ("kind",), ("kind",))
    arguments = {key: value for key, value in table.items() if key != "kind"}
    if table["kind"] == "custom":
        raise NetexpError(
            f"{subject} is custom, which takes a Python function. A study file holds no code, so use Python."
        )
    if not isinstance(table["kind"], str) or table["kind"] not in kinds:
        raise unknown(
            f"{subject} has the kind",
            table["kind"],
            "the kinds are",
            [kind for kind in kinds if kind != "custom"],
        )
    parameters = [
        p for p in inspect.signature(kinds[table["kind"]]).parameters.values() if p.name not in _SUPPLIED
    ]
    check_keys(
        subject, arguments, [p.name for p in parameters], [p.name for p in parameters if p.default is p.empty]
    )
    return kinds[table["kind"]], arguments


def make_exposure(table: Any) -> Any:
    build, arguments = _checked("[exposure]", table, kinds_in(exposures))
    return build(**arguments)


def make_estimators(given: Any) -> list[Any]:
    made = []
    for item in as_list(given):
        if isinstance(item, dict):
            build, arguments = _checked("An estimator", item, kinds_in(estimators))
            item = build(**arguments)
        made.append(item)
    return parse_estimators(made)


def make_method(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    build, arguments = _checked("method", {"kind": "monte_carlo"} | given, {"monte_carlo": MonteCarlo})
    return build(**arguments)


def check_design(subject: str, table: Any) -> None:
    """Its keys alone. Building it may need columns that come only with fielding."""
    for key, value in _checked(subject, table, kinds_in(designs))[1].items():
        if key == "base":
            check_design(f"{subject} base", value)
        elif key in ("blocks", "clusters") and isinstance(value, dict):
            _checked(f"{subject} {key}", value, _LABELLERS)


@dataclass(frozen=True, eq=False)
class DesignMaker:
    units: pd.DataFrame
    id: str | None
    network: Network | None
    sources: Sources

    def __call__(self, table: Any) -> Any:
        build, arguments = _checked("A design", table, kinds_in(designs))
        for key in ("blocks", "clusters"):
            if isinstance(arguments.get(key), dict):
                arguments[key] = self._labels(arguments[key])
        if "base" in arguments:
            arguments["base"] = self(arguments["base"])
        if "draws" in arguments:
            arguments["draws"] = draws = self.sources.table({"path": arguments["draws"]}, header=True)
            if isinstance(arguments.get("weights"), str):
                arguments["weights"] = draws.pop(column_name(draws, arguments["weights"], "weights"))
        return build(**arguments)

    def _labels(self, table: dict[str, Any]) -> pd.Series:
        build, arguments = _checked("A table of labels", table, _LABELLERS)
        clustering = table["kind"] == "graph_clusters"
        labels = (
            build(self.network, **arguments) if clustering else build(self.units, id=self.id, **arguments)
        )
        labels.attrs[STATED] = table
        return labels.rename_axis("unit id")  # named, so that it cannot be taken for row numbers
