"""One run, from a method's wish to its record."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from simwise.core.space import Space
from simwise.types import Array, Point


class Status(StrEnum):
    PENDING = "pending"
    OK = "ok"
    FAILED = "failed"


class Purpose(StrEnum):
    SEARCH = "search"
    CONFIRM = "confirm"
    IMPORT = "import"


@dataclass(frozen=True, eq=False)
class Proposal:
    """A run that a method wants. The study moves `u` to the nearest design that the problem allows."""

    u: Array
    samples: int | None = None
    """None takes the problem's most."""
    fidelity: int | None = None
    stream: int | None = None
    """Runs with the same stream and sample count share their seed and inputs. None takes a fresh seed."""
    tag: str = ""
    """Comes back on the run, so the method can tell its runs apart. Reports show it."""


@dataclass(frozen=True, eq=False)
class Request:
    """A run to carry out: `simulate(x, inputs, np.random.default_rng(seed))`.

    `fidelity` indexes the problem's `fidelities`, and is None for the true simulator.
    """

    id: int
    x: Point
    inputs: Array
    seed: int
    fidelity: int | None


@dataclass(frozen=True, eq=False)
class Samples:
    """The per-sample data of a run that succeeded. The arrays are read-only."""

    inputs: Array
    outputs: Array
    """As the simulator returned them. NaN marks an absent output; the losses are always finite."""
    losses: Array
    """Signed, so that lower is better."""
    constraints: Array

    def __post_init__(self) -> None:
        for array in vars(self).values():
            array.flags.writeable = False

    @property
    def matrix(self) -> Array:
        """The outputs as plain numbers, with a row a sample and a column an output."""
        return self.outputs.reshape(len(self.outputs), -1)

    def like(self, matrix: Array) -> Any:
        """Any number of rows like those of `matrix`, in the form in which the user's functions take outputs."""
        return matrix.reshape(-1, *self.outputs.shape[1:])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())


@dataclass(eq=False, slots=True)
class Run:
    """The record of a run. It is small: `data()` fetches the samples from the study."""

    id: int
    purpose: Purpose
    round: int
    values: Array = field(repr=False)
    u: Array = field(repr=False)
    samples: int
    seed: int
    stream: int | None
    fidelity: int | None
    tag: str
    space: Space = field(repr=False)
    sign: float = field(repr=False)
    load: Callable[[int], Samples | None] = field(repr=False)
    status: Status = Status.PENDING
    objective: float = math.nan
    """The statistic of the signed losses: lower is better."""
    error: float = math.nan
    """Its standard error; NaN with one sample."""
    constraints: Array = field(default_factory=lambda: np.empty(0))
    """The mean of each constraint."""
    message: str = ""
    seconds: float = 0.0

    @property
    def x(self) -> Point:
        return self.space.present(self.values)

    @property
    def value(self) -> float:
        """The statistic of the loss, as the user defined it. NaN unless the run succeeded."""
        return self.sign * self.objective

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    def data(self) -> Samples | None:
        """None for a run that failed, or that was imported as a bare value."""
        return self.load(self.id) if self.ok else None
