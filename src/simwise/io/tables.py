"""Read the tables that users hand us: delimited text, whitespace columns, xlsx and NPY."""

import warnings
from collections.abc import Collection, Sequence
from itertools import pairwise
from pathlib import Path

from simwise.errors import ProblemError
from simwise.io.delimited import WHITESPACE, bare_name, split
from simwise.io.layout import locate
from simwise.io.npy import read_npy
from simwise.io.table import Column, Dialect, Table, all_finite, escape, unescape
from simwise.io.text import decode, fold, read_bytes
from simwise.io.workbook import is_workbook, read_sheets
from simwise.limits import MOST_CELLS, check_size
from simwise.types import Array

__all__ = ["Column", "Dialect", "Table", "escape", "read_numbers", "read_table", "unescape"]

_SPLIT = "Keep those that matter, or split the file."


def read_table(
    path: Path,
    dialect: Dialect | None = None,
    names: Collection[str] = (),
    options: Collection[str] = (),
    *,
    short_rows: bool = False,
    most_rows: int = MOST_CELLS,
) -> Table:
    """`names` are the headings to look for, and `options` the words that cells may hold.

    With `short_rows`, a row may end before the header does, and its last cells are then empty.
    """
    dialect, content = dialect or Dialect(), read_bytes(path)
    words, folded_options = {*map(bare_name, names), *map(fold, options)}, set(map(fold, options))
    if is_workbook(content):
        sheets = read_sheets(content, str(path), dialect.sheet, words)
        tables = {
            title: Table(f"{path}, sheet {title!r}", *locate(rows, names, folded_options, False), None, dialect)
            for title, rows in sheets.items()
        }
        return _with_warnings(_squared(_only_sheet(path, tables, names), most_rows))
    text = decode(content, str(path), dialect.encoding, [*names, *options])
    if text.count("\n") > 2 * most_rows:  # refuse at once what leaves no doubt, even with blank lines between the rows
        check_size(f"lines in {path}", len(list(filter(str.strip, text.split("\n")))), most_rows, _SPLIT)
    rows, delimiter = split(text, str(path), words, dialect.decimal)
    layout = locate(rows, names, folded_options, delimiter == WHITESPACE)
    if short_rows and layout.header is not None:
        for row in layout.rows:
            row.cells.extend([""] * (len(layout.header.cells) - len(row.cells)))
    return _with_warnings(_squared(Table(str(path), *layout, delimiter, dialect), most_rows))


def read_numbers(path: Path, columns: Sequence[Column] = (), dialect: Dialect | None = None) -> Array:
    """A table of inputs: one row a sample, and every cell a finite number."""
    if path.suffix.lower() == ".npy":
        return all_finite(read_npy(path, columns), lambda row: f"{path}, row {row + 1}")
    return read_table(path, dialect, [column for column in columns if isinstance(column, str)]).finite_numbers(columns)


def _with_warnings(table: Table) -> Table:
    """Say which rows were skipped although they might be data. A program's log is full of such rows."""
    if table.dialect.by_program:
        return table
    if table.doubtful:
        row = table.doubtful[-1]
        warnings.warn(
            f"{table.place(row)}: left out {' '.join(row.cells).strip()[:60]!r} and any rows below, as totals or "
            "notes. If it is data, complete it or give it another label; if not, start it with #.",
            stacklevel=4,
        )
    gaps = [row for above, row in pairwise(table.rows) if row.line > above.line + 1] if _is_one_column(table) else []
    if 0 < len(gaps) < len(table.rows) - 1:
        warnings.warn(
            f"{table.place(gaps[0])}: the line above holds no value, and is skipped, so later values move up. "
            "If a value is missing there, write NaN.",
            stacklevel=4,
        )
    return table


def _is_one_column(table: Table) -> bool:
    return all(sum(map(bool, row.cells)) == 1 for row in table.rows)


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


def _squared(table: Table, most_rows: int) -> Table:
    """Refuse a row whose cells cannot be matched to the columns. Empty cells at the end do not count."""
    if not table.rows:
        place = f"{table.place(table.header)}: no numbers follow" if table.header else f"{table.name} holds no numbers"
        raise ProblemError(f"{place}. Is it the right file, and complete?")
    check_size(f"rows in {table.name}", len(table.rows), most_rows, _SPLIT)
    model = table.rows[0]
    if table.header and table.delimiter != WHITESPACE and sum(map(bool, table.header.cells)) > 1:
        model = table.header if len(table.header.cells) <= len(model.cells) else model
    width = max(index for index, cell in enumerate(model.cells, 1) if cell)
    if table.delimiter is None:
        return table
    width = max(width, min(len(model.cells), min(len(row.cells) for row in table.rows)))
    for row in (row for row in table.rows if len(row.cells) != width):
        if len(row.cells) < width or any(row.cells[width:]):
            raise ProblemError(
                f"{table.place(row)}: there are {len(row.cells)} cells, but line {model.line} has {width}. "
                "Look for a missing cell, a stray delimiter or a decimal comma, or start a comment with #."
            )
        del row.cells[width:]
    return table
