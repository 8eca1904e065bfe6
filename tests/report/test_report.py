import base64
import csv
import io
import os
import re
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib import pyplot

import netexp as ne
from tests.commands import copy_demo, edit, run
from tests.worlds import refused

HOSTILE = r"=<script>alert(1)</script> [bold]$x^{$ & 5% #_|\input"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """The demo with markup of every kind in the names of an outcome and a design."""
    study = copy_demo(tmp_path_factory.mktemp("hostile"))
    edit(study.parent / "households.csv", ",savings,", f",{HOSTILE},")
    edit(study, '["savings",', f"['{HOSTILE}',")
    edit(study, "[designs.half]", f"[designs.'{HOSTILE}']")
    edit(study, '["half",', f"['{HOSTILE}',")
    edit(study, 'opened_account = "Opened an account"', f"opened_account = '{HOSTILE}2'")
    edit(study, 'spillover = "not told, a friend told"', f"spillover = '{HOSTILE}'")
    edit(study, '"Does news of a savings account spread among friends?"', f"'{HOSTILE}'")
    edit(study, "draws = 500", "draws = 50")
    run("report", study, "--output", study.parent / "report.html", "--figures", study.parent / "figures")
    return study


def test_the_page_is_self_contained_and_text_stays_text(hostile):
    page = (hostile.parent / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    drawings = [
        ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]*)"', page)
    ]
    assert len(drawings) == 6 and "$x^{$" in "".join(drawings[0].itertext())
    for part in (
        "p, Holm",
        "1,589 units, joined by 4,007 directed ties",
        "network LOORA",
        "Athey, Eckles and Imbens (2018)",
    ):
        assert part in page
    assert "Bai" not in re.sub('base64,[^"]*', "", page)


def test_text_stays_text_in_every_format(hostile):
    out = {
        form: run("analyze", hostile, "--format", form).out for form in ("table", "csv", "latex", "markdown")
    }
    assert HOSTILE in out["table"]
    assert list(csv.reader(io.StringIO(out["csv"])))[1][0] == "'" + HOSTILE
    assert r"{[}bold{]}\$x\textasciicircum{}\{\$ \& 5\% \#\_\textbar{}\textbackslash{}input" in out["latex"]
    assert len({len(re.findall(r"(?<!\\)\|", line)) for line in out["markdown"].splitlines()}) == 1
    assert r"\<script\>" in out["markdown"]


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
@pytest.mark.parametrize("width", [390, 1_200])
def test_the_page_in_chromium(hostile, tmp_path, width):
    shutil.copy(hostile.parent / "report.html", tmp_path)
    (tmp_path / "frame.html").write_text(
        f'<iframe src="report.html" width="{width}" height="900" onload="const page = this.contentDocument;'
        "page.querySelectorAll('details').forEach(fold => fold.open = true);"
        "const root = page.documentElement, shown = [...page.images].filter(image => "
        "image.naturalWidth).length;"
        'document.title = `${shown} images, overflow ${root.scrollWidth - root.clientWidth}`"></iframe>'
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frame.html").as_uri(),
    ]
    assert (
        "<title>6 images, overflow 0</title>"
        in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )


def test_plots_return_axes_that_show_the_numbers(hostile):
    study = ne.load_study(hostile)
    result, table, experiment = study.analyze(), study.compare(), study.experiment()
    effects = ne.plots.effects(result, outcome=HOSTILE)
    drawn = pd.concat(pd.Series(line.get_xdata()) for line in effects.lines[:2])
    assert sorted(drawn) == sorted(result.tidy()["estimate"][:4])
    network = ne.plots.network(experiment, "arm", max_units=50)
    assert sum(len(points.get_offsets()) for points in network.collections[1:]) == 50
    others = ne.plots.comparison(table), ne.plots.power(table), ne.plots.probabilities(experiment)
    for ax in (effects, network, *others, ne.plots.simulation(study.simulate())):
        ax.figure.canvas.draw()  # a `$` read as mathematics would raise here
        pyplot.close(ax.figure)
    with refused("table of compare"):
        ne.plots.power(result.tidy())


def test_figures_are_also_files_with_safe_names(hostile):
    files = sorted((hostile.parent / "figures").iterdir())
    assert len(files) == 12 and all(re.fullmatch(r"[\w-]+\.(pdf|png)", path.name) for path in files)
    assert all(path.read_bytes()[1:4] == path.suffix[1:].upper().encode() for path in files)


def test_the_paper_table_has_outcomes_across_in_every_format(hostile):
    for ending in ("xlsx", "tex", "html", "md"):
        run("analyze", hostile, "--layout", "paper", "-o", hostile.with_name(f"table.{ending}"))
    sheet = pd.read_excel(hostile.with_name("table.xlsx"), engine="calamine")
    result = ne.load_study(hostile).analyze().tidy().query("estimator == 'network_loora'")
    assert list(sheet.columns[1:]) == [HOSTILE, HOSTILE + "2"]
    assert sheet.iloc[[1, 2, 4, 5], 1].tolist() == pytest.approx(
        result[["estimate", "std_error"]][:2].to_numpy().ravel()
    )
    assert sheet.iloc[[3, 6, 7], 0].tolist() == ["N", "N", "Comparison mean"]
    assert b"<f>" not in zipfile.ZipFile(hostile.with_name("table.xlsx")).read("xl/worksheets/sheet1.xml")
    latex, page, markdown = (
        hostile.with_name(f"table.{ending}").read_text() for ending in ("tex", "html", "md")
    )
    assert (
        r"\toprule" in latex and "Direct effect & 11.58 & 0.141" in latex and " & (0.63) & (0.053)" in latex
    )
    assert "<script" not in page and r"\<script\>" in markdown
