"""A table that has been read: its columns by heading, and its cells as numbers."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from simwise.errors import ProblemError
from simwise.io.arrays import EXACT_WHOLE_NUMBERS, warn_if_rounded
from simwise.io.delimited import WHITESPACE, Row, bare_name
from simwise.io.numerals import Notation, is_absent, meant_as_number, readings
from simwise.io.text import fold
from simwise.io.words import elapsed_seconds, is_time, truth
from simwise.types import Array

Column = str | int
"""A heading, or a position that counts from 1."""


@dataclass(frozen=True)
class Dialect:
    """What a file cannot say for itself. Whatever is None is found out."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    by_program: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ProblemError(f"decimal must be '.' or ',', not {self.decimal!r}.")


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: Row | None
    rows: list[Row]
    doubtful: list[Row]
    """Rows that were skipped as totals or notes, but that might be data."""
    delimiter: str | None
    """None for a sheet."""
    dialect: Dialect

    def place(self, row: Row) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {row.line}"

    def find(self, heading: str) -> int | None:
        """The column with that heading: as written, or else whatever its letter case, or else without its unit."""
        if self.header is None:
            return None
        for rank, columns in enumerate(self._headings):
            found = columns.get(fold(heading) if rank else heading, [])
            if len(found) > 1:
                raise ProblemError(
                    f"{self.place(self.header)}: {len(found)} columns are named {heading!r}. Rename one."
                )
            if found:
                self._check_aligned(self.header)
                return found[0]
        return None

    def index(self, column: Column, remedy: str = "Check the name.") -> int:
        if isinstance(column, int):
            width = len(self.rows[0].cells)
            if not 1 <= column <= width:
                raise ProblemError(
                    f"{self.place(self.rows[0])}: there is no column {column}. Choose from 1 to {width}."
                )
            return column - 1
        if (found := self.find(column)) is not None:
            return found
        if self.header is None:
            raise ProblemError(f"{self.place(self.rows[0])}: no header names the column {column!r}. Add a header line.")
        headings = ", ".join(repr(cell[:40]) for cell in self.header.cells[:30])
        raise ProblemError(f"{self.place(self.header)}: there is no column {column!r} among {headings}. {remedy}")

    def number(self, row: Row, index: int) -> float:
        """NaN for an empty cell."""
        try:
            return self._notation.number(row.cells[index])
        except ValueError as error:
            raise ProblemError(f"{self.place(row)}, {self._label(index)}: {error}.") from None

    def heading(self, index: int) -> str:
        """Empty if the column has none."""
        return unescape("".join(self.header.cells[index : index + 1])) if self.header else ""

    def numbers(self, columns: Sequence[Column] = (), *, times: bool = False) -> Array:
        """The given columns, or all the `number_columns`. An empty cell is NaN, TRUE is 1 and FALSE is 0.

        With `times`, a column of dates or times becomes the seconds since its first entry, and a warning says so.
        """
        indices = [self.index(column) for column in columns] or self.number_columns(times=times)
        return np.column_stack([self._column(index, times) for index in indices])

    def finite_numbers(self, columns: Sequence[Column] = ()) -> Array:
        """Like `numbers`, for a table that may have no gaps."""
        return all_finite(self.numbers(columns), lambda row: self.place(self.rows[row]))

    def number_columns(self, *, times: bool = False, besides: Collection[int] = ()) -> list[int]:
        """Not the margins of a sheet, or the row numbers that pandas adds. Text is left out with a warning.

        The caller deals with the columns `besides`, so they are neither listed nor warned of.
        """
        width = len(self.rows[0].cells)
        headings = self.header.cells if self.header and len(self.header.cells) >= width else [""] * width
        filled = [index for index in range(width) if headings[index] or any(row.cells[index] for row in self.rows)]
        columns = list(range(filled[0], filled[-1] + 1)) if self.dialect.by_program else filled
        counts_rows = all(row.cells[0] == str(count) for count, row in enumerate(self.rows))
        if counts_rows and width > 1 and not headings[0] and all(headings[1:width]):
            columns = columns[1:]
        texts = [] if self.dialect.by_program else [i for i in columns if headings[i] and self._is_text(i, times)]
        texts = texts if len(texts) < len(columns) else []  # then reading them names the first cell that is no number
        if unread := [index for index in texts if index not in besides]:
            example = next(row.cells[unread[0]] for row in self.rows if not is_absent(row.cells[unread[0]]))
            warnings.warn(
                f"{self.name}: left out {', '.join(repr(headings[index][:40]) for index in unread[:8])}, for holding "
                f"text such as {example[:40]!r}. Write it as numbers if it matters, or name the columns to read.",
                stacklevel=4,
            )
        skipped = {*texts, *besides}
        return [index for index in columns if index not in skipped]

    def _label(self, index: int) -> str:
        return f"column {self.heading(index)!r}" if self.heading(index) else f"column {index + 1}"

    def _is_text(self, index: int, times: bool) -> bool:
        def present() -> Iterator[str]:
            return (row.cells[index] for row in self.rows if not is_absent(row.cells[index]))

        if not any(present()) or all(truth(cell) is not None for cell in present()):
            return False
        return not any(meant_as_number(cell) or (times and is_time(cell)) for cell in present())

    def _column(self, index: int, times: bool) -> Array:
        cells = [row.cells[index] for row in self.rows]
        place = f"{self.name}, {self._label(index)}"
        first = next((cell for cell in cells if not is_absent(cell)), "")
        if truth(first) is not None and all(truth(cell) is not None or is_absent(cell) for cell in set(cells)):
            return np.array([truth(cell) for cell in cells], dtype=float)
        if times and is_time(first) and not readings(first):
            return _elapsed(cells, place)
        numbers = self._quickly(cells)
        if numbers is None:
            numbers = np.array([self.number(row, index) for row in self.rows])
        large = (cells[row] for row in np.flatnonzero(np.isfinite(numbers) & (np.abs(numbers) >= EXACT_WHOLE_NUMBERS)))
        warn_if_rounded((int(cell) for cell in large if re.fullmatch(r"[+-]?[0-9]+", cell)), place)
        return numbers

    def _quickly(self, cells: list[str]) -> Array | None:
        """A column that Python reads as this file means it. None leaves it to the careful way, which says where."""
        mark, text = self._certain_mark, "\n".join(cells)
        if mark is None or text.count("\n") >= len(cells) or _has_more_than_numbers(text, mark):
            return None
        try:
            return np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
        except ValueError:
            return None

    @cached_property
    def _certain_mark(self) -> str | None:
        """The decimal mark, if that is certain without a close look at every number."""
        if self.dialect.decimal is not None or self.dialect.by_program:
            return self.dialect.decimal or "."
        text = "".join(["".join(row.cells) for row in self.rows])
        usual, other = ",." if self.delimiter == ";" else ".,"
        return usual if other not in text else self._notation.decimal

    @cached_property
    def _headings(self) -> list[dict[str, list[int]]]:
        """The columns under each form of their headings, from the most exact form to the least."""
        forms: list[dict[str, list[int]]] = []
        for form in (str, fold, bare_name, _with_number_joined):
            forms.append({})
            for index, cell in enumerate(self.header.cells if self.header else []):
                forms[-1].setdefault(form(unescape(cell)), []).append(index)
        return forms

    def _check_aligned(self, header: Row) -> None:
        count, width = len(header.cells), len((self.rows or [header])[0].cells)
        while not header.cells[count - 1]:
            count -= 1
        if count > width or (count < width and self.delimiter == WHITESPACE):
            raise ProblemError(
                f"{self.place(header)}: there are {count} headings for {width} columns. "
                "Give each column one heading, in quotes if it has a space."
            )

    @cached_property
    def _notation(self) -> Notation:
        if self.dialect.decimal is not None:
            return Notation(self.dialect.decimal, declared=True)
        if self.dialect.by_program:
            return Notation(by_program=True)
        return Notation.of((cell for row in self.rows for cell in row.cells), "," if self.delimiter == ";" else ".")


