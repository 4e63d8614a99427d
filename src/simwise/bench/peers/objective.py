"""A problem as a peer sees it: normalised coordinates in, one number a run out, and every run counted."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from simwise.core.problem import Problem
from simwise.types import Array, Point

_FREE_REPEATS = 2000
_HUGE = 1e100
"""Stands in for a number that is not finite, which would make several peers raise or stop."""


class _Ended(BaseException):
    """Unwinds a peer. Some of them catch every `Exception` of the objective."""


@dataclass(frozen=True)
class Seen:
    value: float
    constraints: Array
    """The mean of each constraint on the outputs, then the known constraints."""
    equalities: Array
    residuals: Array | None


class Objective:
    """`ends` judges the peer's answer after every run: its best run, feasible runs first, or what it `recommend`s.

    `step` names the peer's first step, and `told_of_noise` turns on its own way of handling noise.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        common: bool,
        ends: Callable[[Point], bool],
        max_runs: int | None = None,
        max_samples: int | None = None,
        step: str = "tenth",
        told_of_noise: bool = False,
    ) -> None:
        self.problem, self.seed, self.step, self.told_of_noise = problem, seed, step, told_of_noise
        self.frame = getattr(problem, "frame", problem.space)
        self.start, self.lower, self.upper = self.frame.start, self.frame.lower, self.frame.upper
        self.constrained = bool(problem.constraints or problem.known_constraints)
        self.repeatable = common and getattr(problem, "honours_seed", True)
        """Whether a design always gives the same number. Peers are told, and a repeat costs them no run."""
        self.runs = self.samples = self.restarts = self._repeats = 0
        self._common, self._ends, self._fresh = common, ends, np.random.default_rng(seed)
        self._max_runs, self._max_samples = max_runs or math.inf, max_samples or math.inf
        self._best, self._best_rank = self.start, (math.inf, math.inf)
        self._seen: dict[bytes, Seen] = {}
        self._scale = 1.0
        self._recommended: Array | None = None
        # Without noise a user can pick by eye a run that breaks a constraint by a hair, so every run is judged.
        self._judges_every_run = self.constrained and getattr(problem, "deterministic", False)

    def __call__(self, u: Array) -> float:
        return self.run(u).value

    def constraints(self, u: Array) -> Array:
        """Met when at most 0. A solver that asks for these and for the value at one point pays for one run."""
        return self.run(u).constraints

    def recommend(self, u: Array) -> None:
        """Under noise the best run is partly luck, so a peer that has an estimate of its own answers with that."""
        if not self.repeatable:
            self._recommended = np.array(u, dtype=float).ravel()
            self._judge(self._recommended)

    @property
    def radius(self) -> float:
        """The first step: wide enough to change a choice, and new at each restart, which would else retrace it."""
        first = {"fine": 0.025, "tenth": 0.1, "wide": 0.13 * len(self.start) ** 0.25, "broad": 0.3}[self.step]
        steps = (0.4, 0.2, 0.49, 0.1) if self.problem.space.blocks else (first, 0.25, 0.04, 0.4)
        return float(steps[self.restarts % len(steps)])

    @property
    def own_seed(self) -> int:
        """For the peer's own random numbers."""
        return self.seed + 1000 * self.restarts

    @property
    def box(self) -> tuple[Array, Array]:
        """For peers that need a box: an open side closes one unit of length from the problem's start."""
        start, low, high = self.frame.start, self.lower, self.upper
        return np.where(np.isfinite(low), low, start - 1), np.where(np.isfinite(high), high, start + 1)

    def run(self, u: Array) -> Seen:
        u = np.asarray(u, dtype=float).ravel()
        if not np.isfinite(u).all():
            raise FloatingPointError("The peer asked for a design that is not finite.")
        values = self.frame.to_values(u)
        key = values.tobytes()
        if key in self._seen:
            self._repeats += 1
            if self._repeats > _FREE_REPEATS:
                raise _Ended("converged")
            return self._seen[key]
        if self.samples + self.problem.max_samples > self._max_samples:
            raise _Ended("max_samples")
        seen, self._repeats = self._simulate(values), 0
        if self.repeatable or self.constrained:
            self._seen[key] = seen
        violation = float(np.maximum(seen.constraints, 0).sum() + np.abs(seen.equalities).sum())
        if (rank := (violation, seen.value)) < self._best_rank:
            self._best, self._best_rank = np.clip(u, self.lower, self.upper), rank
        self._judge(u if self._judges_every_run else self._best if self._recommended is None else self._recommended)
        if self.runs >= self._max_runs:
            raise _Ended("max_runs")
        return seen

    def drive(self, solve: "Solve") -> str:
        """Run a peer to the end, and say why it ended. One that gives up early starts again from its best run."""
        state, idle = np.random.get_state(), 0  # noqa: NPY002 (several peers draw from the global generator)
        np.random.seed(self.seed)  # noqa: NPY002
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                while idle < 3:
                    before = self.runs
                    with suppress(FloatingPointError, np.linalg.LinAlgError):
                        solve(self)
                    self.start, self.restarts = self._best, self.restarts + 1
                    idle = 0 if self.runs > before else idle + 1
            return "converged"
        except _Ended as end:
            return str(end)
        finally:
            np.random.set_state(state)  # noqa: NPY002

    def _judge(self, u: Array) -> None:
        if self._ends(self.problem.space.present(self.frame.to_values(u))):
            raise _Ended("judged")

    def _simulate(self, values: Array) -> Seen:
        problem, rng = self.problem, np.random.default_rng(self.seed) if self._common else self._fresh
        inputs = problem.draw_inputs(rng, problem.max_samples)
        outputs = np.asarray(problem.simulator(None)(problem.space.present(values), inputs.copy(), rng), dtype=float)
        self.runs, self.samples = self.runs + 1, self.samples + len(inputs)
        known = problem.domain.inequalities(problem.space.from_values(values)) if problem.known_constraints else ()
        residuals = getattr(problem, "residuals", None)
        value = float(problem.objective(problem.signed_losses(outputs, inputs)))
        if self.runs == 1 and 0 < abs(value) < 1e-3:  # several peers have absolute tolerances
            self._scale = 1 / abs(value)
        if hasattr(problem, "limits"):
            below, level = problem.limits(outputs, inputs)
        else:
            below, level = problem.constraint_values(outputs, inputs).mean(axis=0), np.empty(0)
        weight = np.sqrt(self._scale / len(inputs))
        return Seen(
            float(_finite(self._scale * value)),
            _finite(np.r_[below, known]),
            _finite(level),
            None if residuals is None else _finite(np.ravel(residuals(outputs, inputs)) * weight),
        )


def _finite(values: Array | float) -> Array:
    return np.clip(np.nan_to_num(values, nan=_HUGE), -_HUGE, _HUGE)


Solve = Callable[[Objective], None]
