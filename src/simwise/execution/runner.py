"""The interface to wherever runs happen, and the simplest such place: this process."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from simwise.core.outputs import portable
from simwise.core.problem import Problem, Simulator
from simwise.core.run import Cause, Request
from simwise.errors import SimwiseError
from simwise.execution.causes import cause_of_error

Simulators = dict[int | None, Simulator]
"""By fidelity. This is all of a problem that ever leaves the study's process."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of a request, before the gate has looked at it."""

    request_id: int
    outputs: Any = None
    failure: str | None = None
    seconds: float = 0.0
    cause: Cause = Cause.DESIGN
    """Of the failure, if there is one."""


Arrival = Callable[[Outcome], None]


class Runner(Protocol):
    @property
    def in_process(self) -> bool:
        """Whether `collect` itself calls the simulator, so that only an exception can cut it short."""

    @property
    def free_slots(self) -> int: ...

    def submit(self, request: Request, on_arrival: Arrival | None = None) -> None:
        """A runner that has the outcome before anyone collects it shows it to `on_arrival`, from any thread."""

    def collect(self, wait: float) -> Outcome | None:
        """A run that has ended, or None if none does within `wait` seconds."""

    def close(self) -> None:
        """End whatever is still running. It may be called twice."""


def simulators_of(problem: Problem) -> Simulators:
    return {fidelity: problem.simulator(fidelity) for fidelity in (None, *range(len(problem.fidelities)))}


def execute(simulate: Simulator, request: Request) -> Outcome:
    began = time.perf_counter()
    try:
        # The copy keeps a simulator that works in place from changing the inputs that the loss will see.
        outputs = simulate(request.x, request.inputs.copy(), np.random.default_rng(request.seed))
    except (Exception, SystemExit) as error:
        return Outcome(request.id, None, describe_error(error), time.perf_counter() - began, cause_of_error(error))
    seconds = time.perf_counter() - began
    # A copy, since a simulator may fill the same buffer again before this outcome is read.
    copied = portable(outputs)
    return Outcome(request.id, outputs if copied is None else copied, seconds=seconds)


def describe_error(error: BaseException) -> str:
    if isinstance(error, SimwiseError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


class InProcess:
    in_process = True

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._waiting: list[Request] = []

    @property
    def free_slots(self) -> int:
        return 1 - len(self._waiting)

    def submit(self, request: Request, on_arrival: Arrival | None = None) -> None:
        self._waiting.append(request)

    def collect(self, wait: float) -> Outcome | None:
        if not self._waiting:
            return None
        request = self._waiting.pop()
        return execute(self._problem.simulator(request.fidelity), request)

    def close(self) -> None:
        self._waiting.clear()
