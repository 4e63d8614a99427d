"""One run, from a method's wish to its record."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from simwise.core.outputs import Layout
from simwise.core.space import Space
from simwise.types import Array, Point, State


class Status(StrEnum):
    PENDING = "pending"
    OK = "ok"
    FAILED = "failed"
    WITHDRAWN = "withdrawn"
    """It was told, and then taken back."""
    CANCELLED = "cancelled"
    """It was handed out, but never made."""


class Cause(StrEnum):
    """Why a run failed."""

    DESIGN = "design"
    """From a runner this also means unknown: only further runs can tell a bad region from a silent outage."""
    SURROUNDINGS = "surroundings"
    """A lost worker or node, a wall time, a full disk, a licence. The same run may succeed later."""
    SETUP = "setup"
    """A mistake that no design and no wait can mend."""


class Purpose(StrEnum):
    SEARCH = "search"
    CONFIRM = "confirm"
    IMPORT = "import"
    CHECK = "check"
    """A repeat of an earlier run, to find the cause of failures or to test a reading that stands out."""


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
class Drawn:
    """A run's inputs, and if they were drawn unevenly, the weights that undo that."""

    inputs: Array
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """The per-sample data of a run that succeeded. The arrays are read-only."""

    inputs: Array
    numbers: Array
    """The array that the simulator returned, or its named outputs side by side. NaN marks an absent output."""
    losses: Array
    """Of the first objective. They are finite, and signed so that lower is better."""
    constraints: Array
    further: Array | None = None
    """Like `losses`, with a column for each objective after the first."""
    weights: Array | None = None
    """How much each sample counts, with a mean of one; None if all count alike."""
    naming: Layout | None = None

    def __post_init__(self) -> None:
        for array in self._arrays().values():
            array.flags.writeable = False

    @property
    def layout(self) -> Layout:
        return self.naming or Layout((self.numbers.shape[1:],))

    @property
    def outputs(self) -> Any:
        """In the form in which the user's functions take them."""
        return self.like(self.numbers)

    @property
    def matrix(self) -> Array:
        """The outputs as plain numbers, with a row a sample and a column an output."""
        return self.numbers.reshape(len(self.numbers), -1)

    def like(self, matrix: Array) -> Any:
        """Any number of rows like those of `matrix`, in the form in which the user's functions take outputs."""
        return self.layout.like(matrix)

    def take(self, rows: Array) -> "Samples":
        taken: dict[str, Any] = {name: array[rows] for name, array in self._arrays().items()}
        return replace(self, **taken)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays().values())

    def to_state(self) -> State:
        state: State = {"outputs" if name == "numbers" else name: array for name, array in self._arrays().items()}
        return state if self.naming is None else {**state, "naming": vars(self.naming)}

    @classmethod
    def from_state(cls, state: State) -> "Samples":
        fields = {"numbers" if name == "outputs" else name: value for name, value in state.items()}
        if "naming" in state:
            fields["naming"] = Layout.from_state(state["naming"])
        return cls(**fields)

    def _arrays(self) -> dict[str, Array]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}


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
    signs: Mapping[str, float] | None = field(default=None, repr=False)
    """Of the problem's named objectives, if it has any."""
    further: tuple[float, ...] = field(default=(), repr=False)
    further_errors: tuple[float, ...] = field(default=(), repr=False)
    """Like `objective` and `error`, for each objective after the first."""
    cause: Cause | None = field(default=None, repr=False)
    """Why it failed. While that has not been put to the test it is None, and the design takes the blame."""
    asked: tuple[float, ...] | None = field(default=None, repr=False)
    """The `values` that were handed out, if others were really set."""
    repeats: int | None = field(default=None, repr=False)
    """For a check: the id of the run that it repeats."""
    stands_in: bool = field(default=False, repr=False)
    """For a check: the run that it repeats was wrong, and the method learns from this one."""

    @property
    def x(self) -> Point:
        return self.space.present(self.values)

    @property
    def value(self) -> float:
        """The statistic of the loss, as the user defined it. NaN if the run gave none."""
        return self.sign * self.objective

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    @property
    def objectives(self) -> dict[str, float]:
        """Each objective's value by name, as the user defined it."""
        if self.signs is None:
            return {"loss": self.value}
        values = (self.objective, *self.further, *[math.nan] * len(self.signs))
        return {name: sign * value for (name, sign), value in zip(self.signs.items(), values, strict=False)}

    @property
    def errors(self) -> dict[str, float]:
        """Their standard errors."""
        names = self.signs or ("loss",)
        return dict(zip(names, (self.error, *self.further_errors, *[math.nan] * len(names)), strict=False))

    @property
    def set_aside(self) -> bool:
        """It stays on record, but says nothing about its design."""
        return self.status in (Status.WITHDRAWN, Status.CANCELLED) or self.cause in (Cause.SURROUNDINGS, Cause.SETUP)

    @property
    def is_charged(self) -> bool:
        return self.purpose is not Purpose.IMPORT and self.status is not Status.CANCELLED

    @property
    def teaches(self) -> bool:
        """Whether the method is to know of it."""
        return (self.purpose in (Purpose.SEARCH, Purpose.IMPORT) or self.stands_in) and not self.set_aside

    def as_proposal(self) -> Proposal:
        return Proposal(self.u, self.samples, self.fidelity, self.stream, self.tag)

    def data(self) -> Samples | None:
        """None for a run that failed, or that was imported as a bare value."""
        return self.load(self.id) if self.status in (Status.OK, Status.WITHDRAWN) else None
