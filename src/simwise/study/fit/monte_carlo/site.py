"""The runs around one centre, and what they say of the model's mean and noise."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise

import numpy as np
import scipy  # its submodules load on first use

from simwise.core.calibration import Calibration
from simwise.core.calibration.misfits import EMPTY_BIN, Misfit, Poisson, Squares
from simwise.study.fit.laboratory import Trial
from simwise.study.fit.linear import Linear
from simwise.study.fit.weighing import weigh
from simwise.types import Array

_NEIGHBOURS, _THEIR_WORTH = 7, 20  # points that lend a variance, and as how many runs their mean counts


@dataclass(frozen=True, eq=False)
class Line:
    """Pairs of runs a step below and above the centre.

    The runs of a pair share a seed, which cancels their noise if the model's random numbers stay in step.
    """

    step: Array
    pairs: tuple[tuple[Trial, Trial], ...] = ()
    is_longest: bool = False
    """The bounds or the model's curvature allow no longer step."""

    def changes(self) -> Iterator[Array]:
        return ((above.predicted - below.predicted) / 2 for below, above in self.pairs)


@dataclass(frozen=True, eq=False)
class Site:
    problem: Calibration
    values: Array
    repeats: list[Trial]
    lines: list[Line] = field(default_factory=list)
    axes: Array | None = None
    """The steps along the parameters' own axes, once the lines have left them."""

    @property
    def cycles(self) -> int:
        return min((len(line.pairs) for line in self.lines), default=len(self.repeats))

    @property
    def repeats_a_cycle(self) -> int:
        return max(2, len(self.lines) + 1)

    @property
    def runs_a_cycle(self) -> int:
        return 2 * len(self.lines) + self.repeats_a_cycle

    @property
    def has_counts(self) -> bool:
        return isinstance(self.problem.distance, Poisson)

    @cached_property
    def mean(self) -> Array:
        return moments(trial.predicted for trial in self.repeats)[0]

    @cached_property
    def variance(self) -> Array:
        """Of one run. A point's own few runs would give some points wild weights, so its neighbours have a say."""
        own, dof = moments(trial.predicted for trial in self.repeats)[1], len(self.repeats) - 1
        base = self.expected if self.has_counts else self.problem.distance.sigma**2
        lent = np.zeros(len(own))
        for span in self.problem.measurements.spans:
            total, bases = (scipy.ndimage.uniform_filter1d(part[span], _NEIGHBOURS) for part in (own, base))
            lent[span] = base[span] * np.maximum(total, 0) / bases
        return (dof * own + _THEIR_WORTH * lent) / (dof + _THEIR_WORTH)

    @cached_property
    def expected(self) -> Array:
        """Counts from all the runs here, so that a bin has no large weight for being empty in a few of them."""
        trials = [*self.repeats, *(trial for line in self.lines for pair in line.pairs for trial in pair)]
        return np.maximum(moments(trial.predicted for trial in trials)[0], 0) + EMPTY_BIN / len(trials)

    @cached_property
    def misfit(self) -> Misfit:
        """At the centre, with the noise of its mean."""
        problem, noise = self.problem, self.variance / len(self.repeats)
        if self.has_counts:
            return Squares(problem.distance.measured, np.sqrt(self.expected + noise))
        none = np.empty((0, len(self.values)))
        still = Linear(self.values, self.mean, none, np.empty((0, len(noise))), none)
        return weigh(problem, still, problem.distance, noise).misfit

    @cached_property
    def slopes(self) -> tuple[Linear, Array]:
        """The mean prediction with each line's mean change, and the variance of those changes."""
        directions = np.zeros((len(self.lines), len(self.values)))
        changes, scatters = np.zeros((2, len(self.lines), len(self.mean)))
        for index, line in enumerate(self.lines):
            directions[index] = np.mean([above.values - below.values for below, above in line.pairs], axis=0) / 2
            changes[index], scatter = moments(line.changes())
            scatters[index] = scatter / len(line.pairs)
        return Linear(self.values, self.mean, directions, changes, directions[:0]), scatters

    @cached_property
    def carriers(self) -> float:
        """How many independent numbers the weighted noise of a run holds: 1 if all its points move as one."""
        weighted = self.variance / self.misfit.sigma**2
        cosines = [
            (first @ second) ** 2 / ((first @ first) * (second @ second) or math.inf)
            for first, second in pairwise(islice(self._contrasts(), 12))
        ]
        by_size = np.sum(weighted**2) / (weighted.sum() ** 2 or 1)
        return 1 / float(max(by_size, np.mean(cosines or [0]), 1 / len(weighted)))

    def chance(self, pairs: int) -> float:
        """The square of a mean change over its variance, which noise alone seldom passes."""
        return float(scipy.special.fdtri(self.carriers, self.carriers * max(pairs - 1, 1), 0.995))

    def _contrasts(self) -> Iterator[Array]:
        """Each repeat less the mean of those before it. They are independent."""
        total = self.repeats[0].predicted
        for count, trial in enumerate(self.repeats[1:], 1):
            yield (trial.predicted - total / count) / self.misfit.sigma
            total = total + trial.predicted


def moments(curves: Iterable[Array]) -> tuple[Array, Array]:
    """The mean and the variance of each point, by Welford's method: one curve at a time is in memory."""
    count, mean, squares = 0, np.zeros(1), np.zeros(1)
    for count, curve in enumerate(curves, 1):
        change = curve - mean
        mean = mean + change / count
        squares = squares + change * (curve - mean)
    return mean, squares / max(count - 1, 1)
