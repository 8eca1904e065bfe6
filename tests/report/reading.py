"""A report as its reader has it."""

import html
import re
from contextlib import nullcontext
from unittest import mock

import netexp as ne


def sections(source, folder, draw=False):
    """Each section's text, by its title. Figures are slow, so they are drawn only on request."""
    with nullcontext() if draw else mock.patch("netexp.report.page.images", lambda *_: {"svg": b""}):
        ne.write_report(source, folder / "report.html")
    found = re.findall(r"(?s)<h2>(.*?)</h2>(.*?)</section>", (folder / "report.html").read_text())
    return {title: " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split()) for title, text in found}
