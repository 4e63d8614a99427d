"""Earlier evaluations from a table: a row for each, with its design and its value or its outputs."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simwise.checks import unknown_name
from simwise.core.outputs import Layout
from simwise.core.parameters import Choice
from simwise.core.problem import Problem
from simwise.errors import OutputError, ProblemError
from simwise.io.delimited import Row
from simwise.io.numerals import readings
from simwise.io.tables import Dialect, Table, read_table, unescape
from simwise.io.text import fold
from simwise.io.words import truth
from simwise.limits import MOST_IMPORTED_RUNS
from simwise.study.earlier import EarlierRun
from simwise.study.gate import NotFiniteError, admit
from simwise.study.importing.status import StatusColumns, Verdict

_VALUE_HEADINGS = ("value", "loss", "objective")
_OPTIONAL = ("error", "samples", "status", "message", "fidelity")
_SAMPLE_EXPORT = ("run", "fidelity", "sample", "loss")
_NO_INPUTS = np.empty((1, 0))


def read_earlier(
    path: Path, problem: Problem, columns: Mapping[str, str], dialect: Dialect, layout: Layout | None = None
) -> list[EarlierRun]:
    """`columns` gives the heading of whatever the table names differently. `layout` is that of the study's outputs."""
    constraints = [f"constraint{index}" for index in range(len(problem.constraints))]
    fixed = ["value", *constraints, *_OPTIONAL]
    # An objective or a parameter that is named like another column takes a prefix, as it does in an export.
    values = [f"objective_{name}" if name in fixed else name for name in problem.objectives] or ["value"]
    keys = {name: f"x_{name}" if name in fixed or name in values else name for name in problem.space.names}
    columns = {"error" if key == "standard_error" and key not in keys else key: at for key, at in columns.items()}
    known = dict.fromkeys([*keys.values(), *values, *fixed])
    for key in columns:
        if key not in known:
            raise unknown_name("column to map", key, known)
    choices = [parameter for parameter in problem.space.parameters.values() if isinstance(parameter, Choice)]
    wanted = [columns.get(key, key) for key in [*keys.values(), *values, *constraints]]
    options = [str(option) for choice in choices for option in choice.options]
    table = read_table(path, dialect, wanted, options, most_rows=MOST_IMPORTED_RUNS)
    if all(table.find(heading) is not None for heading in _SAMPLE_EXPORT):
        raise ProblemError(
            f"{table.name} has a row for each sample, and each would count as a run. Export it again without --samples."
        )
    reader = _RowReader(table, problem, columns, keys, [*values, *constraints], layout)
    earlier = [reader.read(row) for row in table.rows]
    if left_out := [row for row, run in zip(table.rows, earlier, strict=True) if run is None]:
        warnings.warn(
            f"Left out {len(left_out)} of {len(earlier)} rows, which are unfinished or withdrawn, have no value or are "
            f"from a cheap fidelity. The first: {table.place(left_out[0])}.",
            stacklevel=3,
        )
    kept = [(row, run) for row, run in zip(table.rows, earlier, strict=True) if run is not None]
    _warn_of_forbidden_designs(table, problem, kept)
    return [run for _, run in kept]


def _warn_of_forbidden_designs(table: Table, problem: Problem, kept: list[tuple[Row, EarlierRun]]) -> None:
    space = problem.space
    points = space.from_values(np.array([space.parse(run.x) for _, run in kept]).reshape(-1, len(space.names)))
    valid = space.contains(points)
    rows = [
        row for (row, _), u, fits in zip(kept, points, valid, strict=True) if not (fits and problem.domain.allows(u))
    ]
    if rows:
        warnings.warn(
            f"{len(rows)} of the designs are outside the bounds, between a parameter's steps or against a known "
            f"constraint. They inform the search, but none can be the answer. The first: {table.place(rows[0])}.",
            stacklevel=4,
        )


class _AskedFor(dict[str, Any]):
    """Stands in for named outputs, and notes which of them the problem's functions read."""

    def __missing__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise KeyError(name)
        return self.setdefault(name, np.ones(1))


def _outputs_read(problem: Problem) -> list[str]:
    """The outputs by name that give every result, if a run is one row of them and has no inputs."""
    if problem.max_samples > 1 or problem.inputs is not None:
        return []
    asked = _AskedFor()
    try:
        with np.errstate(all="ignore"):
            for response in problem.responses:
                response.per_sample(asked, _NO_INPUTS)
    except Exception:  # functions of outputs without names may raise anything on a dict
        return []
    return list(asked)


