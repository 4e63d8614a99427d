"""What follows a descent: a new start, or the end of the search."""

from dataclasses import dataclass, field

import numpy as np

from simwise.core.result import Stop, StopReason
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.protocol import Context, Recommendation
from simwise.models.gaussian_process import GaussianProcess
from simwise.types import Array, State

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


@dataclass
class RestartState:
    champion: State | None = None
    """The best end of an earlier descent, as the fields of a `Recommendation`."""
    disappointment: int = 0
    tried_choices: list[list[int]] = field(default_factory=list)
    """The combinations of choices that have had a descent."""
    keeps_choices: bool = False
    ending: str = ""


class Restarts:
    def __init__(self, context: Context, archive: Archive) -> None:
        self._context, self._archive, self._space = context, archive, context.problem.space
        self._state = RestartState()

    def snapshot(self) -> State:
        return vars(self._state)

    def restore(self, state: State) -> None:
        self._state = RestartState(**state)

    @property
    def keeps_choices(self) -> bool:
        return self._state.keeps_choices

    def note_failed_start(self) -> None:
        self._state.disappointment += 1

    @property
    def champion(self) -> Recommendation | None:
        return None if self._state.champion is None else Recommendation(**self._state.champion)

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
        state, champion, tie = self._state, self.champion, noise + 10 * negligible
        if champion is None or self.is_beaten_by(found, tie):
            state.disappointment = 0
        elif not state.keeps_choices:
            same = returned or self._near(found.u, champion.u) or abs(found.objective - champion.objective) <= tie
            state.disappointment += tuning.SAME_BASIN if same else 1
        if self.is_beaten_by(found, noise):
            state.champion, state.ending = vars(found), ending

    def verdict(self) -> Stop:
        champion, visited = self.champion, len(np.unique(self._archive.points[self._archive.eligible], axis=0))
        if champion is not None and not champion.feasible:
            return _INFEASIBLE
        if self._context.deterministic and visited >= self._space.size / 2:
            return _EXHAUSTED
        return Stop(StopReason.CONVERGED, ENDINGS[self._state.ending])

    def opening(self) -> Array | None:
        """The most hopeful design away from the runs so far, or None if it is time to stop."""
        archive, champion, space = self._archive, self.champion, self._space
        if self._state.ending == "flat":
            return None
        self._state.keeps_choices = False
        if champion is not None and (other := self._other_choice(champion.u)) is not None:
            return other
        small = space.size <= tuning.RESTART_CANDIDATES / 8 and bool(self._context.deterministic)
        if champion is None or (self._state.disappointment >= tuning.RESTART_PATIENCE and not small):
            return None
        candidates = self._candidates(champion.u)
        distances = np.array([np.linalg.norm(archive.points - point, axis=1).min() for point in candidates])
        if not np.any(distances > 1e-9):
            return None
        # A model of one basin is sure that all else is worse, so it may choose only among distant designs.
        keep = distances > 1e-9 if small else distances >= tuning.DISTANT * distances.max()
        candidates, rows = candidates[keep], self._spread_rows()
        if not np.ptp(archive.objectives[rows]) or not champion.feasible:
            return candidates[np.argmax(distances[keep])]
        mean, deviation = GaussianProcess.fitted(archive.points[rows], archive.objectives[rows]).predict(candidates)
        hopes = mean - tuning.RULED_OUT * deviation
        # One repeat showed that the simulator is exact; in a small space, win that run back on a hopeless design.
        if small and len(candidates) == 1 and hopes[0] > champion.objective:
            return None
        return candidates[np.argmin(hopes)]

    def _other_choice(self, best: Array) -> Array | None:
        """The best design with one choice changed. It gets a descent of its own, since other numbers may suit it."""
        archive, state, space = self._archive, self._state, self._space
        if not space.blocks or not space.continuous.any() or len(state.tried_choices) > tuning.MOST_CHOICE_DESCENTS:
            return None

        def choices(u: Array) -> list[int]:
            return [int(np.argmax(u[block])) for block in space.blocks.values()]

        tried = [choices(best), *state.tried_choices]
        others = [u for u in space.neighbours(best) if choices(u) not in tried and self._context.problem.allows(u)]
        if not others:
            return None
        rows = self._spread_rows()
        model = GaussianProcess.fitted(archive.points[rows], archive.objectives[rows])
        other = others[np.argmin(model.predict(np.array(others))[0])]
        state.tried_choices = [*(earlier for earlier in tried[1:] if earlier != tried[0]), tried[0], choices(other)]
        state.keeps_choices = True
        return other + 0.01 * space.continuous * self._context.rng.normal(size=space.dim)  # it may have been run

    def _near(self, first: Array, second: Array) -> bool:
        return bool(np.linalg.norm(first - second) < 0.04 * np.sqrt(len(first)))

    def _candidates(self, best: Array) -> Array:
        space, rng = self._space, self._context.rng
        low = np.where(np.isfinite(space.upper - space.lower), space.lower, np.maximum(best - 0.5, space.lower))
        high = np.where(np.isfinite(space.upper - space.lower), space.upper, np.minimum(best + 0.5, space.upper))
        points = rng.uniform(low, high, (tuning.RESTART_CANDIDATES, space.dim))
        points = np.unique(space.snap(points), axis=0)
        return points[[self._context.problem.allows(point) for point in points]]

    def _spread_rows(self) -> Array:
        """Runs that cover the space: the best, and then each time the furthest from those so far."""
        archive = self._archive
        rows = np.flatnonzero(archive.ok & (archive.levels == TRUE))
        chosen, distances = [int(np.argmin(archive.objectives[rows]))], np.full(len(rows), np.inf)
        while len(chosen) < tuning.MODELLED_RUNS:
            reach = np.linalg.norm(archive.points[rows] - archive.points[rows[chosen[-1]]], axis=1)
            distances = np.minimum(distances, reach)
            if distances.max() < 0.01:
                break
            chosen.append(int(np.argmax(distances)))
        return rows[chosen]
