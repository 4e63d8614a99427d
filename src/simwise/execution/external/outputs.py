"""Where a program leaves its numbers, and how they become a run's outputs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from simwise.core.display import counted
from simwise.core.run import Cause
from simwise.errors import OutputError, ProblemError
from simwise.execution.causes import RunError
from simwise.execution.external.columns import Block
from simwise.execution.external.json_output import read_json
from simwise.execution.external.log_output import read_matches
from simwise.execution.external.spice import is_listing, read_listing
from simwise.execution.external.table_output import read_columns
from simwise.io.npy import read_npy
from simwise.io.numerals import Notation
from simwise.io.tables import Column, Dialect
from simwise.io.text import read_text
from simwise.types import Array

STDOUT, STDERR = "stdout.log", "stderr.log"

_FORMAT_OF_SUFFIX = {".json": "json", ".jsonl": "json", ".ndjson": "json", ".npy": "npy", ".xlsx": "workbook"}


@dataclass(frozen=True)
class Output:
    file: str = STDOUT
    format: str | None = None
    """"table", "json" or "npy". None goes by the suffix, and for standard output by its first character."""
    columns: tuple[Column, ...] = ()
    pattern: str | None = None
    """Picks numbers out of a log: each match is a row, and each group a column."""
    flatten: bool = False
    """A sample takes several rows, as a spectrum does."""
    dialect: Dialect = field(default_factory=lambda: Dialect(by_program=True))
    rows: str = "samples"
    """"last" keeps only as many rows from the end as there are samples, as for a log of iterations."""
    names: tuple[str, ...] = ()
    """For the columns that are read, in place of the file's own."""

    def __post_init__(self) -> None:
        if self.rows not in ("samples", "last"):
            raise ProblemError(f'rows must be "samples" or "last", not {self.rows!r}.')
        if self.rows == "last" and self.flatten:
            raise ProblemError('flatten keeps every row, and rows = "last" only the last. Remove one.')
        if len(set(self.names)) < len(self.names):
            raise ProblemError(f"names has {list(self.names)}. Give each column a name of its own.")
        if self.pattern is None:
            return
        try:
            groups = re.compile(self.pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise ProblemError(f"The pattern {self.pattern!r} is not a regular expression: {error}.") from None
        if not groups or self.columns or self.format:
            raise ProblemError(
                r"A pattern needs a group around each number, as in 'gain = (\S+)', and no columns or format."
            )

    def read(self, folder: Path, samples: int) -> Array:
        """One row a sample."""
        blocks = self._blocks(folder, samples, with_names=False)
        if len({len(block.numbers) for block in blocks}) > 1:
            lengths = ", ".join(f"{block.name!r} has {len(block.numbers)}" for block in blocks)
            raise OutputError(f"{folder / self.file}: {lengths} values. Write one for each sample.")
        return self._by_sample(np.hstack([block.numbers for block in blocks]), folder, samples)

    def read_named(self, folder: Path, samples: int) -> list[Block]:
        """One row a sample, under each name."""
        blocks = self._blocks(folder, samples, with_names=True)
        return [Block(name, self._by_sample(numbers, folder, samples)) for name, numbers in blocks]

    def read_curves(self, folder: Path) -> list[Block]:
        """As many rows as the file has."""
        return self._blocks(folder, 1, with_names=True)

    def read_columns(self, folder: Path) -> dict[Column, Array]:
        """Columns of any length. One that has no name goes by its position, from 1."""
        columns: list[tuple[str | None, Array]] = []
        for name, numbers in self.read_curves(folder):
            columns += [(None, column) for column in numbers.T] if name is None else [(name, _plain(numbers))]
        return {name or position: column for position, (name, column) in enumerate(columns, 1)}

    def _by_sample(self, table: Array, folder: Path, samples: int) -> Array:
        if self.flatten and len(table) % samples == 0:
            return table.reshape(samples, -1)
        if table.shape == (1, samples) and not self.columns and not self.pattern:  # as `print *, array` writes it
            return table.T
        if len(table) != samples:
            raise OutputError(
                f"{folder / self.file} has {counted(len(table), 'row')} of numbers, but the run has "
                f'{counted(samples, "sample")}. Write one row a sample, or change samples. Set rows = "last" if the '
                "rows are iterations, or flatten = true if a sample takes several rows."
            )
        return table

    def _blocks(self, folder: Path, samples: int, with_names: bool) -> list[Block]:
        path, last = folder / self.file, samples if self.rows == "last" else None
        if not path.is_file():
            present = ", ".join(sorted(entry.name for entry in folder.iterdir())[:20])
            raise OutputError(f"The program did not write {self.file}. Its folder holds: {present}.")
        blocks = self._parse(path, last, with_names and not self.names)
        if last is not None:
            blocks = [Block(name, numbers[-last:]) for name, numbers in blocks]
        if not self.names:
            return blocks
        parts = [part for name, numbers in blocks for part in ([numbers] if name else numbers.T[..., None])]
        if len(parts) != len(self.names):
            message = f"{path} gives {counted(len(parts), 'column')}, but names has {len(self.names)}. Name each one."
            raise RunError(message, Cause.SETUP)
        return list(map(Block, self.names, parts))

    def _parse(self, path: Path, last: int | None, with_names: bool) -> list[Block]:
        notation = Notation(self.dialect.decimal, declared=self.dialect.decimal is not None, by_program=True)
        if self.pattern is not None:
            return read_matches(self.pattern, read_text(path, self.dialect.encoding), str(path), notation, last)
        kind = self.format or _FORMAT_OF_SUFFIX.get(path.suffix.lower())
        if kind == "npy":
            return [Block(None, read_npy(path, self.columns))]
        # Without names, positions keep counting a listing's Index, as in any other table.
        by_name = with_names or bool(self.names) or any(isinstance(column, str) for column in self.columns)
        if kind == "json" or (kind is None and (self.file == STDOUT or by_name)):
            text = read_text(path, self.dialect.encoding)
            if kind == "json" or (self.file == STDOUT and re.match(r"\s*(\{|\[\s*[-\d\[{])", text)):
                return read_json(text, str(path), self.columns, notation, with_names)
            if by_name and "Index" not in self.columns and is_listing(text):
                return read_listing(text, str(path), self.columns)
        try:
            return read_columns(path, self.columns, self.dialect, with_names)
        except ProblemError as error:
            hint = " To pick numbers out of a log, give outputs a pattern." if self.file in (STDOUT, STDERR) else ""
            if not self.columns and "is not a number" in str(error):
                hint += " To leave out a column of text, list the others under columns."
            raise OutputError(f"{error}{hint}") from None


def as_array(tables: Sequence[Array]) -> Array:
    return _plain(np.hstack(tables))


def as_dict(blocks: Sequence[Block]) -> dict[str, Array]:
    """A name may repeat if its numbers do, as the time does in two files."""
    named: dict[str, Array] = {}
    for name, numbers in blocks:
        if name is None:
            message = 'An output has a column with no name. Give it names, as in names = ["time", "voltage"].'
            raise RunError(message, Cause.SETUP)
        if not np.array_equal(named.setdefault(name, _plain(numbers)), _plain(numbers), equal_nan=True):
            message = f"Two columns are named {name!r}, and differ. Choose under columns, or rename them under names."
            raise RunError(message, Cause.SETUP)
    return named


def as_curves(blocks: Sequence[Block]) -> dict[str, Array] | Array:
    if any(block.name is not None for block in blocks):
        return as_dict(blocks)
    if len({len(block.numbers) for block in blocks}) > 1:
        raise OutputError("The outputs differ in their number of rows. Give their columns names.")
    return as_array([block.numbers for block in blocks])


def _plain(table: Array) -> Array:
    return table[:, 0] if table.shape[1] == 1 else table
