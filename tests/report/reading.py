"""A report as its reader has it."""

import html
import re

import netexp as ne


def sections(source, folder):
    """Each section's text, by its title."""
    ne.write_report(source, folder / "report.html")
    found = re.findall(r"(?s)<h2>(.*?)</h2>(.*?)</section>", (folder / "report.html").read_text())
    return {title: " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split()) for title, text in found}
