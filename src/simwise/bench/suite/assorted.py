"""One problem for each of several kinds of loss, noise and parameter."""

import numpy as np
from numpy.random import Generator

from simwise.bench.suite.bbob import noisy_bbob
from simwise.bench.suite.problem import JUMPY, SuiteProblem, exact_function, orthonormal_rows
from simwise.core.parameters import Choice, Integer, Real
from simwise.core.statistics import CVaR
from simwise.types import Array, Point


def bbob_sector_5() -> SuiteProblem:
    """BBOB f6 (attractive sector), chaotic noise."""
    return noisy_bbob(6, 5, chaotic=True)


def bbob_cigar_10() -> SuiteProblem:
    """BBOB f12 (bent cigar), repeatable noise."""
    return noisy_bbob(12, 10, chaotic=False)


def bbob_ridge_3() -> SuiteProblem:
    """BBOB f13 (sharp ridge), repeatable noise."""
    return noisy_bbob(13, 3, chaotic=False)


def spectrum_8() -> SuiteProblem:
    """Calibration with counting noise."""
    actual = [900, 511, 22, 400, 600, 35, 250, 3e-3]

    def rate(x: Array, energy: Array) -> Array:
        peaks = sum(top / (1 + ((energy - at) / width) ** 2) for top, at, width in np.reshape(x[:6], (2, 3)))
        return peaks + x[6] * np.exp(-x[7] * (energy - 400))

    return SuiteProblem(
        lambda x, inputs, rng: rng.poisson(20 * rate(x, inputs[:, 0])) / 20,
        [500, 490, 40, 500, 640, 40, 100, 1e-3],
        [(0, 2000), (420, 560), (5, 80), (0, 2000), (560, 720), (5, 80), (10, 600), (0, 0.01)],
        inputs=lambda rng, n: rng.uniform(400, 800, n),
        residuals=lambda outputs, inputs: outputs - rate(np.array(actual), inputs[:, 0]),
        samples=500,
        best=actual,
    )


def coating_6() -> SuiteProblem:
    """Tolerances, in odd units."""
    indices = (1.38, 2.1, 1.63, 2.1, 1.46, 1.8)

    def reflectance(x: Array, inputs: Array, rng: Generator) -> Array:
        admittance = np.full(len(inputs), 1.52 + 0j)
        for layer in reversed(range(6)):
            index, thickness = indices[layer], x[layer] * inputs[:, 1 + layer]
            turn = 1j * np.tan(2 * np.pi * index * thickness / inputs[:, 0])
            admittance = (admittance + index * turn) / (1 + admittance * turn / index)
        return np.abs((1 - admittance) / (1 + admittance)) ** 2

    return SuiteProblem(
        reflectance,
        [6e-8] * 6,
        [(5e-9, 1.6e-7)] * 6,
        inputs=lambda rng, n: np.c_[rng.uniform(4.2e-7, 7e-7, n), rng.normal(1, 0.03, (n, 6))],
        samples=500,
        best=[9.614e-08, 1.263e-07, 5e-09, 5e-09, 2.698e-08, 2.687e-08],
        truth_samples=4000,
    )


def landing_3() -> SuiteProblem:
    """A yes/no loss."""

    def touchdown(x: Array, inputs: Array, rng: Generator) -> Array:
        speed = x[0] * (1 + 0.02 * inputs[:, 0])
        climb, heading = (np.radians(x[1:] + inputs[:, 1:3])).T
        flight = 2 * speed * np.sin(climb) / 9.81
        carry = speed * np.cos(climb) * -np.expm1(-0.08 * flight) / 0.08
        wind = (inputs[:, 3:5] + np.array([-1, 2])) * 0.1 * flight[:, None] ** 2
        return carry[:, None] * np.c_[np.cos(heading), np.sin(heading)] + wind + rng.normal(0, 0.5, wind.shape)

    return SuiteProblem(
        touchdown,
        [44, 55, 0],
        [(25, 60), (10, 70), (-20, 20)],
        inputs=lambda rng, n: rng.normal(size=(n, 5)),
        loss=lambda outputs, inputs: np.hypot(outputs[:, 0] - 120, outputs[:, 1]) > 9,
        samples=1000,
        best=[39.46, 32.71, -1.824],
        share=JUMPY,
    )


def cantilever_14() -> SuiteProblem:
    """CVaR of a kinked loss."""
    lever = np.arange(14, 0, -1) / 7

    def simulate(depths: Array, loads: Array, rng: Generator) -> Array:
        moments = loads[:, :1] * lever + loads[:, 1:] * lever**2 / 2
        made = depths + 5e-4 * rng.normal(size=moments.shape)
        return np.c_[7800 * 0.04 * made.sum(axis=1) / 7, 6 * moments / (0.04 * made**2)]

    return SuiteProblem(
        simulate,
        [0.12] * 14,
        [(0.02, 0.16)] * 14,
        inputs=lambda rng, n: rng.lognormal(np.log([3000, 2000]), 0.25, (n, 2)),
        loss=lambda outputs, inputs: outputs[:, 0] + 10 * np.maximum(outputs[:, 1:] / 2.5e8 - 1, 0).sum(axis=1),
        statistic=CVaR(0.95),
        samples=600,
        best=np.array([96.8, 92.5, 87.8, 83.4, 78.6, 73.7, 68.8, 63.6, 58.3, 53.0, 47.1, 40.8, 33.1, 23.4]) / 1000,
        truth_samples=6000,
    )


