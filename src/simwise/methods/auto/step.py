"""Minimise the models inside the trust region."""

from dataclasses import dataclass

import numpy as np

from simwise.core.problem import Problem
from simwise.methods.auto import tuning
from simwise.methods.auto.ball import STEEP, minimise_in_ball
from simwise.methods.auto.local_models import LocalModels
from simwise.models.gaussian_process import Uncertainty
from simwise.models.responses import ResponseModel
from simwise.types import Array

_DIFFERENCE = 1e-3  # of the region's radius


@dataclass(frozen=True, eq=False)
class Bound:
    """A response's change from the centre times `sign`, plus `caution` standard deviations, plus `offset`."""

    model: ResponseModel
    uncertainty: Uncertainty
    caution: float
    offset: float = 0.0
    sign: float = 1.0

    def __call__(self, points: Array) -> Array:
        return (
            self.sign * self.model.change(points)
            + self.caution * self.model.scale * self.uncertainty(points)
            + self.offset
        )

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        value, gradient = self.model.change_with_gradient(point)
        value, gradient = self.sign * value, self.sign * gradient
        if self.caution:
            deviation, deviation_gradient = self.uncertainty.with_gradient(point)
            weight = self.caution * self.model.scale
            value, gradient = value + weight * deviation, gradient + weight * deviation_gradient
        return value + self.offset, gradient


@dataclass(frozen=True, eq=False)
class Step:
    u: Array
    objective: float
    limits: Array
    multipliers: Array


