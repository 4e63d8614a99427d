"""What a problem wants to know of a run's outputs: each objective, constraint or misfit is one response."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from simwise.core.outputs import Layout
from simwise.core.run import Run, Samples
from simwise.core.statistics import Mean, Statistic, effective_count, is_concentrated, standard_error
from simwise.types import Array

PerSample = Callable[[Any, Array], Any]

_FEW_SAMPLES, _FEW_SHARE = 40, 0.1  # the error of a normal loss comes from a third of the samples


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
    worst: float = math.inf
    """For one of several objectives: the signed value beyond which a design is of no interest."""

    def per_sample(self, outputs: Any, inputs: Array) -> Array:
        """The signed value of each sample."""
        if self.function is not None:
            values = self.function(outputs, inputs)
        else:
            values = list(outputs.values()) if isinstance(outputs, dict) else outputs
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
        return np.array([run.objective, *run.further, *run.constraints]) if run.ok else np.full(len(self), np.nan)

    def errors_of(self, run: Run) -> Array:
        """The standard errors that a run keeps: those of the objectives."""
        return np.array(list(run.errors.values()))

    def write(self, run: Run, values: Array, errors: Array) -> None:
        """The inverse of `of_run` and `errors_of`."""
        count = len(self.objectives)
        run.objective, run.further = float(values[0]), tuple(values[1:count].tolist())
        run.error, run.further_errors = float(errors[0]), tuple(errors[1:count].tolist())
        run.constraints = values[count:]

    def statistics(self, samples: Samples) -> Array:
        columns = zip(self, self.of_samples(samples).T.copy(), strict=True)
        return np.array([response.statistic(column, samples.weights) for response, column in columns])

    def standard_errors(self, samples: Samples) -> Array:
        """Of the objectives, if the samples are independent."""
        columns = zip(self.objectives, self.of_samples(samples).T.copy(), strict=False)
        return np.array([standard_error(response.statistic, column, samples.weights) for response, column in columns])

    def resting_on_few(self, samples: Samples) -> list[tuple[Response, float]]:
        """The responses whose error comes from a few of the samples, each with about how many."""
        found = []
        for response, column in zip(self, self.of_samples(samples).T.copy(), strict=True):
            if not np.ptp(column):
                continue
            squares = (response.statistic.influence(column, samples.weights) / np.ptp(column)) ** 2
            count = effective_count(squares)
            if 0 < count < min(_FEW_SAMPLES, _FEW_SHARE * len(column)) and is_concentrated(squares):
                found.append((response, count))
        return found

    def of_samples(self, samples: Samples) -> Array:
        """A row a sample."""
        further = () if samples.further is None else (samples.further,)
        return np.column_stack([samples.losses, *further, samples.constraints])

    def samples(self, inputs: Array, numbers: Array, layout: Layout, values: Array, weights: Array | None) -> Samples:
        """The inverse of `of_samples`."""
        count = len(self.objectives)
        losses, further, constraints = values[:, 0].copy(), values[:, 1:count].copy(), values[:, count:].copy()
        naming = layout if layout.names else None
        return Samples(inputs, numbers, losses, constraints, further if count > 1 else None, weights, naming)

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
