"""How the next runs are made: on which fidelity, with how many samples, and on which common random numbers."""

from dataclasses import dataclass, replace

import numpy as np

from simwise.core.run import Proposal, Purpose, Run
from simwise.methods.auto.archive import TRUE, level_of
from simwise.methods.auto.front import tuning
from simwise.methods.protocol import Context
from simwise.models.run_noise import FEW_SAMPLES
from simwise.types import Array

REPEAT = "repeat"


@dataclass(frozen=True)
class Stage:
    level: int
    samples: int
    draws: bool
    """Whether samples are drawn at random, and not a fixed table of scenarios."""
    stream: int = 0
    first_row: int = 0
    """Of the archive."""
    fruitful: bool = True
    """False for a new draw of the random numbers until it has moved the front."""

    @classmethod
    def first(cls, context: Context) -> "Stage":
        """A study that has runs of its own goes on as its last one was made."""
        problem = context.problem
        own = (run for run in reversed(context.runs) if run.purpose is Purpose.SEARCH and run.tag != REPEAT)
        if (last := next(own, None)) is not None:
            samples = int(np.clip(last.samples, problem.min_samples, problem.max_samples))
            return cls(level_of(last), samples, problem.rows_are_random, last.stream or 0)
        wanted = min(problem.max_samples / tuning.SAMPLE_GROWTH, _affordable(context))
        return cls(_cheapest_above(context, 0.0), int(max(wanted, problem.min_samples)), problem.rows_are_random)

    @property
    def shares_numbers(self) -> bool:
        """A few common samples would be fitted one by one, so small runs each have a seed of their own."""
        return self.draws and self.samples >= FEW_SAMPLES

    def proposal(self, design: Array, tag: str) -> Proposal:
        fidelity, stream = None if self.level == TRUE else self.level, self.stream if self.shares_numbers else None
        return Proposal(design, self.samples, fidelity, stream, tag)

    def would_repeat(self, run: Run, deterministic: bool | None) -> bool:
        """Whether a run of this stage at the same design would tell nothing new."""
        same_numbers = (run.stream, run.samples) == (self.stream, self.samples)
        return level_of(run) == self.level and (deterministic is not False or not run.ok or same_numbers)

    def has_had_its_share(self, context: Context) -> bool:
        """A cheap level must leave room in the models for the true runs, and cost no more than opening with those."""
        if self.level == TRUE:
            return False
        problem, made = context.problem, len(context.runs) + len(context.pending) - self.first_row
        return (
            made * len(problem.fidelities) >= window_size(context) / 2
            or made * problem.weight(self.level) >= tuning.OPENING_RUNS + problem.space.dim
            or context.spent >= tuning.CHEAP_SHARE
        )

    def following(self, context: Context) -> "Stage | None":
        """None if the search is over: the runs are exact, or other random numbers gave the same front."""
        problem, later = context.problem, replace(self, first_row=len(context.runs))
        if self.level != TRUE:
            return replace(later, level=_cheapest_above(context, problem.weight(self.level)))
        if context.deterministic is not False:
            return None
        more = int(min(tuning.SAMPLE_GROWTH * self.samples, _affordable(context), problem.max_samples))
        if more > self.samples:
            return replace(later, samples=more, stream=self.stream + 1)
        return replace(later, stream=self.stream + 1, fruitful=False) if self.shares_numbers and self.fruitful else None


def window_size(context: Context) -> int:
    return int(np.clip(tuning.WINDOW_A_DIMENSION * context.problem.space.dim, tuning.WINDOW, tuning.WIDEST_WINDOW))


def _affordable(context: Context) -> float:
    """The samples a run at which the budget still fills a model."""
    return context.samples_left / window_size(context) - context.problem.run_cost


def _cheapest_above(context: Context, cost: float) -> int:
    dearer = {index: level.cost for index, level in enumerate(context.problem.fidelities) if level.cost > cost}
    return min(dearer, key=dearer.__getitem__, default=TRUE)
