"""A study file as seen by a reader who has neither the problem nor the write lock."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.core.history import History
from simwise.core.problem import Job
from simwise.core.result import Alternative, Estimate, Result, StopReason
from simwise.core.run import Run, Status
from simwise.core.space import Space
from simwise.errors import StudyError
from simwise.study import identity
from simwise.study.jobs import restore_findings
from simwise.study.ledger import Budget
from simwise.study.prediction.hook import PredictionHook
from simwise.study.storage.database import study_path
from simwise.study.storage.lock import writer_of
from simwise.study.storage.store import Store
from simwise.types import State


@dataclass(frozen=True, eq=False)
class Record:
    name: str
    problem: State
    """As `identity.describe` wrote it."""
    space: Space
    budget: Budget
    result: Result
    """Where the study stood when it was last written."""
    pending: list[Run]
    writer: str | None = None
    """The process that has the study open now, in words."""


def read_study(path: str | os.PathLike[str]) -> Record:
    """The study at one moment. It can be read while it runs."""
    store = Store(study_path(path))
    with store.reading():
        return _read(store)


def _read(store: Store) -> Record:
    problem = store.get("problem")
    if problem is None:
        raise StudyError(f"{store.name} holds no study yet. Run it first.")
    problem = identity.completed(problem)
    space, sign = identity.frame(problem)
    runs, standing = store.runs(space, sign), store.get("standing", {})
    paid = [run for run in runs if run.is_charged]
    objective = _estimate(standing)
    job, state = Job(problem["job"]), store.findings()
    findings = None if state is None else restore_findings(job, state, space)
    others = standing.get("alternatives", ())
    result = Result(
        x=space.present(np.array(standing.get("values", space.to_values(space.start)), dtype=float)),
        value=objective.value,
        interval=objective.interval,
        feasible=bool(standing.get("feasible", False)),
        constraints=tuple(map(_estimate, standing.get("constraints", ()))),
        runs=len(paid),
        samples=sum(run.samples for run in paid),
        cost=sum(1.0 if run.fidelity is None else problem["fidelities"][run.fidelity] for run in paid),
        failures=sum(run.status is Status.FAILED for run in paid),
        rounds=max((run.round for run in paid), default=0),
        seconds=float(standing.get("seconds", 0.0)),
        method=str(store.get("method")),
        stop_reason=StopReason(standing.get("stop_reason", StopReason.UNFINISHED)),
        advice=str(standing.get("advice", "")),
        history=History(run for run in runs if run.status is not Status.PENDING),
        fit=findings if job is Job.FIT else None,
        front=findings if job is Job.FRONT and findings is not None else (),
        alternatives=tuple(Alternative(space.present(np.array(x, dtype=float)), float(value)) for x, value in others),
        predictor=PredictionHook.of_description(problem),
    )
    pending = [run for run in runs if run.status is Status.PENDING]
    return Record(store.name, problem, space, Budget(**store.get("budget")), result, pending, writer_of(store.path))


def _estimate(stored: State) -> Estimate:
    def number(value: Any, absent: float) -> float:
        return absent if value is None else float(value)

    low, high = stored.get("interval", (None, None))
    interval, tolerance = (number(low, -math.inf), number(high, math.inf)), stored.get("tolerance")
    return Estimate(number(stored.get("value"), math.nan), interval, None if tolerance is None else float(tolerance))
