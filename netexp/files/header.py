"""Finding where a table starts, below any title or comments."""

from collections.abc import Sequence

from netexp.files.values import looks_numeric

ROWS_SEARCHED = 200


def _folded(cell: str) -> str:
    return cell.lstrip("#%").strip().casefold()


def row_naming(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int | None:
    """The first row that has all the expected column names."""
    wanted = {_folded(str(name)) for name in expected}
    return next((at for at, row in enumerate(rows) if wanted and wanted <= set(map(_folded, row))), None)


def is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "%"))


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_start(
    rows: Sequence[Sequence[str]], expected: Sequence[str], header: bool | None
) -> tuple[int, list[str] | None]:
    """The first row of data, and the column names if there are any."""
    named = None if header is False else row_naming(rows, expected)
    if named is not None:
        wanted = {_folded(str(name)) for name in expected}
        return named + 1, [
            cell.lstrip("#%").strip() if _folded(cell) in wanted else cell.strip() for cell in rows[named]
        ]
    # Otherwise the table starts at the first row that is about as full as the fullest.
    counts = [0 if is_comment(row) and row[0].strip() != "#" else filled(row) for row in rows]
    if not any(counts):
        return len(rows), None
    usual = sorted(count for count in counts if count)[sum(map(bool, counts)) // 2]
    first = next(at for at, count in enumerate(counts) if count >= min(usual, max(2, 0.6 * usual)))
    if header is None:
        header = bool(expected) or not all(looks_numeric(cell.strip()) for cell in rows[first])
    return (first + 1, [cell.strip() for cell in rows[first]]) if header else (first, None)
