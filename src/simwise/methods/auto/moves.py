"""What the parts of the search say to each other."""

from enum import StrEnum
from typing import NamedTuple, Protocol

from simwise.methods.auto import tuning
from simwise.types import Array, State


class Tag(StrEnum):
    START = "start"
    STEP = "step"
    PROBE = "probe"
    """A run for the models' sake."""
    SURVEY = "survey"
    """A distant probe, for a slope that noise hides."""
    REPEAT = "repeat"
    """The centre under a fresh seed, to find out whether there is noise."""
    REDRAW = "redraw"
    """The centre on new common inputs."""
    CHECK = "check"
    """A cheap level's design on the true simulator."""
    RESTART = "restart"
    """A run far from the basins that are known."""


class Move(NamedTuple):
    u: Array
    tag: Tag


class Ending(StrEnum):
    MINIMUM = "minimum"
    NEARLY = "nearly"
    """Near enough to a minimum to rank it among the others."""
    NOISE = "noise"
    FLAT = "flat"
    ROUGH = "rough"
    """Steps fail however short they are: at a kink, a ripple, rounding, or the edge of a failing region."""
    RETURNED = "returned"
    """It is heading for a minimum that is known."""


Answer = Move | Ending | None
"""None waits for a run that is under way."""


class Stateful(Protocol):
    """A part of the search. It alone changes its state."""

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...


def wide_radius(dim: int) -> float:
    """The radius with which a descent begins."""
    return float(tuning.FIRST_RADIUS * dim**0.25)
