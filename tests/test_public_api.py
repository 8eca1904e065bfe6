"""Programs rely on every line of public_api.txt. A line may gain optional arguments, and lose nothing."""

import dataclasses
import functools
import inspect
from pathlib import Path

import typer

import netexp as ne
from netexp.cli.application import app
from netexp.moments.operator import DesignMatrix
from netexp.planning.second_order import SecondOrder
from netexp.planning.sizing import SampleSize
from netexp.planning.tuning import Tuning
from netexp.results import Check, Estimates, Result, Simulation
from netexp.study.sections import KEYS
from netexp.study.study import Study

RETURNED = (Study, Result, Check, Estimates, Simulation, Tuning, SampleSize, SecondOrder, DesignMatrix)


def signature(function):
    found = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(parameters))


def members(owner, prefix):
    for name, member in {
        name: inspect.getattr_static(owner, name)
        for name in dir(owner)
        if owner is ne.Experiment or name in vars(owner)
    }.items():
        if not name.startswith("_"):
            is_method = inspect.isfunction(member) or isinstance(member, classmethod)
            if is_method or isinstance(member, property | functools.cached_property):
                yield f"{prefix}.{name}{signature(getattr(owner, name)) if is_method else ''}"


def exported(module, prefix):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from exported(item, f"{prefix}.{name}")
        elif item is ne.Network or (inspect.isclass(item) and issubclass(item, Exception)):
            yield f"{prefix}.{name}"
        else:
            yield f"{prefix}.{name}{signature(item)}"
        if inspect.isclass(item):
            yield from members(item, f"{prefix}.{name}")


def listing():
    yield from exported(ne, "netexp")
    for kind in RETURNED:
        yield from members(kind, kind.__name__)
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        yield from (f"{kind.__name__}.{field.name}" for field in fields if not field.name.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts]
        yield f"netexp {name} {' '.join(flags)}"
    yield from (f"[{section}] {' '.join(keys)}" for section, keys in KEYS.items())


def test_the_public_names_and_signatures():
    assert list(listing()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()