def escape(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if re.match(r"'*(\s*[=+\-@]|[\t\r])", text) else text


def unescape(cell: str) -> str:
    return cell[1:] if re.match(r"'+(\s*[=+\-@]|[\t\r])", cell) else cell


def all_finite(numbers: Array, place: Callable[[int], str]) -> Array:
    if len(gaps := np.flatnonzero(~np.isfinite(numbers).all(axis=1))):
        raise ProblemError(f"{place(gaps[0])}: a value is missing or not finite. Fill it in, or remove the row.")
    return numbers


def _has_more_than_numbers(text: str, mark: str) -> bool:
    return bool(
        text.encode().replace(b"nan", b"").replace(b"NaN", b"").translate(None, f"0123456789eE+-\n{mark}".encode())
    )


def _elapsed(cells: list[str], place: str) -> Array:
    present, seconds = [not is_absent(cell) for cell in cells], np.full(len(cells), np.nan)
    moments = list(compress(cells, present))
    try:
        seconds[present] = elapsed_seconds(moments)
    except ValueError as error:
        raise ProblemError(f"{place}: {error}, or as numbers.") from None
    warnings.warn(f"{place} is read as the seconds since {moments[0]}. For another unit, write numbers.", stacklevel=5)
    return seconds


def _with_number_joined(heading: str) -> str:
    """Results print "constraint 0", so that is how people head the column constraint0."""
    return re.sub(r"_(\d+)$", r"\1", bare_name(heading))
