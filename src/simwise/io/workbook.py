"""An xlsx workbook as rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from typing import Any

from simwise.checks import unknown_name
from simwise.errors import ProblemError, SimwiseError
from simwise.io.delimited import Row, is_comment, too_many_cells
from simwise.io.text import fold
from simwise.limits import MOST_CELLS, MOST_TEXT_BYTES

_MAX_ROWS = 2**20  # Excel's own


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, name: str, sheet: str | None, words: Collection[str]) -> dict[str, list[Row]]:
    """The named sheet, or every visible one that holds anything. No formula or macro runs."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_TEXT_BYTES:
                raise ProblemError(f"{name} unpacks to more than the limit of {MOST_TEXT_BYTES / 1e6:g} MB. Split it.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return _read(content, name, sheet, words)
    except SimwiseError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ProblemError(
            f"{name} is damaged, has a password, or is not an xlsx workbook ({error}). Save it as .xlsx or .csv."
        ) from error


def _read(content: bytes, name: str, sheet: str | None, words: Collection[str]) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with (
        closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)) as values,
        closing(load_workbook(io.BytesIO(content), read_only=True, keep_links=False)) as formulas,
    ):
        titles = [page.title for page in values.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            titles = [page.title for page in values.worksheets if fold(page.title) == fold(sheet)]
            if not titles:
                raise unknown_name(f"sheet of {name}:", sheet, values.sheetnames)
        sheets = {title: list(_rows(values[title], formulas[title], name, words)) for title in titles}
    for rows in sheets.values():
        width = max((len(row.cells) for row in rows), default=0)
        if width * len(rows) > MOST_CELLS:
            raise too_many_cells(name)
        for row in rows:
            row.cells.extend([""] * (width - len(row.cells)))
    return {title: rows for title, rows in sheets.items() if rows}


def _rows(values: Any, formulas: Any, name: str, words: Collection[str]) -> Iterator[Row]:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    count = 0
    for line, (stored, typed) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        if (count := count + len(stored)) > MOST_CELLS or line > _MAX_ROWS:
            raise too_many_cells(name)
        cells = [_text(cell, formula) for cell, formula in zip(stored, typed, strict=True)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells, comment=is_comment(cells[0], words))


def _text(cell: Any, formula: Any) -> str:
    if cell.value is None:
        return "" if formula is None or cell.data_type == "str" else "a formula that was never calculated"
    text = str(cell.value).strip()
    # A stored number is beyond doubt, so it must not look like a thousand with a separator.
    return text + "0" if isinstance(cell.value, float) and text[-4:-3] == "." else text
