"""Bring evaluations that were made elsewhere into a study."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from simwise.core.outputs import Layout
from simwise.core.problem import Problem
from simwise.core.run import Run
from simwise.errors import OutputError, ProblemError
from simwise.io.sqlite import is_sqlite
from simwise.io.tables import Dialect
from simwise.study.earlier import EarlierRun, as_run
from simwise.study.engine import Engine
from simwise.study.gate import NotFiniteError, admit
from simwise.study.importing.tables import read_earlier
from simwise.study.record import Record, read_study


class OpenStudy(Protocol):
    engine: Engine


def import_runs(
    study: OpenStudy,
    source: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> int:
    """Add all of a table's or another study's runs, or none. Returns how many were new."""
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"Give the path of a CSV, xlsx or study file, not {type(source).__name__}.")
    path, engine, problem = Path(source), study.engine, study.engine.problem
    layout = next((data.layout for run in engine.finished if run.ok and (data := run.data()) is not None), None)
    if not is_sqlite(path):
        earlier = read_earlier(path, problem, columns or {}, Dialect(encoding, decimal, sheet), layout)
    elif columns or sheet or encoding or decimal:
        raise ProblemError(f"{path} is a study, and columns, sheet, encoding and decimal apply to tables. Drop them.")
    else:
        earlier = _from_study(read_study(path), problem, layout)
    # Counting lets a file hold a true repeat, while importing it again adds nothing.
    present, new = Counter(map(_identity, engine.finished)), []
    for item in earlier:
        present[key := _identity(as_run(problem, item, 0, lambda _: None, layout)[0])] -= 1
        if present[key] < 0:
            new.append(item)
    engine.add_earlier(new)
    return len(new)


def _identity(run: Run) -> tuple[str, ...]:
    """A trip through a spreadsheet keeps 15 digits."""
    return tuple(f"{number + 0.0:.12g}" for number in (*run.values.tolist(), run.objective, *run.further))


def _from_study(record: Record, problem: Problem, layout: Layout | None) -> list[EarlierRun]:
    if set(record.space.names) != set(problem.space.names):
        raise ProblemError(
            f"{record.name} has the parameters {', '.join(record.space.names)}, but this problem has "
            f"{', '.join(problem.space.names)}. Export it, give the table a column for each, and import that."
        )
    width = problem.draw_inputs(np.random.default_rng(0), 1).shape[1]
    earlier, left_out = [], Counter[str]()
    for run in record.result.history:
        try:
            item = _carried_over(run, record, problem, width, layout)
        except OutputError as error:
            raise ProblemError(
                f"Run {run.id} of {record.name} does not fit this problem: {error} "
                "To bring in the values alone, export that study and import the table."
            ) from error
        if isinstance(item, str):
            left_out[item] += 1
        else:
            earlier.append(item)
    for reason, count in left_out.items():
        warnings.warn(f"Left out {count} of the runs in {record.name}: {reason}", stacklevel=3)
    return earlier


def _carried_over(run: Run, record: Record, problem: Problem, width: int, layout: Layout | None) -> EarlierRun | str:
    """The run as judged by this problem's loss and constraints, or why it cannot be."""
    x: Any = run.x if record.space.named else dict(zip(record.space.names, run.values.tolist(), strict=True))
    if run.set_aside:
        return "they were withdrawn, or failed through no fault of their design."
    if run.fidelity is not None:
        return "they are from a cheap fidelity."
    try:
        problem.space.parse(x)
    except ProblemError:
        return "their designs have a value that this problem's parameters cannot take."
    if not run.ok:
        return EarlierRun(x, samples=run.samples, message=run.message)
    if (data := run.data()) is None:
        stored = {name: goal["statistic"] for name, goal in record.problem["objectives"].items()}
        wanted = {name: str(goal.statistic) for name, goal in problem.objectives.items()}
        alike = wanted.items() <= stored.items() if wanted else record.problem["statistic"] == str(problem.statistic)
        if not alike or (len(stored) > 1 and not wanted) or len(run.constraints) != len(problem.constraints):
            return "they have no samples, and their objectives, statistic or constraints differ."
        value, *further = [run.objectives[name] for name in wanted] or [run.value]
        error = run.errors[next(iter(wanted))] if wanted else run.error
        return EarlierRun(x, value, error, run.samples, run.constraints.tolist(), further=further)
    if data.inputs.shape[1] != width:
        raise OutputError(f"its samples have {data.inputs.shape[1]} inputs, not {width}.")
    try:
        admit(problem, data.inputs, data.outputs, layout)
    except NotFiniteError as error:
        return EarlierRun(x, samples=run.samples, message=str(error))
    return EarlierRun(x, inputs=data.inputs, outputs=data.outputs, weights=data.weights)
