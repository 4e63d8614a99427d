"""What a trial run shows that is allowed, yet is nearly always a slip that would spoil a study without any error."""

from collections.abc import Iterator

import numpy as np

from simwise.core.problem import Job, Problem
from simwise.core.response import Role
from simwise.core.run import Samples

_SAMPLES_THAT_SHOULD_DIFFER = 20


def about_a_trial(problem: Problem, data: Samples) -> Iterator[str]:
    for index, (response, column) in enumerate(zip(problem.responses.constraints, data.constraints.T, strict=True)):
        if response.role is Role.LIMIT and len(column) > 1 and np.isin(column, (0, 1)).all():
            yield (
                f"Constraint {index} gives only 0 and 1, or False and True. It is met when its mean is at most 0, "
                "so True counts as a violation. For a < b, return a - b; to allow a rate, return violated - rate."
            )
    if problem.job is Job.FIT:
        return
    numbers = data.matrix
    if (absent := np.flatnonzero(np.isnan(numbers).all(axis=0))).size:
        yield f"The output {data.layout.labels()[absent[0]]!r} is absent or NaN in every sample. Is it read rightly?"
    if len(numbers) >= _SAMPLES_THAT_SHOULD_DIFFER and (numbers == numbers[0]).all():
        varied = np.ptp(data.inputs, axis=0).any()
        remedy = "Does the simulator use its inputs?" if varied else "If nothing in it is random, set samples = 1."
        yield f"All {len(numbers):,} samples gave the same outputs. {remedy}"
