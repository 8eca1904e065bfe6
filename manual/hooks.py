"""What the site adds to the Markdown: the reference, the output and pictures of examples, and formulas."""

import contextlib
import html
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from latex2mathml.converter import convert
from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).parent.parent))

from manual.examples import prepare, run_blocks
from manual.reference import reference

_SHOWS_OUTPUT = "<!-- The site shows each example's output. -->"
_PICTURE = re.compile(r"<!-- picture (\S+): (.*?) -->")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> Any:
    matplotlib.use("agg")
    for page in list(files.documentation_pages()):
        if _SHOWS_OUTPUT in page.content_string:
            page.content_string, pictures = _with_output(page.content_string, page.name)
            for name, content in pictures.items():
                files.append(
                    File.generated(config, Path(page.src_uri).with_name(name).as_posix(), content=content)
                )
    files.append(File.generated(config, "reference.md", content=reference()))
    return files


def _with_output(text: str, page: str) -> tuple[str, dict[str, bytes]]:
    pictures = {}

    def picture(mark: re.Match[str]) -> str:
        name = f"{page}-{Path(mark[1]).name}"
        pictures[name] = Path(mark[1]).read_bytes()
        return f"![{mark[2]}]({name})"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # results print their own
        prepare(Path(folder))
        for block, printed in reversed(list(run_blocks(text))):
            lines = [
                textwrap.fill(line, 100, drop_whitespace=False) for line in printed.rstrip().splitlines()
            ]
            if lines:
                text = (
                    text[: block.end()] + "\n```text\n" + "\n".join(lines) + "\n```\n" + text[block.end() :]
                )
        return _PICTURE.sub(picture, text), pictures


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, which browsers show without any script."""

    def formula(found: re.Match[str]) -> str:
        math = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
        return f'<{found[1]} class="arithmatex">{math}</{found[1]}>'

    return _FORMULA.sub(formula, content)
