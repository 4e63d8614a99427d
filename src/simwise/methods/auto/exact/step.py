"""Minimise the Taylor models inside the trust region, the domain and the constraints."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from simwise.core.domain import Domain
from simwise.core.response import Responses
from simwise.methods.auto import tuning
from simwise.methods.auto.exact import newton
from simwise.methods.auto.exact.surrogate import Surrogate
from simwise.methods.auto.known import KnownSection
from simwise.types import Array

_ITERATIONS = 25
_LOSS_CALLS = 6000  # in one step: a Hessian by differences takes half the square of the dimension
_OUT_OF_REACH = 3.0  # times what a constraint can change within the region
_INSIDE = 1e-7  # of the same, so that round-off is no violation


class Step(NamedTuple):
    u: Array
    length: float
    """In the metric."""
    values: Array
    """The responses that the models expect there."""
    multipliers: Array
    """Of each side of each constraint."""
    hessian: Array
    """Of the Lagrangian at the centre, by the free coordinates."""
    reaches: Array
    """About how much each response changes within the region."""


class Subproblem:
    """Its variable is the offset in units of the radius. `wall` keeps it away from failed runs."""

    def __init__(
        self,
        surrogate: Surrogate,
        responses: Responses,
        domain: Domain,
        radius: float,
        wall: tuple[Array, float] | None,
    ) -> None:
        self._surrogate, self._responses, self._domain = surrogate, responses, domain
        self._radius, self._wall, self._dim = radius, wall, len(surrogate.stretch)
        lower, upper = (surrogate.chart.offsets(side) for side in (domain.space.lower, domain.space.upper))
        self._box = newton.Box(radius * surrogate.inverse, np.minimum(lower, 0), np.maximum(upper, 0))
        self._hessians = surrogate.hessians()
        slopes = surrogate.slopes(np.zeros(self._dim))[1]
        bends = np.linalg.norm(self._hessians, axis=(1, 2))
        self._reaches = np.maximum(radius * np.linalg.norm(slopes, axis=1) + radius**2 / 2 * bends, 1e-300)

    def solve(self) -> Step:
        surrogate, (columns, signs, _) = self._surrogate, self._responses.sides
        point, gain, multipliers = np.zeros(self._dim), float(self._responses.objective(self._reaches)), np.zeros(0)
        settled = False
        if not len(columns):
            iterations = (
                int(np.clip(_LOSS_CALLS / self._dim**2, 3, _ITERATIONS)) if surrogate.has_outputs else _ITERATIONS
            )
            level = float(self._responses.objective(surrogate.at_centre))
            point, change, settled = newton.minimise(self._expand, level, self._box, iterations)
            gain = -change or gain
        if not (allowed := self._is_allowed(point)) or len(columns):
            point, multipliers = self._constrained(point * allowed, gain)
        elif not settled:  # Gauss and Newton's Hessian lacks the outputs' own curvature
            further = self._constrained(point, gain)[0]
            point = min(point, further, key=lambda z: surrogate.objective.slope(self._radius * z)[0])
        u = self._domain.nearest(surrogate.design(self._radius * point))
        hessian = self._hessians[0] + np.tensordot(signs * multipliers, self._hessians[columns], 1)
        return Step(
            u,
            float(np.linalg.norm(surrogate.offsets(u))),
            surrogate.expected(u),
            multipliers,
            surrogate.stretch @ hessian @ surrogate.stretch,
            self._reaches,
        )

    def _expand(self, point: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self._surrogate.objective.expand(self._radius * point)
        return value, self._radius * gradient, self._radius**2 * hessian

    def _is_allowed(self, point: Array) -> bool:
        offset = self._radius * point
        behind_wall = self._wall is not None and self._wall[0] @ offset > self._wall[1]
        return not behind_wall and self._domain.allows(self._surrogate.design(offset))

    def _walls(self) -> tuple[Array, Array]:
        """`rows @ point + gaps` must not be negative."""
        axes, lower, upper = self._box
        reach = np.linalg.norm(axes, axis=1)
        rows, gaps = np.r_[axes, -axes] / np.tile(reach, 2)[:, None], np.r_[-lower, upper] / np.tile(reach, 2)
        if self._wall is not None:
            rows, gaps = np.r_[rows, -self._wall[0][None]], np.r_[gaps, self._wall[1] / self._radius]
        return rows[gaps < 1], gaps[gaps < 1]

    def _constrained(self, start: Array, gain: float) -> tuple[Array, Array]:
        """SLSQP, with a slack for each constraint on the outputs, since no design in reach may be feasible."""
        surrogate, dim, (columns, signs, tolerances) = self._surrogate, self._dim, self._responses.sides
        scales, excess = self._reaches[columns], self._responses.excess(surrogate.at_centre)
        # Aim inside by as much as the last steps have missed by, so that the runs become feasible as they converge.
        margins = np.where(
            tolerances > 0, tolerances / 2, _INSIDE * scales + np.clip(excess, 0, 1e3 * _INSIDE * scales)
        )
        near = np.flatnonzero(excess > -_OUT_OF_REACH * scales)
        offsets = np.minimum((excess + margins) / scales, _OUT_OF_REACH)[near]
        factors, count, (rows, gaps) = (signs / scales)[near], len(near), self._walls()
        # In these coordinates the Hessian is near the identity, with which SLSQP begins.
        sizes, directions = np.linalg.eigh(self._expand(start)[2] / gain)
        frame = directions / np.sqrt(1 + np.abs(sizes))
        axes = np.zeros((len(surrogate.free), dim))
        axes[surrogate.free] = self._box.axes
        known = KnownSection(self._domain, surrogate.centre, axes, np.zeros(dim))

        @lru_cache(maxsize=2)
        def evaluate(packed: bytes) -> tuple[float, Array, Array, Array, Array, Array]:
            point, slack = frame @ np.frombuffer(packed)[:dim], np.frombuffer(packed)[dim:]
            changes, slopes = surrogate.slopes(self._radius * point)
            limits, by_limit = offsets + factors * changes[columns[near]], factors[:, None] * slopes[columns[near]]
            (inside, by_inside), (level, by_level) = known.room(point), known.equalities(point)
            room = np.concatenate([slack - limits, [1 - point @ point], rows @ point + gaps, inside])
            by_point = np.concatenate([-self._radius * by_limit, -2 * point[None], rows, by_inside]) @ frame
            value = min(changes[0] / gain, 1e100) + tuning.STEEP * slack.sum()
            gradient = np.concatenate([self._radius / gain * slopes[0] @ frame, np.full(count, tuning.STEEP)])
            by_level = np.hstack([by_level @ frame, np.zeros((len(level), count))])
            return value, gradient, room, np.hstack([by_point, np.eye(len(room), count)]), level, by_level

        def part(index: int) -> Callable[[Array], Any]:
            return lambda variables: evaluate(variables.tobytes())[index]

        conditions = [{"type": "ineq", "fun": part(2), "jac": part(3)}]
        conditions += [{"type": "eq", "fun": part(4), "jac": part(5)}] * known.has_equalities
        found = minimize(
            part(0),
            np.r_[np.linalg.solve(frame, start), np.maximum(offsets, 0)],
            jac=part(1),
            method="SLSQP",
            bounds=[(None, None)] * dim + [(0, None)] * count,
            constraints=conditions,
            options={"maxiter": _ITERATIONS, "ftol": 1e-9},
        )
        multipliers = np.zeros(len(columns))
        if not np.isfinite(np.r_[found.x, found.multipliers]).all():
            return start, multipliers
        multipliers[near] = (
            np.clip(found.multipliers[len(known.equalities(start)[0]) :][:count], 0, tuning.STEEP) * gain / scales[near]
        )
        point = frame @ found.x[:dim]
        return point / max(1.0, float(np.linalg.norm(point))), multipliers
