"""The best design by paid evidence. A surrogate's extrapolation is never recommended."""

import math
from dataclasses import dataclass

from simwise.core.run import Run
from simwise.types import Array

_TELLING_SAMPLES = 16
CAUTION = 2.0
"""Designs are ranked by their estimate plus so many standard errors."""


@dataclass(eq=False)
class Incumbent:
    """Data only, so `vars` is its snapshot."""

    u: Array
    objective: float = math.nan
    bound: float = math.inf
    """Infinite while the only evidence is a value without an error."""
    round: int = 0
    noisy: bool = False
    """Whether the samples of any run have differed."""

    def offer(self, u: Array, objective: float, error: float, round: int) -> None:
        bound = objective + CAUTION * error
        if bound < self.bound or (bound == self.bound and not objective >= self.objective):
            self.u, self.objective, self.bound, self.round = u, objective, bound, round

    def offer_run(self, run: Run, round: int) -> None:
        self.noisy = self.noisy or run.error > 0
        if self.noisy and run.error == 0 and run.objective == self.objective and run.tag.startswith("centre"):
            # Of the runs without one rare event, the first is the luckiest and the last centre the best founded.
            self.u = run.u
        self.offer(run.u, run.objective, run.error if speaks_for_itself(run) else math.inf, round)


def speaks_for_itself(run: Run) -> bool:
    """Whether the run has samples enough for its standard error to mean something."""
    return run.samples >= _TELLING_SAMPLES and math.isfinite(run.error)
