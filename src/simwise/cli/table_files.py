"""Rows as a CSV or xlsx file, in which the user's text stays text."""

import csv
import math
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from simwise.cli.output import printable
from simwise.errors import ProblemError
from simwise.io.tables import escape

FORMATS = ".csv", ".xlsx"
_SHEET_ROWS, _CELL_LETTERS = 2**20, 32767  # Excel's limits

Rows = Iterable[dict[str, Any]]


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise ProblemError(f"Cannot tell the format of {path}. End its name in .csv or .xlsx.")


def replace_file(target: Path, write: Callable[[Path], int]) -> int:
    """`write` makes a file and counts its rows. A failure leaves the file that was there."""
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        count = write(partial)
        partial.replace(target)
    except OSError as error:
        raise ProblemError(
            f"Cannot write {target}: {error.strerror}. Close it if it is open, or choose another place."
        ) from error
    finally:
        partial.unlink(missing_ok=True)
    return count


def write_csv(file: TextIO, rows: Rows, decimal: str = ".", as_text: Callable[[str], str] = escape) -> int:
    """With a decimal comma, semicolons part the cells, as Excel then expects."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return as_text(printable(value))
        return str(value).replace(".", decimal) if isinstance(value, float) else value

    writer, count = csv.writer(file, delimiter="," if decimal == "." else ";", lineterminator="\n"), 0
    for line in _lines(rows):
        writer.writerow(map(cell, line))
        count += 1
    return max(count - 1, 0)


def write_workbook(path: Path, rows: Rows, title: str) -> int:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if not isinstance(value, str) and value not in (math.inf, -math.inf):  # a sheet has no infinite number
            return value
        text = WriteOnlyCell(sheet, printable(str(value))[:_CELL_LETTERS])
        text.data_type, text.number_format = "s", "@"  # never a formula, nor a date once it is edited
        return text

    with path.open("wb") as file:
        workbook, count = Workbook(write_only=True), 0
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "A2"
        for line in _lines(rows):
            if (count := count + 1) > _SHEET_ROWS:
                raise ProblemError(f"A sheet holds at most {_SHEET_ROWS:,} rows. Write a .csv file.")
            for column, heading in enumerate(line if count == 1 else (), 1):
                # A narrow column shows few digits, and saving as CSV keeps only those.
                sheet.column_dimensions[get_column_letter(column)].width = min(max(len(heading) + 2, 14), 40)
            sheet.append([cell(value) for value in line])
        workbook.save(file)
    return max(count - 1, 0)


def _lines(rows: Rows) -> Iterator[list[Any]]:
    for index, row in enumerate(rows):
        if not index:
            yield list(row)
        yield [None if isinstance(value, float) and math.isnan(value) else value for value in row.values()]
