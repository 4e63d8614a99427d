"""Tables that users hand us: delimited text, whitespace columns, xlsx and NPY."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from simwise.errors import ProblemError
from simwise.io.delimited import WHITESPACE, Row, bare_name, split
from simwise.io.layout import locate
from simwise.io.npy import read_npy
from simwise.io.numerals import Notation, meant_as_number
from simwise.io.text import decode, fold, read_bytes
from simwise.io.workbook import is_workbook, read_sheets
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
    delimiter: str | None
    """None for a sheet."""
    dialect: Dialect

    def place(self, row: Row) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {row.line}"

    def find(self, heading: str) -> int | None:
        """The column with that heading: as written, or else whatever its letter case, or else without its unit."""
        if self.header is None:
            return None
        folded = fold(heading)
        for form, wanted in ((str, heading), (fold, folded), (bare_name, folded), (_with_number_joined, folded)):
            found = [index for index, cell in enumerate(self.header.cells) if form(unescape(cell)) == wanted]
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
            heading = self.header.cells[index : index + 1] if self.header else []
            column = repr(heading[0]) if any(heading) else index + 1
            raise ProblemError(f"{self.place(row)}, column {column}: {error}.") from None

    def numbers(self, columns: Sequence[Column] = ()) -> Array:
        """The given columns, or every one that holds anything."""
        indices = [self.index(column) for column in columns] or self._number_columns()
        cells = [row.cells[index] for row in self.rows for index in indices]
        if self._point_is_decimal() and not re.search(r"[^0-9.eE+-]", "".join(cells)):
            try:
                return np.array(cells, dtype=float).reshape(len(self.rows), len(indices))
            except ValueError:
                pass  # the careful way below says where
        return np.array([[self.number(row, index) for index in indices] for row in self.rows])

    def _point_is_decimal(self) -> bool:
        """Whether that is certain without a look at every number."""
        if self.dialect.decimal is not None:
            return self.dialect.decimal == "."
        return self.dialect.by_program or (
            self.delimiter != ";" and not any("," in "".join(r.cells) for r in self.rows)
        )

    def _number_columns(self) -> list[int]:
        """Not the margins of a sheet, a column of remarks, or the row numbers that pandas adds."""
        width = len(self.rows[0].cells)
        headings = self.header.cells if self.header and len(self.header.cells) >= width else [""] * width
        filled = [index for index in range(width) if headings[index] or any(row.cells[index] for row in self.rows)]
        columns = list(range(filled[0], filled[-1] + 1)) if self.dialect.by_program else filled
        counts_rows = all(row.cells[0] == str(count) for count, row in enumerate(self.rows))
        if counts_rows and width > 1 and not headings[0] and all(headings[1:width]):
            columns = columns[1:]

        def is_remarks(index: int) -> bool:
            cells = [row.cells[index] for row in self.rows if row.cells[index]]
            return bool(headings[index] and cells) and not any(map(meant_as_number, cells))

        return columns if self.dialect.by_program else [i for i in columns if not is_remarks(i)] or columns

    def _check_aligned(self, header: Row) -> None:
        count, width = max(i for i, cell in enumerate(header.cells, 1) if cell), len((self.rows or [header])[0].cells)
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


def read_table(
    path: Path, dialect: Dialect | None = None, names: Collection[str] = (), options: Collection[str] = ()
) -> Table:
    """`names` are the headings to look for, and `options` the words that cells may hold."""
    dialect, content = dialect or Dialect(), read_bytes(path)
    words, folded_options = {*map(bare_name, names), *map(fold, options)}, set(map(fold, options))
    if is_workbook(content):
        sheets = read_sheets(content, str(path), dialect.sheet, words)
        tables = {
            title: Table(f"{path}, sheet {title!r}", *locate(rows, names, folded_options, False), None, dialect)
            for title, rows in sheets.items()
        }
        return _squared(_only_sheet(path, tables, names))
    text = decode(content, str(path), dialect.encoding, [*names, *options])
    rows, delimiter = split(text, str(path), words, dialect.decimal)
    return _squared(Table(str(path), *locate(rows, names, folded_options, delimiter == WHITESPACE), delimiter, dialect))


def read_numbers(path: Path, columns: Sequence[Column] = (), dialect: Dialect | None = None) -> Array:
    """A table of inputs: one row a sample, and every cell a finite number."""
    if path.suffix.lower() == ".npy":
        numbers = read_npy(path, columns)
        places = [f"{path}, row {row + 1}" for row in np.flatnonzero(~np.isfinite(numbers).all(axis=1))[:1]]
    else:
        table = read_table(path, dialect, [column for column in columns if isinstance(column, str)])
        numbers = table.numbers(columns)
        places = [table.place(table.rows[row]) for row in np.flatnonzero(~np.isfinite(numbers).all(axis=1))[:1]]
    if places:
        raise ProblemError(f"{places[0]}: a value is missing or not finite. Fill it in, or remove the row.")
    return numbers


def escape(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if re.match(r"'*(\s*[=+\-@]|[\t\r])", text) else text


def unescape(cell: str) -> str:
    return cell[1:] if re.match(r"'+(\s*[=+\-@]|[\t\r])", cell) else cell


def _with_number_joined(heading: str) -> str:
    """Results print "constraint 0", so that is how people head the column constraint0."""
    return re.sub(r"_(\d+)$", r"\1", bare_name(heading))


def _only_sheet(path: Path, tables: dict[str, Table], names: Collection[str]) -> Table:
    fit = {
        title: sum(table.find(name) is not None for name in names) + 0.5 * bool(table.rows)
        for title, table in tables.items()
    }
    if not fit:
        raise ProblemError(f"{path} is empty. Is it the right file?")
    best = [title for title in fit if fit[title] == max(fit.values())]
    if len(best) > 1:
        raise ProblemError(f"{path} has data on the sheets {', '.join(map(repr, best))}. Set the option sheet to one.")
    return tables[best[0]]


def _squared(table: Table) -> Table:
    """Refuse a row whose cells cannot be matched to the columns. Empty cells at the end do not count."""
    if not table.rows:
        place = f"{table.place(table.header)}: no numbers follow" if table.header else f"{table.name} holds no numbers"
        raise ProblemError(f"{place}. Is it the right file, and complete?")
    model = table.rows[0]
    if table.header and table.delimiter != WHITESPACE and sum(map(bool, table.header.cells)) > 1:
        model = table.header if len(table.header.cells) <= len(model.cells) else model
    width = max(index for index, cell in enumerate(model.cells, 1) if cell)
    if table.delimiter is None:
        return table
    width = max(width, min(len(model.cells), min(len(row.cells) for row in table.rows)))
    for row in table.rows:
        if len(row.cells) < width or any(row.cells[width:]):
            raise ProblemError(
                f"{table.place(row)}: there are {len(row.cells)} cells, but line {model.line} has {width}. "
                "Look for a missing cell, a stray delimiter or a decimal comma, or start a comment with #."
            )
        del row.cells[width:]
    return table
