"""The report: one HTML page that needs no network."""

import os
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path

from netexp.files.writing import check_outputs, make_folder, write_files
from netexp.inputs.checks import check_type
from netexp.report.contents import result_contents, study_contents
from netexp.report.document import Figure, Figures, Part, Section
from netexp.report.figures import embedded, file_stem, images
from netexp.report.formats import require_ending
from netexp.results import Estimates, source_of
from netexp.runtime.provenance import version_text
from netexp.study.sources import guard
from netexp.study.study import Study, file_of


def write_report(
    study: Study | Estimates,
    output: str | os.PathLike[str],
    *,
    n_jobs: int = 1,
    figures: str | os.PathLike[str] | None = None,
) -> None:
    """Write the report of a study from `load_study`, or of the result of `estimate`, to the HTML file
    `output`.

    Before fielding it is a plan that could be registered; afterwards it has the results. `figures` names a
    folder that also gets each figure as PDF and PNG. `n_jobs` processes share any simulation and tests.

    Args:
        study: A study from `load_study`, or a result.
        output: The path of the file to write.
        n_jobs: The number of processes, or -1 for all cores. Results do not depend on it.
        figures: A folder that also gets each figure, as PDF and PNG.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> ne.write_report(ne.load_study(study.path), "report.html")
    >>> open("report.html", encoding="utf-8").read(15)
    '<!doctype html>'
    """
    check_type("study", study, Study | Estimates, "a study from load_study, or the result of estimate")
    check_type("output", output, str | os.PathLike, "the path of a file")
    check_type("figures", figures, str | os.PathLike | None, "the path of a folder")
    if isinstance(study, Study):
        inputs = file_of(study).paths()
    else:
        inputs = [] if source_of(study) is None else source_of(study).data.origin.paths
    guard([Path(output)], inputs)
    require_ending(Path(output), "html")
    if figures is not None:
        make_folder(Path(figures))
        check_outputs([Path(figures, "effects.pdf")])
    page = study_contents(study, n_jobs) if isinstance(study, Study) else result_contents(study)
    drawings = {}
    files: dict[Path, str | bytes] = {}
    stems: set[str] = set()
    for figure in _figures(page.sections):
        drawn = images(figure, ("svg",) if figures is None else ("svg", "pdf", "png"))
        drawings[figure] = embedded(drawn.pop("svg"))
        stems.add(stem := file_stem(figure, stems))
        files |= {Path(figures or "", f"{stem}.{ending}"): image for ending, image in drawn.items()}
    guard(files, inputs)
    write_files(files | {Path(output): _render(page=page, drawings=drawings, version=version_text())})


def _figures(parts: Sequence[Part]) -> Iterator[Figure]:
    for part in parts:
        if isinstance(part, Figures):
            yield from part.figures
        elif isinstance(part, Section):
            yield from _figures(part.parts)


def _render(**content: object) -> str:
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["kind"] = lambda part: type(part).__name__
    template = resources.files("netexp.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(content)
