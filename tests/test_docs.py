"""Each page's examples, in order, in a copy of the demo's folder. Output that it shows must be printed."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import netexp as ne
from netexp.study.sections import KEYS
from tests.commands import run
from tests.worlds import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name in PAGES if "```" in TEXTS[name]])
def test_the_examples_run(page, study, monkeypatch):
    monkeypatch.chdir(study.parent)
    names, printed = {"__name__": __name__}, ""
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", TEXTS[page], re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        elif language == "text":
            assert " ".join(code.split()) in " ".join(printed.split())
        else:
            for command, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                assert command in ("netexp", "cd", "make")
                if command == "cd":
                    monkeypatch.chdir(*arguments)
                elif command == "netexp":
                    printed = run(*arguments).out
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in TEXTS[path.name].lower()


def test_the_references_are_complete():
    def missing(names, *pages):
        return [name for name in names if not any(re.search(rf"[`.]{name}\b", TEXTS[page]) for page in pages)]

    exported = [
        name
        for module in (ne.designs, ne.exposures, ne.estimators, ne.effects, ne.outcomes, ne.plots)
        for name in module.__all__
    ]
    assert not missing([*exported, *(name for name in dir(ne.Experiment) if name[0] != "_")], "api.md")
    assert not missing([key for keys in KEYS.values() for key in keys], "study-file.md", "data.md")
    flags = re.findall(r" (--[a-z-]+)", (ROOT / "tests" / "public_api.txt").read_text())
    assert flags and not missing(flags, "commands.md")
