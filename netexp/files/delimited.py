"""Delimited text as columns of strings. Nothing is converted here, so nothing can be corrupted."""

import csv
import io
import itertools
import re
from collections import Counter, deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from netexp.errors import NetexpError
from netexp.files.header import (
    ROWS_SEARCHED,
    filled_cells,
    find_start,
    has_hashed_ids,
    is_comment,
    row_naming,
)
from netexp.wording.counting import counted, show
from netexp.wording.messages import doubt

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the comma is late, as it may be a decimal mark
_ATTRIBUTED = re.compile(r"([^\s,;{]+)[\s,;]([^\s,;{]+)[\s,;](\{(?:'.*)?\})\s*")
_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]+)")
_HEAD = 2**22  # characters


def split_text(
    text: str,
    path: Path,
    expected: Sequence[str],
    header: bool | None,
    delimiter: str | None,
    hashed_ids: bool = False,
) -> tuple[list[str] | None, list[Any], str]:
    """The column names if there are any, the columns as Arrow arrays, and the delimiter."""
    hint = re.match(r'"?sep=([ -~\t])"?\n', text)
    if hint:  # Excel's own way of stating it
        delimiter = delimiter or hint[1]
        text = text[hint.end() - 1 :]
    attributed = _with_attributes(text)
    if attributed is not None:
        return ["source", "target", "weight"], attributed, " "
    head = text if len(text) <= _HEAD else text[: text.rfind("\n", 0, _HEAD) + 1]
    delimiter = delimiter or _find_delimiter(head, path, expected)
    rows, ends = _first_rows(head, path, delimiter)
    hashed = hashed_ids or has_hashed_ids(rows)
    start, names = find_start(rows, expected, header, hashed)
    body = [row for row in rows[start:] if filled_cells(row) and not is_comment(row, hashed)] or [
        row for row in rows[start:] if filled_cells(row)
    ]
    if not body:
        raise NetexpError(f"{path} has no rows of data. Check that it is the right file.")
    width = len(body[0]) if names is None else len(names)
    usual = Counter(map(len, body)).most_common(1)[0][0]
    if names is not None and not any(filled_cells(row[min(width, usual) :]) for row in (names, *body)):
        names, width = (
            (names + [""] * usual)[:usual],
            usual,
        )  # a delimiter ends the header alone, or all but it
    elif names is not None and usual == width + 1 and len({row[0] for row in body}) == len(body):
        names, width = ["", *names], usual  # R's write.table gives its row names no heading
    skipped = ends[start - 1] if start else 0
    rest = text.split("\n", skipped)[-1]
    return (
        names,
        _columns(_single_spaced(rest, hashed) if delimiter == " " else rest, path, delimiter, width, skipped),
        delimiter,
    )


def _with_attributes(text: str) -> list[Any] | None:
    """The columns of networkx's edge list, whose lines end in a dictionary.

    An edge without a weight has 1.
    """
    import pyarrow

    head = [
        line
        for line in text[:4_096].split("\n")[:-1] or [text[:4_096]]
        if line.strip() and not is_comment([line])
    ]
    if not head or not all(_ATTRIBUTED.fullmatch(line) for line in head):
        return None
    lines = [
        _ATTRIBUTED.fullmatch(line) for line in text.split("\n") if line.strip() and not is_comment([line])
    ]
    if None in lines:
        return None
    ties = [(line[1], line[2], (_WEIGHT.search(line[3]) or "01")[1]) for line in lines if line]
    return [pyarrow.array(column, pyarrow.large_string()) for column in zip(*ties)]


def _single_spaced(text: str, hashed_ids: bool) -> str:
    comments = r"(?m)^[ \t]*(%|#(?!\w)).*$" if hashed_ids else r"(?m)^[ \t]*[#%].*$"
    text = re.sub(comments, "", text) if "#" in text or "%" in text else text
    if '"' in text:
        text = re.sub(r'("[^"\n]*")|[ \t]+', lambda match: match[1] or " ", text)
    elif "\t" in text or "  " in text:
        text = re.sub(r"[ \t]+", " ", text)
    return text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")


def _first_rows(head: str, path: Path, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of lines up to the end of each."""
    lines = head.split("\n", 4 * ROWS_SEARCHED)[: 4 * ROWS_SEARCHED]
    if delimiter == " ":
        lines = [re.sub(r"^([#%]) +", r"\1\1", line.replace("\t", " ").strip()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        found = [(row, reader.line_num) for row in itertools.islice(reader, ROWS_SEARCHED)]
    except csv.Error as error:
        raise NetexpError(
            f"{path}, line {reader.line_num}: {error}. Look for a quotation mark that is not closed."
        ) from error
    return [row for row, _ in found], [end for _, end in found]


def _find_delimiter(head: str, path: Path, expected: Sequence[str]) -> str:
    def merit(delimiter: str) -> tuple[bool, float]:
        try:
            rows = _first_rows(head, path, delimiter)[0]
        except NetexpError:
            return False, 0.0
        hashed = has_hashed_ids(rows)
        widths = Counter(len(row) for row in rows if filled_cells(row) and not is_comment(row, hashed))
        width, times = widths.most_common(1)[0] if widths else (1, 0)
        share = times / widths.total() if width > 1 else 0.0
        return row_naming(rows, expected) is not None, share - 0.3 * (delimiter == " ")

    return max(_DELIMITERS, key=merit)


def _columns(body: str, path: Path, delimiter: str, width: int, skipped: int) -> list[Any]:
    import pyarrow
    from pyarrow import compute
    from pyarrow import csv as arrow_csv

    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        if not row.text.strip(delimiter + ' \t"') or is_comment([row.text]):
            return "skip"
        ragged.append(row)
        return "error"

    names = [str(at) for at in range(width)]
    data = (body + "\n").encode(errors="replace")
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, invalid_row_handler=on_ragged
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowException as error:
        if not ragged:
            raise NetexpError(
                f"Cannot read {path} as a table: {show(str(error))}. Save it again as CSV."
            ) from error
        line = skipped + 1 + body.count("\n", 0, max(("\n" + body + "\n").find(f"\n{ragged[0].text}\n"), 0))
        raise NetexpError(
            f"{path}, line {line}, has {counted(ragged[0].actual_columns, 'cell')} where the table has "
            f"{width}: {show(ragged[0].text)}. Put a cell that holds {show(delimiter)} in quotation marks, "
            "and remove any notes."
        ) from error
    if '"' not in body:
        return table.columns
    spanning = [
        cell
        for column in table.columns
        for cell in column.filter(compute.match_substring(column, "\n")).to_pylist()
    ]
    if spanning:
        _check_quotation_marks(body, spanning, path, delimiter, width)
    return [compute.replace_substring_regex(column, r'^\s+"([^"]*)"\s*$', r"\1") for column in table.columns]


def _check_quotation_marks(body: str, spanning: list[str], path: Path, delimiter: str, width: int) -> None:
    """A quoted cell may span lines, but a mark that is left open swallows the rows after it."""
    try:
        deque(csv.reader(io.StringIO(body), delimiter=delimiter, strict=True), maxlen=0)
    except csv.Error as error:
        raise NetexpError(
            f"{path} has a quotation mark that is not closed, before {show(spanning[0])}. Close or remove it."
        ) from error
    for cell in spanning:
        _, *inner, _ = cell.split("\n")
        if width > 1 and len(inner) > 1 and all(line.count(delimiter) == width - 1 for line in inner):
            doubt(
                "quoted_rows",
                "{file} has a quoted cell whose lines look like rows: {cell!r}.",
                "If they are, remove its marks.",
                file=str(path),
                cell=cell,
            )
