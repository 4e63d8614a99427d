"""What a descent without settings learns from each round: how far to step, how wide to sample, and what to follow.

A *walk* is the steps between two rounds. All evidence comes from runs that were made anyway.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simwise.core.run import Run
from simwise.methods.lgso.quadratic import Quadratic
from simwise.types import Array

_GROWTH, _SHRINKAGE = 1.6, 0.6
_SLOWEST, _FASTEST, _FASTEST_UNBOUNDED = 1e-5, 4.0, 1000.0
_SLOPE_LEFT = 0.2
"""A walk was too short if it ends with this share of its first slope."""
_SETTLING_STEPS = 20
_SIGNAL = 3.0
"""The objectives in a box should differ by so many times their noise."""
_WIDEST_FOR_NOISE, _MOST_WIDENING, _SLOWEST_IN_NOISE = 2.0, 1.5, 0.05
_MEMORY = 0.6
"""The weight of one round's verdict on the two models against the next one's."""


@dataclass(eq=False)
class Adaptation:
    """Data only, so `vars` is its snapshot. As it starts, it leaves the settings as they are."""

    bounded: bool
    pace: float = 1.0
    """The factor on the rate."""
    noise_width: float = 0.0
    """The least factor on the radius at which the runs differ by more than their noise."""
    origin: Array | None = None
    """Where the walk began: the best design of the last box."""
    origin_value: float = math.nan
    lead: float = 0.0
    """By how much the quadratic has lately predicted better than the surrogate, as a logarithm."""
    predictions: Array | None = None
    """Shape (2, d): the gradients that the surrogate and the quadratic expect in the round that is out."""

    @property
    def width(self) -> float:
        """The factor on the radius."""
        return max(self.pace, self.noise_width)

    def retreat(self) -> None:
        """The walk ended where the simulator fails."""
        self.origin = None
        self._change_pace(_SHRINKAGE)

    def weigh_models(self, runs: Sequence[Run]) -> None:
        """Hold the predictions against a round that neither model had seen."""
        if self.predictions is not None and len(runs) > 1:
            left = np.array([run.objective for run in runs]) - self.predictions @ np.array([run.u for run in runs]).T
            misses = np.std(left / (np.abs(left).max() or 1.0), axis=1) + 1e-12
            self.lead = _MEMORY * self.lead + math.log(misses[0] / misses[1])
        self.predictions = None

    def weigh_walk(self, quadratic: Quadratic, gradients: Array, steps: int, radius: float) -> None:
        """`gradients` are those at the walk's origin and at its end, which is the quadratic's centre."""
        if self.origin is None or not steps:
            return
        walk = quadratic.centre - self.origin
        before, after = gradients @ walk
        if quadratic.smoothed[0] - self.origin_value > 2 * math.sqrt(2) * quadratic.error:
            self._change_pace(_SHRINKAGE)
        elif after < _SLOPE_LEFT * before < 0:
            self._change_pace(_GROWTH)
        elif after > -before > 0:
            self._change_pace(math.sqrt(_SHRINKAGE))
        if steps >= _SETTLING_STEPS and np.abs(walk).max() < _SHRINKAGE * radius:
            self._change_pace(_SHRINKAGE)

    def weigh_box(self, quadratic: Quadratic, runs: Sequence[Run], width: float) -> Run:
        """The next origin among `runs`: the quadratic's first, in a box of `width` times the settings' radius."""
        variance = np.var([run.objective / quadratic.error for run in runs], ddof=1)
        widening = min(_SIGNAL / math.sqrt(max(variance - 1, 1e-9)), _MOST_WIDENING)
        self.noise_width = min(width * widening, _WIDEST_FOR_NOISE)
        self.pace = max(self.pace, _SLOWEST_IN_NOISE * self.noise_width)
        best = int(quadratic.smoothed[: len(runs)].argmin())
        if quadratic.smoothed[best] > quadratic.smoothed[0] - 2 * quadratic.error:
            best = 0
        self.origin, self.origin_value = runs[best].u, float(quadratic.smoothed[best])
        return runs[best]

    def _change_pace(self, factor: float) -> None:
        self.pace = min(max(self.pace * factor, _SLOWEST), _FASTEST if self.bounded else _FASTEST_UNBOUNDED)
