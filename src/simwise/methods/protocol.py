"""What every optimiser implements.

A method proposes runs and is told outcomes. It never calls the simulator, touches the disk or prints.
It works in normalised coordinates (`core.space`) on signed losses, so lower is always better.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import ClassVar, Protocol

import numpy as np

from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.types import Array, State


class Feature(Enum):
    """The parts of a problem that not every method honours. Bounds and known constraints bind all of them."""

    DISCRETE = "integer, stepped or choice parameters"
    UNBOUNDED = "parameters without both bounds"
    CONSTRAINTS = "constraints on the outputs"
    EQUALITIES = "equalities on the outputs"
    OBJECTIVES = "several objectives"
    FIDELITIES = "cheaper fidelities"
    STATISTICS = "a statistic other than the mean"
    PRIOR = "a prior"
    WEIGHTS = "unevenly drawn samples"
    """Without it a method is not refused: its own runs are drawn plainly, and only confirming runs are reweighted."""


@dataclass(eq=False)
class Context:
    """What a method may look at. The study keeps it current."""

    problem: Problem
    rng: np.random.Generator
    """The only source of randomness. The study saves and restores it with the method's snapshot."""
    prior: Prior | None = None
    runs: list[Run] = field(default_factory=list)
    """Every finished run, failed and imported ones too, in order of arrival. Confirming runs are withheld."""
    pending: dict[int, Run] = field(default_factory=dict)
    """The method's runs that are under way, by id."""
    deterministic: bool | None = None
    """Whether the simulator gives the same loss whatever the seed; None until the runs show it."""
    spent: float = 0.0
    """The share of the tightest budget that is used. Depend on it only if the algorithm must."""
    samples_left: float = math.inf
    """What `max_samples` leaves for the search."""
    confirming_samples: int = 1
    """How many fresh samples will judge the recommendation: it sets how far inside a noisy constraint to stay."""
    free_check: Callable[[Array], bool] | None = None
    """The papers' unpaid test of a point, which exists only in benchmarks and in training on a cheap truth.

    A method that moves between runs calls it after each step, and stops with `StopReason.TARGET` on True.
    """


@dataclass(frozen=True, eq=False)
class Recommendation:
    u: Array
    objective: float = math.nan
    """The method's estimate there, if it has one."""
    feasible: bool = True
    """Whether the method expects the constraints to hold there."""


class Method(Protocol):
    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        """The next round, of any size; `slots` workers are free now.

        It is called only when every earlier proposal has been handed out, though some may be pending.
        Return nothing to wait for those. A budget may end the study in the middle of a round.
        """

    def observe(self, runs: Sequence[Run]) -> None:
        """Learn of finished runs, which are already in `context.runs`.

        They arrive in any order and may have failed. They may also be runs that this method never proposed,
        outside the bounds or without samples: a method can start from any history, which comes in one call.
        """

    def recommend(self) -> Recommendation:
        """The best design by today's evidence. It must not change the state or draw from the generator."""

    def snapshot(self) -> State:
        """All that `restore` needs beside the context, at a size that does not grow with the history."""

    def restore(self, state: State) -> None:
        """Go on exactly as the method that took the snapshot would. The context is as it was then."""


@dataclass(frozen=True)
class Settings(ABC):
    """A method's options, and its entry point. Fields are plain data or further frozen dataclasses."""

    features: ClassVar[frozenset[Feature]] = frozenset()
    state_version: ClassVar[int] = 1
    """Raise it when the snapshot's meaning changes: older studies then restart the method from their history."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def start(self, context: Context) -> Method:
        """Raise `ProblemError` for whatever `features` is too coarse to rule out."""
