"""Problems whose true objective is cheap. Only benchmarks and training may look at it, never a method."""

from collections.abc import Callable
from typing import Any

from simwise.core.problem import Problem, Simulator
from simwise.types import Point


class KnownProblem(Problem):
    """`truth(x)` is the statistic of the loss without noise, and a design that reaches `target` solves the problem."""

    def __init__(
        self, simulate: Simulator, *args: Any, truth: Callable[[Point], float], target: float, **options: Any
    ) -> None:
        super().__init__(simulate, *args, **options)
        self.truth, self.target = truth, target

    def solved_by(self, x: Point) -> bool:
        return self.sign * self.truth(x) <= self.sign * self.target
