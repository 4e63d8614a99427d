"""Minimise the models inside the trust region."""

from dataclasses import dataclass

import numpy as np

from simwise.core.problem import Problem
from simwise.methods.auto import tuning
from simwise.methods.auto.known import KnownSection
from simwise.methods.auto.noisy.ball import STEEP, minimise_in_ball
from simwise.methods.auto.noisy.local_models import LocalModels
from simwise.models.gaussian_process import Uncertainty
from simwise.models.responses import ResponseModel
from simwise.types import Array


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
        self._domain, self._space, self._bounds, self._iterations = problem.domain, problem.space, bounds, iterations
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
        neighbours = () if self._space.continuous.all() else self._domain.neighbours(self._centre)
        seen = self._values(np.array(neighbours)) if len(neighbours) else values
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
        candidates = np.r_[start[None], self._domain.neighbours(self._centre)]
        for _ in range(tuning.MOST_MOVES):
            nearby = self._domain.neighbours(start if best is None else best)
            within = np.linalg.norm((nearby - self._centre) @ self._shape, axis=1) <= 1
            fresh = [u for u in np.r_[candidates, nearby[within]] if self._is_open(u, taken)]
            merits = self._merits(self._values(np.array(fresh))) if fresh else np.array([np.inf])
            if merits.min() >= best_merit:
                break
            best, best_merit, candidates = fresh[np.argmin(merits)], merits.min(), candidates[:0]
        return None if best is None else self._polish(best, self._continuous)

    def _is_open(self, u: Array, taken: Array | None) -> bool:
        repeated = taken is not None and bool(np.any(np.abs(taken - u).max(axis=1) < 1e-9))
        return not repeated and bool(np.all((u == self._centre)[self._kept]))

    def _polish(self, start: Array, axes: Array) -> Array:
        if not axes.size:
            return self._domain.nearest(start)
        if self._domain.constraints and not self._domain.allows(start):
            start = self._domain.nearest(start)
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
        known = KnownSection(self._domain, origin, axes, first) if self._domain.constraints else None

        def bounds(p: Array) -> tuple[Array, Array]:
            values, gradients = zip(*(bound.with_gradient(origin + axes @ p) for bound in self._bounds), strict=True)
            return np.array(values) / self._scales, np.array(gradients) @ axes / self._scales[:, None]

        def room(p: Array) -> tuple[Array, Array]:
            if known is None:
                return walls @ p + gaps, walls
            values, gradients = known.room(p)
            return np.r_[walls @ p + gaps, values], np.r_[walls, gradients]

        equalities = known.equalities if known is not None and known.has_equalities else None
        found, multipliers = minimise_in_ball(bounds, room, first, self._iterations, equalities)
        self._multipliers = multipliers * self._scales[0] / self._scales[1:]
        both = np.array([np.clip(origin + axes @ found, self._lower, self._upper), start])
        if known is not None:
            both[0] = self._domain.nearest(both[0])
        better = 0 if len(self._failed) else np.argmin(self._merits(self._values(both)))
        return self._domain.nearest(both[better])
