"""Where the parameters may move from the answer. All vectors have an entry a parameter, in the user's units."""

import numpy as np
import scipy  # its submodules load on first use

from simwise.core.domain import Linearisation
from simwise.core.parameters import Parameter, Real
from simwise.core.problem import Problem
from simwise.core.space import DECIMALS
from simwise.types import Array

_FINE_GRID = 100  # so many steps make a parameter as good as continuous
_LONGEST_STEP = 0.1  # of a parameter's reach, in a finite difference


class Region:
    def __init__(self, problem: Problem) -> None:
        self._space, self._domain = problem.space, problem.domain
        parameters = list(problem.space.parameters.values())
        self.free = np.array([is_continuous(parameter) for parameter in parameters])
        self.low, self.high = np.array([getattr(p, "limits", (-np.inf, np.inf)) for p in parameters]).T
        self._grid = np.array([getattr(parameter, "step", None) or 0.0 for parameter in parameters])

    def place(self, values: Array) -> Array:
        """The nearest design that the problem allows."""
        space, values = self._space, np.where(self.free, np.clip(values, self.low, self.high), values)
        return space.to_values(self._domain.nearest(space.from_values(values)))

    def reach(self, values: Array) -> Array:
        """The size of a large change."""
        reach = np.minimum(np.maximum(self._width(values), np.abs(values)), self.high - self.low)
        return np.where(self.free, reach, 1.0)

    def resolution(self, values: Array) -> Array:
        """The smallest change that a study can make."""
        return np.where(self.free, np.maximum(10.0**-DECIMALS * self._width(values), self._grid), 1.0)

    def sized(self, values: Array, step: Array) -> Array:
        """`step`, made longer or shorter if that is needed for a finite difference."""
        shortest = np.maximum(100 * 10.0**-DECIMALS * self.reach(values), self._grid)
        step = step * max(1.0, 1 / np.max(np.abs(step) / shortest))
        return min(step, self.longest(values, step), key=lambda option: float(np.abs(option).max()))

    def longest(self, values: Array, step: Array) -> Array:
        return step * _LONGEST_STEP / np.max(np.abs(step) / self.reach(values))

    def axes(self, values: Array) -> Array:
        """A row for each parameter that can move: it does so by its reach, and others follow as equalities demand."""
        reach = self.reach(values)
        axes, equalities = np.diag(reach)[self.free], self._known(values).equality_slopes
        if not len(equalities) or not len(axes):
            return axes
        slopes = _unit_rows(equalities @ axes.T)
        # Those that follow should have room on both sides.
        room = np.clip(np.minimum(values - self.low, self.high - values) / reach, 1e-3, 0.1)[self.free]
        order, rank = scipy.linalg.qr(slopes * room, pivoting=True)[2], np.linalg.matrix_rank(slopes, tol=1e-6)
        following, leading = order[:rank], np.sort(order[rank:])
        return axes[leading] - np.linalg.lstsq(slopes[:, following], slopes[:, leading])[0].T @ axes[following]

    def limits(self, values: Array) -> tuple[Array, Array]:
        """`normals` and `room`: the bounds and known inequalities allow a step if `normals @ step <= room`."""
        unit, known = np.eye(len(values))[self.free], self._known(values)
        normals = np.vstack([unit, -unit, known.inequality_slopes])
        room = np.r_[(self.high - values)[self.free], (values - self.low)[self.free], -known.inequalities]
        usable = np.isfinite(room) & np.isfinite(normals).all(axis=1)
        return normals[usable], np.maximum(room[usable], 0)

    def allows(self, values: Array, step: Array) -> bool:
        normals, room = self.limits(values)
        return bool(np.all(normals @ step <= room + 1e-9 * np.abs(normals) @ np.abs(step)))

    def centred(self, values: Array, step: Array) -> Array:
        """The nearest design from which `step` is allowed both ways."""
        (normals, room), axes = self.limits(values), self.axes(values)
        return values + shortest_within(normals @ axes.T, room - np.abs(normals @ step)) @ axes

    def binding(self, values: Array, covariance: Array) -> bool:
        """Whether a known inequality is within a twentieth of a standard error."""
        levels, slopes = self._known(values)[:2]
        spread = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", slopes, covariance, slopes)))
        return bool(np.any((-levels <= spread / 20) & (spread > 0)))

    def _width(self, values: Array) -> Array:
        """How far a parameter moves for a unit of the search's coordinate."""
        u = self._space.from_values(values)
        return (self._space.to_values(u + 0.01) - self._space.to_values(u - 0.01)) / 0.02

    def _known(self, values: Array) -> Linearisation:
        """With slopes by the parameters' own units."""
        if not self._domain.constraints:
            return Linearisation(*(np.empty(0), np.empty((0, len(values)))) * 2)
        space, steps = self._space, 1e-7 * self.reach(values) * self.free
        known = self._domain.linearise(u := space.from_values(values))
        stretch = (space.from_values(values + np.diag(steps)) - u).T / np.where(self.free, steps, 1)
        return known._replace(
            inequality_slopes=known.inequality_slopes @ stretch, equality_slopes=known.equality_slopes @ stretch
        )


def is_continuous(parameter: Parameter) -> bool:
    if not isinstance(parameter, Real):
        return False
    low, high = parameter.limits
    return high > low and high - low >= _FINE_GRID * (parameter.step or 0)


def shortest_within(normals: Array, room: Array) -> Array:
    """The shortest `y` with `normals @ y <= room`, or zero if there is none.

    This is least distance programming: its dual is a non-negative least-squares problem.
    """
    lengths = np.linalg.norm(normals, axis=1)
    normals, room = normals[lengths > 0] / lengths[lengths > 0, None], room[lengths > 0] / lengths[lengths > 0]
    if np.all(room >= 0):
        return np.zeros(normals.shape[1])
    scale = -room.min()
    system, target = -np.c_[normals, np.minimum(room / scale, 1e9)].T, np.eye(normals.shape[1] + 1)[-1]
    left_over = system @ scipy.optimize.nnls(system, target, maxiter=100 * len(room))[0] - target
    return -scale * left_over[:-1] / left_over[-1] if left_over[-1] < -1e-14 else np.zeros(normals.shape[1])


def _unit_rows(matrix: Array) -> Array:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), np.finfo(float).tiny)
