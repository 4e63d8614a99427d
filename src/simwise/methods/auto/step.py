"""Minimise the models inside the trust region."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from simwise.core.problem import Problem
from simwise.core.types import Array
from simwise.methods.auto.landscape import Landscape, Surface
from simwise.models.gaussian_process import Uncertainty

_STEEP = 100.0  # the price of an unavoidable violation, where objective and constraints both vary by one
ITERATIONS = 25
_MOST_MOVES = 6
_MOST_NEIGHBOURS = 60


@dataclass(frozen=True, eq=False)
class Bound:
    """A surface's change from the centre, plus `caution` standard deviations, plus `offset`."""

    surface: Surface
    uncertainty: Uncertainty
    caution: float
    offset: float = 0.0

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        value, gradient = self.surface.change_with_gradient(point)
        if self.caution:
            doubt, doubt_gradient = self.uncertainty.with_gradient(point)
            weight = self.caution * self.surface.scale
            value, gradient = value + weight * doubt, gradient + weight * doubt_gradient
        return value + self.offset, gradient

    def __call__(self, points: Array) -> Array:
        return self.surface.change(points) + self.caution * self.surface.scale * self.uncertainty(points) + self.offset


@dataclass(frozen=True, eq=False)
class Step:
    u: Array
    promise: float
    """How far the objective's bound lies below the centre."""
    multipliers: Array
    """Of the limits."""
    feasible: bool


