"""Calibration and alignment."""

import numpy as np
from numpy.random import Generator

from simwise.bench.suite.problem import SuiteProblem, orthonormal_rows
from simwise.core.parameters import Real
from simwise.types import Array, Point


def kinetics_5() -> SuiteProblem:
    """Calibrate two Arrhenius reactions; log scales and odd units."""
    actual = {"rate_1": 4e-3, "energy_1": 7.1e4, "rate_2": 6e-4, "energy_2": 4.4e4, "feed": 1.3e-3}

    def concentrations(x: Point, conditions: Array) -> Array:
        seconds, coldness = conditions[:, 0], (1 / conditions[:, 1] - 1 / 340) / 8.314
        first, second = (x[f"rate_{i}"] * np.exp(-x[f"energy_{i}"] * coldness) for i in (1, 2))
        slower, apart = np.minimum(first, second) * seconds, np.abs(first - second) * seconds + 1e-12
        middle = first * seconds * np.exp(-slower) * -np.expm1(-apart) / apart
        return x["feed"] * np.c_[np.exp(-first * seconds), middle]

    return SuiteProblem(
        lambda x, inputs, rng: concentrations(x, inputs) + 2e-5 * rng.normal(size=(len(inputs), 2)),
        parameters={
            "rate_1": Real(1e-6, 1, log=True, start=5e-4),
            "energy_1": Real(1e4, 1.5e5, start=4e4),
            "rate_2": Real(1e-6, 1, log=True, start=3e-3),
            "energy_2": Real(1e4, 1.5e5, start=8e4),
            "feed": Real(2e-4, 3e-3, start=1e-3),
        },
        inputs=lambda rng, n: np.c_[10 ** rng.uniform(1, 3.7, n), rng.uniform(310, 370, n)],
        residuals=lambda outputs, inputs: outputs - concentrations(actual, inputs),
        samples=300,
        best=actual,
    )


def alignment_12() -> SuiteProblem:
    """Align four tracker planes; heavy tails under a saturating loss."""
    actual = np.random.default_rng(12).uniform(-1, 1, (4, 3)) * [0.5, 0.5, 0.008]

    def misses(x: Array, tracks: Array, rng: Generator) -> Array:
        """Millimetres from each hit to the reference track, in x and y."""
        shift_x, shift_y, turn = (x.reshape(4, 3) - actual).T
        depth = np.arange(1, 5) * 100
        at_x, at_y = tracks[:, 0:1] + tracks[:, 2:3] * depth, tracks[:, 1:2] + tracks[:, 3:4] * depth
        scattering = 0.03 * np.cumsum(rng.standard_t(2, (len(tracks), 2, 4)), axis=2).reshape(-1, 8)
        return np.c_[shift_x - turn * at_y, shift_y + turn * at_x] + scattering

    return SuiteProblem(
        misses,
        np.zeros(12),
        [(-2, 2), (-2, 2), (-0.03, 0.03)] * 4,
        inputs=lambda rng, n: rng.normal([15, -10, 0, 0], [30, 30, 0.05, 0.05], (n, 4)),
        loss=lambda outputs, inputs: np.sum(outputs**2 / (outputs**2 + 0.3**2), axis=1),
        samples=500,
        best=actual.ravel(),
        truth_samples=4000,
    )


def shims_200() -> SuiteProblem:
    """Flatten a magnet's field with 200 shims that act through 6 harmonics."""
    coupling = orthonormal_rows(5, 6, 200)
    needed = np.array([1.5, -2.0, 1.0, 2.5, -1.5, 2.0])
    orders, strength = np.arange(1, 4), np.array([1.0, 0.7, 0.5, 0.9, 0.6, 0.4])

    def field(x: Array, probes: Array, rng: Generator) -> Array:
        harmonics = strength * (np.tanh(coupling @ x / 4) - np.tanh(needed / 4))
        powers = (probes[:, :1] + 1j * probes[:, 1:]) ** orders
        return 1e-4 * (np.c_[powers.real, powers.imag] @ harmonics + 0.01 * rng.normal(size=len(probes)))

    return SuiteProblem(
        field,
        np.zeros(200),
        [(-1, 1)] * 200,
        inputs=lambda rng, n: rng.uniform(-1, 1, (n, 2)),
        residuals=lambda outputs, inputs: outputs,
        samples=200,
        best=needed @ coupling,
        truth_samples=4000,
    )
