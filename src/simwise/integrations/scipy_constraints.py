"""SciPy's many ways to write bounds and constraints, brought to one."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import optimize

from simwise.core.equal import Equal
from simwise.errors import ProblemError
from simwise.io.arrays import real_numbers
from simwise.types import Array

_Ranged = tuple[Callable[[Array], Any], Any, Any]
"""A function, and the least and the most that it may give."""


def read_bounds(bounds: Any, count: int) -> tuple[Array, Array]:
    try:
        if bounds is None:
            low, high = [-np.inf], [np.inf]
        elif isinstance(bounds, optimize.Bounds):
            low, high = bounds.lb, bounds.ub
        else:
            low = [-np.inf if side is None else np.asarray(side).item() for side, _ in bounds]
            high = [np.inf if side is None else np.asarray(side).item() for _, side in bounds]
        return np.broadcast_to(np.asarray(low, float), count), np.broadcast_to(np.asarray(high, float), count)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"bounds must be a Bounds, or a (low, high) pair for each of {count} values.") from error


class Constraints:
    """All the constraints as two vectors: inequalities, met at or below zero, and equalities, met at zero."""

    def __init__(self, constraints: Any, start: Array) -> None:
        several = isinstance(constraints, Iterable) and not isinstance(constraints, dict)
        self._given = list(constraints) if several else [] if constraints is None else [constraints]
        self._ranged = [_ranged(constraint) for constraint in self._given]
        self._last: tuple[bytes, Array, Array] | None = None
        self.inequality_count, self.equality_count = (len(part) for part in self._evaluate(start))

    def definition(self) -> list[Any]:
        """The functions and the numbers that the user gave."""
        parts = [given if isinstance(given, dict) else vars(given) for given in self._given]
        return [[part.get(key) for key in ("type", "fun", "args", "A", "lb", "ub")] for part in parts]

    def inequalities(self, x: Array) -> Array:
        return self._evaluate(x)[0]

    def equalities(self, x: Array) -> Array:
        return self._evaluate(x)[1]

    def as_known(self, tolerance: float | None) -> list[Callable[[Array], Any]]:
        limits = [_Inequality(self, index) for index in range(self.inequality_count)]
        return [*limits, *[Equal(self.equalities, tolerance)] * bool(self.equality_count)]

    def violation(self, x: Array) -> float:
        return float(np.r_[self.inequalities(x), np.abs(self.equalities(x))].max(initial=0.0))

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        if self._last is None or self._last[0] != x.tobytes():
            inequalities, equalities = [np.empty(0)], [np.empty(0)]
            for function, *limits in self._ranged:
                value, low, high = np.broadcast_arrays(_real(function(x.copy())), *limits)
                below, above = np.isfinite(low) & (low != high), np.isfinite(high) & (low != high)
                inequalities += [low[below] - value[below], value[above] - high[above]]
                equalities.append(value[low == high] - low[low == high])
            self._last = x.tobytes(), np.concatenate(inequalities), np.concatenate(equalities)
        return self._last[1:]


class _Inequality:
    def __init__(self, constraints: Constraints, index: int) -> None:
        self._constraints, self._index = constraints, index

    def __call__(self, x: Array) -> float:
        return float(self._constraints.inequalities(x)[self._index])

    def fingerprint(self) -> str:
        """As studies of every version have it. A study notices another constraint by its values."""
        return "partial"


def _real(values: Any) -> Array:
    try:
        return np.ravel(real_numbers(values, "A constraint"))
    except ValueError as error:
        raise ProblemError(f"A constraint must give real numbers: {error}.") from None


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
