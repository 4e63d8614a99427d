"""Find the allowed designs with the highest score: a few generations of random ones, and then a climb."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from simwise.core.domain import Domain
from simwise.methods.auto.front import tuning
from simwise.types import Array

Score = Callable[[Array], Array]

_STEPS = (0.003, 0.5)  # of a mutation, as a share of the box
_APART = 0.05  # two parents, as a share of the box along some axis
_DIFFERENCE = 1e-5
_LOWEST = -1e4


@dataclass(frozen=True, eq=False)
class Box:
    lower: Array
    upper: Array

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(self.lower, self.upper, (count, len(self.lower)))


class Candidates:
    def __init__(self, domain: Domain, rng: np.random.Generator, box: Box, score: Score) -> None:
        self._domain, self._space, self._rng, self._box, self._score = domain, domain.space, rng, box, score
        self._points, self._scores = np.empty((0, self._space.dim)), np.empty(0)

    def ranked(self, parents: Array, effort: float = 1.0) -> Array:
        """The best first. `parents` are good designs to begin from, and `effort` is at most 1."""
        count = int(tuning.CANDIDATES * effort)
        self._consider(np.r_[self._box.draw(self._rng, count // 4), self._children(parents, count)])
        for _ in range(tuning.GENERATIONS - 1):
            self._consider(self._children(np.r_[self._best(tuning.PARENTS), parents[:1]], count))
        if self._space.continuous.any():
            iterations = min(tuning.CLIMB_ITERATIONS, 2 + 3 * count // (1 + self._space.dim))
            for start in self._best(tuning.CLIMBS):
                self._consider(self._climb(start, iterations)[None])
        return self._points[np.argsort(-self._scores, kind="stable")]

    def _consider(self, points: Array) -> None:
        points = np.unique(self._space.snap(points), axis=0)
        scores = self._score(points)
        if self._domain.constraints:
            # They are the user's functions of one design, so only those that could become parents are asked.
            best = points[np.argsort(-scores, kind="stable")[: tuning.PARENTS]]
            points = np.array([self._domain.nearest(point) for point in best])
            scores = self._score(points)
        self._points, self._scores = (
            np.r_[self._points, points],
            np.r_[self._scores, np.nan_to_num(scores, nan=-np.inf)],
        )

    def _best(self, count: int) -> Array:
        """They lie apart, so that one hill does not supply them all."""
        left, best = self._points[np.argsort(-self._scores, kind="stable")], list[Array]()
        while len(left) and len(best) < count:
            best.append(left[0])
            left = left[np.any(np.abs(left - left[0]) > _APART * (self._box.upper - self._box.lower), axis=1)]
        return np.array(best)

    def _children(self, parents: Array, count: int) -> Array:
        """Each lies on the line through two parents or at one, and is then moved along some axes."""
        rng, space, box = self._rng, self._space, self._box
        first, second = parents[rng.integers(len(parents), size=(2, count))]
        children = first + (second - first) * rng.uniform(-0.3, 0.7, (count, 1)) * (rng.random((count, 1)) < 0.5)
        moved = rng.random(children.shape) < np.maximum(rng.random((count, 1)), 1 / space.dim)
        sizes = np.exp(rng.uniform(np.log(_STEPS[0]), np.log(_STEPS[1]), (count, 1))) * (box.upper - box.lower)
        children = np.clip(children + moved * sizes * rng.normal(size=children.shape), box.lower, box.upper)
        if space.continuous.all():
            return children
        # A small move changes no integer, and hardly any move changes a choice.
        neighbours = space.neighbours(first[0])
        for block in space.blocks.values():
            changed = rng.random(count) < 0.5 / len(space.blocks)
            children[changed, block] = rng.random((changed.sum(), block.stop - block.start))
        return np.r_[children, neighbours[rng.permutation(len(neighbours))[: count // 4]]]

    def _climb(self, start: Array, iterations: int) -> Array:
        free = self._space.continuous
        nudges = np.r_[np.zeros((1, len(start))), _DIFFERENCE * np.eye(len(start))[free]]

        def whole(part: Array) -> Array:
            point = start.copy()
            point[free] = part
            return point

        def downhill(part: Array) -> tuple[float, Array]:
            scores = np.fmax(self._score(whole(part) + nudges), _LOWEST)
            return -scores[0], (scores[0] - scores[1:]) / _DIFFERENCE

        bounds = Bounds(self._box.lower[free], self._box.upper[free])
        if self._domain.constraints:
            return whole(self._climb_within(downhill, start, bounds, iterations))
        options = {"maxiter": iterations, "maxfun": iterations, "ftol": 1e-4}
        return whole(minimize(downhill, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)

    def _climb_within(
        self, downhill: Callable[[Array], tuple[float, Array]], start: Array, bounds: Bounds, iterations: int
    ) -> Array:
        """Within the known constraints as they are at the start. A curved one is met again afterwards."""
        free, at = self._space.continuous, self._domain.linearise(start)
        slopes = np.r_[at.inequality_slopes, at.equality_slopes][:, free]
        room = slopes @ start[free] - np.r_[at.inequalities, at.equalities]
        floor = np.where(np.arange(len(room)) < len(at.inequalities), -np.inf, room)
        limits = [
            LinearConstraint(slopes[rows], floor[rows], room[rows])
            for rows in (np.isfinite(floor) & slopes.any(axis=1), np.isinf(floor) & slopes.any(axis=1))
            if rows.any()
        ]
        options = {"maxiter": iterations // 2, "ftol": 1e-3}
        found = minimize(
            downhill, start[free], jac=True, method="SLSQP", bounds=bounds, constraints=limits, options=options
        )
        return found.x if np.isfinite(found.x).all() else start[free]
