"""Where the header and the data lie among titles, units and footnotes."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from simwise.io.delimited import Row, bare_name
from simwise.io.numerals import is_numeral, meant_as_number
from simwise.io.text import fold
from simwise.io.words import is_time, truth

_SEARCHED_ROWS = 2000
_NUMERIC_UNIT = re.compile(r"-|1/[^\W\d]\S*")
_UNIT = re.compile(r"\[.*\]|\(.*\)|[-%]|°[CF]?|\w{1,3}/\w{1,3}(\^?\d)?|[kMGcmuµn]?([msgAVWNJK]|Hz|Pa|eV)|deg|dB|min")
_FAILURE = re.compile(r"\b(failed|error|diverged|crashed|missing|timeout)\b", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand_)?(totals?|sum|summe|mean|average):?")


class Layout(NamedTuple):
    header: Row | None
    rows: list[Row]
    doubtful: list[Row]
    """Rows that were taken for totals or notes, but that might be data."""


def locate(rows: list[Row], names: Collection[str], words: Collection[str], spaced: bool) -> Layout:
    """`spaced` cells were split at whitespace, and so is prose."""
    header = _named_header(rows, names)
    body = [row for row in rows if not row.comment and (header is None or row.line > header.line)]

    def is_data(row: Row) -> bool:
        return any(_is_value(cell) or fold(cell) in words for cell in row.cells)

    if header is None:
        start = _first_data(body, spaced)
        if start > 1 and _is_below_header(body[start - 1], body[start - 2]):
            start -= 1
        header, body = (body[start - 1] if start else None), body[start:]
    if header is not None:  # joined files and paged listings repeat it
        body = [row for row in body if row.cells != header.cells]
    if len(body) > 1 and _is_units(body[0]) and not any(fold(cell) in words for cell in body[0].cells):
        body = body[1:]
    doubtful = []
    while len(body) > 1:
        first, *others = (cell for cell in body[-1].cells if cell)
        prose = not is_data(body[-1]._replace(cells=[first])) and (
            not others or _SUMMARY.fullmatch(fold(first)) or (spaced and meant_as_number(body[0].cells[0]))
        )
        if not prose or (_SUMMARY.fullmatch(fold(first)) and first in body[0].cells):
            break
        last = body.pop()
        is_labelled = not _is_value(body[0].cells[0]) and len(last.cells) == len(body[0].cells)
        if any(map(is_numeral, others)) or (
            " " not in first and not others and (is_labelled or len(body[0].cells) == 1)
        ):
            doubtful.append(last)
    return Layout(header, body, doubtful)


def _is_value(cell: str) -> bool:
    """Single letters and words such as "No" also head columns, so only TRUE and FALSE mark a row as data."""
    return meant_as_number(cell) or is_time(cell) or cell.lower() in ("true", "false")


def _is_units(row: Row) -> bool:
    if all(len(cell) > 1 and truth(cell) is not None for cell in row.cells) or _FAILURE.search(" ".join(row.cells)):
        return False
    return not any(_is_value(cell) and not _NUMERIC_UNIT.fullmatch(cell) for cell in row.cells)


def _is_below_header(row: Row, above: Row) -> bool:
    """Whether `row`, which lies right on top of the numbers, holds units or failures, and `above` the headings."""
    if len(row.cells) != len(above.cells) or len(row.cells) < 2 or not all(above.cells):
        return False
    cells = [cell for cell in row.cells if cell]
    units = all(_UNIT.fullmatch(cell) for cell in cells) and not any(_UNIT.fullmatch(cell) for cell in above.cells[1:])
    return (units and any(len(cell) > 1 for cell in cells)) or all(map(_FAILURE.fullmatch, cells))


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
    numeric = [sum(map(_is_value, row.cells)) for row in sample]
    pure = [index for index, count in enumerate(numeric) if count == filled[index]]
    candidates = pure or [index for index, count in enumerate(numeric) if count]
    if not candidates:
        return len(rows)
    usual = Counter(numeric[index] for index in reversed(candidates)).most_common(1)[0][0]
    start = next(index for index in candidates if numeric[index] == usual)
    top = next((index for index in reversed(range(start)) if not numeric[index]), None)
    if top is not None and 1 < filled[top] >= filled[start] and len(sample[top].cells) == len(sample[start].cells):
        between = sample[top + 1 : start]  # under a full header they are data, unless they are lines of a log
        if not spaced or all(is_numeral(row.cells[0]) for row in between):
            return top + 1
    while start and numeric[start - 1]:
        if numeric[start - 1] < filled[start - 1] != filled[start] and (spaced or filled[start - 1] < filled[start]):
            break
        start -= 1
    return start
