"""Designs, exposures, effects, outcomes and estimators from their tables.

The keys are the arguments, with no second schema.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from netexp import designs, effects, estimators, exposures, outcomes
from netexp.analysis.request import parse_estimators
from netexp.designs.base import Design, Scheme
from netexp.errors import NetexpError, unknown
from netexp.files.csv_output import from_csv_text
from netexp.inputs.checks import as_list, check_type
from netexp.inputs.kinds import kinds_in
from netexp.inputs.tables import column_name, has_column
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


def _has_kind(item: Any) -> bool:
    return isinstance(item, dict) and isinstance(item.get("kind"), str)


def _made(subject: str, item: Any, package: Any) -> Any:
    if not _has_kind(item):
        return item
    build, arguments = _checked(subject, item, kinds_in(package))
    return build(**arguments)


def make_outcome(item: Any) -> Any:
    """A column's name as it is, or a kind of outcome from its table."""
    if _has_kind(item) and _has_kind(item.get("outcome")):
        item = item | {"outcome": make_outcome(item["outcome"])}
    return _made("An outcome", item, outcomes)


def make_contrasts(given: Any) -> Any:
    """With effects made from their tables."""
    if isinstance(given, dict) and not _has_kind(given):
        return {name: _made("An effect", item, effects) for name, item in given.items()}
    if isinstance(given, list):
        return [_made("An effect", item, effects) for item in given]
    return _made("An effect", given, effects)


def named_by_design(
    contrasts: Any, declared: Mapping[str, Any], design: Design | None = None, scheme: Scheme | None = None
) -> Any:
    """Names such as "indirect" as the design's own contrasts, or else those of the first two-stage design."""
    staged = [
        designs.TwoStage("", table["saturations"])
        for table in declared.values()
        if table["kind"] == "two_stage"
    ]
    for candidate in filter(None, [design, *staged]):
        found = candidate._named_contrasts(as_list(contrasts), scheme)
        if found is not None:
            return found
    return contrasts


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
        elif key == "factors":
            check_type(f"{subject} factors", value, dict, "a table from each factor's name to its design")
            for name, factor in value.items():
                check_design(f"{subject} factors.{name}", factor)
        elif key in ("blocks", "clusters") and isinstance(value, dict):
            _checked(f"{subject} {key}", value, _LABELLERS)


@dataclass(frozen=True, eq=False)
class DesignMaker:
    units: pd.DataFrame
    id: str | None
    network: Network | None
    sources: Sources
    labels: dict[str, pd.Series] = field(default_factory=dict)  # from a record, or else as they are computed

    def __call__(self, table: Any, prefix: str = "") -> Any:
        build, arguments = _checked("A design", table, kinds_in(designs))
        for key in ("blocks", "clusters"):
            if isinstance(arguments.get(key), dict):
                if prefix + key not in self.labels:
                    self.labels[prefix + key] = self._labels(arguments[key])
                self.labels[prefix + key].attrs[STATED] = arguments[key]
                arguments[key] = self.labels[prefix + key]
        if "base" in arguments:
            arguments["base"] = self(arguments["base"], "base.")
        if "factors" in arguments:
            arguments["factors"] = {
                name: self(factor, f"{name}.") for name, factor in arguments["factors"].items()
            }
        if "draws" in arguments:
            arguments["draws"] = draws = self.sources.table(
                {"path": arguments["draws"]},
                header=True,
                ids=["id"] if "blocks" in table else [],
                keep_stray="blocks" in table,
            )
            if isinstance(arguments.get("blocks"), str) and has_column(
                draws, arguments["blocks"]
            ):  # a row for each unit
                ids = draws.pop(column_name(draws, "id", "draws"))
                ids = pd.Index(ids if ids.dtype.kind in "iu" else ids.map(from_csv_text), name="unit id")
                arguments["blocks"] = draws.pop(column_name(draws, arguments["blocks"], "blocks")).set_axis(
                    ids
                )
                arguments["draws"] = pd.DataFrame(draws.to_numpy().T, columns=ids)
            if isinstance(arguments.get("weights"), str):
                arguments["weights"] = draws.pop(column_name(draws, arguments["weights"], "weights"))
        return build(**arguments)

    def _labels(self, table: dict[str, Any]) -> pd.Series:
        build, arguments = _checked("A table of labels", table, _LABELLERS)
        clustering = table["kind"] == "graph_clusters"
        labels = (
            build(self.network, **arguments) if clustering else build(self.units, id=self.id, **arguments)
        )
        return labels.rename_axis("unit id")  # named, so that it cannot be taken for row numbers
