"""SciPy's many ways to write bounds and constraints, brought to one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from simwise.errors import ProblemError
from simwise.types import Array

_EQUALITY_TOLERANCE = 1e-6

_Ranged = tuple[Callable[[Array], Any], Any, Any]
"""A function, and the least and the most that it may give."""


def read_bounds(bounds: Any, count: int) -> tuple[Array, Array]:
    try:
        if bounds is None:
            low, high = [-np.inf], [np.inf]
        elif isinstance(bounds, optimize.Bounds):
            low, high = bounds.lb, bounds.ub
        else:
            low = [-np.inf if side is None else side for side, _ in bounds]
            high = [np.inf if side is None else side for _, side in bounds]
        return np.broadcast_to(np.asarray(low, float), count), np.broadcast_to(np.asarray(high, float), count)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"bounds must be a Bounds, or a (low, high) pair for each of {count} values.") from error


class Constraints:
    """All the constraints as two vectors: inequalities, met at or below zero, and equalities, met at zero."""

    def __init__(self, constraints: Any, start: Array) -> None:
        listed = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
        self._ranged = [_ranged(constraint) for constraint in listed]
        self._last: tuple[bytes, Array, Array] | None = None
        self.inequality_count, self.equality_count = (len(part) for part in self._evaluate(start))

    def inequalities(self, x: Array) -> Array:
        return self._evaluate(x)[0]

    def equalities(self, x: Array) -> Array:
        return self._evaluate(x)[1]

    def one_by_one(self) -> list[Callable[[Array], float]]:
        return [partial(self._inequality, index) for index in range(self.inequality_count)]

    def violation(self, x: Array) -> float:
        return float(np.r_[self.inequalities(x), np.abs(self.equalities(x))].max(initial=0.0))

    def onto_equalities(self, x: Array, low: Array, high: Array) -> Array | None:
        """The nearest point that meets every constraint, or None if none is found."""
        if not self.equality_count:
            return x
        parts = [{"type": "eq", "fun": self.equalities}]
        if self.inequality_count:
            parts.append({"type": "ineq", "fun": lambda v: -self.inequalities(v)})
        # The second guess is for a point where the constraints have no slope, such as the centre of a sphere.
        for guess in (x, np.clip(x + 0.01 * np.cos(np.arange(len(x))), low, high)):
            nearest = optimize.minimize(
                lambda v: (np.sum((v - x) ** 2) / 2, v - x),
                guess,
                jac=True,
                method="SLSQP",
                bounds=np.c_[low, high],
                constraints=parts,
                options={"ftol": 1e-10},
            ).x
            if self.violation(nearest := np.clip(nearest, low, high)) <= _EQUALITY_TOLERANCE:
                return nearest
        return None

    def _inequality(self, index: int, x: Array) -> float:
        return float(self.inequalities(x)[index])

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        if self._last is None or self._last[0] != x.tobytes():
            inequalities, equalities = [np.empty(0)], [np.empty(0)]
            for function, *limits in self._ranged:
                value, low, high = np.broadcast_arrays(np.ravel(function(x.copy())).astype(float), *limits)
                below, above = np.isfinite(low) & (low != high), np.isfinite(high) & (low != high)
                inequalities += [low[below] - value[below], value[above] - high[above]]
                equalities.append(value[low == high] - low[low == high])
            self._last = x.tobytes(), np.concatenate(inequalities), np.concatenate(equalities)
        return self._last[1:]


def _ranged(constraint: Any) -> _Ranged:
    if isinstance(constraint, optimize.LinearConstraint):
        return (lambda x: constraint.A @ x), constraint.lb, constraint.ub
    if isinstance(constraint, optimize.NonlinearConstraint):
        return constraint.fun, constraint.lb, constraint.ub
    if isinstance(constraint, dict) and callable(constraint.get("fun")):
        most = {"eq": 0.0, "ineq": np.inf}.get(str(constraint.get("type")).lower())
        if most is not None:
            return (lambda x: constraint["fun"](x, *constraint.get("args", ()))), 0.0, most
    raise ProblemError(
        "A constraint must be a LinearConstraint, a NonlinearConstraint, or a dict with a 'type' ('eq' or 'ineq') "
        f"and a 'fun', not {constraint!r}."
    )
