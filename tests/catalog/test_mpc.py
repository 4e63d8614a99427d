import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import simwise as sw
from simwise.catalog.mpc import PARAMETERS, Plant, cost, mpc, mpc_family
from simwise.catalog.mpc.controller import Program, linearised, predictor_gain
from simwise.catalog.mpc.experiment import _disturbance, run_experiment
from simwise.catalog.mpc.loop import _plan_freely, move_plant

PLANT = Plant()
TUNING = {name: parameter.start for name, parameter in PARAMETERS.items()} | {
    "force_change_weight": 0.01,
    "horizon": 80,
    "period": 0.03,
    "log_absolute_tolerance": -2,
    "log_relative_tolerance": -2,
    "process_speed": 1,
    "process_spin": 1,
    "sensor_position": 0.1,
    "sensor_angle": 0.1,
}
SHORT = TUNING | {"horizon": 12, "control_share": 0.5, "log_absolute_tolerance": -7, "log_relative_tolerance": -7}


def rates(_, state, force):
    """Eqs. 9 and 10, solved for the accelerations numerically."""
    (cart, pole, cart_friction, pole_friction, length), (_, speed, angle, spin) = PLANT, state
    mass = [[cart + pole, pole * length * math.cos(angle)], [math.cos(angle), length]]
    pushes = [
        force + pole * length * spin**2 * math.sin(angle) - cart_friction * speed,
        9.81 * math.sin(angle) - pole_friction * spin,
    ]
    acceleration, spin_rate = np.linalg.solve(mass, pushes)
    return np.array([speed, acceleration, spin, spin_rate])


def first_force_by_shooting(situation, reference):
    transition, push = linearised(PLANT, 0.03)

    def objective(moves):
        state, total = situation[:4], 0.01 * np.sum(np.diff(moves, prepend=situation[4]) ** 2)
        for force, wanted in zip(np.r_[moves, [moves[-1]] * 6], reference, strict=True):
            state = transition @ state + push * force
            total += (state[0] - wanted) ** 2 + 0.995 * state[2] ** 2 + 1e3 * max(abs(state[0]) - 1, 0) ** 2
        return total

    rate = {"type": "ineq", "fun": lambda moves: 9 - np.diff(moves, prepend=situation[4]) ** 2}
    return minimize(objective, np.full(6, situation[4]), bounds=[(-10, 10)] * 6, constraints=rate, tol=1e-12).x[0]


def test_the_plant_follows_its_equations_and_the_model_is_their_linearisation():
    state = np.array([0.1, -0.2, 0.4, 0.3])
    exact = solve_ivp(rates, (0, 0.5), state, args=(2.0,), rtol=1e-9).y[:, -1]
    move_plant(PLANT, state, 1.5, np.full(500, 0.5))
    assert state == pytest.approx(exact, abs=0.01)
    transition, push = linearised(PLANT, 1.0)
    slopes = np.array([rates(0, 1e-6 * unit[:4], 1e-6 * unit[4]) for unit in np.eye(5)]).T / 1e-6
    assert np.c_[transition - np.eye(4), push] == pytest.approx(slopes, abs=1e-6)


def test_the_observer_is_the_limit_of_the_kalman_recursion():
    transition, sensed, covariance = linearised(PLANT, 0.03)[0], np.eye(4)[[0, 2]], np.eye(4)
    for _ in range(2000):
        gain = transition @ covariance @ sensed.T @ np.linalg.inv(sensed @ covariance @ sensed.T + 0.1 * np.eye(2))
        closed = transition - gain @ sensed
        covariance = closed @ covariance @ closed.T + 0.1 * gain @ gain.T + np.diag([1, 1, 0.327, 1])
    assert predictor_gain(transition, TUNING) == pytest.approx(gain, abs=1e-8)


@pytest.mark.parametrize(("situation", "free"), [([0.1, 0, 0.02, 0, 0.5], True), ([0.9, 0.9, -0.1, 0, 8], False)])
def test_the_shortcut_and_osqp_both_solve_the_control_problem(situation, free):
    program = Program(*linearised(PLANT, 0.03), SHORT, 0.03, 10_000)
    situation, reference = np.array(situation), np.clip(0.03 * (np.arange(12) - 2.5), 0, 0.2) + 0.1
    expected = first_force_by_shooting(situation, reference)
    plans, limits = program.free_plans()
    plan = np.empty(len(limits))
    assert _plan_freely(plans, limits, situation, reference, plan) == free
    assert (plan[0] == pytest.approx(expected, abs=1e-3)) == free
    assert program.solve(situation, reference, follows_on=False)[0] == pytest.approx(expected, abs=1e-3)


def test_a_good_tuning_tracks_and_a_seed_repeats():
    first, again, other = (run_experiment(PLANT, TUNING, np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert first.tolist() == again.tolist() != other.tolist()
    assert first[1:].tolist() == [0, 0]
    assert -0.92 < cost(first[None], np.empty((1, 0)))[0] < 0.5  # the sensors' noise alone gives -0.92


@pytest.mark.parametrize(("change", "late"), [({"period": 0.001}, True), ({"horizon": 5}, False)])
def test_a_late_or_a_blind_controller_is_stopped_and_charged(change, late):
    _, lateness, lost = run_experiment(PLANT, TUNING | change, np.random.default_rng(0))
    assert (lateness > 0) == late
    assert lost > 0.9


def test_the_disturbance_has_its_stated_size():
    assert np.std([_disturbance(np.random.default_rng(seed)) for seed in range(20)]) == pytest.approx(0.1, rel=0.1)


def test_corners_of_the_box_give_values_or_failures_and_the_wall_clock_works():
    rng = np.random.default_rng(0)
    study = sw.minimize(mpc_family().draw(rng), method=sw.methods.GLIS(initial=2, delta=5), max_runs=10)
    assert study.failures < 5
    assert np.isfinite(mpc(clock="wall").simulate(TUNING, np.empty((1, 0)), rng)).all()
    with pytest.raises(sw.SimwiseError, match="length"):
        mpc(Plant(length=0))
    with pytest.raises(sw.SimwiseError, match="clock"):
        mpc(clock="cpu")
