"""Named columns of numbers, from whatever holds them: a dict, a DataFrame, a structured array or a table file."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simwise.errors import ProblemError
from simwise.io.delimited import bare_name
from simwise.io.npy import read_npy
from simwise.io.tables import Column, Dialect, read_table
from simwise.io.text import fold
from simwise.types import Array


def as_columns(table: Any) -> dict[str, Any] | None:
    """None for something whose parts have no names."""
    if isinstance(table, Mapping):
        return {str(name): column for name, column in table.items()}
    if hasattr(table, "columns"):
        index_name = getattr(getattr(table, "index", None), "name", None)
        named_index = {} if index_name is None else {str(index_name): table.index}
        return named_index | {str(name): table[name] for name in table.columns}
    names = getattr(getattr(table, "dtype", None), "names", None) or getattr(table, "_fields", None)
    return (
        {name: getattr(table, name) if isinstance(table, tuple) else table[name] for name in names} if names else None
    )


def match(name: str, names: Collection[str]) -> str | None:
    """The one of `names` that is `name`: as written, or else whatever its letter case, or else if one has no unit."""
    if name in names:
        return name
    found = [other for other in names if fold(other) == fold(name)] or [
        other for other in names if fold(other) == bare_name(name) or bare_name(other) == fold(name)
    ]
    return found[0] if len(found) == 1 else None


def listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(map(repr, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def read_columns(
    path: Path, wanted: Mapping[str, Column], others: bool, dialect: Dialect | None, hints: Collection[str] = ()
) -> dict[str, Array] | Array:
    """The `wanted` columns under their new names and, with `others`, every further column of numbers.

    A file without a header, of which nothing is wanted, gives an array. `hints` are headings that it may have.
    """
    if path.suffix.lower() == ".npy":
        numbers = read_npy(path)
        columns = {name: read_npy(path, [column])[:, 0] for name, column in wanted.items()}
        rest = {i: numbers[:, i] for i in range(numbers.shape[1]) if others and i + 1 not in wanted.values()}
        headings: dict[int, str] = {}
    else:
        table = read_table(path, dialect, [*(c for c in wanted.values() if isinstance(c, str)), *hints])
        taken = {name: table.index(column) for name, column in wanted.items()}
        columns = {name: table.numbers([index + 1], times=True)[:, 0] for name, index in taken.items()}
        further = table.number_columns(times=True, besides=taken.values()) if others else []
        rest = {index: table.numbers([index + 1], times=True)[:, 0] for index in further}
        headings = {index: table.heading(index) for index in further}
    if not wanted and not any(headings.values()):
        return np.column_stack(list(rest.values())) if len(rest) > 1 else next(iter(rest.values()))
    for index, column in rest.items():
        name = headings.get(index) or f"column {index + 1}"
        if name in columns:
            raise ProblemError(f"{path}: two columns are named {name!r}. Rename one.")
        columns[name] = column
    return columns
