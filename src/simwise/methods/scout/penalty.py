"""The growing penalty, on the mean of each constraint at the Gaussian's centre.

Eq. 2 penalises each noisy sample, which holds a design back from the boundary by the width of the noise. This is
an augmented Lagrangian instead: its multipliers settle where the mean is zero, which is Eq. 1's solution.

`variation` tells how much the objective and each constraint vary across the Gaussian, which removes their units.
`slopes` has a column for each constraint: its change over one standard deviation of each coordinate.
"""

import math
from dataclasses import dataclass

import numpy as np

from simwise.types import Array

_FIRST_STIFFNESS, _LAST_STIFFNESS, _GROWTH, _RELAXATION = math.exp(-1), math.exp(5), math.e, 1.1
_STAGE_ROUNDS, _PROGRESS = 10, 0.9
_MULTIPLIER_RATE, _NARROWING = 0.3, 0.2
_LARGEST_VIOLATION = 3.0  # in variations; a distant boundary must not wind the multiplier up


@dataclass(eq=False)
class Penalty:
    """Plain data, so `vars` serves as the snapshot."""

    multipliers: Array
    stiffness: float = _FIRST_STIFFNESS
    streak: int = 0
    """Rounds in a row with an infeasible centre."""
    nearest: float = math.inf
    """The least distance to feasibility at the start of a stage of that streak."""

    @property
    def exhausted(self) -> bool:
        return self.stiffness > _LAST_STIFFNESS

    def weights(self, violations: Array, variation: Array) -> Array:
        """The weight of each constraint's gradient beside the objective's."""
        objective, constraints = variation[0] or 1.0, _nonzero(variation[1:])
        relative = np.clip(violations / constraints, -_LARGEST_VIOLATION, _LARGEST_VIOLATION)
        pull = self.stiffness * relative * objective / constraints
        weights = np.maximum(self.multipliers + pull, 0)
        self.multipliers = np.maximum(self.multipliers + _MULTIPLIER_RATE * pull, 0)
        return weights

    def narrowing(self, slopes: Array, variation: Array) -> Array:
        """What the penalty's curvature adds to the log spreads' gradient. Without it nothing narrows at a vertex.

        It fades once noise is most of the variation: a narrower Gaussian would then see less.
        """
        sizes, objective = np.linalg.norm(slopes, axis=0), variation[0] or 1.0
        signal = np.minimum(self.multipliers * sizes / objective, sizes / _nonzero(variation[1:]))
        return _NARROWING * objective * (slopes / _nonzero(sizes)) ** 2 @ np.minimum(signal, 1) ** 3

    def escalate(self, violations: Array, gradients: Array) -> bool:
        """Stiffen, and say so, after a stage in which the centre has stayed infeasible without getting nearer."""
        if not (broken := violations > 0).any():
            self.streak, self.nearest = 0, math.inf
            self.stiffness = max(self.stiffness / _RELAXATION, _FIRST_STIFFNESS)
            return False
        self.streak += 1
        if self.streak % _STAGE_ROUNDS != 1:
            return False
        with np.errstate(divide="ignore"):
            distance = float(np.sum(violations[broken] / np.linalg.norm(gradients[:, broken], axis=0)))
        stuck = self.streak > 1 and distance >= _PROGRESS * self.nearest
        self.stiffness, self.nearest = self.stiffness * _GROWTH**stuck, min(self.nearest, distance)
        return stuck


def _nonzero(divisors: Array) -> Array:
    return np.where(divisors > 0, divisors, np.inf)
