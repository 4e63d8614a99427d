"""The trust-region loop."""

from collections.abc import Sequence

import numpy as np

from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal, Run
from simwise.core.types import Array, State
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.landscape import Landscape
from simwise.methods.auto.sample_model import UnusableLoss
from simwise.methods.auto.state import Memory
from simwise.methods.auto.step import Bound, Step, Subproblem
from simwise.methods.protocol import Context, Recommendation

RADIUS = 0.15
RADIUS_POWER = 0.25
OPTIMISM = 0.7
OPTIMISM_S = 0.7
CAUTION = 0.3
GROW = 1.4
SHRINK = 0.5
SHRINK_POWER = 0.75
WINDOW_BASE = 20
WINDOW_SLOPE = 7
WINDOW_MOST = 220
FIT = 8
FIRST = 2
AXES = 0
FORGET = 0.2
STARTS = 12
DEBUG = False


class AutoSearch:
    def __init__(self, context: Context, parts: frozenset[str]) -> None:
        self._context, self._parts, self._problem = context, parts, context.problem
        problem, self._space = context.problem, context.problem.space
        self._dim = self._space.dim
        self._archive = Archive(context)
        self._first_radius = RADIUS * self._dim**RADIUS_POWER
        samples = max(2 * self._dim, problem.max_samples / 30, problem.run_cost, 4)
        self._memory = Memory(
            radius=self._first_radius,
            samples=int(np.clip(samples, problem.min_samples, problem.max_samples)),
            level=TRUE,
            penalties=np.full(len(problem.constraints), np.inf),
            trust=np.full(1 + len(problem.constraints), 0.1),
        )
        self._landscape: Landscape | None = None

    def snapshot(self) -> State:
        return vars(self._memory)

    def restore(self, state: State) -> None:
        self._memory = Memory(**state)
        self._archive.catch_up()
        if self._memory.centre is not None:
            self._landscape = Landscape(self._context, self._archive, self._memory, self._parts)
            self._landscape.settle(self._memory.centre)

    def observe(self, runs: Sequence[Run]) -> None:
        archive, memory, before = self._archive, self._memory, self._landscape
        archive.catch_up()
        row = len(archive.ok) - 1
        candidates = archive.eligible & (archive.levels == memory.level)
        candidates[: memory.first_row] = False
        if not candidates.any():
            return
        memory.deterministic = bool(self._context.deterministic)
        if before is not None and archive.ok[row]:
            self._score(before, row)
        if not np.isfinite(memory.penalties).all():
            spread = np.nanmax(np.abs(archive.targets), axis=0) + 1e-300
            memory.penalties = 1e3 * spread[0] / spread[1:]
        rivals = np.flatnonzero(candidates)
        if memory.centre is not None:
            rivals = np.union1d(rivals[rivals > row - len(runs)], [memory.centre])
        targets = archive.targets[rivals]
        memory.pivot = int(rivals[np.argmin(targets[:, 0] + np.maximum(targets[:, 1:], 0) @ memory.penalties)])
        size = int(min(WINDOW_BASE + WINDOW_SLOPE * self._dim, max(WINDOW_MOST, 1.3 * self._dim)))
        shape = np.eye(self._dim) if before is None else before.shape
        window = archive.nearest(archive.points[memory.pivot], shape, archive.levels == memory.level, size)
        kept = [r for r in (row, memory.pivot, memory.centre, memory.mark) if r is not None]
        memory.window = np.union1d(window, kept).tolist()
        memory.fitted_stream, memory.fitted_samples = memory.stream, memory.samples
        iterations = 30 if before is None else FIT if len(window) < 60 else FIT // 2
        self._landscape = landscape = Landscape(self._context, archive, memory, self._parts, iterations)
        merits = np.where(candidates[landscape.rows], landscape.merits(landscape.values), np.inf)
        old, memory.centre = memory.centre, int(landscape.rows[np.argmin(merits)])
        if old is not None and merits[landscape.position(old)] <= merits.min():
            memory.centre = old
        landscape.settle(memory.centre)
        if memory.first_value is None:
            memory.first_value = float(archive.targets[memory.centre, 0])
        if old is None or before is None:
            memory.mark = memory.centre
            return
        self._resize(before, landscape, row, old)
        gain = merits[landscape.position(memory.mark)] - merits.min()
        if gain > max(2 * landscape.paired_noise(memory.mark, memory.centre), self._negligible()):
            memory.mark, memory.stall = memory.centre, 0
        else:
            memory.stall += 1
        if DEBUG:
            h = landscape.surfaces[0].process.hyper
            print(row, f"f={archive.targets[row,0]:.5g} best={landscape.surfaces[0].level:.5g} r={memory.radius:.3g} step={np.linalg.norm((archive.points[row]-before.centre)@before.shape):.3g} trust={memory.trust[0]:.2f} stall={memory.stall} s={memory.stream}/{memory.samples}", {k: round(float(v),1) for k,v in h.items() if v.ndim==0}, np.round(np.linalg.norm(h['tilt'],axis=0),1), round(float(h['relevance'].std()),2))

    def _score(self, before: Landscape, row: int) -> None:
        """Both models predicted this run before they saw it."""
        if not before.sample_surfaces:
            return
        point, archive = self._archive.points[row][None], self._archive
        actual = archive.targets[row] - archive.targets[before.centre_row]
        for target, pair in enumerate(zip(before.mean_surfaces, before.sample_surfaces, strict=True)):
            try:
                misses = np.abs([surface.change(point)[0] - actual[target] for surface in pair])
            except UnusableLoss:
                misses = np.array([0.0, 1.0])
            edge = (misses[0] - misses[1]) / (misses.sum() or 1.0)
            self._memory.trust[target] += FORGET * (edge - self._memory.trust[target])

    def _resize(self, before: Landscape, after: Landscape, row: int, old: int) -> None:
        memory, archive = self._memory, self._archive
        length = float(np.linalg.norm((archive.points[row] - before.centre) @ before.shape))
        shrink = SHRINK ** (self._dim**-SHRINK_POWER)
        if not length or len(after.rows) <= FIRST + 1:
            return
        if not archive.ok[row]:
            memory.radius *= np.sqrt(shrink)
            return
        rise = float(np.diff(after.merits(archive.targets[[old, row]]))[0])
        if abs(rise) <= 2 * after.paired_noise(row, old):
            memory.radius *= 1.1 if length > 0.8 * memory.radius else 1.0
        elif rise < 0:
            memory.radius = float(np.clip(GROW * length, memory.radius * np.sqrt(shrink), GROW * memory.radius))
        else:
            memory.radius *= shrink
        memory.radius = float(np.clip(memory.radius, 1e-9, 0.7 * np.sqrt(self._dim) if self._space.bounded else 1e12))

    def _negligible(self) -> float:
        landscape = self._landscape
        gained = abs(self._memory.first_value - landscape.surfaces[0].level)
        return max(1e-9 * gained, 0.01 * landscape.sample_noise(0) / np.sqrt(self._context.confirming_samples))

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        memory, landscape, context = self._memory, self._landscape, self._context
        pending = np.array([run.u for run in context.pending.values()]).reshape(-1, self._dim)
        count = len(context.runs) + len(pending)
        if landscape is None:
            if not count:
                return [self._proposal(self._space.start, "start")]
            return [self._proposal(self._space.start + self._direction(count) * memory.radius * 1.3 ** min(len(context.runs), 12), "probe")]
        if len(landscape.rows) <= FIRST or not np.ptp(landscape.values, axis=0).any():
            return [self._proposal(self._inward(landscape.centre, self._direction(count) * memory.radius), "probe")]
        patience = 6 + self._dim
        if memory.stall >= patience and landscape.sample_noise(0) > 0 and (memory.samples < self._problem.max_samples or memory.stall >= 2 * patience):
            memory.stream += 1
            memory.samples = min(4 * memory.samples, self._problem.max_samples)
            memory.stall = 0
            return [self._proposal(landscape.centre, "redraw")]
        sample = landscape.surfaces[0] is not landscape.mean_surfaces[0]
        optimism = (OPTIMISM_S if sample else OPTIMISM) * ("optimism" in self._parts) * (1 + len(pending))
        taken = np.r_[self._archive.points[memory.window], pending]
        step = self._step(-optimism, 0.3, context.rng, pending, taken)
        if step is None:
            return Stop(StopReason.EXHAUSTED, "")
        if len(memory.penalties):
            memory.penalties = np.maximum(2 * step.multipliers[: len(memory.penalties)], 0.5 * memory.penalties)
        if np.linalg.norm((taken - step.u) @ landscape.shape, axis=1).min() < 1e-3 * memory.radius:
            memory.radius *= 0.5
            return [self._proposal(self._inward(landscape.centre, self._direction(count) * memory.radius), "probe")]
        return [self._proposal(step.u, "step")]

    def recommend(self) -> Recommendation:
        landscape = self._landscape
        if landscape is None:
            return Recommendation(self._space.start)
        level = landscape.surfaces[0].level
        if len(landscape.rows) > FIRST and "model-answer" in self._parts and landscape.sample_noise(0) > 1e-3 * np.ptp(landscape.values[:, 0]):
            step = self._step(CAUTION, 2.0, np.random.default_rng(0))
            if step is not None and step.promise > 0:
                return Recommendation(step.u, level - step.promise, step.feasible)
        return Recommendation(landscape.centre, level)

    def _step(self, caution: float, limit_caution: float, rng: np.random.Generator, pending: Array | None = None, taken: Array | None = None) -> Step | None:
        landscape, memory = self._landscape, self._memory
        objective, *constraints = landscape.surfaces
        limits = []
        for target, surface in enumerate(constraints, 1):
            margin = 3.3 * landscape.sample_noise(target) / np.sqrt(self._context.confirming_samples)
            limits.append(Bound(surface, surface.uncertainty(), limit_caution, surface.level + margin))
        if (surface := landscape.failure_surface) is not None:
            limits.append(Bound(surface, surface.uncertainty(), 0.0, min(surface.level, -0.1)))
        subproblem = Subproblem(self._problem, landscape, memory.radius, Bound(objective, objective.uncertainty(pending), caution), limits)
        directions = rng.normal(size=(STARTS, max(subproblem.dim, 1)))
        if AXES:
            directions = np.eye(subproblem.dim)[rng.integers(subproblem.dim, size=STARTS)] * rng.choice([-1, 1], (STARTS, 1))
        directions *= (np.resize([0.9, 0.5, 0.9, 0.1], STARTS) / np.linalg.norm(directions, axis=1))[:, None]
        if caution > 0:
            directions = directions[:2] * 0.1
        return subproblem.solve(subproblem.scatter(directions), taken)

    def _direction(self, count: int) -> Array:
        direction = self._context.rng.normal(size=self._dim)
        if AXES:
            direction = np.eye(self._dim)[self._context.rng.integers(self._dim)] * np.sign(direction[0])
        known = self._archive.points[-min(self._dim, 3) :]
        if len(known) > 1:
            basis = np.linalg.qr((known[1:] - known[0]).T)[0]
            direction -= 0.99 * basis @ (basis.T @ direction)
        return direction / np.linalg.norm(direction)

    def _inward(self, centre: Array, move: Array) -> Array:
        outside = (centre + move < self._space.lower) | (centre + move > self._space.upper)
        return centre + np.where(outside, -move, move)

    def _proposal(self, u: Array, tag: str) -> Proposal:
        memory = self._memory
        stream = memory.stream if "common-numbers" in self._parts else None
        return Proposal(u, memory.samples, None if memory.level == TRUE else memory.level, stream, tag)
