"""A program's outputs as a table of text or a workbook."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from simwise.errors import OutputError
from simwise.execution.external.columns import Block, missing_column
from simwise.io.numerals import meant_as_number
from simwise.io.tables import Column, Dialect, Table, read_table
from simwise.io.text import fold

_HEAD_BYTES = 10**6


def read_columns(path: Path, columns: Sequence[Column], dialect: Dialect, with_names: bool) -> list[Block]:
    """`with_names` also gives their headings to columns that were not asked for by name."""
    table = read_table(path, dialect, [column for column in columns if isinstance(column, str)])
    if not columns and not with_names:
        return [Block(None, table.numbers())]
    columns = columns or [index + 1 for index in table.number_columns()]
    headings = _headings(path, table) if with_names else {}
    names = [column if isinstance(column, str) else headings.get(column) for column in columns]
    numbers = table.numbers([_position(table, column) for column in columns])
    if not any(names):
        return [Block(None, numbers)]
    return [Block(name, numbers[:, [index]]) for index, name in enumerate(names)]


def _position(table: Table, column: Column) -> int:
    if isinstance(column, int):
        return column
    cells = table.header.cells if table.header else []
    namesakes = [position for position, cell in enumerate(cells, 1) if cell == column] or [
        position for position, cell in enumerate(cells, 1) if fold(cell) == fold(column)
    ]
    if len(namesakes) > 1 and len(cells) == len(table.rows[0].cells):
        numbers = table.numbers(namesakes)
        # ngspice's wrdata repeats the time before each vector, and gives both parts of a complex one the same name.
        if not np.array_equal(numbers, np.broadcast_to(numbers[:, :1], numbers.shape), equal_nan=True):
            raise OutputError(
                f"{table.name}: the columns {namesakes} are all named {column!r}, and differ. "
                "Choose by position under columns, and name them under names."
            )
        return namesakes[0]
    if cells and table.find(column) is None:
        raise missing_column(table.name, column, cells)
    return table.index(column) + 1


def _headings(path: Path, table: Table) -> dict[int, str]:
    """By position, if there is one for each column."""
    width = len(table.rows[0].cells)
    if table.header and len(table.header.cells) >= width and not any(table.header.cells[width:]):
        return {index + 1: table.heading(index) for index in range(width) if table.heading(index)}
    commented = _commented_headings(path, table)
    return dict(enumerate(commented, 1)) if len(commented) == width else {}


def _commented_headings(path: Path, table: Table) -> list[str]:
    """The comment just above the numbers, as NumPy's savetxt and many solvers write it."""
    if table.delimiter is None or (above := table.rows[0].line - 2) < 0:
        return []
    with path.open("rb") as file:
        line = "".join(file.read(_HEAD_BYTES).decode(errors="replace").split("\n")[above : above + 1]).strip()
    cells = [cell.strip() for cell in line.lstrip("#%!").strip().split(table.delimiter.strip() or None)]
    return cells if line.startswith(("#", "%", "!")) and not any(map(meant_as_number, cells)) else []
