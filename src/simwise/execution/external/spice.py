"""What `print` and `.print` list in SPICE: tables that are broken into pages, and side by side into parts."""

import re
from collections.abc import Sequence

import numpy as np

from simwise.errors import OutputError
from simwise.execution.external.columns import Block, missing_column
from simwise.io.delimited import too_many_cells
from simwise.io.tables import Column
from simwise.limits import MOST_CELLS
from simwise.types import Array

_PAGE = re.compile(r"^Index +(\S.*)\n-{20,}\n", re.MULTILINE)
_ROW = re.compile(r"^\d+\t.*", re.MULTILINE)


def is_listing(text: str) -> bool:
    return _PAGE.search(text) is not None


def read_listing(text: str, name: str, columns: Sequence[Column]) -> list[Block]:
    """A complex vector v becomes v.real and v.imag. Positions count from the column after Index."""
    if text.count("\t") > MOST_CELLS:
        raise too_many_cells(name)
    _, *pages = _PAGE.split(text)
    parts: dict[str, list[str]] = {}
    for heading, page in zip(pages[::2], pages[1::2], strict=True):
        parts.setdefault(heading.strip(), []).extend(_ROW.findall(page))
    vectors: dict[str, Array] = {}
    for heading, rows in parts.items():
        for vector, values in _vectors(heading.split(), rows, name):
            if not np.array_equal(vectors.setdefault(vector, values), values, equal_nan=True):
                raise OutputError(f"{name} lists {vector} for several analyses. Print each to a file of its own.")
    known: dict[Column, str] = {**dict(enumerate(vectors, 1)), **{vector.lower(): vector for vector in vectors}}
    blocks = []
    for column in columns or vectors:
        if (found := known.get(column if isinstance(column, int) else column.lower())) is None:
            raise missing_column(name, str(column), vectors)
        blocks.append(Block(column if isinstance(column, str) else found, vectors[found][:, None]))
    return blocks


def _vectors(headings: list[str], rows: list[str], name: str) -> list[tuple[str, Array]]:
    first = rows[0].replace(",\t", ",").split()[1:] if rows else []
    try:
        names = [
            heading + part
            for heading, cell in zip(headings, first, strict=True)
            for part in ((".real", ".imag") if "," in cell else ("",))
        ]
        numbers = np.loadtxt((row.replace(",", " ") for row in rows), ndmin=2)[:, 1:]
        return list(zip(names, numbers.T, strict=True))
    except ValueError:
        raise OutputError(f"{name}: the rows under {' '.join(headings)} do not fit it. Is it complete?") from None