class Subproblem:
    """Minimise `objective` where every one of `limits` is at most zero, or else get as near to that as possible."""

    def __init__(
        self,
        problem: Problem,
        landscape: Landscape,
        radius: float,
        objective: Bound,
        limits: list[Bound],
        basis: Array | None = None,
    ) -> None:
        self._problem, self._space = problem, problem.space
        self._centre, self._objective, self._limits = landscape.centre, objective, limits
        self._shape, self._radius = landscape.shape / radius, radius
        free = np.ones(self._space.dim, dtype=bool)
        for block in self._space.blocks.values():
            free[block] = False
        self._numeric = self._axes(np.eye(len(free))[:, free] if basis is None else basis)
        self._continuous = self._numeric
        if not self._space.continuous.all():
            self._continuous = self._axes(np.eye(len(free))[:, self._space.continuous])

    def solve(self, starts: Array, taken: Array | None = None) -> Step | None:
        """From the best of `starts`, to a design that is not among `taken`; None if there is no such design."""
        starts = np.clip(starts, self._space.lower, self._space.upper)
        columns = [bound(starts) for bound in (self._objective, *self._limits)]
        self._scales = np.array(
            [
                max(np.abs(column - bound.offset).max(), 1e-6 * abs(bound.offset)) or 1.0
                for column, bound in zip(columns, (self._objective, *self._limits), strict=True)
            ]
        )
        self._multipliers = np.zeros(len(self._limits))
        best = starts[np.argmin(self._merit(np.array(columns)))]
        best = self._space.snap(self._polish(best, self._numeric))
        if not self._space.continuous.all():
            found = self._walk(best, taken)
            if found is None:
                return None
            best = found
        values = self._values(best[None])[:, 0]
        return Step(best, -values[0], self._multipliers, bool(np.all(values[1:] <= 1e-4 * self._scales[1:])))

    def scatter(self, directions: Array) -> Array:
        """Points of the region, from points of the unit ball in as many dimensions as the space has."""
        axes = self._numeric
        return self._centre + directions[:, : axes.shape[1]] @ axes.T

    @property
    def dim(self) -> int:
        return self._numeric.shape[1]

    def _axes(self, basis: Array) -> Array:
        """Columns that span `basis`, and that map the unit ball onto the region."""
        if not basis.size:
            return basis
        energies, directions = np.linalg.eigh((self._shape @ basis).T @ (self._shape @ basis))
        return basis @ (directions / np.sqrt(energies) @ directions.T)

    def _values(self, points: Array) -> Array:
        return np.array([bound(points) for bound in (self._objective, *self._limits)])

    def _merit(self, values: Array) -> Array:
        scaled = values / self._scales[:, None]
        return scaled[0] + _STEEP * scaled[1:].max(axis=0, initial=0)

    def _walk(self, start: Array, taken: Array | None) -> Array | None:
        """Descend over the grid. A neighbour is always within reach, however small the region."""
        best, best_merit, current = None, np.inf, start
        for move in range(_MOST_MOVES):
            candidates = np.r_[current[None], self._space.neighbours(current)]
            if not move:
                candidates = np.r_[candidates, self._space.neighbours(self._centre)]
            else:
                reach = np.linalg.norm((candidates - self._centre) @ self._shape, axis=1)
                candidates = candidates[reach <= max(1.0, reach[0])]
            if self._problem.known_constraints:
                candidates = candidates[[self._problem.allows(u) for u in candidates]]
            if taken is not None and len(taken) and len(candidates):
                candidates = candidates[[np.abs(taken - u).max(axis=1).min() > 1e-9 for u in candidates]]
            if not len(candidates):
                break
            merits = self._merit(self._values(candidates))
            if merits.min() >= best_merit:
                break
            best = current = candidates[np.argmin(merits)]
            best_merit = merits.min()
        return None if best is None else self._space.snap(self._polish(best, self._continuous))

    def _polish(self, start: Array, axes: Array) -> Array:
        size = axes.shape[1]
        if not size:
            return start
        first = np.linalg.lstsq(self._shape @ axes, self._shape @ (start - self._centre), rcond=None)[0]
        origin = start - axes @ first
        first /= max(1.0, np.linalg.norm(first))
        reach = np.linalg.norm(axes, axis=1)
        low, high = origin - reach < self._space.lower, origin + reach > self._space.upper
        walls = np.r_[axes[low] / reach[low, None], -axes[high] / reach[high, None]]
        gaps = np.r_[(origin - self._space.lower)[low] / reach[low], (self._space.upper - origin)[high] / reach[high]]
        count, memo = len(self._limits), {}
        known = self._known_constraints(origin, axes)

        def evaluate(v: Array) -> tuple[Array, Array]:
            if (key := v.tobytes()) not in memo:
                pairs = [bound.with_gradient(origin + axes @ v[:size]) for bound in (self._objective, *self._limits)]
                values, gradients = (np.array(part) for part in zip(*pairs, strict=True))
                memo[key] = values / self._scales, gradients @ axes / self._scales[:, None]
            return memo[key]

        # The last variable, present only with limits, is their slack.
        def objective(v: Array) -> tuple[float, Array]:
            values, gradients = evaluate(v)
            return values[0] + _STEEP * v[size:].sum(), np.r_[gradients[0], np.full(len(v) - size, _STEEP)]

        def room(v: Array) -> Array:
            p = v[:size]
            return np.concatenate([v[size:].sum() - evaluate(v)[0][1:], v[size:], [1 - p @ p], walls @ p + gaps, known(p)[0]])

        def room_gradient(v: Array) -> Array:
            slack = len(v) - size
            by_point = np.vstack([-evaluate(v)[1][1:], np.zeros((slack, size)), -2 * v[:size], walls, known(v[:size], True)[1]])
            return np.c_[by_point, (np.arange(len(by_point)) <= count)[:, None][:, :slack]]

        if count:
            first = np.r_[first, max(evaluate(first)[0][1:].max(), 0)]
        solution = minimize(
            objective,
            first,
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": room, "jac": room_gradient},
            options={"maxiter": ITERATIONS, "ftol": 1e-6},
        )
        if not np.isfinite(solution.x).all():
            return start
        found = solution.x[:size] / max(1.0, np.linalg.norm(solution.x[:size]))
        found = np.clip(origin + axes @ found, self._space.lower, self._space.upper)
        if count:
            self._multipliers = np.clip(solution.multipliers[:count], 0, _STEEP) * self._scales[0] / self._scales[1:]
        if self._problem.known_constraints:
            return found
        both = np.array([start, found])
        return both[np.argmin(self._merit(self._values(both) - np.r_[0, 1e-5 * self._scales[1:]][:, None] * [0, 1]))]

    def _known_constraints(self, origin: Array, axes: Array):  # type: ignore
        size = axes.shape[1]

        def raw(p: Array, with_gradient: bool) -> tuple[Array, Array]:
            if not self._problem.known_constraints:
                return np.empty(0), np.empty((0, size))
            at = lambda q: -np.minimum(self._problem.known_values(origin + axes @ q), 1e30)
            gradient = [(at(p + 1e-3 * e) - at(p - 1e-3 * e)) / 2e-3 for e in np.eye(size)] if with_gradient else []
            return at(p), np.array(gradient).T

        norms = np.linalg.norm(raw(np.zeros(size), True)[1], axis=1)
        norms[norms == 0] = 1.0

        def scaled(p: Array, with_gradient: bool = False) -> tuple[Array, Array]:
            values, gradient = raw(p, with_gradient)
            return values / norms - 1e-5, gradient / norms[:, None] if with_gradient else gradient

        return scaled
