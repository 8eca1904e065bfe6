"""The study file as checked tables. Nothing in it is ever executed."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from netexp.analysis.request import Options
from netexp.errors import NetexpError, cause_of, unknown
from netexp.files.decoding import decode, read_bytes
from netexp.files.readers import READER_OPTIONS
from netexp.inputs.checks import check_flag, check_integer, check_type
from netexp.planning.outcome_model import OutcomeModel
from netexp.planning.supposed_units import Supposed
from netexp.runtime.limits import MAX_STUDY_BYTES

FORMAT_VERSION = 1
_DEEPEST = 20
OPTIONS = tuple(field.name for field in fields(Options))
MODEL_KEYS = tuple(field.name for field in fields(OutcomeModel))
_TABLE_KEYS = ("path", "id", "population", *READER_OPTIONS, "where", "derive", "wave", "data")
KEYS = {
    "units": _TABLE_KEYS,
    "outcome_units": _TABLE_KEYS,
    "analysis": (
        "design",
        "assignment",
        "data",
        "outcomes",
        "contrasts",
        "estimators",
        "covariates",
        *OPTIONS,
        "by",
        "primary",
    ),
    "supposed": tuple(field.name for field in fields(Supposed)),
    "power": (*MODEL_KEYS, "effect", "power", "estimator", "covariates"),
    "simulation": (
        "potential_outcomes",
        *MODEL_KEYS,
        "effect",
        "effects",
        "designs",
        "contrasts",
        "estimators",
        "covariates",
        "draws",
        "seed",
        "by",
    ),
    "test": ("null", "contrasts", "focal", "draws", "seed", "covariates", "effect"),
    "balance": ("covariates", "contrasts", "draws", "seed"),
    "tune": ("design", "contrasts", "objective", "budget", "treated", "min_share", "evaluations", "seed"),
}
_REQUIRED = {"units": ("path",), "outcome_units": ("path",), "supposed": ("clusters", "size")}
_DECLARED = ("network", "exposure", "designs")  # their keys depend on their kind


def read_sections(path: Path) -> dict[str, Any]:
    try:
        sections = tomllib.loads(decode(read_bytes(path, MAX_STUDY_BYTES), path))
    except (ValueError, RecursionError) as error:
        raise NetexpError(
            f"{path} is not valid TOML: {error}. Text needs straight quotation marks, and paths forward "
            "slashes."
        ) from error
    check_integer("version", version := sections.get("version", FORMAT_VERSION), 1)
    if version > FORMAT_VERSION:
        raise NetexpError(
            f"{path} has the format version {version}, which a later netexp wrote. Upgrade netexp."
        )
    check_keys(
        "The study file",
        sections,
        ("version", "title", "contrasts", "method", "labels", *_DECLARED, *KEYS),
        ("designs",) if "supposed" in sections else ("units", "designs"),
    )
    if "supposed" in sections and sections.keys() & {"units", "network", "outcome_units"}:
        raise NetexpError(
            "[supposed] stands for [units] and [network]. Remove it once the real ones are listed."
        )
    _check_depth(sections, path)
    check_type("title", sections.get("title", ""), str, "text")
    for name in (*_DECLARED, *KEYS, "labels"):
        check_type(f"[{name}]", sections.get(name, {}), dict, "a table of keys")
    for name, keys in KEYS.items():
        check_keys(
            f"[{name}]",
            sections.get(name, {}),
            keys,
            _REQUIRED.get(name, ()) if name in sections else (),
        )
    for name, words in sections.get("labels", {}).items():
        check_type(f"[labels] {name}", words, str, "text")
    if not sections["designs"]:
        raise NetexpError("The study file has no design. Add one, such as [designs.bernoulli].")
    sections["guessed"] = [name for name, table in sections["designs"].items() if _takes_guessed(name, table)]
    return sections


def _takes_guessed(name: str, table: Any) -> bool:
    """Take the mark off a design's table, as it is no part of the design, and return it."""
    guessed = table.pop("guessed", False) if isinstance(table, dict) else False
    check_flag(f"[designs.{name}] guessed", guessed)
    return guessed


def _check_depth(sections: dict[str, Any], path: Path) -> None:
    inner: list[Any] = [sections]
    for _ in range(_DEEPEST):
        inner = [
            item
            for outer in inner
            if isinstance(outer, dict | list)
            for item in (outer.values() if isinstance(outer, dict) else outer)
        ]
    if inner:
        raise NetexpError(
            f"{path} has tables within tables, over {_DEEPEST} deep. Check it for a key with many dots."
        )


def check_keys(
    subject: str, table: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    for key in table:
        if key not in known:
            error = unknown(f"{subject} has the key", key, "its keys are", known)
            top = key in ("contrasts", "method", "version", "title")
            raise (
                NetexpError(f"{error} The study's {key} must stand above the first [section].")
                if top
                else error
            )
    for key in required:
        if key not in table:
            raise NetexpError(f"{subject} lacks {key}. Add it.")


def picked(table: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}


class _InSection(NetexpError):
    """An error that names its section."""


@contextmanager
def within(section: str) -> Iterator[None]:
    """Say which section an error came from."""
    try:
        yield
    except _InSection:
        raise
    except NetexpError as error:
        raise _InSection(f"[{section}]: " + cause_of(error)) from error
