"""Where a program leaves its numbers, and how to read them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from simwise.core.display import counted
from simwise.errors import OutputError, ProblemError
from simwise.execution.external.json_output import read_json
from simwise.io.npy import read_npy
from simwise.io.numerals import Notation
from simwise.io.tables import Column, Dialect, read_table
from simwise.io.text import read_text
from simwise.types import Array

STDOUT, STDERR = "stdout.log", "stderr.log"

_FORMAT_OF_SUFFIX = {".json": "json", ".jsonl": "json", ".ndjson": "json", ".npy": "npy"}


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

    def __post_init__(self) -> None:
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
        path = folder / self.file
        if not path.is_file():
            present = ", ".join(sorted(entry.name for entry in folder.iterdir())[:20])
            raise OutputError(f"The program did not write {self.file}. Its folder holds: {present}.")
        table = self._table(path)
        if self.flatten and len(table) % samples == 0:
            return table.reshape(samples, -1)
        if table.shape == (1, samples) and not self.columns and not self.pattern:  # as `print *, array` writes it
            return table.T
        if len(table) != samples:
            raise OutputError(
                f"{path} has {counted(len(table), 'row')} of numbers, but the run has {counted(samples, 'sample')}. "
                "Write one row a sample, change samples, or set flatten = true if a sample takes several rows."
            )
        return table

    def _table(self, path: Path) -> Array:
        notation = Notation(self.dialect.decimal, declared=self.dialect.decimal is not None, by_program=True)
        if self.pattern is not None:
            return _matches(self.pattern, read_text(path, self.dialect.encoding), path, notation)
        kind = self.format or _FORMAT_OF_SUFFIX.get(path.suffix.lower())
        if kind == "npy":
            return read_npy(path, self.columns)
        if kind == "json" or (kind is None and self.file == STDOUT):
            text = read_text(path, self.dialect.encoding)
            if kind == "json" or re.match(r"\s*(\{|\[\s*[-\d\[{])", text):
                return read_json(text, str(path), self.columns, notation)
        names = [column for column in self.columns if isinstance(column, str)]
        try:
            return read_table(path, self.dialect, names).numbers(self.columns)
        except ProblemError as error:
            hint = " To pick numbers out of a log, give outputs a pattern." if self.file in (STDOUT, STDERR) else ""
            raise OutputError(f"{error}{hint}") from None


def _matches(pattern: str, text: str, path: Path, notation: Notation) -> Array:
    def number(match: re.Match[str], group: int) -> float:
        try:
            # A group such as ([\d.]+) would make 2.5 of 2.5D-03.
            rest = re.match(r"(?:[.,]?\d|[EeDdQq][+-]?\d|[+-]\d{3})\S*", text[match.end(group) : match.end(group) + 30])
            if rest and match.end(group) == match.end():
                raise ValueError(f"the pattern takes only {match[group]!r} of {match[group] + rest[0]!r}. Use (\\S+)")
            return notation.number(match[group] or "")
        except ValueError as error:
            line = text.count("\n", 0, max(match.start(group), 0)) + 1
            raise OutputError(f"{path}, line {line}: {error}.") from None

    compiled = re.compile(pattern, re.MULTILINE | re.IGNORECASE)
    rows = [[number(match, group + 1) for group in range(compiled.groups)] for match in compiled.finditer(text)]
    if not rows:
        raise OutputError(f"Nothing in {path} matches the pattern {pattern!r}. Compare the two.")
    return np.array(rows)
