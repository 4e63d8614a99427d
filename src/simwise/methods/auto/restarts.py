"""What follows a descent: a new start, or the end of the search."""

import numpy as np

from simwise.core.result import Stop, StopReason
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.state import Memory
from simwise.methods.protocol import Context, Recommendation
from simwise.models.gaussian_process import GaussianProcess
from simwise.types import Array

_PATIENCE = 8
_SAME_BASIN = 3  # coming back to the best design says that there is no other; finding a worse one says there may be
_MOST_CHOICE_DESCENTS = 8
_CANDIDATES = 400
_DISTANT = 0.6  # of the largest distance from any run
_MODELLED_RUNS = 70
_RULED_OUT = 2.0  # standard deviations

ENDINGS = {
    "exact": "No step improves the design any more, and new starts found nothing better.",
    "noise": "What is left to gain is lost in the noise. For a finer answer, allow more samples a run.",
    "flat": "The loss is the same at every design that was tried. Check that the parameters reach the simulator.",
}
_EXHAUSTED = Stop(StopReason.EXHAUSTED, "Every design has been run or ruled out. To go on, widen the parameters.")
_INFEASIBLE = Stop(
    StopReason.INFEASIBLE,
    "No design was found that meets the constraints; this one breaks them least. Relax one, or widen the bounds.",
)


class Restarts:
    def __init__(self, context: Context, archive: Archive, memory: Memory) -> None:
        self._context, self._archive, self._memory, self._space = context, archive, memory, context.problem.space

    @property
    def champion(self) -> Recommendation | None:
        return None if self._memory.champion is None else Recommendation(**self._memory.champion)

    def has_returned(self, centre: Array, value: float) -> bool:
        """Whether a descent is heading for a design that is known already."""
        champion = self.champion
        return champion is not None and value >= champion.objective and self._near(centre, champion.u)

    def is_beaten_by(self, found: Recommendation, margin: float) -> bool:
        """Whether `found` should replace the champion. Under noise it must win by a margin, or flukes would."""
        champion = self.champion
        if champion is None:
            return True
        return found.feasible and (not champion.feasible or found.objective + margin < champion.objective)

    def close_descent(
        self, found: Recommendation, noise: float, negligible: float, ending: str, returned: bool
    ) -> None:
        memory, champion, tie = self._memory, self.champion, noise + 10 * negligible
        if champion is None or self.is_beaten_by(found, tie):
            memory.disappointment = 0
        elif not memory.keeps_choices:
            same = returned or self._near(found.u, champion.u) or abs(found.objective - champion.objective) <= tie
            memory.disappointment += _SAME_BASIN if same else 1
        if self.is_beaten_by(found, noise):
            memory.champion, memory.ending = vars(found), ending

    def verdict(self) -> Stop:
        champion, visited = self.champion, len(np.unique(self._archive.points[self._archive.eligible], axis=0))
        if champion is not None and not champion.feasible:
            return _INFEASIBLE
        if self._context.deterministic and visited >= self._space.size / 2:
            return _EXHAUSTED
        return Stop(StopReason.CONVERGED, ENDINGS[self._memory.ending])

    def opening(self) -> Array | None:
        """The most hopeful design away from the runs so far, or None if it is time to stop."""
        archive, champion, space = self._archive, self.champion, self._space
        self._memory.keeps_choices = False
        if champion is not None and (other := self._other_choice(champion.u)) is not None:
            return other
        small = space.size <= _CANDIDATES / 8 and bool(self._context.deterministic)
        if champion is None or (self._memory.disappointment >= _PATIENCE and not small):
            return None
        candidates = self._candidates(champion.u)
        distances = np.array([np.linalg.norm(archive.points - point, axis=1).min() for point in candidates])
        if not np.any(distances > 1e-9):
            return None
        # A model of one basin is sure that all else is worse, so it may choose only among distant designs.
        keep = distances > 1e-9 if small else distances >= _DISTANT * distances.max()
        candidates, rows = candidates[keep], self._spread_rows()
        if not np.ptp(archive.targets[rows, 0]) or not champion.feasible:
            return candidates[np.argmax(distances[keep])]
        mean, deviation = GaussianProcess.fitted(archive.points[rows], archive.targets[rows, 0]).predict(candidates)
        hopes = mean - _RULED_OUT * deviation
        # One repeat showed that the simulator is exact; in a small space, win that run back on a hopeless design.
        if small and len(candidates) == 1 and hopes[0] > champion.objective:
            return None
        return candidates[np.argmin(hopes)]

    def _other_choice(self, best: Array) -> Array | None:
        """The best design with one choice changed. It gets a descent of its own, since other numbers may suit it."""
        archive, memory, space = self._archive, self._memory, self._space
        if not space.blocks or not space.continuous.any() or len(memory.tried_choices) > _MOST_CHOICE_DESCENTS:
            return None

        def choices(u: Array) -> list[int]:
            return [int(np.argmax(u[block])) for block in space.blocks.values()]

        tried = [choices(best), *memory.tried_choices]
        others = [u for u in space.neighbours(best) if choices(u) not in tried and self._context.problem.allows(u)]
        if not others:
            return None
        rows = self._spread_rows()
        model = GaussianProcess.fitted(archive.points[rows], archive.targets[rows, 0])
        other = others[np.argmin(model.predict(np.array(others))[0])]
        memory.tried_choices = [*(earlier for earlier in tried[1:] if earlier != tried[0]), tried[0], choices(other)]
        memory.keeps_choices = True
        return other + 0.01 * space.continuous * self._context.rng.normal(size=space.dim)  # it may have been run

    def _near(self, first: Array, second: Array) -> bool:
        return bool(np.linalg.norm(first - second) < 0.04 * np.sqrt(len(first)))

    def _candidates(self, best: Array) -> Array:
        space, rng = self._space, self._context.rng
        low = np.where(np.isfinite(space.upper - space.lower), space.lower, np.maximum(best - 0.5, space.lower))
        high = np.where(np.isfinite(space.upper - space.lower), space.upper, np.minimum(best + 0.5, space.upper))
        points = rng.uniform(low, high, (_CANDIDATES, space.dim))
        points = np.unique(space.snap(points), axis=0)
        return points[[self._context.problem.allows(point) for point in points]]

    def _spread_rows(self) -> Array:
        """Runs that cover the space: the best, and then each time the furthest from those so far."""
        archive = self._archive
        rows = np.flatnonzero(archive.ok & (archive.levels == TRUE))
        chosen, distances = [int(np.argmin(archive.targets[rows, 0]))], np.full(len(rows), np.inf)
        while len(chosen) < _MODELLED_RUNS:
            reach = np.linalg.norm(archive.points[rows] - archive.points[rows[chosen[-1]]], axis=1)
            distances = np.minimum(distances, reach)
            if distances.max() < 0.01:
                break
            chosen.append(int(np.argmax(distances)))
        return rows[chosen]
