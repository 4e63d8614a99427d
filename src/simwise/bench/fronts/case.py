"""A problem with several objectives, and the true hypervolume of the designs that an optimiser has run on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import moocore
import numpy as np

from simwise.core.objective import Objective
from simwise.core.problem import Draw, Problem
from simwise.core.response import PerSample
from simwise.core.statistics import Mean, Statistic
from simwise.types import Array

_TRUTH_SEED = 987654321
_TRUTH_SAMPLES = 10_000


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective to minimise. `worst` is its part of the hypervolume's reference point."""

    function: PerSample
    worst: float
    statistic: Statistic = Mean()  # noqa: RUF009 (it is frozen)


@dataclass(frozen=True, eq=False)
class Case:
    """Every optimiser starts in the middle of the box, and works in the unit cube."""

    simulate: Callable[[Array, Array, np.random.Generator], Array]
    bounds: Sequence[tuple[float, float]]
    goals: Sequence[Goal]
    constraints: Sequence[PerSample] = ()
    inputs: Draw | None = None
    samples: int = 1

    @property
    def reference(self) -> Array:
        return np.array([goal.worst for goal in self.goals])

    def problem(self) -> Problem:
        objectives = {f"f{at}": Objective(g.function, g.statistic, worst=g.worst) for at, g in enumerate(self.goals)}
        return Problem(
            self.simulate,
            bounds=self.bounds,
            inputs=self.inputs,
            objectives=objectives,
            constraints=self.constraints,
            samples=self.samples,
        )

    def measure(self, u: Array, seed: int, samples: int) -> Array:
        """The objectives, and then the constraints' means."""
        rng, (low, high) = np.random.default_rng(seed), np.transpose(self.bounds)
        inputs = np.empty((samples, 0)) if self.inputs is None else self.inputs(rng, samples)
        outputs = self.simulate(np.clip(low + u * (high - low), low, high), inputs, rng)
        objectives = [goal.statistic(goal.function(outputs, inputs)) for goal in self.goals]
        return np.array([*objectives, *(np.mean(limit(outputs, inputs)) for limit in self.constraints)], dtype=float)

    def truth(self, u: Array) -> Array:
        return self.measure(u, _TRUTH_SEED, 1 if self.samples == 1 else _TRUTH_SAMPLES)

    def hypervolume(self, truths: Sequence[Array]) -> float:
        """Of the designs that are truly feasible."""
        objectives, constraints = np.hsplit(np.array(truths), [len(self.goals)])
        feasible = np.all(constraints <= 0, axis=1, keepdims=True)
        return float(moocore.hypervolume(np.where(feasible, objectives, self.reference), ref=self.reference))

    def hypervolumes(self, designs: Sequence[Array]) -> list[float]:
        """After each run."""
        truths = [self.truth(u) for u in designs]
        return [self.hypervolume(truths[: count + 1]) for count in range(len(truths))]
