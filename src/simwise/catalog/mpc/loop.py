"""The closed loop of plant, sensors and observer, compiled: an experiment has 40,000 plant steps."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from simwise.catalog.mpc.controller import GRAVITY
from simwise.catalog.mpc.plant import Plant
from simwise.types import Array

PLANT_STEP = 1e-3
_TRACK_END, _FALLEN = 1.1, math.pi / 6


class Loop(NamedTuple):
    """Its arrays `state`, `situation` and `measured` change as the experiment goes."""

    plant: Plant
    state: Array
    situation: Array
    transition: Array
    push: Array
    gain: Array
    plans: Array
    limits: Array
    reference: Array
    """At each of the controller's steps, and for a horizon past the end."""
    disturbance: Array
    """One row for each of the controller's steps, and one column for each of the plant's."""
    measured: Array
    """The sensors' noise at first; each step adds the truth to its row."""


@njit(cache=True)
def move_plant(plant: Plant, state: Array, force: float, disturbance: Array) -> None:
    cart, pole, cart_friction, pole_friction, length = plant
    position, speed, angle, spin = state[0], state[1], state[2], state[3]
    for extra in disturbance:
        sine, cosine = math.sin(angle), math.cos(angle)
        torque = GRAVITY * sine - pole_friction * spin
        acceleration = force + extra - cart_friction * speed + pole * (length * spin**2 * sine - cosine * torque)
        acceleration /= cart + pole * sine**2
        position, speed = position + PLANT_STEP * speed, speed + PLANT_STEP * acceleration
        angle, spin = angle + PLANT_STEP * spin, spin + PLANT_STEP / length * (torque - acceleration * cosine)
    state[0], state[1], state[2], state[3] = position, speed, angle, spin


@njit(cache=True)
def advance(loop: Loop, step: int, force: float) -> tuple[int, bool]:
    """Apply `force` at `step`, unless it is NaN, and go on for as long as the plan without inequalities meets them.

    Returns the step that it could not take, and whether that is because the cart or the pole is out of range.
    """
    situation, measured, plan, predicted = loop.situation, loop.measured, np.empty(len(loop.limits)), np.empty(4)
    while step < len(measured):
        position, angle = measured[step, 0] + loop.state[0], measured[step, 1] + loop.state[2]
        if abs(position) > _TRACK_END or abs(angle) > _FALLEN:
            return step, True
        if math.isnan(force):
            if not _plan_freely(loop.plans, loop.limits, situation, loop.reference[step + 1 :], plan):
                return step, False
            force = plan[0]
        measured[step, 0], measured[step, 1] = position, angle
        for row in range(4):
            predicted[row] = loop.push[row] * force + loop.gain[row, 0] * (position - situation[0])
            predicted[row] += loop.gain[row, 1] * (angle - situation[2])
            for column in range(4):
                predicted[row] += loop.transition[row, column] * situation[column]
        for row in range(4):
            situation[row] = predicted[row]
        situation[4] = force
        move_plant(loop.plant, loop.state, force, loop.disturbance[step])
        step, force = step + 1, math.nan
    return step, False


@njit(cache=True)
def coast(plant: Plant, state: Array, disturbance: Array, measured: Array) -> None:
    """The rest of the experiment, with the controller off."""
    for step in range(len(measured)):
        measured[step, 0] += state[0]
        measured[step, 1] += state[2]
        move_plant(plant, state, 0.0, disturbance[step])


@njit(cache=True)
def _plan_freely(plans: Array, limits: Array, situation: Array, reference: Array, plan: Array) -> bool:
    for column in range(len(plan)):
        plan[column] = reference[0] * plans[5, column]
    slope = 0.0
    for row in range(len(plans)):
        if row < 5:
            amount = situation[row]
        elif row > 5:  # a ramp starts wherever the reference bends, which is seldom
            amount = reference[row - 5] - reference[row - 6] - slope
            slope += amount
        if row != 5 and abs(amount) > 1e-12:
            for column in range(len(plan)):
                plan[column] += amount * plans[row, column]
    within = True
    for column in range(len(plan)):
        within &= abs(plan[column]) <= limits[column]
    return within
