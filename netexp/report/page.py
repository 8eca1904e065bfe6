"""The report: one HTML page that needs no network."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from netexp.errors import collecting, warn
from netexp.files.writing import write_files
from netexp.inputs.cells import cell_text
from netexp.inputs.checks import check_type
from netexp.report import layouts, methods, plots
from netexp.report.canvas import FITTED
from netexp.report.formats import is_numeric, printable
from netexp.results import Estimates
from netexp.study.fielding import NotFielded
from netexp.study.study import Study

_HEADINGS = {
    "conf_low": "Lower",
    "conf_high": "Upper",
    "std_error": "Std. error",
    "reported_std_error": "Reported std. error",
    "p_value": "p",
    "p_holm": "p, Holm",
    "p_value_se": "Error of p",
    "norm_offdiag": "Off-diagonal norm",
    "min_probability": "Smallest probability",
    "n_excluded": "Left out",
    "mde": "Detectable effect",
    "mse": "MSE",
    "n": "Units",
    "df": "df",
}


def write_report(study: Study, output: str | os.PathLike[str], *, n_jobs: int = 1) -> None:
    """Write the report of a study from `load_study`: its designs and, once it is fielded, its results."""
    check_type("study", study, Study, "a study from load_study")
    study._protect([Path(output)])
    with collecting() as raised:
        content = _content(study, n_jobs)
    write_files(
        {Path(output): _render(content | {"warnings": list(dict.fromkeys([*study._warnings, *raised]))})}
    )


def _content(study: Study, n_jobs: int) -> dict[str, Any]:
    sections, estimates = study._sections, None
    try:
        fielded = study._fielding.fielded(None, None)
        name, arms = fielded.design, fielded.arms
        estimates = study.analyze()
    except NotFielded as cause:
        if "analysis" in sections:
            warn(f"The report has no results, as the study does not seem to be fielded yet. {cause}")
    comparison = study.compare()
    if estimates is None:
        name = (
            sections.get("analysis", {}).get("design")
            or comparison.groupby("design", sort=False)["best"].sum().idxmax()
        )
        arms = study.experiment(name).assign(0).to_numpy()
    experiment = study.experiment(name)
    used = comparison["method"] if estimates is None else estimates.tidy()["method"]
    sentences = methods.setting_sentences(sections, experiment, name if estimates else None, used)
    content = {
        "title": study.path.resolve().parent.name if study.path.stem == "study" else study.path.stem,
        "size": len(study.units),
        "population": len(experiment._setting.population_ids),
        "network": repr(study.network).partition(", ")[2][:-1],
        "design": name,
        "designs": {key: methods.describe_design(table) for key, table in sections["designs"].items()},
        **_planning(study, comparison),
        "probabilities": _figure("Exposure probabilities by level", plots.probabilities, experiment),
    }
    if study.network is not None:
        content["graph"] = _figure("The network, coloured by exposure level", plots.network, experiment, arms)
    if "simulation" in sections:
        simulated = study.simulate(n_jobs=n_jobs)
        table = simulated.tidy().filter(regex="^(?!.*_se$)")
        figures = [
            _figure("Simulated errors", plots.simulation, simulated, contrast=c)
            for c in table["contrast"].unique()
        ]
        content["simulation"] = {"blocks": list(layouts.SIMULATION.blocks(table)), "figures": figures}
    if estimates is not None:
        content["outcomes"] = _outcomes(estimates)
        content["level"] = f"{100 * estimates.level:g}%"
        sentences += methods.estimate_sentences(estimates, sections["analysis"])
        if "test" in sections:
            tests = study.test(n_jobs=n_jobs).tidy()
            content["tests"] = list(layouts.TESTS.blocks(tests))
            sentences += methods.test_sentences(tests)
    return content | {"methods": " ".join(sentences), "references": methods.cited(" ".join(sentences))}


def _planning(study: Study, table: pd.DataFrame) -> dict[str, Any]:
    figures = [_figure("The norm of each design, by contrast", plots.comparison, table)]
    if "std_error" in table:
        level = study._options().get("level", 0.95)
        contrasts = table.loc[table["mde"] > 0, "contrast"].unique()
        figures += [
            _figure("Power curves", plots.power, table, contrast=contrast, level=level)
            for contrast in contrasts
        ]
    shown = table.drop(columns=["rate", "norm_offdiag", "n_zero"], errors="ignore")
    return {
        "comparison": list(layouts.COMPARISON.blocks(shown)),
        "comparison_figures": figures,
        "goal": {"power": 0.8} | study._section("power") if "mde" in table else None,
    }


def _outcomes(result: Estimates) -> list[dict[str, Any]]:
    rows = result.tidy(adjusted=result.tidy().groupby("estimator").size().max() > 1)
    found = []
    for outcome, part in rows.groupby("outcome", sort=False):
        blocks = []
        for (contrast, own), block in zip(
            part.groupby("contrast", sort=False), layouts.ESTIMATES.blocks(part)
        ):
            facts, levels = (
                t[(t["outcome"] == outcome) & (t["contrast"] == contrast)]
                for t in (result.diagnostics, result.levels)
            )
            seen = levels[levels["estimator"] == own["estimator"].iloc[0]]
            blocks.append(
                {
                    "contrast": contrast,
                    "table": block.table.drop(columns=["df", "bound"], errors="ignore"),
                    "populations": facts.groupby("population", sort=False)["estimator"]
                    .agg(", ".join)
                    .to_dict(),
                    "seen": list(seen.itertuples()),
                    "unbiased": facts.loc[facts["unbiased"], "estimator"].tolist(),
                }
            )
        figure = _figure(f"Effects on {outcome}", plots.effects, result, outcome=outcome)
        found.append({"name": outcome, "figure": figure, "blocks": blocks})
    return found


def _figure(description: str, plot: Callable[..., Any], *args: Any, **options: Any) -> dict[str, str]:
    """As an image, in which nothing can run. The browser sets its text, so every script shows."""
    import matplotlib
    from matplotlib.figure import Figure

    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "netexp", "font.size": 10.5, "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure, image = Figure(figsize=(5.2, 3), layout="constrained"), io.StringIO()
        plot(*args, ax=figure.add_subplot(gid=FITTED), **options)
        figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    drawing = "\n".join(map(printable, image.getvalue().split("\n")))
    return {"description": description, "data": base64.b64encode(drawing.encode()).decode()}


def _render(content: dict[str, Any]) -> str:
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "cell": lambda value: {"inf": "∞", "-inf": "−∞"}.get(text := cell_text(value), text),
        "heading": lambda name: _HEADINGS.get(name, name.replace("_", " ").capitalize()),
    }
    environment.tests["numeric"] = is_numeric
    template = resources.files("netexp.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(content)
