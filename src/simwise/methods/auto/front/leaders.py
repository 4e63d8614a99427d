"""The runs that make up the front by today's estimates, and whether that front still moves."""

from dataclasses import dataclass

import numpy as np

from simwise.methods.auto.front import hypervolume, tuning
from simwise.types import Array


@dataclass(frozen=True, eq=False)
class Standings:
    """Some runs, by their rows in the archive."""

    rows: Array
    objectives: Array
    errors: Array
    """The standard errors that the objectives will have in the end."""
    violations: Array
    """Zero where every constraint holds with its margin."""

    @classmethod
    def empty(cls, objectives: int) -> "Standings":
        return cls(np.empty(0, dtype=int), np.empty((0, objectives)), np.empty((0, objectives)), np.empty(0))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Array) -> "Standings":
        return Standings(*(part[chosen] for part in vars(self).values()))

    def updated(self, news: "Standings") -> "Standings":
        """With the runs of `news` added, or put in the place of their earlier estimates."""
        earlier = self[~np.isin(self.rows, news.rows)]
        both = Standings(*map(np.concatenate, zip(vars(earlier).values(), vars(news).values(), strict=True)))
        return both[np.argsort(both.rows)]

    @property
    def feasible(self) -> bool:
        return bool(len(self)) and not self.violations.any()

    def leaders(self, worst: Array, spread: Array) -> "Standings":
        """The feasible front; or if no run is feasible, the one that comes nearest."""
        if self.violations.all():
            return self[np.argsort(self.violations, kind="stable")[:1]]
        feasible = self[self.violations == 0]
        front = feasible[hypervolume.nondominated(feasible.objectives)]
        if len(front) <= tuning.MOST_LEADERS[len(worst)]:
            return front
        corner = reference(front.objectives, worst, spread)
        return front[hypervolume.thinned(front.objectives, corner, tuning.MOST_LEADERS[len(worst)])]


def reference(front: Array, worst: Array, spread: Array) -> Array:
    """The corner from which volume is measured: `worst` where the user gave it, and else a little beyond the front.

    While no design is within `worst`, the corner moves out to take in the nearest, so that a step towards it counts.
    """
    if (nearest := shortfalls(front, worst, spread).min()) >= 0:
        worst = worst + (nearest + tuning.SMALL_SHARE) * spread
    best, size = hypervolume.extent(front[np.all(front <= worst, axis=1)])
    margin = np.maximum(tuning.FRONT_MARGIN * size, tuning.SPREAD_MARGIN * spread)
    return np.where(np.isfinite(worst), worst, best + size + margin)


def shortfalls(front: Array, worst: Array, spread: Array) -> Array:
    """How far each design is beyond `worst`; not positive if it is within."""
    return np.max((front - worst) / spread, axis=1)


def has_gained(mark: Standings, now: Standings, worst: Array, spread: Array) -> bool:
    """Whether the front `now` is significantly better than it was at the `mark`."""
    if not (mark.feasible and now.feasible):
        return not len(mark) or bool(now.violations[0] < (1 - tuning.SMALL_SHARE) * mark.violations.max())
    new = now[~np.isin(now.rows, mark.rows)]
    both = np.r_[mark.objectives, new.objectives + tuning.NEGLIGIBLE_ERRORS * new.errors]
    if (before := shortfalls(mark.objectives, worst, spread).min()) > 0:
        return bool(shortfalls(both, worst, spread).min() < (1 - tuning.SMALL_SHARE) * before)
    # The volume is that of a box around the front: a far `worst` would make any gain seem small.
    both = both[hypervolume.nondominated(both)]
    both = both[shortfalls(both, worst, spread) <= 0]
    best, size = hypervolume.extent(both)
    corner = np.minimum(worst, best + size + tuning.FRONT_MARGIN * np.maximum(size, tuning.SMALL_SHARE * spread))
    both = both[hypervolume.thinned(both, corner, tuning.MOST_LEADERS[len(worst)])]
    gain = hypervolume.volume(both, corner) - hypervolume.volume(mark.objectives, corner)
    return bool(gain > tuning.NEGLIGIBLE_GAIN * np.prod(corner - best))
