"""Related problems."""

from collections.abc import Callable

import numpy as np

from simwise.core.errors import ProblemError
from simwise.core.problem import Problem


class Family:
    """Problems that share their parameters. `draw_problem` is `(rng) -> Problem`."""

    def __init__(self, draw_problem: Callable[[np.random.Generator], Problem]) -> None:
        if not callable(draw_problem):
            raise ProblemError(f"A family needs a function (rng) -> Problem, not {draw_problem!r}.")
        self._draw_problem = draw_problem

    def draw(self, rng: np.random.Generator) -> Problem:
        problem = self._draw_problem(rng)
        if not isinstance(problem, Problem):
            raise ProblemError(f"A family's function must return an sw.Problem, not {problem!r}.")
        return problem