class _RowReader:
    def __init__(
        self,
        table: Table,
        problem: Problem,
        columns: Mapping[str, str],
        keys: Mapping[str, str],
        results: list[str],
        layout: Layout | None,
    ) -> None:
        """`keys` has each parameter's column, and `results` those of the objectives and then of the constraints."""
        self._table, self._problem, self._columns, self._keys = table, problem, columns, keys
        self._indices: dict[str, int] = {}
        self._taken: dict[int, str] = {}
        for name, key in keys.items():
            self._require(key, f"x_{name}", key)
        self._outputs, self._keeps_outputs = self._find_outputs(results, layout)
        self._results = [] if self._outputs else results
        self._objectives = self._results[: len(problem.responses.objectives)]
        for key in self._results:
            self._require(key, *(_VALUE_HEADINGS if key == "value" else ()))
        self._find_optional()
        self._status = StatusColumns(
            table,
            self._indices.get("status"),
            {*self._taken, *self._outputs.values()},
            look_further="status" not in columns,
        )

    def read(self, row: Row) -> EarlierRun | None:
        """None for a row that says nothing about the true simulator."""
        verdict, why = self._status.read(row)
        filled = any(self._text(row, key) for key in self._objectives) or any(
            row.cells[i] for i in self._outputs.values()
        )
        if verdict is Verdict.SILENT or self._text(row, "fidelity") or not (filled or verdict is Verdict.FAILED):
            return None
        x = {name: self._entry(row, name, key) for name, key in self._keys.items()}
        error, samples = self._number(row, "error"), self._number(row, "samples")
        good = verdict is Verdict.GOOD
        results = [self._number(row, key) if good else math.nan for key in self._results]
        outputs = {name: self._table.number(row, index) for name, index in self._outputs.items() if good}
        message, count = self._text(row, "message") or why, len(self._problem.responses.objectives)
        try:
            self._problem.space.parse(x)
            if error < 0 or math.isinf(error):
                raise ProblemError(f"error is the value's standard error, and cannot be {error:g}.")
            if not math.isnan(samples) and not (1 <= samples < 2**53 and samples.is_integer()):
                raise ProblemError(f"samples must be a whole number of at least 1, not {samples:g}.")
            empty = [key for key in self._results if not self._text(row, key)]
            if empty and any(map(math.isfinite, results[:count])):
                raise ProblemError(f"{empty[0]} is empty. Give its mean, or remove the row.")
            if outputs:
                data = admit(self._problem, _NO_INPUTS, outputs)
                if self._keeps_outputs:
                    return EarlierRun(x, inputs=_NO_INPUTS, outputs=outputs)
                signs = [response.sign for response in self._problem.responses]
                results = (self._problem.responses.of_samples(data)[0] * signs).tolist()
        except NotFiniteError as cause:
            message = message or str(cause)
        except (ProblemError, OutputError) as cause:
            raise ProblemError(f"{self._table.place(row)}: {cause}") from None
        value, *others = results or [math.nan]
        size = 1 if math.isnan(samples) else int(samples)
        return EarlierRun(x, value, error, size, others[count - 1 :], message=message, further=others[: count - 1])

    def _require(self, key: str, *alternatives: str) -> None:
        table = self._table
        others = [] if key in self._columns else [table.find(heading) for heading in alternatives]
        index = next((index for index in others if index is not None and index not in self._taken), None)
        if index is None:
            remedy = f"If it has another heading, map it: --column '{key}=HEADING', or columns={{{key!r}: 'HEADING'}}."
            index = table.index(self._columns.get(key, key), remedy)
        if index in self._taken:
            raise ProblemError(
                f"{table.name}: {self._taken[index]} and {key} would both come from column {index + 1}. Map one."
            )
        self._indices[key], self._taken[index] = index, key

    def _find_outputs(self, results: list[str], layout: Layout | None) -> tuple[dict[str, int], bool]:
        """The columns of named outputs, if the table has those and not the results; and whether the study keeps them.

        It keeps them only if they are just what its simulator returns: the first outputs fix the form of all others.
        """

        def lacks(key: str) -> bool:
            headings = _VALUE_HEADINGS if key == "value" else (key,)
            return key not in self._columns and all(self._table.find(heading) is None for heading in headings)

        read = _outputs_read(self._problem) if any(map(lacks, results)) else []
        whole = list(layout.names) if read and layout is not None and not any(layout.shapes) else []
        for names in (whole, read):
            found = {name: index for name in names if (index := self._table.find(name)) is not None}
            if names and len(found) == len(names):
                return found, names is whole
        return {}, False

    def _find_optional(self) -> None:
        table = self._table
        # In a user's own table, "error" and "fidelity" are as likely to be results.
        is_export = table.find("purpose") is not None and table.find("round") is not None
        headings = {key: key for key in _OPTIONAL if is_export or key not in ("error", "fidelity")}
        headings.setdefault("error", "standard_error")
        for key in _OPTIONAL:
            if self._columns.get(key):
                self._require(key)
            elif key in headings and key not in self._columns:
                index = table.find(headings[key])
                if index is not None and index not in self._taken:
                    self._indices[key] = index

    def _text(self, row: Row, key: str) -> str:
        return unescape(row.cells[self._indices[key]]) if key in self._indices else ""

    def _number(self, row: Row, key: str) -> float:
        return self._table.number(row, self._indices[key]) if key in self._indices else math.nan

    def _entry(self, row: Row, name: str, key: str) -> Any:
        parameter, cell = self._problem.space.parameters[name], self._text(row, key)
        if not isinstance(parameter, Choice):
            number = self._number(row, key)
            return number if math.isfinite(number) else cell
        options = parameter.options
        if len(exact := [option for option in options if str(option).strip() == cell]) == 1:
            return exact[0]
        alike = [
            option
            for option in options
            if fold(str(option)) == fold(cell)
            or (option is None and not cell)
            or (isinstance(option, bool) and option == truth(cell))
        ]
        if len(alike) == 1:
            return alike[0]
        return number if readings(cell) and (number := self._number(row, key)) in options else cell
