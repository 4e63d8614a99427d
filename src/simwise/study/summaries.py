"""A run's record: blank when it is handed out, and filled in from its samples."""

import math
from collections.abc import Callable

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Purpose, Run, Samples, Status
from simwise.types import Array


def blank_run(
    problem: Problem, run_id: int, purpose: Purpose, values: Array, load: Callable[[int], Samples | None]
) -> Run:
    signs = {response.name: response.sign for response in problem.responses.objectives} if problem.objectives else None
    return Run(
        id=run_id,
        purpose=purpose,
        round=0,
        values=values,
        u=problem.space.from_values(values),
        samples=1,
        seed=0,
        stream=None,
        fidelity=None,
        tag="",
        space=problem.space,
        sign=problem.sign,
        load=load,
        signs=signs,
    )


def summarise(problem: Problem, run: Run, samples: Samples | None) -> None:
    """Without samples the run has failed."""
    responses = problem.responses
    unknown = np.full(len(responses.objectives), math.nan)
    run.status = Status.FAILED if samples is None else Status.OK
    if samples is None:
        responses.write(run, unknown, unknown)
    else:
        errors = responses.standard_errors(samples) if problem.rows_are_random else unknown
        responses.write(run, responses.statistics(samples), errors)
