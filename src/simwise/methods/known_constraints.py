"""Move a design to where the known constraints hold."""

import numpy as np
import scipy  # its submodules load on first use

from simwise.core.problem import Problem
from simwise.errors import ProblemError
from simwise.types import Array

_RANDOM_TRIES = 4096
_BISECTIONS = 40


class AllowedRegion:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self.anchor = self._find_anchor()
        """An allowed design, as near to the start as could be found."""

    def nearest(self, u: Array) -> Array:
        """An allowed design near `u`, or `u` itself on the grid if that is allowed."""
        if self._problem.allows(u):
            return self._space.snap(u)
        projected = self._project(u)
        return self._space.snap(projected if self._problem.allows(projected) else self._retreat(projected, self.anchor))

    def _find_anchor(self) -> Array:
        start = self._space.start
        if self._problem.allows(start):
            return start
        if self._problem.allows(projected := self._project(start)):
            return self._space.snap(projected)
        rng = np.random.default_rng(0)
        spreads = np.geomspace(0.01, 1 if self._space.bounded else 1000, _RANDOM_TRIES)[:, None]
        for index, candidate in enumerate(
            self._space.snap(start + spreads * rng.normal(size=(_RANDOM_TRIES, len(start))))
        ):
            candidate = self._project(candidate) if index % 256 == 255 else candidate
            if self._problem.allows(candidate):
                return self._space.snap(self._retreat(start, candidate))
        raise ProblemError(
            "Found no design that meets the known constraints within the bounds. "
            "Each must be <= 0 where it is met; check their signs, or start at a design that meets them."
        )

    def _project(self, u: Array) -> Array:
        u, free = self._space.snap(u), self._space.continuous
        violation = self._problem.known_values(u)
        if not free.any() or not np.isfinite(violation).all():
            return u

        def placed(coordinates: Array) -> Array:
            point = u.copy()
            point[free] = coordinates
            return point

        # SLSQP ends within round-off of the boundary, on either side: aim slightly inside.
        scale = np.maximum(np.abs(violation), np.abs(self._problem.known_values(u - 0.01) - violation))
        scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
        solution = scipy.optimize.minimize(
            lambda v: (np.sum((v - u[free]) ** 2), 2 * (v - u[free])),
            u[free],
            jac=True,
            method="SLSQP",
            bounds=np.c_[self._space.lower[free], self._space.upper[free]],
            constraints={"type": "ineq", "fun": lambda v: -self._problem.known_values(placed(v)) / scale - 1e-7},
            options={"maxiter": 30, "ftol": 1e-10},
        )
        return placed(solution.x) if np.isfinite(solution.x).all() else u

    def _retreat(self, outside: Array, inside: Array) -> Array:
        for _ in range(_BISECTIONS):
            middle = (outside + inside) / 2
            outside, inside = (outside, middle) if self._problem.allows(self._space.snap(middle)) else (middle, inside)
        return inside
