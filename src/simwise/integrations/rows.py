"""A problem whose every run gives one row of numbers: each objective, and then each constraint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from simwise.core.equal import Equal
from simwise.core.objective import Objective
from simwise.core.problem import Problem
from simwise.types import Array


@dataclass(frozen=True)
class _Column:
    index: int

    def __call__(self, outputs: Array, inputs: Array) -> Array:
        return outputs[:, self.index]


def row_problem(
    simulate: Callable[..., Any] | None,
    maximize: Sequence[bool],
    limits: int,
    tolerances: Sequence[float | None] = (),
    **options: Any,
) -> Problem:
    """`maximize` has an entry for each objective, and `tolerances` one for each equality, which follow the `limits`.

    `simulate` returns what `as_outputs` makes of a row.
    """
    first_equality = len(maximize) + limits
    constraints: list[Any] = [_Column(index) for index in range(len(maximize), first_equality)]
    constraints += [Equal(_Column(index), tolerance) for index, tolerance in enumerate(tolerances, first_equality)]
    if len(maximize) > 1:
        options["objectives"] = {f"value{i}": Objective(_Column(i), maximize=goal) for i, goal in enumerate(maximize)}
    else:
        options |= {"maximize": maximize[0], "loss": _Column(0) if constraints else None}
    return Problem(simulate, samples=1, constraints=constraints, **options)


def as_outputs(row: Sequence[float]) -> Any:
    """A lone number has the form that `minimize(f, x0)` gives it."""
    return [row] if len(row) > 1 else row
