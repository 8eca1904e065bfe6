import ast
import subprocess
import sys

from tests.worlds import ROOT

# A part may import itself and the parts after it.
ORDER = [
    "__main__",
    "cli",
    "__init__",
    "report",
    "study",
    "files",
    "experiment",
    "planning",
    "inference",
    "analysis",
]
ORDER += [
    "outcomes",
    "effects",
    "estimators",
    "results",
    "variance",
    "moments",
    "exposures",
    "designs",
    "network",
    "contrasts",
]
ORDER += ["inputs", "runtime", "errors", "wording", "_version"]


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
