"""A table of cells as HTML, Markdown, LaTeX or a workbook. Users' text stays text in each."""

import html
import io
import re
from dataclasses import dataclass, field
from datetime import datetime

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}
_LATEX |= {"−": "$-$", "∞": r"$\infty$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$", "–": "--"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma "
    "tau upsilon phi chi psi omega"
)
_GREEK_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
_LATEX |= {
    chr(ord(first) + at): f"$\\{name}$" if len(name) > 1 else name
    for first, names in (("α", _GREEK), ("Α", _GREEK_CAPITALS))
    for at, name in enumerate(names.split())
}
_LATEX |= {"µ": r"$\mu$", "→": r"$\rightarrow$", "≈": r"$\approx$", "≠": r"$\neq$", "‖": r"$\|$"}
_BEYOND_PDFLATEX = re.compile("[^\\x00-\u017f\u2013\u2014\u2018\u2019\u201c\u201d\u2020\u2026\u20ac]")


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None  # what a workbook holds instead
    pattern: str = "General"  # and how it shows that


@dataclass(frozen=True)
class Sheet:
    """The first row is the head. A row of one cell is a heading across the table."""

    rows: list[list[Cell]]
    numeric: list[bool]  # for each column
    notes: list[str] = field(default_factory=list)

    def texts(self) -> list[list[str]]:
        width = len(self.numeric)
        return [[printable(cell.text) for cell in row] + [""] * (width - len(row)) for row in self.rows]


def printable(text: str) -> str:
    """Control characters could move a terminal's cursor or break a row, so they are spelled out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e]", lambda match: ascii(match[0])[1:-1], text)


def markdown(sheet: Sheet) -> str:
    def escape(text: str) -> str:  # an underscore between letters is no markup, so column names stay readable
        return re.sub(r"[\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

    head, *rows = ([escape(text) for text in row] for row in sheet.texts())
    rule = ["---:" if number else "---" for number in sheet.numeric]
    notes = f"\n{escape(printable(' '.join(sheet.notes)))}\n" if sheet.notes else ""
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows)) + notes


def latex(sheet: Sheet, rules: tuple[str, str, str] = (r"\toprule", r"\midrule", r"\bottomrule")) -> str:
    escapes = str.maketrans(_LATEX)
    width = len(sheet.numeric)
    lines = []
    for at, (cells, row) in enumerate(zip(sheet.rows, sheet.texts())):
        row = [text.translate(escapes) for text in row]
        if at:
            row = [
                text.replace("inf", r"$\infty$").replace("$-$", "-").replace("-", "$-$") if number else text
                for text, number in zip(row, sheet.numeric)
            ]
        across = len(cells) == 1 < width
        lines.append(
            (rf"\multicolumn{{{width}}}{{l}}{{\emph{{{row[0]}}}}}" if across else " & ".join(row)) + r" \\"
        )
    # Braces keep a row that opens with a parenthesis from being read as the rule's argument.
    body = [f"{{}}{line}" if line.startswith("(") else line for line in lines]
    columns = "".join("r" if number else "l" for number in sheet.numeric)
    notes = [
        rf"\par\smallskip{{\footnotesize {printable(' '.join(sheet.notes)).translate(escapes)}\par}}"
    ] * bool(sheet.notes)
    needs = ["% Some letters here need xelatex or lualatex, and a font that has them."]
    return "\n".join(
        [
            *(needs if _BEYOND_PDFLATEX.search("".join([*body, *notes])) else []),
            rf"\begin{{tabular}}{{{columns}}}",
            rules[0],
            body[0],
            rules[1],
            *body[1:],
            rules[2],
            r"\end{tabular}",
            *notes,
            "",
        ]
    )


def web_page(sheet: Sheet) -> str:
    lines = []
    for at, (cells, row) in enumerate(zip(sheet.rows, sheet.texts())):
        tag = "td" if at else "th"
        if len(cells) == 1 < len(row):
            lines.append(f'<tr><th colspan="{len(row)}" align="left"><i>{html.escape(row[0])}</i></th></tr>')
            continue
        sides = ("right" if number else "left" for number in sheet.numeric)
        lines.append(
            "<tr>"
            + "".join(f'<{tag} align="{side}">{html.escape(text)}</{tag}>' for text, side in zip(row, sides))
            + "</tr>"
        )
    style = (
        "table{border-collapse:collapse;border-block:2px solid}thead{border-bottom:1px "
        "solid}th,td{padding:.15em .7em}"
    )
    notes = f"<p>{html.escape(' '.join(sheet.notes))}</p>\n" if sheet.notes else ""
    body = "\n".join(lines[1:])
    return (
        '<!doctype html>\n<html lang="en">\n<meta '
        f'charset="utf-8">\n<title>Table</title>\n<style>{style}</style>\n'
        f"<table>\n<thead>{lines[0]}</thead>\n<tbody>\n{body}\n</tbody>\n</table>\n{notes}</html>\n"
    )


def workbook(sheet: Sheet) -> bytes:
    """Numbers keep every digit. Text is written as text, so that none becomes a formula or a link."""
    import xlsxwriter

    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # so that the same results give the same bytes
        page = book.add_worksheet("Results")
        for at, (cells, texts) in enumerate(zip(sheet.rows, sheet.texts())):
            for column, (cell, text) in enumerate(zip(cells, texts)):
                style = {
                    "bold": not at,
                    "bottom": int(not at),
                    "italic": len(cells) == 1,
                    "align": "right" if sheet.numeric[column] else "left",
                }
                if cell.value is None:
                    page.write_string(at, column, text, book.add_format(style))
                else:
                    page.write_number(
                        at, column, cell.value, book.add_format(style | {"num_format": cell.pattern})
                    )
        for column, texts in enumerate(map(list, zip(*sheet.texts()))):
            page.set_column(column, column, min(max(map(len, texts)) + 3, 60))
        for at, note in enumerate(sheet.notes, len(sheet.rows) + 1):
            page.write_string(at, 0, note)
    return content.getvalue()
