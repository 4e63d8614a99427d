"""What a problem wants to know of a run's outputs: each objective, constraint or misfit is one response."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from simwise.core.run import Run, Samples
from simwise.core.statistics import Mean, Statistic
from simwise.types import Array

PerSample = Callable[[Any, Array], Any]


class Role(StrEnum):
    OBJECTIVE = "objective"
    MISFIT = "misfit"
    """An objective that is the distance to measurements."""
    LIMIT = "limit"
    """Met when it is at most zero."""
    EQUALITY = "equality"
    """Met when it is within its tolerance of zero."""


@dataclass(frozen=True, eq=False)
class Response:
    name: str
    role: Role
    function: PerSample | None
    """`(outputs, inputs) -> (n,)`. None stands for the only output itself."""
    statistic: Statistic = field(default_factory=Mean)
    """Of the signed values."""
    sign: float = 1.0
    """-1 for what the user maximises: inside simwise lower is always better."""
    tolerance: float = 0.0
    residuals: PerSample | None = None
    """For a misfit: `(outputs, inputs) -> (n, k)`, whose squares sum to each sample's value."""

    def per_sample(self, outputs: Any, inputs: Array) -> Array:
        """The signed value of each sample."""
        values = outputs if self.function is None else self.function(outputs, inputs)
        return self.sign * np.asarray(values, dtype=float).reshape(len(inputs))


@dataclass(frozen=True, eq=False)
class Responses:
    """A problem's responses. Only this class knows how they are laid out along an array's last axis."""

    objectives: tuple[Response, ...]
    constraints: tuple[Response, ...]

    def __iter__(self) -> Iterator[Response]:
        return iter((*self.objectives, *self.constraints))

    def __len__(self) -> int:
        return len(self.objectives) + len(self.constraints)

    def of_run(self, run: Run) -> Array:
        """The statistic of each response; NaN for a run that failed."""
        return np.r_[run.objective, run.constraints] if run.ok else np.full(len(self), np.nan)

    def of_samples(self, samples: Samples) -> Array:
        """A row a sample."""
        return np.c_[samples.losses, samples.constraints]

    def objective(self, values: Array) -> Array:
        """The first objective's part of `values`."""
        return values[..., 0]

    def excess(self, values: Array) -> Array:
        """By how much `values` pass each side of each constraint: a limit has one side, and an equality two."""
        columns, signs, tolerances = self.sides
        return signs * values[..., columns] - tolerances

    def are_met(self, values: Array) -> Array:
        return np.all(self.excess(values) <= 0, axis=-1)

    @cached_property
    def sides(self) -> tuple[Array, Array, Array]:
        """For each side of a constraint: its response's position, the sign that makes it a limit, and its tolerance."""
        sides = [
            (column, sign, response.tolerance)
            for column, response in enumerate(self.constraints, len(self.objectives))
            for sign in ((1, -1) if response.role is Role.EQUALITY else (1,))
        ]
        columns, signs, tolerances = np.array(sides, dtype=float).reshape(-1, 3).T
        return columns.astype(int), signs, tolerances
