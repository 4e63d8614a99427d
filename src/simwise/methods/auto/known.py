"""The known constraints as the subproblem's solver needs them."""

import numpy as np
from scipy.linalg import qr

from simwise.core.domain import Domain, Linearisation
from simwise.types import Array

_INSIDE = 1e-5  # of the region's radius: SLSQP ends within its tolerance of a limit, on either side


class KnownSection:
    """At `origin + axes @ p`, with slopes of length one. Rows that the axes cannot change are left out."""

    def __init__(self, domain: Domain, origin: Array, axes: Array, first: Array) -> None:
        self._domain, self._origin, self._axes = domain, origin, axes
        self._last: tuple[bytes, Linearisation] | None = None
        linear = self._at(first)
        sizes, slopes = np.linalg.norm(linear.inequality_slopes @ axes, axis=1), linear.equality_slopes @ axes
        self._limits = np.flatnonzero((sizes > 0) | (linear.inequalities < 0))
        self._limit_sizes = np.where(sizes > 0, sizes, -linear.inequalities)[self._limits]
        sizes = np.linalg.norm(slopes, axis=1)
        self._equalities = np.flatnonzero(sizes)
        if len(self._equalities) > 1:  # SLSQP fails on rows that follow from each other
            triangle, order = qr((slopes[self._equalities] / sizes[self._equalities, None]).T, mode="r", pivoting=True)
            self._equalities = self._equalities[order[: np.sum(np.abs(np.diag(triangle)) > 1e-8)]]
        self._equality_sizes = sizes[self._equalities]
        self.has_equalities = bool(len(self._equalities))

    def room(self, p: Array) -> tuple[Array, Array]:
        """What must not be negative, and its Jacobian."""
        linear, rows, sizes = self._at(p), self._limits, self._limit_sizes
        return -linear.inequalities[rows] / sizes - _INSIDE, -linear.inequality_slopes[rows] @ self._axes / sizes[
            :, None
        ]

    def equalities(self, p: Array) -> tuple[Array, Array]:
        linear, rows, sizes = self._at(p), self._equalities, self._equality_sizes
        return linear.equalities[rows] / sizes, linear.equality_slopes[rows] @ self._axes / sizes[:, None]

    def _at(self, p: Array) -> Linearisation:
        if self._last is None or self._last[0] != p.tobytes():
            self._last = p.tobytes(), self._domain.linearise(self._origin + self._axes @ p)
        return self._last[1]
