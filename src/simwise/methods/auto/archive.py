"""The finished runs as arrays, so that finding the nearest stays cheap in a long study."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simwise.core.run import Purpose, Run
from simwise.methods.protocol import Context
from simwise.types import Array

TRUE = -1
"""The level of the true simulator; a cheap fidelity's level is its index."""
_REMEMBERED = 500


class RunSetting(NamedTuple):
    """All that decides the next run beside its design."""

    samples: int
    stream: int
    level: int
    helpful_levels: Sequence[int]
    """The cheap levels whose gains the true simulator has borne out."""


def level_of(run: Run) -> int:
    return TRUE if run.fidelity is None else run.fidelity


class Archive:
    """Row i is `context.runs[i]`."""

    def __init__(self, context: Context) -> None:
        self._context, self.runs = context, context.runs
        self.points = np.empty((0, context.problem.space.dim))
        self.responses = context.problem.responses
        self.values = np.empty((0, len(self.responses)))
        """Each run's responses."""
        self.levels = np.empty(0, dtype=int)
        self.ok, self.eligible = np.empty(0, dtype=bool), np.empty(0, dtype=bool)

    def catch_up(self) -> None:
        new, problem = self.runs[len(self.ok) :], self._context.problem
        if not new:
            return
        points, ok = np.array([run.u for run in new]), np.array([run.ok for run in new])
        values = np.array([self.responses.of_run(run) for run in new])
        eligible = ok.copy()
        for row in (row for row, run in enumerate(new) if run.ok and run.purpose is Purpose.IMPORT):
            eligible[row] = problem.space.contains(points[row]) and problem.allows(points[row])
        self.points, self.values = np.r_[self.points, points], np.r_[self.values, values]
        self.ok, self.eligible = np.r_[self.ok, ok], np.r_[self.eligible, eligible]
        self.levels = np.r_[self.levels, [level_of(run) for run in new]]

    @property
    def objectives(self) -> Array:
        return self.responses.objective(self.values)

    def pending(self) -> Array:
        """The designs under way."""
        return np.array([run.u for run in self._context.pending.values()]).reshape(-1, self.points.shape[1])

    def taken(self, setting: RunSetting) -> Array:
        """Designs that another run with this setting would tell nothing about."""
        rows = [
            row
            for row in range(max(0, len(self.runs) - _REMEMBERED), len(self.runs))
            if self.levels[row] == setting.level
            and (self._context.deterministic or not self.ok[row] or self.runs[row].stream == setting.stream)
        ]
        return np.r_[self.points[rows], self.pending()]

    def nearest(self, point: Array, shape: Array, among: Array, count: int) -> Array:
        """The rows, in order of arrival, of the runs nearest to `point` in the metric `shape`."""
        rows = np.flatnonzero(among)
        if len(rows) > 8 * count:  # the plain distance is cheaper, and enough to discard the remote ones
            rows = _smallest(rows, np.sum((self.points[rows] - point) ** 2, axis=1), 4 * count)
        return _smallest(rows, np.sum(((self.points[rows] - point) @ shape) ** 2, axis=1), count)

    def select(self, rows: Sequence[int] | Array) -> list[Run]:
        return [self.runs[row] for row in rows]


def _smallest(rows: Array, distances: Array, count: int) -> Array:
    """Of equally distant runs, such as repeats, the latest count."""
    return np.sort(rows[::-1][np.argsort(distances[::-1], kind="stable")[:count]])
