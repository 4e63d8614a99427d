"""Pick the runner that the user's options call for."""

from typing import Any

from simwise.core.errors import ProblemError
from simwise.core.problem import Problem
from simwise.execution.runner import InProcess, Runner


def open_runner(problem: Problem, workers: int | None, timeout: float | None, executor: Any) -> Runner:
    if workers not in (None, 1) or timeout is not None or executor is not None:
        raise ProblemError("Runs happen in this process, one at a time. Leave out workers, timeout and executor.")
    return InProcess(problem)
