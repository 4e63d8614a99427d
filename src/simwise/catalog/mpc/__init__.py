"""Calibrate a model predictive controller of a cart-pole: 14 parameters, with OSQP and a Kalman observer.

The task is that of "Efficient Calibration of Embedded MPC", and the family that of "Learning Low-Dimensional
Embeddings for Black-Box Optimization".
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from simwise.catalog.mpc.plant import Plant
from simwise.checks import positive_number, require, unknown_name
from simwise.core.parameters import Real
from simwise.core.problem import Problem
from simwise.learning.family import Family
from simwise.types import Array, Point

_CLOCKS = ("work", "wall")
_TINY = 1e-16
# The starts are the Meta-GLIS authors' optimum for the central plant. Their code swaps the two tolerances.
PARAMETERS = {
    "force_change_weight": Real(_TINY, 1, start=0.0754),
    "position_weight": Real(_TINY, 1, start=1),
    "angle_weight": Real(_TINY, 1, start=0.995),
    "horizon": Real(5, 300, start=155.6),
    "control_share": Real(0.3, 1, start=0.703),
    "period": Real(0.001, 0.05, start=0.0342),
    "log_absolute_tolerance": Real(-7, -1, start=-1),
    "log_relative_tolerance": Real(-7, -1, start=-7),
    "process_position": Real(_TINY, 1, start=1),
    "process_speed": Real(_TINY, 1, start=_TINY),
    "process_angle": Real(_TINY, 1, start=0.327),
    "process_spin": Real(_TINY, 1, start=0.385),
    "sensor_position": Real(_TINY, 1, start=0.627),
    "sensor_angle": Real(_TINY, 1, start=1),
}
_NOMINAL = Plant(0.5, 0.2, 0.1, 0.1, 0.3)


@dataclass(frozen=True)
class _Experiment:
    plant: Plant
    clock: str

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        from simwise.catalog.mpc.experiment import run_experiment

        return np.array([run_experiment(self.plant, x, rng, wall_clock=self.clock == "wall") for _ in inputs])


def cost(outputs: Array, inputs: Array) -> Array:
    """Eq. 12: the tracking error, and barriers on a late solver and on an early stop."""
    tracking, lateness, lost = outputs.T
    return np.log(tracking) + np.log1p(1000 * lateness) + np.log1p(1000 * lost)


def mpc(plant: Plant | None = None, clock: str = "work") -> Problem:
    """One sample is a 40 s experiment. `clock="wall"` times the solver on this machine, so a seed does not repeat."""
    if clock not in _CLOCKS:
        raise unknown_name("clock", clock, _CLOCKS)
    for module in ("osqp", "numba"):
        require(module, "mpc")
    checked = Plant(*(positive_number(*entry) for entry in Plant(*(plant or ()))._asdict().items()))
    return Problem(_Experiment(checked, clock), parameters=PARAMETERS, loss=cost, samples=1)


def mpc_family(clock: str = "work") -> Family:
    """Each of the plant's five constants is one to five times its nominal value."""
    return Family(partial(_draw, clock=clock))


def _draw(rng: np.random.Generator, clock: str) -> Problem:
    return mpc(Plant(*(rng.uniform(1, 5, len(_NOMINAL)) * _NOMINAL)), clock)
