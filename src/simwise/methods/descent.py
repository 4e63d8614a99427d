"""The loop that `scout` and the gradient baselines share: run a round about a centre, wait for all of it, step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from simwise.checks import positive_number, whole_number
from simwise.core.result import Stop
from simwise.core.run import Proposal, Purpose, Run
from simwise.methods.adam import Adam
from simwise.methods.protocol import Context, Feature, Recommendation, Settings
from simwise.types import Array, State

DESCENT_FEATURES = frozenset({Feature.UNBOUNDED, Feature.STATISTICS})
_ESCAPE = 0.05  # how far to jump, in normalised coordinates, when nothing near the start can be simulated


class Descent(ABC):
    saved: ClassVar[tuple[str, ...]] = ()
    """The subclass's attributes that make up its state. Each is plain data or an `Adam`."""

    def __init__(self, context: Context) -> None:
        self.context, self.problem, self.dim = context, context.problem, context.problem.space.dim
        self.region = context.problem.domain
        self.centre, self.adam, self.steps = self.region.anchor, Adam(), 0
        self.best: list = [self.centre, math.nan, True]
        """The fields of the recommendation."""
        self._haven: Array | None = None
        """A design that is known to run."""
        self._first = self._awaited = self._lost_rounds = 0

    @abstractmethod
    def plan(self) -> list[Proposal] | Stop:
        """The next round."""

    @abstractmethod
    def step(self, runs: list[Run]) -> None:
        """Move the centre. `runs` are in the order of the plan, and at least one has succeeded."""

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        if self.context.pending:
            return []
        answer = self.plan()
        self._first, self._awaited = len(self.context.runs), 0 if isinstance(answer, Stop) else len(answer)
        return answer

    def observe(self, runs: Sequence[Run]) -> None:
        if not self._awaited:
            if not self.steps:
                self._start_from(self.context.runs)
        elif not self.context.pending and len(self.context.runs) - self._first >= self._awaited:
            own = [run for run in self.context.runs[self._first :] if run.purpose is Purpose.SEARCH]
            if len(own) == self._awaited:
                self._awaited = 0
                self._finish_round(sorted(own, key=lambda run: run.id))

    def recommend(self) -> Recommendation:
        return Recommendation(*self.best)

    def snapshot(self) -> State:
        values = {name: getattr(self, name) for name in self._state_names}
        return {name: dict(vars(value)) if isinstance(value, Adam) else value for name, value in values.items()}

    def restore(self, state: State) -> None:
        for name in self._state_names:
            setattr(self, name, Adam(**state[name]) if isinstance(getattr(self, name), Adam) else state[name])

    @property
    def stream(self) -> int:
        """A seed for the round's runs to share. It follows the history, so a restarted method repeats none."""
        return len(self.context.runs)

    def descend(self, gradient: Array, rate: float, runs: list[Run]) -> None:
        """One Adam step, after which the centre is the recommendation."""
        self.centre = self.region.nearest(self.centre - rate * self.adam.direction(avoid_failures(gradient, runs)))
        self.best = [self.centre, float(np.mean([run.objective for run in runs if run.ok])), True]

    @property
    def _state_names(self) -> tuple[str, ...]:
        return ("centre", "adam", "steps", "best", "_haven", "_first", "_awaited", "_lost_rounds", *self.saved)

    def _start_from(self, runs: Sequence[Run]) -> None:
        if (run := self._best_of(runs)) is not None:
            self.centre = self._haven = run.u
            self._settle_on(run)

    def _finish_round(self, runs: list[Run]) -> None:
        if any(run.ok for run in runs):
            self.step(runs)
            self.steps, self._lost_rounds = self.steps + 1, 0
            if (run := self._best_of(runs)) is not None:
                self._haven = run.u
                if not all(other.ok for other in runs) and not self._centre_ran(runs):
                    self._settle_on(run)
            return
        self._lost_rounds += 1
        if self._haven is None:
            jump = _ESCAPE * self._lost_rounds * self.context.rng.normal(size=self.dim)
            self.centre = self.region.nearest(self.region.anchor + jump)
        else:
            self.centre, self.adam.mean = self._haven, 0.0
        self.best = [self.centre, math.nan, not self.problem.constraints]

    @staticmethod
    def _centre_ran(runs: list[Run]) -> bool:
        centres = [run.ok for run in runs if run.tag == "centre"]
        return bool(centres) and all(centres)

    def _settle_on(self, run: Run) -> None:
        self.best = [run.u, run.objective, bool(np.all(run.constraints <= 0))]

    def _best_of(self, runs: Sequence[Run]) -> Run | None:
        usable = [run for run in runs if run.ok and run.fidelity is None]
        ranked = sorted(usable, key=lambda run: (np.maximum(run.constraints, 0).sum(), run.objective))
        return next((run for run in ranked if self.problem.space.contains(run.u) and self.region.allows(run.u)), None)


def avoid_failures(gradient: Array, runs: Sequence[Run]) -> Array:
    """Tilt a gradient so that descent leads away from a round's failed runs; most strongly when half of them fail."""
    failed = np.array([not run.ok for run in runs])
    if failed.all() or not failed.any():
        return gradient
    points = np.array([run.u for run in runs])
    towards = points[failed].mean(axis=0) - points[~failed].mean(axis=0)
    if not (distance := np.linalg.norm(towards)):
        return gradient
    return gradient + min(2.0, 4 * failed.mean()) * np.linalg.norm(gradient) * towards / distance


def check_settings(settings: Settings, positive: Sequence[str], **fewest: int) -> None:
    """The `positive` fields are numbers above zero; each of the others is a whole number from its `fewest` up."""
    for name in positive:
        positive_number(f"{type(settings).__name__}'s {name}", getattr(settings, name))
    for name, minimum in fewest.items():
        count = whole_number(f"{type(settings).__name__}'s {name}", getattr(settings, name), minimum)
        object.__setattr__(settings, name, count)
