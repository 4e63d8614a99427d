"""Turn the models into the next design to run, and into today's answer."""

from dataclasses import replace

import numpy as np

from simwise.methods.auto.archive import Archive
from simwise.methods.auto.landscape import Landscape
from simwise.methods.auto.region import Region
from simwise.methods.auto.state import Memory
from simwise.methods.auto.step import Bound, Step, Subproblem
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array

# Standard deviations by which a prediction is taken as better (optimism) or worse (caution) than its mean.
_OPTIMISM = 1.3
_SAMPLE_OPTIMISM = 0.5  # less, since a convex loss of the mean outputs is optimistic already
_LIMIT_CAUTION = 0.3
_ANSWER_CAUTION = 0.3
_ANSWER_LIMIT_CAUTION = 2.0
_BOOSTS = (1, 3, 10, 100)  # of the optimism, until a step tells something new

_STARTS = 8
_ITERATIONS = 8  # more of them follow the model further into its own errors, and cost runs
_ANSWER_ITERATIONS = 5
_SHORT = 0.4  # of the radius
_MOST_SHORT_STEPS = 2
_PARALLEL_REACH = (1.0, 2.0, 1.0, 0.5)


class Planner:
    def __init__(
        self, context: Context, archive: Archive, memory: Memory, region: Region, parts: frozenset[str]
    ) -> None:
        self._context, self._archive, self._memory, self._region = context, archive, memory, region
        self._space, self._parts = context.problem.space, parts

    def probe(self, centre: Array, radius: float) -> Array:
        """A run that needs no model: a new direction, turned away from the bounds."""
        space, rng = self._space, self._context.rng
        known = np.r_[self._archive.points[-3:], self.pending()][-space.dim :]
        for reach in (radius * 1.3**attempt for attempt in range(20)):
            move = self._directions(rng, 1, space.dim)[0]
            if len(known) > 1:
                basis = np.linalg.qr((known[1:] - known[0]).T)[0]
                move -= 0.99 * basis @ (basis.T @ move)
            move *= reach / np.linalg.norm(move)
            outside = (centre + move < space.lower) | (centre + move > space.upper)
            point = space.snap(centre + np.where(outside, -move, move))
            if np.all(np.abs(self.taken() - point).max(axis=1) > 0):
                break
        return point

    def untried_option(self, landscape: Landscape) -> Array | None:
        """The centre with a choice that no run has made. No model knows what a name will do."""
        points = np.r_[self._archive.points, self.pending()]
        for block in self._space.blocks.values():
            for option in np.flatnonzero(points[:, block].sum(axis=0) == 0):
                point = landscape.centre.copy()
                point[block] = np.eye(block.stop - block.start)[option]
                if self._context.problem.allows(point):
                    return point
        return None

    def step(self, landscape: Landscape) -> Step | None:
        """The most hopeful design of the region; None if all within reach have been run."""
        pending, objective, rng = self.pending(), landscape.surfaces[0], self._context.rng
        optimism = (_SAMPLE_OPTIMISM if landscape.follows_samples else _OPTIMISM) * ("optimism" in self._parts)
        uncertainty, limits = objective.uncertainty(pending), self._limits(landscape, _LIMIT_CAUTION)
        memory, step = self._memory, None
        # Runs side by side also try a larger and a smaller region, which one run at a time must find out in turn.
        radius = memory.radius * _PARALLEL_REACH[(len(self._archive.runs) + len(pending)) % 4 if len(pending) else 0]
        for boost in _BOOSTS:
            bounds = [Bound(objective, uncertainty, -optimism * boost), *limits]
            subproblem = Subproblem(
                self._context.problem, landscape, radius, bounds, _ITERATIONS if boost == 1 else 6, memory.keeps_choices
            )
            directions = self._directions(rng, _STARTS, max(subproblem.dim, 1))
            reach = np.resize([0.9, 0.5, 0.9, 0.1], _STARTS)[:, None] if boost == 1 else 0.7
            found = subproblem.solve(directions * reach, self.taken())
            if found is None:
                return None
            step = found if step is None else replace(step, u=found.u)
            length = np.linalg.norm((step.u - landscape.centre) @ landscape.shape) / radius
            # Short steps confirm whatever the model believes, so only a few may follow each other.
            timid = length < _SHORT and memory.short_steps >= _MOST_SHORT_STEPS
            crowded = np.linalg.norm((pending - step.u) @ landscape.shape, axis=1).min(initial=np.inf) < 0.2 * radius
            echo = len(pending) and uncertainty(step.u[None]) < 0.6 * objective.uncertainty()(step.u[None])
            if not (timid or crowded or echo):
                break
        if step is not None and crowded and self._space.continuous.all():
            step = replace(step, u=self.probe(step.u, radius / 2))
        memory.short_steps = memory.short_steps + 1 if length < _SHORT else 0
        return step

    def answer(self, landscape: Landscape) -> Recommendation:
        """Without noise, the best run. With it, the models' cautious minimum, which pools many runs."""
        values, rows, archive = landscape.values, landscape.rows, self._archive
        own = archive.eligible[rows] & (archive.levels[rows] == self._memory.level)
        with_margins = values + self._region.margins()
        feasible = own & np.all(with_margins[:, 1:] <= 0, axis=1)
        best = landscape.position(landscape.centre_row)
        if feasible.any():
            best = int(np.argmin(np.where(feasible, values[:, 0], np.inf)))
        run = Recommendation(archive.points[rows[best]], float(values[best, 0]), bool(np.all(values[best, 1:] <= 0)))
        noisy = archive.runs[rows[-1]].error > 0 or np.any(landscape.sample_noise > 1e-2 * values.std(axis=0))
        if not noisy or landscape.is_flat or "model-answer" not in self._parts or landscape.failure_surface:
            return run
        objective, limits = landscape.surfaces[0], self._limits(landscape, _ANSWER_LIMIT_CAUTION)
        # Trust the model no further than the runs around the centre reach, and less once it has stopped finding gains.
        distances = np.sort(np.linalg.norm((archive.points[rows] - landscape.centre) @ landscape.shape, axis=1))
        reach = min(self._memory.radius, distances[min(len(rows) - 1, self._space.dim + 2)] or self._memory.radius)
        stuck = min(1.0, self._memory.idle_redraws + self._memory.stall / (self._space.dim + 6))
        bound = Bound(objective, objective.uncertainty(), _ANSWER_CAUTION + stuck)
        subproblem = Subproblem(
            self._context.problem,
            landscape,
            reach,
            [bound, *limits],
            _ANSWER_ITERATIONS * (1 + bool(limits)),
            self._memory.keeps_choices,
        )
        downhill = subproblem.downhill()
        step = subproblem.solve(np.outer([0.5, 0.1, 0.01], downhill))
        if step is None or np.any(step.limits > 0) or not self._context.problem.allows(step.u):
            return run
        value = float(landscape.levels[0] + step.objective)
        return Recommendation(step.u, value) if value < run.objective or not feasible.any() else run

    def pending(self) -> Array:
        return np.array([run.u for run in self._context.pending.values()]).reshape(-1, self._space.dim)

    def taken(self) -> Array:
        """Designs that another run would tell nothing about."""
        archive, memory = self._archive, self._memory
        rows = [
            row
            for row in range(max(0, len(archive.runs) - 500), len(archive.runs))
            if archive.levels[row] == memory.level
            and (self._context.deterministic or not archive.ok[row] or archive.runs[row].stream == memory.stream)
        ]
        return np.r_[archive.points[rows], self.pending()]

    def _limits(self, landscape: Landscape, caution: float) -> list[Bound]:
        offsets = landscape.levels + self._region.margins()
        limits = [
            Bound(surface, surface.uncertainty(), caution, offset)
            for surface, offset in zip(landscape.surfaces[1:], offsets[1:], strict=True)
        ]
        if (surface := landscape.failure_surface) is not None:
            limits.append(Bound(surface, surface.uncertainty(), 0.0, min(surface.level + 0.5, -0.1)))
        return limits

    @staticmethod
    def _directions(rng: np.random.Generator, count: int, dim: int) -> Array:
        directions = rng.normal(size=(count, dim))
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)
