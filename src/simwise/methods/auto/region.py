"""The trust region: where its centre is, how large it is, and which runs its models see."""

import numpy as np

from simwise.core.run import Purpose
from simwise.core.types import Array
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.landscape import Landscape, expectations
from simwise.methods.auto.state import Hints, Memory
from simwise.methods.protocol import Context

GROW = 1.3
SHRINK = 0.5
SHRINK_POWER = 0.65
SHORT = 0.5
OVERFIT = 0.3
SIGNIFICANT = 1.2
TOLERATE = 0
DRIFT = 1.1
WINDOW_BASE = 20
WINDOW_SLOPE = 5
WINDOW_MOST = 220
FIT = 10
FIRST = 1
MARGIN = 1.6
SMALLEST_RADIUS = 1e-9
DEBUG = False


class Region:
    def __init__(self, context: Context, archive: Archive, memory: Memory, parts: frozenset[str], hints: Hints) -> None:
        self._context, self._archive, self._memory, self._parts = context, archive, memory, parts
        self._dim = context.problem.space.dim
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
        if before is not None and archive.ok[row] and archive.runs[row].stream == archive.runs[before.centre_row].stream:
            before.score(row)
        rivals = np.flatnonzero(candidates)
        if memory.centre is not None:
            rivals = np.union1d(rivals[rivals > row - new], [memory.centre])
        memory.pivot = int(rivals[np.argmin(self.merits(archive.targets[rivals]))])
        self._choose_window(row)
        iterations = 30 if before is None else FIT if len(memory.window) < 60 else FIT // 2
        landscape = Landscape(self._context.problem, archive, memory, self._parts, self._beliefs, iterations)
        merits = np.where(candidates[landscape.rows], self.merits(landscape.values + self.margins()), np.inf)
        old = memory.centre
        if old is None or merits.min() < merits[landscape.position(old)]:
            memory.centre = int(landscape.rows[np.argmin(merits)])
        assert memory.centre is not None
        landscape.settle(memory.centre)
        self.landscape = landscape
        if memory.first_value is None:
            memory.first_value = float(landscape.levels[0])
        if before is None or memory.mark is None:
            memory.mark = memory.centre
            return
        if archive.runs[row].purpose is Purpose.SEARCH and archive.levels[row] == memory.level:
            self._resize(before, landscape, row)
        gain = merits[landscape.position(memory.mark)] - merits.min()
        if gain > max(SIGNIFICANT * landscape.paired_error(memory.mark, memory.centre), self.negligible()):
            memory.mark, memory.stall, memory.idle_redraws = memory.centre, 0, 0
        else:
            memory.stall += 1
        if DEBUG:
            h = landscape.surfaces[0].process.hyper
            print(row, archive.runs[row].tag, f"f={np.round(archive.targets[row],5)} best={landscape.levels[0]:.5g} r={memory.radius:.3g} step={np.linalg.norm((archive.points[row]-before.centre)@before.shape):.3g} trust={memory.trust[0]:.2f} stall={memory.stall} s={memory.stream}/{memory.samples}", *(f"{k[:4]}{float(v):.1f}" for k,v in h.items() if v.ndim==0), np.round(np.linalg.norm(h['tilt'],axis=0),1), round(float(h['relevance'].std()),2))

    def merits(self, targets: Array) -> Array:
        """An exact penalty function: each price exceeds its constraint's multiplier."""
        if not np.isfinite(self._memory.penalties).all():  # until a step prices them, feasibility comes first
            sizes = np.abs(self._archive.targets[self._archive.ok]).max(axis=0, initial=0)
            prices = 1e3 * (sizes[0] or 1.0) / np.where(sizes[1:] > 0, sizes[1:], 1.0)
        else:
            prices = self._memory.penalties
        return targets[..., 0] + np.maximum(targets[..., 1:], 0) @ prices

    def margins(self) -> Array:
        """How far inside each constraint to stay for the confirming runs to show that it holds; 0 for the objective."""
        if self.landscape is None:
            return np.zeros(self._archive.targets.shape[1])
        # The interval's half-width, plus room for the errors of the confirming samples and of the search's own.
        confirming = 1 / self._context.confirming_samples
        deviations = 2 * np.sqrt(confirming) + MARGIN * np.sqrt(confirming + 1 / self.landscape.distinct_samples)
        return np.r_[0, deviations * self.landscape.sample_noise[1:]]

    def negligible(self) -> float:
        """A gain in merit that is not worth a run."""
        landscape, memory = self.landscape, self._memory
        assert landscape is not None
        assert memory.first_value is not None
        value = landscape.levels[0]
        gained, error = abs(memory.first_value - value), landscape.sample_noise[0] / self._context.confirming_samples**0.5
        behind = value - memory.champion["objective"] if memory.champion and memory.champion["feasible"] else 0.0
        violation = self.merits(landscape.levels) - value
        return float(max(1e-9 * gained, min(0.02 * error, 1e-5 * gained), 0.02 * behind, OVERFIT * landscape.overfit, 1e-3 * violation, 1e-14 * abs(value)))

    def _choose_window(self, row: int) -> None:
        archive, memory = self._archive, self._memory
        size = int(min(WINDOW_BASE + WINDOW_SLOPE * self._dim, max(WINDOW_MOST, 1.3 * self._dim)))
        if self.landscape is not None and memory.stall > self._dim and self.landscape.sample_noise.any():
            size = max(size, 120)  # only more runs average the noise away
        shape = np.eye(self._dim) if self.landscape is None else self.landscape.shape
        own, pivot = archive.levels == memory.level, archive.points[memory.pivot]
        cheap = np.isin(archive.levels, memory.helpful_levels) & ~own & archive.ok
        kept = [r for r in (row, memory.pivot, memory.centre, memory.mark) if r is not None and own[r]]
        window = np.unique(np.r_[archive.nearest(pivot, shape, own, size), archive.nearest(pivot, shape, cheap, size), kept])
        memory.window, memory.deterministic = window.astype(int).tolist(), bool(self._context.deterministic)
        memory.paired = [
            r
            for r, run in zip(memory.window, archive.select(memory.window), strict=True)
            if own[r] and run.ok and (run.stream, run.samples) == (memory.stream, memory.samples)
        ]

    def _resize(self, before: Landscape, after: Landscape, row: int) -> None:
        memory, archive, old = self._memory, self._archive, before.centre_row
        length = float(np.linalg.norm((archive.points[row] - before.centre) @ before.shape))
        # In many dimensions most runs only explore, so one that fails says less about the radius.
        shrink = SHRINK ** (self._dim**-SHRINK_POWER / (1 + len(self._context.pending)) ** 0.5)
        if not length or len(after.rows) <= FIRST + 1:
            return
        if not archive.ok[row]:
            memory.radius *= np.sqrt(shrink)
            return
        rise = float(np.diff(self.merits(archive.targets[[old, row]] + self.margins()))[0])
        if not np.ptp(after.values, axis=0).any():
            memory.radius *= 1.25
        elif abs(rise) < 2 * after.paired_noise(row, old):
            memory.doubts += 1
            memory.radius *= DRIFT if length > 0.8 * memory.radius else 1.0
        elif rise < 0:
            memory.radius = float(np.clip(GROW * length, memory.radius * shrink**SHORT, GROW * memory.radius))
        elif rise - before.surfaces[0].change(archive.points[row][None])[0] > TOLERATE * rise or not TOLERATE:
            memory.radius *= shrink  # only a rise that the model did not foresee counts against it
        largest = 0.7 * np.sqrt(self._dim) if self._context.problem.space.bounded else 1e12
        memory.radius = float(np.clip(memory.radius, SMALLEST_RADIUS, largest))
