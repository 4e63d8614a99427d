"""One 40 s experiment with one tuning of the controller."""

import math
import time

import numpy as np
from scipy.signal import lfilter

from simwise.catalog.mpc.controller import Program, linearised, predictor_gain
from simwise.catalog.mpc.loop import PLANT_STEP, Loop, advance, coast
from simwise.catalog.mpc.plant import Plant
from simwise.types import Array, Point

DURATION = 40.0
_REFERENCE = (0, 5, 10, 20, 25, 30, 40), (0, 0, 0.8, 0.8, 0, 0, 0.8)
_SENSOR_NOISE = 0.02, 0.01
_DISTURBANCE, _DISTURBANCE_BANDWIDTH = 0.1, 5.0
_USABLE_SHARE, _ABANDONED_AT = 0.8, 2.0  # of the period

# The controller's modelled processor: a fixed cost for each step, and one for each iteration and stage of the horizon.
_STEP_SECONDS, _STAGE_SECONDS = 2e-3, 1e-6
_MOST_ITERATIONS = 200
# Iterations times stages in one experiment. A tuning that presses on a limit at every step runs out, and is stopped.
_MOST_WORK = 600_000


def run_experiment(plant: Plant, x: Point, rng: np.random.Generator, *, wall_clock: bool = False) -> Array:
    """The mean tracking error, the slowest step's overrun of its allowance, and the share of time without control."""
    ticks = max(1, math.floor(x["period"] / PLANT_STEP + 1e-9))
    period, steps = ticks * PLANT_STEP, round(DURATION / PLANT_STEP) // ticks
    iteration_seconds, deadline = _STAGE_SECONDS * round(x["horizon"]), _ABANDONED_AT * period
    affordable = _MOST_ITERATIONS if wall_clock else int((deadline - _STEP_SECONDS) / iteration_seconds)
    transition, push = linearised(plant, period)
    program = Program(transition, push, x, period, min(max(affordable, 1), _MOST_ITERATIONS))
    start = np.array([0, 0, math.radians(10), 0])
    loop = Loop(
        plant,
        start,
        np.r_[start, 0],
        transition,
        push,
        np.ascontiguousarray(predictor_gain(transition, x)),
        *program.free_plans(),
        np.interp(period * np.arange(steps + program.horizon + 1), *_REFERENCE),
        disturbance=_disturbance(rng)[: steps * ticks].reshape(steps, ticks),
        measured=rng.normal(size=(steps, 2)) * _SENSOR_NOISE,
    )

    step, solved_at, force, slowest = 0, -2, math.nan, _STEP_SECONDS + iteration_seconds
    work_left = _MOST_WORK
    while slowest <= deadline and work_left > 0:
        step, out_of_range = advance(loop, step, force)
        if out_of_range or step == steps:
            break
        began, preview = time.perf_counter(), loop.reference[step + 1 : step + 1 + program.horizon]
        force, work = program.solve(loop.situation, preview, follows_on=solved_at == step - 1)
        seconds = time.perf_counter() - began if wall_clock else (1 + work) * iteration_seconds
        solved_at, slowest = step, max(slowest, _STEP_SECONDS + seconds)
        work_left -= work * program.horizon
        if math.isnan(force):
            break
    coast(plant, loop.state, loop.disturbance[step:], loop.measured[step:])
    positions, angles = loop.measured.T
    tracking = 10 * np.abs(loop.reference[:steps] - positions).mean() + 30 * np.abs(angles).mean()
    return np.array([tracking, max(0, slowest / (_USABLE_SHARE * period) - 1), 1 - step / steps])


def _disturbance(rng: np.random.Generator) -> Array:
    """White noise through two first-order lags."""
    pole = math.exp(-_DISTURBANCE_BANDWIDTH * PLANT_STEP)
    variance = (1 + pole**2) / (1 - pole**2) ** 3
    white = rng.normal(size=round(DURATION / PLANT_STEP))
    return lfilter([_DISTURBANCE / math.sqrt(variance)], [1, -2 * pole, pole**2], white)
