"""Finding where a table starts, below any title or comments."""

import re
from collections.abc import Sequence

from netexp.files.numbers import looks_numeric

ROWS_SEARCHED = 200
_HASHED = re.compile(r"#\w")


def _folded(cell: str) -> str:
    return cell.lstrip("#%").strip().casefold()


def row_naming(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int | None:
    """The first row that has all the expected column names."""
    wanted = {_folded(str(name)) for name in expected}
    return next((at for at, row in enumerate(rows) if wanted and wanted <= set(map(_folded, row))), None)


def has_hashed_ids(rows: Sequence[Sequence[str]]) -> bool:
    """Whether ids such as #12 occur, so that a row that starts with one is no comment."""
    rows = [row for row in rows if filled_cells(row) > 1]
    starts = sum(bool(_HASHED.match(row[0].strip())) for row in rows)
    return 2 * starts > len(rows) > 1 or any(
        _HASHED.match(row[1].strip()) and "/" not in row[1] for row in rows
    )


def is_comment(row: Sequence[str], hashed_ids: bool = False) -> bool:
    start = row[0].strip() if row else ""
    return start.startswith(("#", "%")) and not (hashed_ids and _HASHED.match(start))


def filled_cells(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _numbers(row: Sequence[str]) -> int:
    return sum(looks_numeric(cell.strip()) for cell in row)


def find_start(
    rows: Sequence[Sequence[str]], expected: Sequence[str], header: bool | None, hashed_ids: bool = False
) -> tuple[int, list[str] | None]:
    """The first row of data, and the column names if there are any."""
    named = None if header is False else row_naming(rows, expected)
    if named is not None:
        wanted = {_folded(str(name)) for name in expected}
        return named + 1, [
            cell.lstrip("#%").strip() if _folded(cell) in wanted else cell.strip() for cell in rows[named]
        ]
    # Otherwise the table starts at the first row that is about as full as the fullest.
    hashed = hashed_ids or has_hashed_ids(rows)
    counts = [
        0 if is_comment(row, hashed) and not _is_number_sign(row) else filled_cells(row) for row in rows
    ]
    if not any(counts):
        return len(rows), None
    usual = sorted(count for count in counts if count)[sum(map(bool, counts)) // 2]
    first = next(at for at, count in enumerate(counts) if count >= min(usual, max(2, 0.6 * usual)))
    above = rows[first - 1] if first and counts[first - 1] else []
    if (
        len(above) == len(rows[first])
        and filled_cells(above[1:])
        and _numbers(rows[first])
        and not _numbers(above)
    ):
        first -= 1  # a header that leaves some columns unnamed; a title would fill its first cell alone
    if header is None:
        header = bool(expected) or _numbers(rows[first]) < len(rows[first])
    return (first + 1, [cell.strip() for cell in rows[first]]) if header else (first, None)


def _is_number_sign(row: Sequence[str]) -> bool:
    return row[0].strip() == "#"
