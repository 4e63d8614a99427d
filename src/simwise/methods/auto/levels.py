"""Search a cheap fidelity for as long as the true simulator bears out its gains."""

import numpy as np

from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.region import Region
from simwise.methods.auto.state import Memory
from simwise.methods.protocol import Context
from simwise.types import Array

CHECK = "check"
_FIRST_CHECK_COST = 0.4  # in true runs; each later check waits twice as long
_BORNE_OUT = 0.5  # the share of the cheap level's gain that the true simulator must show


def cheapest_above(context: Context, cost: float) -> int:
    dearer = {index: level.cost for index, level in enumerate(context.problem.fidelities) if level.cost > cost}
    return min(dearer, key=dearer.__getitem__, default=TRUE)


class Levels:
    def __init__(self, context: Context, archive: Archive, memory: Memory, region: Region) -> None:
        self._context, self._archive, self._memory, self._region = context, archive, memory, region

    @property
    def cost(self) -> float:
        return self._context.problem.fidelities[self._memory.level].cost

    def due_check(self, spent: bool) -> Array | None:
        """The design to run on the true simulator now. `spent` says that the cheap level has no more to give."""
        memory, archive = self._memory, self._archive
        if memory.centre is None or any(run.tag == CHECK for run in self._context.pending.values()):
            return None
        if not memory.checks:  # the first cheap run, against which all gains are measured
            return archive.points[np.argmax(archive.eligible & (archive.levels == memory.level))]
        moved = np.any(archive.points[memory.checks[-1][0]] != archive.points[memory.centre])
        wait = max(_FIRST_CHECK_COST, 4 * self.cost) * 2 ** (len(memory.checks) - 1)
        return archive.points[memory.centre] if moved and (spent or memory.unchecked_cost >= wait) else None

    def take_check(self, row: int) -> bool:
        """Whether the cheap level is still worth following."""
        memory, archive = self._memory, self._archive
        twins = archive.ok & (archive.levels == memory.level) & np.all(archive.points == archive.points[row], axis=1)
        if not archive.ok[row] or not twins.any():
            return False
        memory.checks.append([int(np.flatnonzero(twins)[-1]), row])
        memory.unchecked_cost = 0.0
        if len(memory.checks) == 1:
            return True
        cheap_gain, true_gain = -np.diff(self._region.merits(archive.targets[np.array(memory.checks[-2:])]), axis=0)[0]
        noise = self._noise(memory.checks[-2][1], row)
        borne_out = true_gain + 2 * noise >= _BORNE_OUT * cheap_gain
        if borne_out and true_gain > 2 * noise and memory.level not in memory.helpful_levels:
            memory.helpful_levels.append(memory.level)
        return bool(borne_out and (true_gain > 0 or memory.level in memory.helpful_levels))

    def best_check(self) -> int | None:
        rows = np.flatnonzero(self._archive.eligible & (self._archive.levels == TRUE))
        return int(rows[np.argmin(self._region.merits(self._archive.targets[rows]))]) if len(rows) else None

    def _noise(self, *rows: int) -> float:
        first, second = self._archive.select(rows)
        before, after = first.data(), second.data()
        if before is None or after is None or (first.seed, first.samples) != (second.seed, second.samples):
            return float(np.nan_to_num(np.hypot(first.error, second.error)))
        influence = self._context.problem.objective.influence
        return float(np.std(influence(after.losses) - influence(before.losses)) / np.sqrt(first.samples))
