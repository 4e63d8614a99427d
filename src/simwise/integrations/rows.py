"""A problem whose every run gives one row of numbers: the objective, and then each constraint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simwise.core.problem import PlainFunction, Problem
from simwise.types import Array, Point


@dataclass(frozen=True)
class _Column:
    index: int

    def __call__(self, outputs: Array, inputs: Array) -> Array:
        return outputs[:, self.index]


class _RowFunction(PlainFunction):
    def __call__(self, x: Point, inputs: Array, rng: Any) -> Any:
        return [self.function(x)]


def row_problem(function: Callable[[Point], Any], constraints: int, **options: Any) -> Problem:
    """Without constraints it is the problem that `minimize(f, x0)` makes, and `function` gives one number."""
    if not constraints:
        return Problem(PlainFunction(function), samples=1, **options)
    columns = [_Column(index + 1) for index in range(constraints)]
    return Problem(_RowFunction(function), samples=1, loss=_Column(0), constraints=columns, **options)
