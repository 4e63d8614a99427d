"""Readings on their way into a study: all are examined before the first is recorded."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from simwise.cli.by_hand.form import Form
from simwise.core.display import design_items, format_number
from simwise.core.run import Purpose, Run, Status
from simwise.errors import ProblemError, SimwiseError
from simwise.io.text import fold
from simwise.study.engine import Engine
from simwise.study.gate import NotFiniteError, admit
from simwise.types import Array

_FAILED = {"failed", "fail", "failure", "crashed", "diverged"}
_SAME_READING = 1e-9  # a sheet that is saved again as CSV keeps ten digits


@dataclass(frozen=True)
class Reading:
    run: Run
    outputs: Any
    """None if the run failed."""
    changes: dict[str, Any] = field(default_factory=dict)
    """The parameters that were set otherwise than the run says."""
    note: str = ""
    place: str = ""
    """Where in a sheet it stands."""


class Effect(StrEnum):
    TOLD = "told"
    CORRECTED = "corrected"
    KNOWN = "known"
    WITHDRAWN = "withdrawn"
    """A sheet still holds a reading that was taken back."""


def says_failed(word: str) -> bool:
    return fold(word) in _FAILED


def find_run(engine: Engine, number: int) -> Run:
    if (run := engine.run(number)) is None:
        still_open = f"Open: {', '.join(map(str, engine.pending))}." if engine.pending else "None is open."
        raise ProblemError(f"This study has no request {number}. {still_open}")
    return run


def inputs_of(engine: Engine, run: Run) -> Array:
    return engine.drawn(run).inputs


@contextmanager
def placed(place: str) -> Iterator[None]:
    try:
        yield
    except SimwiseError as error:
        raise (ProblemError(f"{place}: {error}") if place else error) from None


def effect_of(reading: Reading, engine: Engine, form: Form, correct: bool = False) -> Effect:
    """What recording it would do. Raises whatever that would raise."""
    run = reading.run
    with placed(reading.place):
        if run.status is Status.CANCELLED:
            raise ProblemError(
                f"Request {run.id} was cancelled. To use a reading of it all the same, give it to `simwise import`."
            )
        if run.purpose is Purpose.IMPORT:
            raise ProblemError(f"Run {run.id} was imported. To correct it, withdraw it and import the right value.")
        if run.status is Status.PENDING:
            if reading.outputs is not None:
                engine.examine(run.id, _outputs(reading, form), reading.changes or None)
            return Effect.TOLD
        if not _is_recorded(reading, engine, form):
            if run.status is not Status.WITHDRAWN and not correct:
                was = f"with the value {format_number(run.value, 12)}" if run.ok else "as failed"
                raise ProblemError(
                    f"Request {run.id} was told {was}, and this {'setting' if reading.changes else 'reading'} "
                    "differs. To replace it, add --correct. The first stays on record."
                )
            return Effect.CORRECTED
        if run.status is not Status.WITHDRAWN:
            return Effect.KNOWN
        return Effect.WITHDRAWN if reading.place and not correct else Effect.CORRECTED


def record(readings: Sequence[Reading], engine: Engine, form: Form, correct: bool) -> dict[Effect, list[int]]:
    """In the order of their ids, so that the order of a sheet's rows changes nothing."""
    readings = sorted(readings, key=lambda reading: reading.run.id)
    effects = [effect_of(reading, engine, form, correct) for reading in readings]
    ids: dict[Effect, list[int]] = {effect: [] for effect in Effect}
    for reading, effect in zip(readings, effects, strict=True):
        run, x = reading.run, reading.changes or None
        ids[effect].append(run.id)
        if effect is Effect.CORRECTED and run.status is not Status.WITHDRAWN:
            engine.withdraw(run.id, "it was corrected.")
        if effect in (Effect.TOLD, Effect.CORRECTED):
            if reading.outputs is None:
                engine.fail(run.id, reading.note, x)
            else:
                engine.tell(run.id, _outputs(reading, form), x, reading.note)
    return ids


def _outputs(reading: Reading, form: Form) -> Any:
    return form.completed(reading.outputs, dict(design_items(reading.run.x)) | reading.changes, reading.run)


def _is_recorded(reading: Reading, engine: Engine, form: Form) -> bool:
    run, data = reading.run, reading.run.data()
    samples, problem = None, engine.problem
    if reading.outputs is not None:
        layout = data.layout if run.ok and data is not None else None
        with suppress(NotFiniteError):
            samples = admit(problem, inputs_of(engine, run), problem.told(_outputs(reading, form)), layout)
    if reading.changes or samples is None or data is None:
        return not reading.changes and samples is None and data is None
    same_form = samples.matrix.shape == data.matrix.shape
    return same_form and np.allclose(samples.matrix, data.matrix, rtol=_SAME_READING, atol=0, equal_nan=True)
