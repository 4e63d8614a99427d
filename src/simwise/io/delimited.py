"""Text as rows of cells."""

import csv
import gc
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple

from simwise.errors import ProblemError
from simwise.io.numerals import is_numeral, meant_as_number
from simwise.io.text import fold
from simwise.io.words import truth
from simwise.limits import MOST_CELLS, MOST_COLUMNS

WHITESPACE = " "

_DELIMITERS = (";", "\t", "|", ",", WHITESPACE)  # a tie goes to the earlier
_COMMENT = re.compile(r"\s*(?:#|%|!|//)+")
_RULE = re.compile(r"[\s|+:,;]*+[-=_]{3}[-=_\s|+:,;]*+")
_ONLY_DIGITS = re.compile(r"[ \t-]*+[0-9][-+0-9.,;eE \t]{0,5000}+")
_SAMPLE_LINES = 60


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


def split(text: str, name: str, words: Collection[str], decimal: str | None) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter. `words` are the folded names that the file may hold."""
    if max(map(text.count, ",;\t|\n")) > MOST_CELLS:
        raise too_many_cells(name)
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):  # Excel's convention
        lines[0], delimiter = "", declared[1]
    else:
        filled = list(filter(str.strip, lines))
        sample = [line[:5000] for line in filled[:_SAMPLE_LINES] + filled[_SAMPLE_LINES:][-_SAMPLE_LINES:]]
        candidates = _DELIMITERS[:-1] if _is_comma_separated(sample) else _DELIMITERS
        delimiter = max(candidates, key=lambda candidate: _fit(sample, candidate, words))
        if delimiter == "," and _is_one_column(sample, name, decimal):
            delimiter = ";"
    if len(lines) > MOST_CELLS / MOST_COLUMNS and _count_cells(text, lines, delimiter) > MOST_CELLS:
        raise too_many_cells(name)
    rows, count = [], 0
    with _collector_paused():
        for row in _rows(lines, delimiter, name, words):
            rows.append(row)
            if (width := len(row.cells)) > MOST_COLUMNS:
                raise ProblemError(
                    f"{name}, line {row.line}: more columns than the limit of {MOST_COLUMNS:,}. Use .npy."
                )
            if (count := count + width) > MOST_CELLS:
                raise too_many_cells(name)
    return rows, delimiter


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching a million of them for some again and again doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _count_cells(text: str, lines: list[str], delimiter: str) -> int:
    """Roughly, and before any is built: a refusal should not take as long as reading."""
    if delimiter != WHITESPACE:
        return text.count(delimiter) + len(lines) - lines.count("")
    stride = len(lines) // 2000 + 1
    return int(0.9 * stride * sum(len(line.split(None, MOST_COLUMNS)) for line in lines[::stride]))


def too_many_cells(name: str) -> ProblemError:
    return ProblemError(f"{name} has more cells than the limit of {MOST_CELLS:,}. Split it, or save it as .npy.")


def is_comment(first_cell: str, words: Collection[str]) -> bool:
    """Excel's #N/A and an option such as "#4" only look like one."""
    return bool(_COMMENT.match(first_cell)) and fold(first_cell) not in words and not _is_error_value(first_cell)


def _is_error_value(cell: str) -> bool:
    return bool(re.fullmatch(r"#(N/A|NV|[A-Z/0]+[!?])", cell))


