"""The trust region: where its centre is, how large it is, and which runs its models see."""

import numpy as np

from simwise.core.run import Purpose
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.landscape import Landscape, expectations
from simwise.methods.auto.state import Hints, Memory
from simwise.methods.auto.step import Step
from simwise.methods.protocol import Context
from simwise.types import Array

SMALLEST_RADIUS = 1e-9
FEW_EVENTS = 8
SURVEY = "survey"
_FIRST_RADIUS = 0.13
_SETTLED_RADIUS = 1e-3
_GROWTH = 1.3
_FAST_GROWTH = 2.0  # after a gain that the model foresaw to within this share:
_ACCURATE = 0.1
_DRIFT = 1.1  # after a step that noise made meaningless
_SHRINKAGE = 0.43  # in one dimension
_WINDOW_BASE = 20
_WINDOW_SLOPE = 5
_LARGEST_WINDOW = 220
_NOISY_WINDOW = 120
_FIT_ITERATIONS = 10
_PLATEAU_PATIENCE = 15
_SIGNIFICANT = 1.2  # paired standard errors


def wide_radius(dim: int) -> float:
    """The radius with which a descent begins."""
    return float(_FIRST_RADIUS * dim**0.25)


class Region:
    def __init__(self, context: Context, archive: Archive, memory: Memory, parts: frozenset[str], hints: Hints) -> None:
        self._context, self._archive, self._memory, self._parts = context, archive, memory, parts
        self._dim = context.problem.space.dim
        self.wide_radius = wide_radius(self._dim)
        self._beliefs = expectations(context.problem, hints, parts)
        self.landscape: Landscape | None = None
        if memory.centre is not None:
            self.landscape = Landscape(context.problem, archive, memory, parts, self._beliefs)
            self.landscape.settle(memory.centre)

    def reset(self, radius: float) -> None:
        """Let the next runs choose a new centre."""
        memory, self.landscape = self._memory, None
        memory.radius, memory.centre, memory.mark = radius, None, None
        memory.stall = memory.quiet = memory.idle_redraws = 0

    def update(self, new: int) -> None:
        """Take in the last `new` runs of the archive."""
        archive, memory, before = self._archive, self._memory, self.landscape
        row = len(archive.ok) - 1
        candidates = archive.eligible & (archive.levels == memory.level)
        candidates[: memory.first_row] = False
        if not candidates.any() or (before is not None and new == 1 and archive.levels[row] != memory.level):
            return
        if (
            before is not None
            and archive.ok[row]
            and archive.runs[row].stream == archive.runs[before.centre_row].stream
        ):
            before.score(row)
        rivals = np.flatnonzero(candidates)
        if memory.centre is not None:
            rivals = np.union1d(rivals[rivals > row - new], [memory.centre])
        memory.pivot = int(rivals[np.argmin(self.merits(archive.targets[rivals]))])
        self._choose_window(row)
        memory.on_plateau = self._is_on_plateau()
        iterations = 30 if before is None else _FIT_ITERATIONS if len(memory.window) < 70 else _FIT_ITERATIONS // 3
        landscape = Landscape(self._context.problem, archive, memory, self._parts, self._beliefs, iterations)
        merits = np.where(candidates[landscape.rows], self.merits(landscape.values + self.margins()), np.inf)
        old = memory.centre
        if old is None or merits.min() < merits[landscape.position(old)]:
            memory.centre = int(landscape.rows[np.argmin(merits)])
        assert memory.centre is not None
        landscape.settle(memory.centre)
        if landscape.is_flat and candidates[row] and landscape.surfaces[0].change(archive.points[row][None])[0] < 0:
            memory.centre, memory.stall = row, max(0, memory.stall - 1)  # nearer to the outputs that would do better
            landscape.settle(row)
        self.landscape = landscape
        if memory.first_value is None:
            memory.first_value = float(landscape.levels[0])
        if before is None or memory.mark is None:
            memory.mark = memory.centre
            return
        # A run that set out from an earlier centre says nothing against today's region.
        current = archive.runs[row].id >= memory.first_current or memory.centre == row
        if current and archive.runs[row].purpose is Purpose.SEARCH and archive.levels[row] == memory.level:
            self._resize(before, landscape, row)
        if memory.centre != old:
            memory.first_current = 1 + max([archive.runs[row].id, *self._context.pending])
        gain = merits[landscape.position(memory.mark)] - merits.min()
        if gain > max(_SIGNIFICANT * landscape.paired_error(memory.mark, memory.centre), self.negligible()):
            memory.mark, memory.stall, memory.idle_redraws = memory.centre, 0, 0
        elif current:
            memory.stall += 1

    def merits(self, targets: Array) -> Array:
        """An exact penalty function: each price exceeds its constraint's multiplier."""
        if not np.isfinite(self._memory.penalties).all():  # until a step prices them, feasibility comes first
            sizes = np.abs(self._archive.targets[self._archive.ok]).max(axis=0, initial=0)
            prices = 1e3 * (sizes[0] or 1.0) / np.where(sizes[1:] > 0, sizes[1:], 1.0)
        else:
            prices = self._memory.penalties
        return targets[..., 0] + np.maximum(targets[..., 1:], 0) @ prices

    def reprice(self, multipliers: Array) -> None:
        """Keep each constraint's price above its multiplier, and let it fall only slowly."""
        assert self.landscape is not None
        memory, spreads = self._memory, np.ptp(self.landscape.values, axis=0)
        earlier = np.where(np.isfinite(memory.penalties), memory.penalties, 0.0)
        floor = 0.3 * (spreads[0] or 1.0) / np.where(spreads[1:] > 0, spreads[1:], np.inf)
        memory.penalties = np.max([2 * multipliers[: len(earlier)], 0.5 * earlier, floor], axis=0)

    def promise(self, step: Step) -> float:
        """The gain in merit that a step hopes for."""
        assert self.landscape is not None
        levels = self.landscape.levels
        there = np.r_[levels[0] + step.objective, step.limits[: len(levels) - 1]]
        return float(self.merits(levels + self.margins()) - self.merits(there))

    def margins(self) -> Array:
        """How far inside each constraint to stay for the confirming runs to show that it holds; 0 for the objective."""
        if self.landscape is None:
            return np.zeros(self._archive.targets.shape[1])
        # The interval's half-width, plus room for the errors of the confirming samples and of the search's own.
        confirming = 1 / self._context.confirming_samples
        deviations = 2 * np.sqrt(confirming) + 1.6 * np.sqrt(confirming + 1 / self.landscape.distinct_samples)
        return np.r_[0, deviations * self.landscape.sample_noise[1:]]

    def negligible(self) -> float:
        """A gain in merit that is not worth a run."""
        landscape, memory = self.landscape, self._memory
        assert landscape is not None
        assert memory.first_value is not None
        value, champion = landscape.levels[0], memory.champion
        gained = abs(memory.first_value - value)
        if memory.radius > _SETTLED_RADIUS:  # a dreadful start must not make everything after it look small
            gained = min(gained, 1e3 * float(np.median(landscape.values[:, 0] - landscape.values[:, 0].min())))
        error = landscape.sample_noise[0] / np.sqrt(self._context.confirming_samples)
        behind = value - champion["objective"] if champion and champion["feasible"] else 0.0
        violation = self.merits(landscape.levels) - value
        floors = 1e-14 * abs(value), 1e-9 * gained, min(0.02 * error, 1e-5 * gained)
        return float(max(*floors, 0.3 * landscape.overfit, 0.02 * behind, 1e-3 * violation))

    def _choose_window(self, row: int) -> None:
        archive, memory = self._archive, self._memory
        size = int(min(_WINDOW_BASE + _WINDOW_SLOPE * self._dim, max(_LARGEST_WINDOW, 1.3 * self._dim)))
        if self.landscape is not None and memory.stall > self._dim and self.landscape.sample_noise.any():
            size = max(size, _NOISY_WINDOW)  # only more runs average the noise away
        shape = np.eye(self._dim) if self.landscape is None else self.landscape.shape
        own, pivot = archive.levels == memory.level, archive.points[memory.pivot]
        cheap = np.isin(archive.levels, memory.helpful_levels) & ~own & archive.ok
        kept = [r for r in (row, memory.pivot, memory.centre, memory.mark) if r is not None and own[r]]
        window = np.unique(
            np.r_[archive.nearest(pivot, shape, own, size), archive.nearest(pivot, shape, cheap, size), kept]
        )
        memory.window, memory.deterministic = window.astype(int).tolist(), bool(self._context.deterministic)
        memory.paired = [
            r
            for r, run in zip(memory.window, archive.select(memory.window), strict=True)
            if own[r] and run.ok and (run.stream, run.samples) == (memory.stream, memory.samples)
        ]

    def _is_on_plateau(self) -> bool:
        """Whether the runs all agree; or, for a while longer, whether only a few samples do better than the rest."""
        archive, memory = self._archive, self._memory
        if not np.ptp(archive.targets[[row for row in memory.window if archive.ok[row]]], axis=0).any():
            return True
        data = archive.runs[memory.pivot].data()
        if data is None or data.constraints.size or memory.stall > _PLATEAU_PATIENCE or not memory.on_plateau:
            return False
        few = np.count_nonzero(data.losses < data.losses.max()) < min(FEW_EVENTS, 0.05 * len(data.losses) - 1)
        return bool(few and self.landscape is not None and self.landscape.follows_samples)

    def _resize(self, before: Landscape, after: Landscape, row: int) -> None:
        memory, archive, old = self._memory, self._archive, before.centre_row
        length = float(np.linalg.norm((archive.points[row] - before.centre) @ before.shape))
        # In many dimensions most runs only explore, so one that fails says less about the radius.
        shrink = _SHRINKAGE ** (self._dim**-0.65 / memory.in_flight**0.7)
        if not length or len(after.rows) <= 2 or archive.runs[row].tag == SURVEY:
            return
        if not archive.ok[row]:
            memory.radius *= np.sqrt(shrink)
            return
        rise = float(np.diff(self.merits(archive.targets[[old, row]] + self.margins()))[0])
        if after.is_flat:
            memory.radius *= _GROWTH if memory.centre == row or not after.surfaces[0].scale else shrink
        elif abs(rise) < 2 * after.paired_noise(row, old):
            memory.doubts += 1
            memory.radius *= _DRIFT if length > 0.8 * memory.radius else 1.0
        elif rise < 0:
            foreseen = before.surfaces[0].change(archive.points[row][None])[0]
            growth = _FAST_GROWTH if abs(rise - foreseen) < -_ACCURATE * rise else _GROWTH
            longest = memory.radius * (1 if memory.in_flight == 1 else 2)
            memory.radius = max(growth * min(length, longest), memory.radius * np.sqrt(shrink))
        else:
            memory.radius *= shrink
        largest = 0.7 * np.sqrt(self._dim) if self._context.problem.space.bounded else 1e12
        memory.radius = float(np.clip(memory.radius, SMALLEST_RADIUS, largest))