def servo_3() -> SuiteProblem:
    """The median under heavy tails, on log scales."""

    def cost(x: Point, inputs: Array, rng: Generator) -> Array:
        mass, load = inputs.T
        place, speed, summed, force, total = np.zeros((5, len(inputs)))
        for kick in rng.standard_cauchy((40, len(inputs))):
            error = 1 - place
            summed = summed + 0.1 * error
            force = force + 0.5 * (np.clip(x["p"] * error + x["i"] * summed - x["d"] * speed, -8, 8) - force)
            speed = speed + 0.1 * (force - load + 0.03 * kick) / mass
            place = place + 0.1 * speed
            total = total + 0.1 * (np.abs(error) + 0.01 * force**2)
        return total

    return SuiteProblem(
        cost,
        parameters={name: Real(0.03, 100, log=True, start=start) for name, start in {"p": 1, "i": 0.3, "d": 3}.items()},
        inputs=lambda rng, n: np.c_[rng.lognormal(0, 0.2, n), rng.normal(1, 0.3, n)],
        statistic="median",
        samples=300,
        best=[10.55, 2.094, 5.025],
        truth_samples=3000,
    )


def mirror_60() -> SuiteProblem:
    """Few directions that matter, under a saturating loss."""
    influence, gains = orthonormal_rows(9, 8, 60), np.linspace(1.0, 0.4, 8)
    needed = np.array([0.7, -0.6, 0.5, 0.8, -0.9, 0.4, -0.7, 0.9])

    def aberrations(x: Array, air: Array, rng: Generator) -> Array:
        return gains * (influence @ x - needed) * (1 + 0.05 * rng.normal(size=(len(air), 1))) + air

    return SuiteProblem(
        aberrations,
        np.zeros(60),
        [(-1, 1)] * 60,
        inputs=lambda rng, n: rng.normal(0, 0.15, (n, 8)),
        loss=lambda outputs, inputs: np.exp(-np.sum(outputs**2, axis=1)),
        maximize=True,
        samples=400,
        best=needed @ influence,
        truth_samples=4000,
    )


def calorimeter_5() -> SuiteProblem:
    """Real, integer and choice parameters."""
    absorbers = {"iron": (17.6, 21, 1), "copper": (14.4, 19, 4), "lead": (5.6, 7.4, 3), "tungsten": (3.5, 8, 40)}
    sensors = {"gas": (0.06, 0.3), "plastic": (1.0, 1.0), "silicon": (4.0, 9.0)}  # signal and price a millimetre

    def simulate(x: Point, inputs: Array, rng: Generator) -> Array:
        (length, critical, price), (signal, sensor_price) = absorbers[x["absorber"]], sensors[x["sensor"]]
        energy, cell = inputs[:, 0], x["plate"] / length
        peak = np.log(1000 * energy / critical) + rng.exponential(1.0, len(energy))
        leak = 1 / (1 + np.exp(np.minimum((x["layers"] * cell - 1.4 * peak) / 2.5, 50)))
        spread = np.sqrt(cell * critical / 1000 * (1 + 4 / (signal * x["gap"])) / energy)
        cost = x["layers"] * (4 + 0.1 * price * x["plate"] + sensor_price * x["gap"])
        return np.c_[(1 - leak) * (1 + spread * rng.normal(size=len(energy))), np.full(len(energy), cost)]

    return SuiteProblem(
        simulate,
        parameters={
            "layers": Integer(10, 120, start=50),
            "plate": Real(0.5, 30, log=True, start=10),
            "gap": Real(0.3, 10, start=3),
            "absorber": Choice(list(absorbers), start="iron"),
            "sensor": Choice(list(sensors), start="gas"),
        },
        inputs=lambda rng, n: 10 ** rng.uniform(0, 2, n),
        loss=lambda outputs, inputs: 100 * np.abs(outputs[:, 0] - 1) + outputs[:, 1] / 200,
        samples=500,
        best=[38, 3.868, 4.002, "lead", "plastic"],
    )


def ions_12() -> SuiteProblem:
    """Deterministic and unbounded."""
    pairs = np.triu_indices(4, 1)

    def energy(x: Array) -> float:
        places = x.reshape(4, 3)
        apart = np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1)
        return float(np.sum(places**2 * [0.5, 1.1, 2.0]) + np.sum(1 / (apart + 1e-9)))

    start = [1.5, 0.4, 0.6, -0.8, 1.0, -0.5, -1.2, -0.7, 0.9, 0.5, -1.1, -0.4]
    return exact_function(energy, start, best=[0, 0.5707, 0, -1.199, 0, 0, 0, -0.5707, 0, 1.199, 0, 0])


SIMULATORS = (
    *(bbob_sector_5, bbob_cigar_10, bbob_ridge_3),
    *(spectrum_8, coating_6, landing_3, cantilever_14, servo_3, mirror_60, calorimeter_5),
)
