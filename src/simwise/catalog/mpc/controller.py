"""The controller's quadratic program, and its observer."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import solve_discrete_are
from scipy.sparse.linalg import splu

from simwise.catalog.mpc.plant import Plant
from simwise.catalog.mpc.substitution import solve_many
from simwise.types import Array, Point

GRAVITY = 9.81
MOST_FORCE, MOST_FORCE_RATE, MOST_POSITION = 10.0, 100.0, 1.0
_SLACK_WEIGHT, _REGULARISATION = 1e3, 1e-10
_STAGE = 5  # a stage's variables: the force, then the state that follows it
_ITERATIONS_A_FACTORISATION = 10


def linearised(plant: Plant, period: float) -> tuple[Array, Array]:
    """Forward Euler about the upright rest. The state is position, speed, angle and spin."""
    cart, pole, cart_friction, pole_friction, length = plant
    acceleration = np.array([0, -cart_friction, -pole * GRAVITY, pole * pole_friction]) / cart
    rates = np.array([[0, 1, 0, 0], acceleration, [0, 0, 0, 1], ([0, 0, GRAVITY, -pole_friction] - acceleration)])
    rates[3] /= length
    return np.eye(4) + period * rates, period / cart * np.array([0, 1, 0, -1 / length])


def predictor_gain(transition: Array, x: Point) -> Array:
    """The steady-state Kalman predictor for measurements of position and angle."""
    sensed = np.eye(4)[[0, 2]]
    process = np.diag([x[f"process_{name}"] for name in ("position", "speed", "angle", "spin")])
    sensor = np.diag([x["sensor_position"], x["sensor_angle"]])
    covariance = solve_discrete_are(transition.T, sensed.T, process, sensor, balanced=False)
    return transition @ covariance @ sensed.T @ np.linalg.inv(sensed @ covariance @ sensed.T + sensor)


class Program:
    """Eq. 11 in sparse form. A `situation` is the estimated state followed by the last force."""

    def __init__(self, transition: Array, push: Array, x: Point, period: float, most_iterations: int) -> None:
        self.horizon = count = round(x["horizon"])
        self._moves = max(1, round(x["control_share"] * count))
        self._x, self._transition, self._most_iterations = x, transition, most_iterations
        self._forces, self._positions = _STAGE * np.arange(count), _STAGE * np.arange(count) + 1
        self._step_limit = MOST_FORCE_RATE * period

        # A stage's five rows are its change of force and its dynamics. The change is zero after the last move.
        own, previous = np.eye(_STAGE), np.zeros((_STAGE, _STAGE))
        own[1:, 0], previous[0, 0], previous[1:, 1:] = -push, -1, -transition
        self._links = _block_band(count, own, previous)
        change, weights = x["force_change_weight"], [x["position_weight"], 0, x["angle_weight"], 0]
        diagonal = np.tile([2 * change, *weights], count) + _REGULARISATION
        diagonal[-_STAGE] -= change
        coupling = np.tile([-change, 0, 0, 0, 0], count - 1)
        self._hessian = sparse.diags_array([coupling, diagonal, coupling], offsets=[-_STAGE, 0, _STAGE], format="csc")
        self._exact = np.ones(_STAGE * count, dtype=bool)
        self._exact[self._forces[: self._moves]] = False
        equalities = self._links[self._exact]
        self._kkt = splu(sparse.block_array([[self._hessian, equalities.T], [equalities, None]], format="csc"))

    def free_plans(self) -> tuple[Array, Array]:
        """Without inequalities, the plan is linear in the situation and in the reference over the horizon.

        Returns one row for each entry of the situation, for a constant reference, and for a ramp that leaves zero
        after each stage; and the limits of the columns: forces, positions and changes of force.
        """
        count, moves = self.horizon, self._moves
        references = np.c_[np.ones(count), np.maximum(0, np.arange(count)[:, None] - np.arange(count - 1))]
        situations = np.array([self._kkt_side(unit, np.zeros(count)) for unit in np.eye(_STAGE)]).T
        blocks = [
            (np.arange(len(situations)), slice(_STAGE), situations),
            (self._positions, slice(_STAGE, None), self._x["position_weight"] * references),
        ]
        plans = solve_many(self._kkt, _STAGE + count, blocks, np.r_[self._forces[:moves], self._positions])
        columns = np.vstack([plans, np.diff(plans[:moves], axis=0, prepend=np.eye(_STAGE, _STAGE + count)[-1:])])
        limits = np.repeat([MOST_FORCE, MOST_POSITION, self._step_limit], [moves, count, moves])
        return np.ascontiguousarray(columns.T), limits

    def solve(self, situation: Array, reference: Array, *, follows_on: bool) -> tuple[float, int]:
        """The first force, NaN if OSQP did not finish, and the work in iterations.

        OSQP starts from its last solution if that `follows_on`, and otherwise from the plan without inequalities.
        """
        solver, lower, upper = self._solver
        count, variables = self.horizon, _STAGE * self.horizon
        linear, sides = self._linear_terms(situation, reference)
        lower[:_STAGE] = upper[:_STAGE] = sides[:_STAGE]
        lower[0], upper[0] = sides[0] - self._step_limit, sides[0] + self._step_limit
        solver.update(q=np.concatenate([linear, np.zeros(count)]), l=lower, u=upper)
        if not follows_on:
            free, duals = self._kkt.solve(self._kkt_side(situation, reference)), np.zeros(len(lower))
            duals[:variables][self._exact] = free[variables:]
            solver.warm_start(np.r_[free[:variables], np.zeros(count)], duals)
        result = solver.solve(raise_error=False)
        work = result.info.iter + _ITERATIONS_A_FACTORISATION * result.info.rho_updates
        if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return math.nan, work
        # A loose tolerance lets the solution pass the limits, which the actuator cannot.
        return min(max(result.x[0], lower[0], -MOST_FORCE), upper[0], MOST_FORCE), work

    def _linear_terms(self, situation: Array, reference: Array) -> tuple[Array, Array]:
        """The cost's linear term, and the right-hand sides of the stages' rows."""
        linear, sides = np.zeros((2, _STAGE * self.horizon))
        linear[0] = -self._x["force_change_weight"] * situation[4]
        linear[1::_STAGE] = -self._x["position_weight"] * reference
        sides[0], sides[1:_STAGE] = situation[4], self._transition @ situation[:4]
        return linear, sides

    def _kkt_side(self, situation: Array, reference: Array) -> Array:
        linear, sides = self._linear_terms(situation, reference)
        return np.concatenate([-linear, sides[self._exact]])

    @cached_property
    def _solver(self) -> tuple[Any, Array, Array]:
        count, moves = self.horizon, self._moves
        pick, slack = sparse.eye_array(_STAGE * count, format="csr"), sparse.eye_array(count)
        rows = [[self._links, None], [pick[self._forces[:moves]], None], [pick[self._positions], slack]]
        limits = np.r_[~self._exact * self._step_limit, np.repeat([MOST_FORCE, MOST_POSITION], [moves, count])]
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(
            sparse.csc_matrix(sparse.block_diag([sparse.triu(self._hessian), _SLACK_WEIGHT * slack])),
            np.zeros((_STAGE + 1) * count),
            sparse.csc_matrix(sparse.block_array(rows)),
            -limits,
            limits,
            eps_abs=10 ** self._x["log_absolute_tolerance"],
            eps_rel=10 ** self._x["log_relative_tolerance"],
            max_iter=self._most_iterations,
            adaptive_rho_interval=50,  # by iterations, because by time it would not repeat
            check_termination=5,
            check_dualgap=False,
            verbose=False,
        )
        return solver, -limits, limits.copy()


def _block_band(count: int, own: Array, previous: Array) -> Any:
    """`own` on the diagonal, and `previous` below it."""
    both = np.hstack([previous, own])
    within, across = np.nonzero(both)
    starts = _STAGE * np.arange(count)[:, None]
    rows, columns, values = np.broadcast_arrays(starts + within, starts + across - _STAGE, both[within, across])
    kept = columns >= 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(_STAGE * count,) * 2)
