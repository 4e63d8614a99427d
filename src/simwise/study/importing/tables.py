"""Earlier evaluations from a table: a row for each, with its design and its value."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simwise.checks import unknown_name
from simwise.core.parameters import Choice
from simwise.core.problem import Problem
from simwise.errors import ProblemError
from simwise.io.delimited import Row
from simwise.io.numerals import readings
from simwise.io.tables import Dialect, Table, read_table, unescape
from simwise.io.text import fold
from simwise.study.importing.earlier import EarlierRun

_VALUE_HEADINGS = ("value", "loss", "objective")
_OPTIONAL = ("error", "samples", "status", "message", "fidelity")
_SAMPLE_EXPORT = ("run", "fidelity", "sample", "output0", "loss")
_FAILED = {"failed", "fail", "failure", "error", "crashed", "timeout"}
_UNFINISHED = {"pending", "running", "waiting", "pruned"}


def read_earlier(path: Path, problem: Problem, columns: Mapping[str, str], dialect: Dialect) -> list[EarlierRun]:
    """`columns` gives the heading of whatever the table names differently."""
    constraints = [f"constraint{index}" for index in range(len(problem.constraints))]
    fixed = ["value", *constraints, *_OPTIONAL]
    # A parameter named like a fixed column takes a prefix, as it does in an export.
    keys = {name: f"x_{name}" if name in fixed else name for name in problem.space.names}
    columns = {"error" if key == "standard_error" and key not in keys else key: at for key, at in columns.items()}
    for key in columns:
        if key not in (known := [*keys.values(), *fixed]):
            raise unknown_name("column to map", key, known)
    options = [
        option
        for parameter in problem.space.parameters.values()
        if isinstance(parameter, Choice)
        for option in map(str, parameter.options)
    ]
    table = read_table(
        path, dialect, [columns.get(key, key) for key in [*keys.values(), "value", *constraints]], options
    )
    if all(table.find(heading) is not None for heading in _SAMPLE_EXPORT):
        raise ProblemError(
            f"{table.name} has a row for each sample, and each would count as a run. Export it again without --samples."
        )
    reader = _RowReader(table, problem, _find_columns(table, keys, constraints, columns), keys, constraints)
    earlier = [reader.read(row) for row in table.rows]
    if left_out := [row for row, run in zip(table.rows, earlier, strict=True) if run is None]:
        warnings.warn(
            f"Left out {len(left_out)} of {len(earlier)} rows, which are unfinished, have no value or are from a "
            f"cheap fidelity. The first: {table.place(left_out[0])}.",
            stacklevel=3,
        )
    return [run for run in earlier if run is not None]


def _find_columns(
    table: Table, keys: Mapping[str, str], constraints: list[str], columns: Mapping[str, str]
) -> dict[str, int]:
    def required(key: str, *alternatives: str) -> int:
        others = [] if key in columns else [table.find(heading) for heading in alternatives]
        found = next((index for index in others if index is not None and index not in indices.values()), None)
        remedy = f"If it has another heading, map it: --column '{key}=HEADING', or columns={{{key!r}: 'HEADING'}}."
        return table.index(columns.get(key, key), remedy) if found is None else found

    indices: dict[str, int] = {}
    for name, key in keys.items():
        indices[key] = required(key, f"x_{name}", key)
    indices["value"] = required("value", *_VALUE_HEADINGS)
    indices |= {key: required(key) for key in [*constraints, *(key for key in _OPTIONAL if columns.get(key))]}
    for key, index in indices.items():
        if (first := next(other for other in indices if indices[other] == index)) != key:
            raise ProblemError(f"{table.name}: {first} and {key} would both come from column {index + 1}. Map one.")
    # In a user's own table, "error" and "fidelity" are as likely to be results.
    is_export = table.find("purpose") is not None and table.find("round") is not None
    headings = {key: key for key in _OPTIONAL if is_export or key not in ("error", "fidelity")}
    headings.setdefault("error", "standard_error")
    optional = {key: table.find(heading) for key, heading in headings.items() if key not in columns}
    return indices | {key: at for key, at in optional.items() if at is not None and at not in indices.values()}


class _RowReader:
    def __init__(
        self, table: Table, problem: Problem, indices: dict[str, int], keys: Mapping[str, str], constraints: list[str]
    ) -> None:
        self._table, self._space, self._indices = table, problem.space, indices
        self._keys, self._constraints = keys, constraints

    def read(self, row: Row) -> EarlierRun | None:
        """None for a row that says nothing about the true simulator."""
        status = fold(self._text(row, "status"))
        failed = status in _FAILED
        if status in _UNFINISHED or self._text(row, "fidelity") or not (failed or self._text(row, "value")):
            return None
        x = {name: self._entry(row, name, key) for name, key in self._keys.items()}
        error, samples = self._number(row, "error"), self._number(row, "samples")
        value = math.nan if failed else self._number(row, "value")
        constraints = [self._number(row, key) for key in self._constraints]
        try:
            self._space.parse(x)
            if error < 0 or math.isinf(error):
                raise ProblemError(f"error is the value's standard error, and cannot be {error:g}.")
            if not math.isnan(samples) and not (1 <= samples < 2**53 and samples.is_integer()):
                raise ProblemError(f"samples must be a whole number of at least 1, not {samples:g}.")
            if math.isfinite(value) and (empty := [key for key in self._constraints if not self._text(row, key)]):
                raise ProblemError(f"{empty[0]} is empty. Give its mean, or remove the row.")
        except ProblemError as cause:
            raise ProblemError(f"{self._table.place(row)}: {cause}") from None
        count = 1 if math.isnan(samples) else int(samples)
        return EarlierRun(x, value, error, count, constraints, message=self._text(row, "message"))

    def _text(self, row: Row, key: str) -> str:
        return unescape(row.cells[self._indices[key]]) if key in self._indices else ""

    def _number(self, row: Row, key: str) -> float:
        return self._table.number(row, self._indices[key]) if key in self._indices else math.nan

    def _entry(self, row: Row, name: str, key: str) -> Any:
        parameter, cell = self._space.parameters[name], self._text(row, key)
        if not isinstance(parameter, Choice):
            number = self._number(row, key)
            return number if math.isfinite(number) else cell
        options = parameter.options
        for matches in (
            [option for option in options if str(option).strip() == cell],
            [option for option in options if fold(str(option)) == fold(cell) or (option is None and not cell)],
        ):
            if len(matches) == 1:
                return matches[0]
        return number if readings(cell) and (number := self._number(row, key)) in options else cell
