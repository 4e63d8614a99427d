"""The finished runs as arrays, so that finding the nearest stays cheap in a long study."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simwise.core.run import Purpose, Run, Samples
from simwise.methods.auto.moves import Tag
from simwise.methods.protocol import Context, Recommendation
from simwise.models.outputs import excerpt_rows
from simwise.models.run_noise import MOST_NOISE_SAMPLES
from simwise.types import Array

TRUE = -1
"""The level of the true simulator; a cheap fidelity's level is its index."""
_REMEMBERED = 500
_EXCERPTS = 600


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
        self.scattered = np.empty(0, dtype=bool)
        """Whether a run was made outside any descent, so that others do not crowd around it."""
        self.excerpt = lru_cache(_EXCERPTS)(self._excerpt)
        """As much of a run's samples as the models use. It is kept, since the whole may have to come from the disk."""

    def catch_up(self) -> None:
        new, problem = self.runs[len(self.ok) :], self._context.problem
        if not new:
            return
        points, ok = np.array([run.u for run in new]), np.array([run.ok for run in new])
        values = np.array([self.responses.of_run(run) for run in new])
        eligible = ok.copy()
        for row in (row for row, run in enumerate(new) if run.ok and run.purpose is Purpose.IMPORT):
            eligible[row] = problem.space.contains(points[row]) and problem.domain.allows(points[row])
        self.points, self.values = np.r_[self.points, points], np.r_[self.values, values]
        self.ok, self.eligible = np.r_[self.ok, ok], np.r_[self.eligible, eligible]
        scattered = [run.tag in (Tag.START, Tag.RESTART) or run.purpose is Purpose.IMPORT for run in new]
        self.scattered = np.r_[self.scattered, scattered]
        self.levels = np.r_[self.levels, [level_of(run) for run in new]]

    @property
    def objectives(self) -> Array:
        return self.responses.objective(self.values)

    def row_of(self, design: Array, level: int = TRUE) -> int:
        """The successful run of a level that is nearest to a design."""
        rows = np.flatnonzero(self.eligible & (self.levels == level))
        return int(rows[np.argmin(np.linalg.norm(self.points[rows] - design, axis=1))])

    def best_run(self, level: int) -> Recommendation:
        """Of those that meet the constraints. There must be one."""
        rows = np.flatnonzero(self.eligible & (self.levels == level) & self.responses.are_met(self.values))
        row = rows[np.argmin(self.objectives[rows])]
        return Recommendation(self.points[row], float(self.objectives[row]))

    def repeat_gaps(self) -> Array | None:
        """The most by which each response has differed between two true runs of one design, if any was repeated."""
        rows = np.flatnonzero(self.ok & (self.levels == TRUE))
        _, first, design = np.unique(self.points[rows], axis=0, return_index=True, return_inverse=True)
        gaps = np.abs(self.values[rows] - self.values[rows[first[design.ravel()]]])
        return gaps.max(axis=0) if len(first) < len(rows) else None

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

    def _excerpt(self, run: Run) -> Samples | None:
        data = run.data()
        if data is None or not self._context.problem.rows_are_random:
            return data
        rows = excerpt_rows(data)
        kept = data.take(np.arange(min(len(data.losses), max(rows, MOST_NOISE_SAMPLES))))
        return replace(kept, inputs=kept.inputs[:rows].copy(), numbers=kept.numbers[:rows].copy())

    def select(self, rows: Sequence[int] | Array) -> list[Run]:
        return [self.runs[row] for row in rows]


def _smallest(rows: Array, distances: Array, count: int) -> Array:
    """Of equally distant runs, such as repeats, the latest count."""
    return np.sort(rows[::-1][np.argsort(distances[::-1], kind="stable")[:count]])
