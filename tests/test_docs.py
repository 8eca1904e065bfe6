"""Each page's examples, in order, in a copy of the demo's folder. Output that it shows must be printed."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import netexp as ne
from manual.examples import prepare, run_blocks
from netexp.study.sections import KEYS
from tests.worlds import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(name, marks=[pytest.mark.slow] if "<!-- The site shows" in text else [])
        for name, text in TEXTS.items()
        if "```" in text
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prepare(tmp_path)
    latest = ""
    for block, printed in run_blocks(TEXTS[page]):
        if block[1] == "text":
            assert all(
                " ".join(part.split()) in " ".join(latest.split()) for part in block[2].split("\n...\n")
            )
        latest = printed or latest
    assert all(Path(name).is_file() for name in re.findall(r"<!-- picture (\S+):", TEXTS[page]))
    plt.close("all")


def test_the_tutorial_plans_for_the_errors_that_it_gets():
    planned = re.findall(r"by_village \* +\S+ +(\S+)", TEXTS["tutorial.md"])
    fielded = re.findall(r"^network_loora +\S+ +(\S+)", TEXTS["tutorial.md"], re.MULTILINE)
    assert len(planned) == 2
    assert list(map(float, planned)) == pytest.approx(list(map(float, fielded)), rel=0.2)


def test_the_citation_has_the_version():
    assert f"version: {ne.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in TEXTS[path.name].lower().replace("-", " ")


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