class Subproblem:
    """Minimise the first bound where all the others are at most zero, or else get as near to that as possible."""

    def __init__(
        self,
        problem: Problem,
        models: LocalModels,
        radius: float,
        bounds: list[Bound],
        iterations: int,
        keeps_choices: bool,
    ) -> None:
        self._problem, self._space, self._bounds, self._iterations = problem, problem.space, bounds, iterations
        self._centre, self._shape = models.centre, models.shape / radius
        self._failed = models.recent_failures - self._centre
        space, numeric = problem.space, np.ones(problem.space.dim, dtype=bool)
        for block in space.blocks.values():
            numeric[block] = False
        self.dim, self._kept = int(numeric.sum()), ~numeric & keeps_choices
        self._numeric = self._axes(numeric)
        self._continuous = self._numeric if space.continuous.all() else self._axes(space.continuous)
        # Simulators often blow up at a bound, so approach one in stages.
        self._lower, self._upper = (
            np.where(
                space.continuous & (np.abs(gap) > tuning.AT_BOUND),
                self._centre + tuning.TOWARDS_BOUND * gap,
                self._centre + gap,
            )
            for gap in (space.lower - self._centre, space.upper - self._centre)
        )
        self._scales, self._multipliers = np.ones(len(bounds)), np.zeros(len(bounds) - 1)

    def downhill(self) -> Array:
        """The direction in the unit ball in which the objective's model falls fastest."""
        slope = self._bounds[0].model.change_with_gradient(self._centre)[1] @ self._numeric
        return -slope / np.linalg.norm(slope) if slope.any() else np.ones(self.dim) / np.sqrt(self.dim or 1)

    def solve(self, starts: Array, taken: Array | None = None) -> Step | None:
        """From the best of `starts` in the unit ball. None if every design within reach is among `taken`."""
        points = np.clip(self._centre + starts[:, : self.dim] @ self._numeric.T, self._lower, self._upper)
        values = self._values(points)
        seen = values if self._space.continuous.all() else self._values(self._space.neighbours(self._centre))
        offsets = np.array([bound.offset for bound in self._bounds])
        scales = np.maximum(np.abs(seen.T - offsets).max(axis=0), 1e-6 * np.abs(offsets))
        self._scales = np.where(scales > 0, scales, 1.0)
        best: Array | None = self._polish(points[np.argmin(self._merits(values))], self._numeric)
        if best is not None and not self._space.continuous.all():
            best = self._walk(best, taken)
        if best is None:
            return None
        objective, *limits = self._values(best[None])[:, 0]
        return Step(best, objective, np.array(limits), self._multipliers)

    def _axes(self, free: Array) -> Array:
        """Columns that map the unit ball onto the region's section in the `free` coordinates."""
        energies, directions = np.linalg.eigh(self._shape[:, free].T @ self._shape[:, free])
        axes = np.zeros((len(free), len(energies)))
        axes[free] = directions / np.sqrt(energies) @ directions.T
        return axes

    def _values(self, points: Array) -> Array:
        return np.array([bound(points) for bound in self._bounds])

    def _merits(self, values: Array) -> Array:
        scaled = values / self._scales[:, None]
        return scaled[0] + STEEP * scaled[1:].max(axis=0, initial=0)

    def _walk(self, start: Array, taken: Array | None) -> Array | None:
        """Descend over the grid. A neighbour of the centre is always within reach, however small the region."""
        best, best_merit = None, np.inf
        candidates = np.r_[start[None], self._space.neighbours(self._centre)]
        for _ in range(tuning.MOST_MOVES):
            nearby = self._space.neighbours(start if best is None else best)
            within = np.linalg.norm((nearby - self._centre) @ self._shape, axis=1) <= 1
            fresh = [u for u in np.r_[candidates, nearby[within]] if self._is_open(u, taken)]
            merits = self._merits(self._values(np.array(fresh))) if fresh else np.array([np.inf])
            if merits.min() >= best_merit:
                break
            best, best_merit, candidates = fresh[np.argmin(merits)], merits.min(), candidates[:0]
        return None if best is None else self._polish(best, self._continuous)

    def _is_open(self, u: Array, taken: Array | None) -> bool:
        repeated = taken is not None and bool(np.any(np.abs(taken - u).max(axis=1) < 1e-9))
        return not repeated and bool(np.all((u == self._centre)[self._kept])) and self._problem.allows(u)

    def _is_safe(self, u: Array) -> bool:
        return not len(self._failed) and self._problem.allows(u)

    def _polish(self, start: Array, axes: Array) -> Array:
        if not axes.size:
            return self._space.snap(start)
        first = np.linalg.lstsq(self._shape @ axes, self._shape @ (start - self._centre), rcond=None)[0]
        origin, reach = start - axes @ first, np.linalg.norm(axes, axis=1)
        low, high = (reach > 0) & (origin - reach < self._lower), (reach > 0) & (origin + reach > self._upper)
        walls = np.r_[axes[low] / reach[low, None], -axes[high] / reach[high, None]]
        gaps = np.r_[(origin - self._lower)[low] / reach[low], (self._upper - origin)[high] / reach[high]]
        normals = (
            self._failed @ self._shape @ self._shape.T / np.sum((self._failed @ self._shape) ** 2, axis=1)[:, None]
        )
        walls, gaps = (
            np.r_[walls, -normals @ axes],
            np.r_[gaps, tuning.TOWARDS_FAILURE - normals @ (origin - self._centre)],
        )
        known_scales = np.linalg.norm(self._known(origin, axes)[1], axis=1)
        known_scales[known_scales == 0] = 1.0

        def bounds(p: Array) -> tuple[Array, Array]:
            values, gradients = zip(*(bound.with_gradient(origin + axes @ p) for bound in self._bounds), strict=True)
            return np.array(values) / self._scales, np.array(gradients) @ axes / self._scales[:, None]

        def room(p: Array) -> tuple[Array, Array]:
            if not self._problem.known_constraints:
                return walls @ p + gaps, walls
            values, gradients = self._known(origin + axes @ p, axes)
            return np.r_[walls @ p + gaps, -values / known_scales - 1e-5], np.r_[
                walls, -gradients / known_scales[:, None]
            ]

        found, multipliers = minimise_in_ball(bounds, room, first, self._iterations)
        self._multipliers = multipliers * self._scales[0] / self._scales[1:]
        both = np.array([np.clip(origin + axes @ found, self._lower, self._upper), start])
        better = np.argmin(self._merits(self._values(both))) if self._is_safe(start) else 0
        return self._space.snap(both[better])

    def _known(self, point: Array, axes: Array) -> tuple[Array, Array]:
        """The known constraints, and their derivatives along the axes."""
        if not self._problem.known_constraints:
            return np.empty(0), np.empty((0, axes.shape[1]))

        def at(u: Array) -> Array:
            return np.minimum(self._problem.known_values(u), 1e30)

        rises = [at(point + _DIFFERENCE * axis) - at(point - _DIFFERENCE * axis) for axis in axes.T]
        return at(point), np.array(rises).T / (2 * _DIFFERENCE)
