"""The reference of every public call, from its signature and its docstring."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import netexp as ne
from netexp.planning.sizing import SampleSize
from netexp.planning.tuning import Tuning
from netexp.results import Estimates, Simulation, Tests
from netexp.study.study import Study


def reference() -> str:
    parts = [
        "# Every Python call",
        "After `import netexp as ne`. [The overview](api.md) says which to use when.",
    ]
    exported = {name: getattr(ne, name) for name in ne.__all__}
    for name, item in exported.items():
        if not inspect.ismodule(item):
            parts += _entry(name, item, "##")
    for name, module in exported.items():
        if inspect.ismodule(module):
            parts += [f"## {name}", inspect.getdoc(module) or ""]
            parts += [
                part
                for own in module.__all__
                for part in _entry(f"{name}.{own}", getattr(module, own), "###")
            ]
    for returned in (Study, Estimates, Tests, Simulation, SampleSize, Tuning):
        parts += _entry(returned.__name__, returned, "##", is_called=False)
    return "\n\n".join(parts) + "\n"


def _entry(name: str, item: Any, heading: str, is_called: bool = True) -> Iterator[str]:
    yield f"{heading} {name}"
    is_error = inspect.isclass(item) and issubclass(item, Exception)
    if is_called and not is_error and item is not ne.Network:
        parameters = [
            one.replace(annotation=one.empty) for one in inspect.signature(item).parameters.values()
        ]
        signature = inspect.Signature([one for one in parameters if one.name != "self"])
        yield f"`{name.rpartition('.')[2]}{signature}`"
    yield _as_markdown(inspect.getdoc(item) or "")
    if inspect.isclass(item) and not is_error:
        for own, member in inspect.getmembers(item, callable):
            if not own.startswith("_") and member.__doc__:
                yield from _entry(f"{name}.{own}", member, heading + "#")


def _as_markdown(docstring: str) -> str:
    text, prompt, example = docstring.partition(">>> ")
    prose, _, arguments = text.partition("Args:\n")
    rows = re.findall(r"^    ([*\w]+): (.*(?:\n        .*)*)", arguments, re.MULTILINE)
    table = "".join(f"| `{name}` | {' '.join(meaning.split())} |\n" for name, meaning in rows)
    parts = [
        prose.strip(),
        table and "| Argument | Meaning |\n|---|---|\n" + table,
        example and f"```pycon\n{prompt}{example}\n```",
    ]
    return "\n\n".join(filter(None, parts))
