"""Where the header and the data lie among titles, units and footnotes."""

import re
from collections import Counter
from collections.abc import Collection

from simwise.io.delimited import Row, bare_name
from simwise.io.numerals import is_numeral, meant_as_number
from simwise.io.text import fold

_SEARCHED_ROWS = 2000
_SUMMARY = re.compile(r"(grand_)?(totals?|sum|summe|mean|average):?")


def locate(
    rows: list[Row], names: Collection[str], words: Collection[str], spaced: bool
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the data. `spaced` cells were split at whitespace, and so is prose."""
    header = _named_header(rows, names)
    body = [row for row in rows if not row.comment and (header is None or row.line > header.line)]

    def is_data(row: Row) -> bool:
        return any(meant_as_number(cell) or fold(cell) in words for cell in row.cells)

    if header is None:
        start = _first_data(body, spaced)
        header, body = (body[start - 1] if start else None), body[start:]
    if header is not None:  # joined files and paged listings repeat it
        body = [row for row in body if row.cells != header.cells]
    if len(body) > 1 and _is_units(body[0]) and not any(fold(cell) in words for cell in body[0].cells):
        body = body[1:]
    while len(body) > 1:
        first, *others = (cell for cell in body[-1].cells if cell)
        prose = not is_data(body[-1]._replace(cells=[first])) and (
            not others or _SUMMARY.fullmatch(fold(first)) or (spaced and meant_as_number(body[0].cells[0]))
        )
        if not prose or (_SUMMARY.fullmatch(fold(first)) and first in body[0].cells):
            break
        body.pop()
    return header, body


def _is_units(row: Row) -> bool:
    return not any(meant_as_number(cell) and cell not in ("-", "1/s") for cell in row.cells)


def _named_header(rows: list[Row], names: Collection[str]) -> Row | None:
    """The row with the most of `names`. A comment can be it, as NumPy writes it, but loses a tie."""
    wanted = {bare_name(name) for name in names}

    def rank(row: Row) -> tuple[int, bool, bool, float]:
        found = len(wanted.intersection(map(bare_name, row.cells)))
        return found, not row.comment, not any(map(is_numeral, row.cells)), len(row.cells) == width

    searched = [row for row in rows[:_SEARCHED_ROWS] if wanted and not all(cell[:1].isdigit() for cell in row.cells)]
    width = len(rows[len(rows) // 2].cells) if rows else 0
    best = max(searched, key=rank, default=None)
    return best if best is not None and rank(best)[0] else None


def _first_data(rows: list[Row], spaced: bool) -> int:
    """Start from a full row of numbers, and go up through rows that may be damaged data: those must not be skipped."""
    sample = rows[:_SEARCHED_ROWS]
    filled = [sum(map(bool, row.cells)) for row in sample]
    numeric = [sum(map(meant_as_number, row.cells)) for row in sample]
    pure = [index for index, count in enumerate(numeric) if count == filled[index]]
    candidates = pure or [index for index, count in enumerate(numeric) if count]
    if not candidates:
        return len(rows)
    usual = Counter(numeric[index] for index in reversed(candidates)).most_common(1)[0][0]
    start = next(index for index in candidates if numeric[index] == usual)
    while start and numeric[start - 1]:
        if numeric[start - 1] < filled[start - 1] != filled[start] and (spaced or filled[start - 1] < filled[start]):
            break
        start -= 1
    return start
