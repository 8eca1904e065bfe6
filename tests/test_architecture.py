import ast
import subprocess
import sys

import pytest

from tests.worlds import ROOT

# A part may import itself and the parts after it.
ORDER = """
    __main__ cli __init__ report study experiment planning inference analysis distributed results
    display files outcomes effects estimators variance moments exposures designs network contrasts
    inputs runtime errors wording _version
""".split()  # noqa: SIM905


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from ([*name.split("."), "__init__"][1] for name in names if name.split(".")[0] == "netexp")


def test_imports_point_one_way():
    upward = [
        (str(path.relative_to(ROOT)), part)
        for path in (ROOT / "netexp").rglob("*.py")
        for part in imported_parts(path)
        if ORDER.index(part) < ORDER.index(path.relative_to(ROOT / "netexp").parts[0].removesuffix(".py"))
    ]
    assert not upward


def test_heavy_libraries_load_on_first_use():
    def loaded(code):
        listing = f"import sys; {code}; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-c", listing], text=True, cwd=ROOT).split())

    assert not loaded("import netexp.cli.commands") & {"numpy", "pandas", "numba", "scipy"}
    assert not loaded("from netexp import Experiment, load_study") & {
        "numba",
        "sklearn",
        "matplotlib",
        "networkx",
    }


def test_files_are_short_and_only_the_released_shim_has_an_underscore():
    paths = list((ROOT / "netexp").rglob("*.py"))
    assert not [path.name for path in paths if len(path.read_text(encoding="utf-8").splitlines()) > 400]
    assert {path.name for path in paths if path.name[0] == "_" != path.name[1]} == {"_base.py", "_version.py"}
    assert {path.relative_to(ROOT / "netexp").parts[0].removesuffix(".py") for path in paths} == set(ORDER)


def own_private_names(room):
    """What a room defines with an underscore: its functions, methods and attributes."""
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "netexp" / room).rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    stored = {
        node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    return stored | {node.name for node in nodes if isinstance(node, ast.FunctionDef)}


def private_uses(source, own):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr not in own:
            names = [node.attr]
        elif isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr"):
            names = [str(getattr(node.args[1], "value", ""))]
        else:
            continue
        yield from (name for name in names if name.startswith("_") and not name.endswith("__"))


@pytest.mark.parametrize("room", ["report", "cli"])
def test_the_edge_uses_only_what_other_rooms_offer_by_name(room):
    own = own_private_names(room)
    paths = (ROOT / "netexp" / room).rglob("*.py")
    assert not [(path.name, name) for path in paths for name in private_uses(path.read_text("utf-8"), own)]
    assert list(private_uses("from netexp.study import _x; study._file", own)) == ["_x", "_file"]


@pytest.mark.parametrize("room", ["report", "cli", "display", "wording", "analysis", "inference", "planning"])
def test_no_code_takes_a_message_or_a_label_apart(room):
    searching = {
        "startswith",
        "endswith",
        "partition",
        "rpartition",
        "removeprefix",
        "removesuffix",
        "split",
        "fullmatch",
        "match",
        "search",
        "sub",
        "findall",
        "contains",
    }
    escaping_or_paths = {"sheets.py", "figures.py", "canvas.py", "messages.py"}
    found = [
        (path.name, node.lineno)
        for path in (ROOT / "netexp" / room).rglob("*.py")
        if path.name not in escaping_or_paths
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in searching
    ]
    assert not found


def test_no_modules_import_each_other_in_a_circle():
    import networkx

    graph = networkx.DiGraph()
    for path in (ROOT / "netexp").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        graph.add_edges_from((module, node.module) for node in nodes if isinstance(node, ast.ImportFrom))
    assert not list(networkx.simple_cycles(graph))
