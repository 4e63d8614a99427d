"""The answer: the running average of the centres, moved just inside the constraints."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from simwise.core.run import Run
from simwise.types import Array

_RECENCY = 8  # round t has a weight near 8 / t, so the average spans the latest quarter of the search
_INTERVAL, _ASSURANCE = 1.96, 1.65


@dataclass(eq=False)
class Average:
    """Plain data, so `vars` serves as the snapshot. Columns are the objective and then each constraint."""

    centre: Array
    values: Array
    """Of the true simulator at the centres."""
    slopes: Array
    """Shape (dim, columns)."""
    noise: Array
    """The variance of one sample of each constraint."""
    error: float = 0.0
    """The variance of `values`, as a share of one sample's."""
    rounds: int = 0
    noise_rounds: int = 0

    @classmethod
    def fresh(cls, centre: Array, constraints: int) -> "Average":
        return cls(centre, np.zeros(1 + constraints), np.zeros((len(centre), 1 + constraints)), np.zeros(constraints))

    def add(self, runs: list[Run], values: Array, slopes: Array) -> None:
        """`runs` are successful repeats of one centre, and `values` is their mean."""
        self.rounds += 1
        weight = _weight(self.rounds)
        self.centre = self.centre + weight * (runs[0].u - self.centre)
        self.values = self.values + weight * (values - self.values)
        self.slopes = self.slopes + weight * (slopes - self.slopes)
        samples = sum(run.samples for run in runs)
        self.error = (1 - weight) ** 2 * self.error + weight**2 / samples
        if len(self.noise) and samples > 1:
            table = np.vstack([data.constraints for run in runs if (data := run.data()) is not None])
            variance = np.where(np.ptp(table, axis=0) > 0, table.var(axis=0, ddof=1), 0)
            self.noise_rounds += 1
            self.noise = self.noise + _weight(self.noise_rounds) * (variance - self.noise)

    def margins(self, confirming_samples: int) -> Array:
        """How far inside to stay for so many fresh samples to show, 19 times in 20, that a constraint holds."""
        fresh = 1 / confirming_samples
        return np.sqrt(self.noise) * (_INTERVAL * math.sqrt(fresh) + _ASSURANCE * math.sqrt(fresh + self.error))

    def answer(self, margins: Array, spread: Array) -> tuple[Array, float, bool]:
        """The design, its objective, and whether it should be feasible."""
        slopes = self.slopes[:, 1:] * spread[:, None]
        sizes = np.linalg.norm(slopes, axis=0)
        # The slopes are estimates and the constraints curve, so allow a twentieth of a spread, and overshoot.
        excess = self.values[1:] + margins + sizes / 20
        if np.all(excess <= 0):
            return self.centre, float(self.values[0]), True
        sizes = np.where(sizes > 0, sizes, 1.0)
        move = _shortest_move(slopes / sizes, np.where(excess > 0, 1.25 * excess, excess) / sizes)
        if move is None or np.linalg.norm(move) > 2:  # further than the slopes can be trusted
            return self.centre, float(self.values[0]), bool(np.all(self.values[1:] <= 0))
        return self.centre + spread * move, float(self.values[0] + self.slopes[:, 0] @ (spread * move)), True


def _weight(count: int) -> float:
    return (_RECENCY + 1) / (count + _RECENCY)


def _shortest_move(normals: Array, excess: Array) -> Array | None:
    """The shortest move with `excess + move @ normals <= 0`, if there is one: least-distance programming by NNLS."""
    matrix, goal = np.vstack([-normals, excess]), np.r_[np.zeros(len(normals)), 1.0]
    residual = matrix @ nnls(matrix, goal)[0] - goal
    return None if abs(residual[-1]) < 1e-9 else -residual[:-1] / residual[-1]
