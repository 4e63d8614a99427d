"""Algorithm 1: descend on the mean and the width of a Gaussian until it collapses onto a feasible design."""

import math

import numpy as np

from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal, Run
from simwise.methods.adam import Adam
from simwise.methods.descent import Descent, avoid_failures
from simwise.methods.protocol import Context
from simwise.methods.scout.average import Average
from simwise.methods.scout.levels import Ladder, Level, natural, summary
from simwise.methods.scout.penalty import Penalty
from simwise.methods.scout.settings import ScoutOptions
from simwise.types import Array, State

_MEMORY, _SQUARE_MEMORY, _TREND_MEMORY = 0.6, 0.9, 0.7
_SPREAD_RATE = 0.25  # of the learning rate
_WIDEST = 2.0  # relative to the first spread
_REPEAT_EVERY = 4

_CONVERGED = Stop(StopReason.CONVERGED, "The search has narrowed to a point. For more digits, lower Scout's tolerance.")
_INFEASIBLE = Stop(
    StopReason.INFEASIBLE,
    "A constraint stays broken however hard it is penalised. Relax it, widen the bounds, or try another start.",
)


class ScoutSearch(Descent):
    saved = ("spread", "variation", "trend", "confirming_samples")

    def __init__(self, context: Context, settings: ScoutOptions) -> None:
        super().__init__(context)
        constraints = len(self.problem.constraints)
        self.settings, self.spread = settings, np.full(self.dim, float(settings.spread))
        self.adam = Adam(_MEMORY, _SQUARE_MEMORY) if settings.natural_gradient else Adam()
        self.ladder = Ladder(self.problem, *settings.point_range)
        self.penalty, self.average = Penalty(np.zeros(constraints)), Average.fresh(self.centre, constraints)
        self.variation = np.zeros(1 + constraints)
        """How much the objective and each constraint vary across the Gaussian."""
        self.trend, self.confirming_samples = np.zeros(2 * self.dim), 1
        self.best[2] = not constraints

    def plan(self) -> list[Proposal] | Stop:
        if self.penalty.exhausted:
            return _INFEASIBLE
        if np.sqrt(np.mean(self.spread**2)) <= self.settings.tolerance and self.best[2]:
            return _CONVERGED
        self.confirming_samples = self.context.confirming_samples
        centre = Proposal(self.centre, self.ladder.samples, tag="centre")
        return self.ladder.plan(self.context.rng, self.centre, self.spread, self.stream) + [centre] * self._repeats()

    def step(self, runs: list[Run]) -> None:
        remaining = iter(runs)
        levels = self.ladder.read(remaining)
        gradients = np.sum([level.gradients for level in levels], axis=0)
        weights = self._weigh(levels[0], gradients, [run for run in remaining if run.ok])
        gradient = gradients @ weights
        gradient[self.dim :] += self.penalty.narrowing(
            self.average.slopes[:, 1:] * self.spread[:, None], self.variation
        )
        gradient[: self.dim] = avoid_failures(gradient[: self.dim], runs)
        # At a bound, the part of the gradient that points outside moves nothing: it must not set the step's scale.
        space, slope = self.problem.space, gradient[: self.dim]
        slope[((self.centre <= space.lower) & (slope > 0)) | ((self.centre >= space.upper) & (slope < 0))] = 0
        self.trend = natural(gradient) + (_TREND_MEMORY * (self.trend - natural(gradient)) if self.steps else 0)
        self.ladder.adapt(levels, weights, self.trend)
        self._move(gradient)

    def snapshot(self) -> State:
        parts = {"penalty": dict(vars(self.penalty)), "average": dict(vars(self.average))}
        return super().snapshot() | parts | {"ladder": self.ladder.snapshot()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.penalty, self.average = Penalty(**state["penalty"]), Average(**state["average"])
        self.ladder.restore(state["ladder"])

    def _repeats(self) -> int:
        """Runs of the true simulator at the centre: one, unless a constraint's noise has to be found or averaged."""
        if self.average.noise.any():
            return max(2, self.ladder.counts[-1] // 4)
        return 2 if self.problem.constraints and self.ladder.samples == 1 and self.steps % _REPEAT_EVERY == 0 else 1

    def _weigh(self, cheapest: Level, gradients: Array, centres: list[Run]) -> Array:
        """Take in the centre's runs, and give the weights of the objective and the constraints in this step."""
        if len(cheapest.advantages):
            seen = cheapest.advantages.std(axis=0)
            self.variation = np.where(self.variation > 0, _MEMORY * self.variation + (1 - _MEMORY) * seen, seen)
        if not centres:
            return np.r_[1.0, self.penalty.multipliers]
        values = np.mean([summary(run, len(self.variation)) for run in centres], axis=0)
        self.average.add(centres, values, gradients[: self.dim] / self.spread[:, None])
        margins = self.average.margins(self.confirming_samples)
        self.best = list(self.average.answer(margins, self.spread))
        weights = self.penalty.weights(values[1:] + margins, self.variation)
        if self.penalty.escalate(values[1:], self.average.slopes[:, 1:]) and np.any(values[1:] > self.variation[1:]):
            self.spread = np.maximum(self.spread, self.settings.spread)  # too narrow to see the feasible region
        return np.r_[1.0, weights]

    def _move(self, gradient: Array) -> None:
        settings, dim = self.settings, self.dim
        if settings.natural_gradient:
            # Adam's usual scaling of each entry by itself would undo the Fisher matrix, so all share one scale.
            direction = self.adam.direction(natural(gradient), isotropic=True)
            shift = self.spread * direction[:dim]
        else:
            direction = self.adam.direction(np.r_[gradient[:dim] / self.spread, gradient[dim:]])
            shift = settings.spread * direction[:dim]
        self.centre = self.region.nearest(self.centre - settings.learning_rate * shift)
        spread = self.spread * np.exp(-_SPREAD_RATE * settings.learning_rate * direction[dim:])
        self.spread = np.clip(spread, settings.tolerance / math.e, _WIDEST * settings.spread)
