"""The tables that `simwise export` can write."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simwise.cli.output import note
from simwise.cli.study_paths import has_ended
from simwise.cli.table_files import Rows
from simwise.core.display import counted, design_items
from simwise.core.history import History
from simwise.core.problem import Job
from simwise.core.run import Run
from simwise.errors import ProblemError
from simwise.study.record import Record

Row = dict[str, Any]


def runs(record: Record) -> Rows:
    by_hand = record.problem["by_hand"]
    history = History([*record.result.history, *record.pending]) if by_hand else _finished(record)
    if not history:
        raise ProblemError(f"{record.name} has no request yet. Get one with `simwise ask`.")
    if record.pending and not by_hand:
        note(f"Left out: {counted(len(record.pending), 'run')} that did not finish yet. `simwise status` lists them.")
    return _run_rows(history, list(record.problem["objectives"]))


def samples(record: Record) -> Rows:
    return _sample_rows(_finished(record), list(record.problem["objectives"]))


def fit(record: Record) -> Rows:
    found = _findings(record, Job.FIT, "a [measured] table")
    errors, names = np.sqrt(np.diag(found.covariance)).tolist(), record.space.names
    for remark in found.notes:
        note(f"Note: {remark}")
    return [
        {
            "parameter": name,
            "value": value,
            "error": errors[index],
            **dict(zip(("low", "high"), found.ends[index].tolist(), strict=True)),
            "undetermined": name in found.undetermined or index in found.undetermined,
            **dict(zip((f"correlation_{other}" for other in names), correlations, strict=True)),
            "chi2": found.chi2,
            "dof": found.dof,
            "notes": " ".join(found.notes),
        }
        for index, ((name, value), correlations) in enumerate(
            zip(design_items(found.x), found.correlation.tolist(), strict=True)
        )
    ]


def curves(record: Record) -> Rows:
    return _findings(record, Job.FIT, "a [measured] table").rows()


def front(record: Record) -> Rows:
    return _findings(record, Job.FRONT, "two or more [objectives]").rows()


TABLES: dict[str, Callable[[Record], Rows]] = {table.__name__: table for table in (runs, samples, fit, curves, front)}


def _finished(record: Record) -> History:
    if not record.result.history:
        remedy = "Record one with `simwise tell`." if record.problem["by_hand"] else "Run it first."
        raise ProblemError(f"{record.name} has no finished run yet. {remedy}")
    return record.result.history


def _findings(record: Record, job: Job, needs: str) -> Any:
    if record.problem["job"] != job:
        raise ProblemError(f"{record.name} holds no {job}: for one, a problem needs {needs}.")
    if not (found := record.result.fit if job is Job.FIT else record.result.front):
        raise ProblemError(f"{record.name} has no {job} yet. It is stored when the study stops, and needs a good run.")
    if not has_ended(record):
        note(f"Warning: the study has not ended, so this {job} is provisional.")
    return found


def _run_rows(history: History, objectives: list[str]) -> Iterator[Row]:
    outputs = [name for name in _named_outputs(history) if name not in (*objectives, *history[0].space.names)]
    changed = any(run.asked is not None for run in history)
    for run, row in zip(history, history.rows(), strict=True):
        if outputs:
            means = _output_means(run)
            row |= {_free(name, row, "output_"): means.get(name, np.nan) for name in outputs}
        if changed:
            asked = run.x if run.asked is None else run.space.present(np.array(run.asked))
            row |= {_free(f"asked_{name}", row, "_"): value for name, value in design_items(asked)}
        yield row


def _named_outputs(history: History) -> list[str]:
    """Those with one number a sample."""
    data = next(filter(None, (run.data() for run in reversed(history) if run.ok)), None)
    layout = zip(data.layout.names, data.layout.shapes, strict=False) if data else ()
    return [name for name, shape in layout if not shape]


def _output_means(run: Run) -> dict[str, float]:
    if (data := run.data()) is None:
        return {}
    return dict(zip(data.layout.labels(), np.average(data.matrix, 0, data.weights).tolist(), strict=True))


def _sample_rows(history: History, objectives: list[str]) -> Iterator[Row]:
    for run, row in zip(history, history.rows(), strict=True):
        if not run.ok or (data := run.data()) is None:
            continue
        inputs = [f"input{index}" for index in range(data.inputs.shape[1])]
        constraints = [f"constraint{index}" for index in range(data.constraints.shape[1])]
        weights = {} if data.weights is None else {"weight": data.weights}
        taken = {"run", "fidelity", "sample", *inputs, *constraints, *weights, "loss"}
        outputs = [_free(label, taken, "output_") for label in data.layout.labels()]
        losses = [_free(name, {*taken, *outputs}, "objective_") for name in objectives] or ["loss"]
        names = ["sample", *inputs, *outputs, *constraints, *losses, *weights]
        design = dict(list(row.items())[: 1 + len(run.space.names)])
        design = {f"x_{name}" if name in names else name: value for name, value in design.items()}
        signed = data.losses if data.further is None else np.c_[data.losses, data.further]
        values = signed * (list(run.signs.values()) if run.signs else run.sign)
        table = np.column_stack([data.inputs, data.matrix, data.constraints, values, *weights.values()])
        for sample, numbers in enumerate(table.tolist()):
            yield {**design, "fidelity": run.fidelity, **dict(zip(names, [sample, *numbers], strict=True))}


def _free(heading: str, taken: Any, prefix: str) -> str:
    while heading in taken:
        heading = prefix + heading
    return heading