def _rows(lines: list[str], delimiter: str, name: str, words: Collection[str]) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _ONLY_DIGITS.fullmatch(line):  # nearly every line of a large file
            cells = line.split(None if delimiter == WHITESPACE else delimiter)
            yield Row(number, [*map(str.strip, cells)] if " " in line or "\t" in line else cells)
            continue
        if _COMMENT.match(line) and is_comment(_cells(line, delimiter)[0], words):
            yield Row(number, _cells(_COMMENT.sub("", line, count=1), delimiter), comment=True)
            continue
        if '"' in line and delimiter != WHITESPACE:
            cells = _quoted_cells(chain([line], (more for _, more in numbered)), delimiter, f"{name}, line {number}")
        else:
            cells = _cells(line, delimiter)
        if any(cells) and not _RULE.fullmatch(line):
            yield Row(number, cells, comment='"' in line and is_comment(cells[0], words))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != WHITESPACE:
        return [cell.strip().strip('"') for cell in line.split(delimiter, MOST_COLUMNS)]
    line = re.split(r"(?<=\S)\s+[#!]\s", line, maxsplit=1)[0] if "#" in line or "!" in line else line
    if not re.search(r'["(\[]', line):
        return line.split(None, MOST_COLUMNS)
    # A unit in brackets belongs to the heading before it.
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\W\d]\S*+ [(\[][^\s()[\]]++[)\]]|\S+', line)]


def _quoted_cells(lines: Iterator[str], delimiter: str, place: str) -> list[str]:
    """One record, which takes further lines only while a quote is open."""

    def feed() -> Iterator[str]:
        yield from (line + "\n" for line in lines)
        raise csv.Error

    try:
        return [cell.strip() for cell in next(csv.reader(feed(), delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        raise ProblemError(f"{place}: a quote opens here and does not close. Close it, or remove it.") from None


def _is_comma_separated(sample: list[str]) -> bool:
    """Under headings such as a,b the line 1,12 mm has two cells, and no decimal comma."""
    counts = {line.count(",") for line in sample}
    return len(counts) == 1 and 0 not in counts and not any(map(is_numeral, re.split(r"[\s,]+", sample[0])))


def _fit(sample: list[str], delimiter: str, words: Collection[str]) -> tuple[int, int, int]:
    """How many known names one line yields; then how many digits fall into well-formed numbers; then truth values."""
    names = digits = truths = 0
    for line in sample:
        cells = _cells(_COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line, delimiter)
        if len(cells) < 2 and delimiter != WHITESPACE:
            continue
        truths += sum(truth(cell) is not None for cell in cells)
        numbers = [cell for cell in cells if is_numeral(cell)]
        only_numbers = len(numbers) == sum(map(bool, cells))
        if delimiter == WHITESPACE and not only_numbers and any(re.search(r"\D[,;|]|[;|]|,\D", c + " ") for c in cells):
            continue
        if not numbers:
            names = max(names, len({bare_name(cell) for cell in cells}.intersection(words)))
        elif not _COMMENT.match(line) and (only_numbers or delimiter != WHITESPACE or "\t" not in line):
            digits += sum(map(str.isdigit, "".join(numbers))) * (10 if only_numbers else 1)
    return (names if names > 1 else 0), digits, truths


def bare_name(heading: str) -> str:
    """A folded heading without its unit."""
    return fold(re.sub(r"(?<=\S)\s*(\([^()]*\)|\[[^][]*\])$", "", heading[:500]))


def _is_one_column(sample: list[str], name: str, decimal: str | None) -> bool:
    """Whether lines such as 1,5 hold one number with a decimal comma rather than two whole numbers."""
    lines = [line.strip() for line in sample if not _COMMENT.match(line)]
    data = [line for line in lines if meant_as_number(line.partition(",")[0])]
    if decimal == "." or not data or not all(re.fullmatch(r"[+-]?\d+(,\d+([EeDd]?[+-]?\d+)?)?", line) for line in data):
        return False
    if decimal == "," or any(re.fullmatch(r"[^,]*|.*,0\d.*|-0,.*", line) for line in data):
        return True
    if above := [
        line for line in sample[: [line.strip() for line in sample].index(data[0])] if not _RULE.fullmatch(line)
    ]:
        return "," not in above[-1]
    raise ProblemError(
        f"{name}: the line {data[0]!r} may be two numbers, or one with a decimal comma. "
        "Add a header line, or set the option decimal to '.' or ','."
    )
