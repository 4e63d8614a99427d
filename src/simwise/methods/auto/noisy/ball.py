"""Constrained minimisation over the unit ball, by SLSQP."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from simwise.types import Array

STEEP = 100.0
"""The price of an unavoidable violation, where the objective and the limits all vary by about one."""
_INSIDE = 1e-4  # SLSQP ends within its tolerance of a limit, on either side

WithJacobian = Callable[[Array], tuple[Array, Array]]


def minimise_in_ball(
    models: WithJacobian, room: WithJacobian, start: Array, iterations: int, equalities: WithJacobian | None = None
) -> tuple[Array, Array]:
    """The point and the limits' multipliers.

    `models` gives the objective and then the limits, which should be at most zero; a slack variable keeps the
    problem solvable when they cannot be. `room` gives what must not be negative in any case, and
    `equalities` what must be zero.
    """
    size, start = len(start), start / max(1.0, float(np.linalg.norm(start)))

    @lru_cache(maxsize=2)
    def evaluate(point: bytes) -> tuple[Array, Array, Array, Array]:
        return *models(np.frombuffer(point)), *room(np.frombuffer(point))

    limits = evaluate(start.tobytes())[0][1:] + _INSIDE
    count = len(limits)
    slack = np.full(min(count, 1), limits.max(initial=0))
    price = np.full(len(slack), STEEP)

    def objective(v: Array) -> tuple[float, Array]:
        values, gradients = evaluate(v[:size].tobytes())[:2]
        return values[0] + price @ v[size:], np.concatenate([gradients[0], price])

    def constraints(v: Array) -> Array:
        values, _, gaps, _ = evaluate(v[:size].tobytes())
        return np.concatenate([v[size:].sum() - values[1:] - _INSIDE, v[size:], [1 - v[:size] @ v[:size]], gaps])

    def jacobian(v: Array) -> Array:
        _, gradients, _, walls = evaluate(v[:size].tobytes())
        rows = np.zeros((count + len(slack) + 1 + len(walls), len(v)))
        rows[:count, :size], rows[: count + 1, size:] = -gradients[1:], 1.0
        rows[count + len(slack), :size], rows[len(rows) - len(walls) :, :size] = -2 * v[:size], walls
        return rows

    parts = [{"type": "ineq", "fun": constraints, "jac": jacobian}]
    if equalities is not None:
        padding = (0, 0), (0, len(slack))
        parts.append(
            {
                "type": "eq",
                "fun": lambda v: equalities(v[:size])[0],
                "jac": lambda v: np.pad(equalities(v[:size])[1], padding),
            }
        )
    solution = minimize(
        objective,
        np.concatenate([start, slack]),
        jac=True,
        method="SLSQP",
        constraints=parts,
        options={"maxiter": iterations, "ftol": 1e-5},
    )
    if not np.isfinite(np.r_[solution.x, solution.multipliers]).all():
        return start, np.zeros(count)
    found = solution.x[:size]
    first = 0 if equalities is None else len(equalities(start)[0])  # SLSQP lists the equalities' multipliers first
    return found / max(1.0, float(np.linalg.norm(found))), np.clip(
        solution.multipliers[first : first + count], 0, STEEP
    )
