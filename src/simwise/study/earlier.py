"""Evaluations that were made outside the study."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.core.outputs import Layout
from simwise.core.problem import Problem
from simwise.core.run import Purpose, Run, Samples, Status
from simwise.core.scenarios import Scenarios
from simwise.errors import ProblemError
from simwise.study.gate import admit
from simwise.study.summaries import blank_run, summarise
from simwise.types import Array, Point


@dataclass(frozen=True, eq=False)
class EarlierRun:
    """A design with either its value (the statistic of the loss) or its inputs and outputs. NaN means it failed."""

    x: Point
    value: float = math.nan
    error: float = math.nan
    samples: int = 1
    constraints: Sequence[float] = ()
    inputs: Array | None = None
    outputs: Any = None
    message: str = ""
    tag: str = ""
    further: Sequence[float] = ()
    """Like `value`, for each objective after the first."""
    weights: Array | None = None
    """Of the inputs, if they were drawn unevenly."""


def as_run(
    problem: Problem,
    earlier: EarlierRun,
    run_id: int,
    load: Callable[[int], Samples | None],
    layout: Layout | None = None,
) -> tuple[Run, Samples | None]:
    """`layout` is that of the study's outputs so far."""
    run, responses = blank_run(problem, run_id, Purpose.IMPORT, problem.space.parse(earlier.x), load), problem.responses
    run.samples, run.tag = earlier.samples, earlier.tag
    if earlier.inputs is not None:
        inputs = np.array(earlier.inputs, dtype=float)
        if isinstance(problem.inputs, Scenarios) and not np.array_equal(inputs, problem.inputs.table, equal_nan=True):
            raise ProblemError(
                "An earlier run has other inputs than this problem's scenarios. Import the values alone."
            )
        data = admit(problem, inputs, earlier.outputs, layout, earlier.weights)
        run.samples = len(inputs)
        summarise(problem, run, data)
        return run, data
    values = np.array([earlier.value, *earlier.further, *earlier.constraints], dtype=float)
    if not np.isfinite(values).all():
        summarise(problem, run, None)
        run.message = earlier.message or "It was imported without a finite value."
    elif len(earlier.constraints) != len(problem.constraints):
        raise ProblemError(
            f"An earlier run has {len(earlier.constraints)} constraint values, but the problem has "
            f"{len(problem.constraints)} constraints. Give the mean of each."
        )
    elif len(values) != len(responses):
        raise ProblemError(
            f"An earlier run has {1 + len(earlier.further)} objective values, but the problem has "
            f"{len(responses.objectives)} objectives. Give the value of each."
        )
    else:
        errors = np.array([earlier.error, *[math.nan] * len(earlier.further)])
        responses.write(run, values * [response.sign for response in responses], errors)
        run.status = Status.OK
    return run, None
