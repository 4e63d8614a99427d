"""Search a cheap fidelity for as long as the true simulator bears out its gains."""

from dataclasses import dataclass, field

import numpy as np

from simwise.methods.auto import tuning
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Tag
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State

_FAILURES_OF_A_BROKEN_LEVEL = 3


@dataclass
class FidelityState:
    level: int
    radius: float
    """With which the descent on this level begins."""
    checks: list[list[int]] = field(default_factory=list)
    """Pairs of a cheap run and the true run of the same design."""
    unchecked_cost: float = 0.0
    helpful: list[int] = field(default_factory=list)


class FidelityLadder:
    def __init__(self, context: Context, archive: Archive, merit: Merit, radius: float) -> None:
        self._context, self._archive, self._merit = context, archive, merit
        self._state = FidelityState(self._cheapest_above(0.0), radius)

    def snapshot(self) -> State:
        return vars(self._state)

    def restore(self, state: State) -> None:
        self._state = FidelityState(**state)

    @property
    def level(self) -> int:
        return self._state.level

    @property
    def helpful_levels(self) -> list[int]:
        return self._state.helpful

    @property
    def is_cheap(self) -> bool:
        return self.level != TRUE

    @property
    def has_helped(self) -> bool:
        return self.level in self._state.helpful

    @property
    def radius(self) -> float:
        return self._state.radius

    @property
    def has_succeeded(self) -> bool:
        return bool(np.any(self._archive.eligible & (self._archive.levels == self.level)))

    @property
    def failures(self) -> int:
        return int(np.sum(~self._archive.ok & (self._archive.levels == self.level)))

    @property
    def is_broken(self) -> bool:
        return self.is_cheap and not self.has_succeeded and self.failures >= _FAILURES_OF_A_BROKEN_LEVEL

    def vouch_for(self, best: Recommendation) -> Recommendation:
        """A cheap level's values are not the true ones, and its designs are good only once a check says so."""
        if not self.is_cheap:
            return best
        checked = None if self.has_helped else self.best_checked()
        return Recommendation(best.u if checked is None else checked)

    def charge(self) -> int | None:
        """Note one more run at this level, and return its fidelity."""
        if not self.is_cheap:
            return None
        self._state.unchecked_cost += self._cost
        return self.level

    def climb(self, radius: float) -> None:
        self._state = FidelityState(self._cheapest_above(self._cost), radius, helpful=self._state.helpful)

    def due_check(self, centre: Array, spent: bool) -> Array | None:
        """The design to run on the true simulator now. `spent` says that the cheap level has no more to give."""
        state, archive = self._state, self._archive
        if not self.is_cheap or any(run.tag == Tag.CHECK for run in self._context.pending.values()):
            return None
        if not state.checks:  # the first cheap run, against which all gains are measured
            return archive.points[np.argmax(archive.eligible & (archive.levels == state.level))]
        moved = np.any(archive.points[state.checks[-1][0]] != centre)
        wait = max(tuning.FIRST_CHECK_COST, 4 * self._cost) * 2 ** (len(state.checks) - 1)
        return centre if moved and (spent or state.unchecked_cost >= wait) else None

    def take_check(self, row: int) -> bool:
        """Whether the cheap level is still worth following."""
        state, archive = self._state, self._archive
        twins = archive.ok & (archive.levels == state.level) & np.all(archive.points == archive.points[row], axis=1)
        if not archive.ok[row] or not twins.any():
            return False
        state.checks.append([int(np.flatnonzero(twins)[-1]), row])
        state.unchecked_cost = 0.0
        if len(state.checks) == 1:
            return True
        cheap_gain, true_gain = -np.diff(self._merit(archive.values[np.array(state.checks[-2:])]), axis=0)[0]
        noise = self._noise(state.checks[-2][1], row)
        borne_out = true_gain + 2 * noise >= tuning.BORNE_OUT * cheap_gain
        if borne_out and true_gain > 2 * noise and not self.has_helped:
            state.helpful.append(state.level)
        return bool(borne_out and (true_gain > 0 or self.has_helped))

    def best_checked(self) -> Array | None:
        archive = self._archive
        rows = np.flatnonzero(archive.eligible & (archive.levels == TRUE))
        return archive.points[rows[np.argmin(self._merit(archive.values[rows]))]] if len(rows) else None

    @property
    def _cost(self) -> float:
        return self._context.problem.fidelities[self.level].cost

    def _cheapest_above(self, cost: float) -> int:
        levels = enumerate(self._context.problem.fidelities)
        dearer = {index: level.cost for index, level in levels if level.cost > cost}
        return min(dearer, key=dearer.__getitem__, default=TRUE)

    def _noise(self, *rows: int) -> float:
        first, second = self._archive.select(rows)
        before, after = first.data(), second.data()
        if (
            np.isnan(first.error)
            or before is None
            or after is None
            or (first.seed, first.samples) != (second.seed, second.samples)
        ):
            return float(np.nan_to_num(np.hypot(first.error, second.error)))
        influence = self._context.problem.objective.influence
        return float(
            np.std(influence(after.losses, after.weights) - influence(before.losses, before.weights))
            / np.sqrt(first.samples)
        )
