"""Evaluations that were made outside the study."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Purpose, Run, Samples, Status
from simwise.core.statistics import standard_error
from simwise.errors import ProblemError
from simwise.study.gate import admit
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


def as_run(
    problem: Problem, earlier: EarlierRun, run_id: int, load: Callable[[int], Samples | None]
) -> tuple[Run, Samples | None]:
    space, data = problem.space, None
    values = space.parse(earlier.x)
    run = Run(
        id=run_id,
        purpose=Purpose.IMPORT,
        round=0,
        values=values,
        u=space.from_values(values),
        samples=earlier.samples,
        seed=0,
        stream=None,
        fidelity=None,
        tag=earlier.tag,
        space=space,
        sign=problem.sign,
        load=load,
        status=Status.OK,
    )
    if earlier.inputs is not None:
        data = admit(problem, np.array(earlier.inputs, dtype=float), earlier.outputs)
        run.samples, run.constraints = len(data.losses), data.constraints.mean(axis=0)
        run.objective, run.error = float(problem.objective(data.losses)), standard_error(problem.objective, data.losses)
    elif not np.isfinite([earlier.value, *earlier.constraints]).all():
        run.status, run.message = Status.FAILED, earlier.message or "It was imported without a finite value."
    elif len(earlier.constraints) != len(problem.constraints):
        raise ProblemError(
            f"An earlier run has {len(earlier.constraints)} constraint values, but the problem has "
            f"{len(problem.constraints)} constraints. Give the mean of each."
        )
    else:
        run.objective, run.error = problem.sign * earlier.value, earlier.error
        run.constraints = np.array(earlier.constraints, dtype=float)
    return run, data
