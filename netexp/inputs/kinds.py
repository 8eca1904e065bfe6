"""Designs, exposures and estimators by name: a class's `kind` is its name in snake case."""

import re
from collections.abc import Iterator
from dataclasses import MISSING, fields, is_dataclass
from types import ModuleType
from typing import Any

from netexp.wording.phrases import Phrase, either


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def kind_of(cls: type) -> str:
    return snake_case(cls.__name__)


def kinds_in(package: ModuleType) -> dict[str, type]:
    """The declarations that a package exports."""
    exported = (getattr(package, name) for name in package.__all__)
    return {kind_of(item): item for item in exported if isinstance(item, type) and is_dataclass(item)}


def stated_fields(declaration: Any) -> Iterator[tuple[str, Any]]:
    """The fields that differ from their defaults."""
    for field in fields(declaration) if is_dataclass(declaration) else ():
        value = getattr(declaration, field.name)
        plain = isinstance(value, str | int | float | tuple)
        if field.default is MISSING or not (value is field.default or (plain and value == field.default)):
            yield field.name, value


def kind_name(class_name: str) -> Phrase:
    """How the reader calls a design, an exposure or an effect."""
    return either(class_name, snake_case(class_name))


def kind_advice(spelling: str) -> Phrase:
    """How the reader declares what Python spells as, say, "effects.Dose()"."""
    class_name = spelling.partition(".")[2].removesuffix("()")
    return either(spelling, f'kind = "{snake_case(class_name)}"')
