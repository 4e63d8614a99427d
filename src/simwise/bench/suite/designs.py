"""Designs under tolerances and uncertain loads."""

import numpy as np
from numpy.random import Generator

from simwise.bench.suite.problem import JUMPY, SuiteProblem, exact_function
from simwise.core.parameters import Choice, Integer, Real
from simwise.core.statistics import CVaR, Quantile
from simwise.types import Array, Point


def filter_yield_4() -> SuiteProblem:
    """Maximise the yield of a Sallen-Key filter; the only output is pass or fail."""

    def passes(x: Point, errors: Array, rng: Generator) -> Array:
        r1, r2, c1, c2 = (np.array([x["r1"], x["r2"], x["c1"], x["c2"]]) * np.exp(0.05 * errors[:, :4])).T
        r1, c2 = r1 + 600 * np.exp(0.5 * errors[:, 4]), c2 + 4e-10 * np.exp(0.5 * errors[:, 5])
        time_constant = np.sqrt(r1 * r2 * c1 * c2)
        corner, quality = 1 / (2 * np.pi * time_constant), time_constant / (c2 * (r1 + r2))
        return ((np.abs(corner / 1000 - 1) < 0.12) & (np.abs(quality - 0.707) < 0.06)).astype(float)

    return SuiteProblem(
        passes,
        parameters={
            "r1": Real(2e3, 5e4, log=True, start=1e4),
            "r2": Real(2e3, 5e4, log=True, start=1e4),
            "c1": Real(4e-9, 1e-7, log=True, start=2.2e-8),
            "c2": Real(2e-9, 5e-8, log=True, start=8.2e-9),
        },
        inputs=lambda rng, n: rng.normal(size=(n, 6)),
        samples=1000,
        maximize=True,
        best=[10870.0, 10350.0, 2.092e-08, 9.982e-09],
        share=JUMPY,
    )


def dampers_4() -> SuiteProblem:
    """Tune two mass dampers; the 0.9 quantile of a resonance."""

    def amplitude(x: Array, inputs: Array, rng: Generator) -> Array:
        forcing, stiffness = inputs.T
        response = stiffness - forcing**2 + 0.02j * forcing
        for tuning, damping in x.reshape(2, 2):
            link = tuning**2 + 2j * damping * tuning * forcing
            response = response - 0.025 * forcing**2 * link / (link - forcing**2)
        return 1 / np.abs(response)

    return SuiteProblem(
        amplitude,
        [0.65, 0.25, 1.35, 0.25],
        [(0.5, 1.5), (0.005, 0.4)] * 2,
        inputs=lambda rng, n: rng.normal(1, [0.12, 0.05], (n, 2)),
        statistic=Quantile(0.9),
        samples=2000,
        best=[1.044, 0.09169, 0.9117, 0.06482],
    )


def reserves_10() -> SuiteProblem:
    """Size power reserves on a ring; CVaR of a kinked cost."""
    typical = np.array([120, 80, 200, 60, 150, 90, 170, 50, 110, 140.0])

    def simulate(capacity: Array, demand: Array, rng: Generator) -> Array:
        surplus = capacity * rng.uniform(0.85, 1, demand.shape) - demand
        lent = 0.6 * np.roll(np.maximum(surplus, 0), 1, axis=1)
        return np.c_[np.full(len(demand), capacity.sum()), surplus + lent]

    return SuiteProblem(
        simulate,
        [120.0] * 10,
        [(0, 500)] * 10,
        inputs=lambda rng, n: typical * np.exp(0.2 * rng.normal(size=(n, 10)) + 0.1 * rng.normal(size=(n, 1))),
        loss=lambda outputs, inputs: outputs[:, 0] + 8 * np.maximum(-outputs[:, 1:], 0).sum(axis=1),
        statistic=CVaR(0.9),
        samples=1000,
        best=[194.6, 131.0, 345.5, 83.33, 273.6, 132.7, 299.9, 68.63, 201.7, 224.9],
    )


def heat_sink_6() -> SuiteProblem:
    """A heat sink with real, integer and choice parameters."""
    metals = {"steel": (45, 7800, 2), "aluminium": (200, 2700, 9), "copper": (390, 8900, 14)}  # W/mK, kg/m3, price/kg
    fans = {"none": (0.4, 0), "small": (2.0, 4), "large": (4.5, 13)}  # m/s, price
    side = 0.08

    def simulate(x: Point, inputs: Array, rng: Generator) -> Array:
        (conductivity, density, price), (speed, fan_price) = metals[x["metal"]], fans[x["fan"]]
        power, ambient, dust = inputs.T
        gap = np.maximum(side / x["fins"] - x["thickness"] - dust, 1e-4)
        transfer = 18 * np.sqrt(speed * gap**2 / (gap**2 + 2.5e-3**2)) * rng.lognormal(0, 0.05, len(inputs))
        reach = x["height"] * np.sqrt(2 * transfer / (conductivity * x["thickness"]))
        fins = 1 / (transfer * 2 * x["fins"] * side * x["height"] * np.tanh(reach) / reach)
        spreading = 0.15 / (conductivity * x["base"])
        mass = density * side * (x["fins"] * x["thickness"] * x["height"] + side * x["base"])
        return np.c_[ambient + power * (fins + spreading), np.full(len(inputs), mass * price + fan_price)]

    return SuiteProblem(
        simulate,
        parameters={
            "fins": Integer(4, 40, start=10),
            "thickness": Real(2e-4, 3e-3, log=True, start=2e-3),
            "height": Real(0.01, 0.08, start=0.04),
            "base": Real(1e-3, 0.015, start=6e-3),
            "metal": Choice(list(metals), start="copper"),
            "fan": Choice(list(fans), start="large"),
        },
        inputs=lambda rng, n: rng.uniform([40, 15, 0], [80, 35, 6e-4], (n, 3)),
        loss=lambda outputs, inputs: outputs[:, 1] + 0.5 * np.maximum(outputs[:, 0] - 55, 0),
        samples=200,
        best=[39, 0.0002772, 0.08, 0.01021, "aluminium", "none"],
    )


def chain_10() -> SuiteProblem:
    """The rest shape of five weights on springs; deterministic and unbounded."""
    weights = np.array([1.0, 2.5, 0.7, 1.8, 1.2])

    def energy(x: Array) -> float:
        points = np.vstack([[0, 0], x.reshape(5, 2), [5, 1]])
        stretch = np.linalg.norm(np.diff(points, axis=0), axis=1) - 1
        return float(15 * stretch @ stretch + weights @ points[1:-1, 1])

    start = np.c_[np.linspace(0, 5, 7)[1:-1], np.zeros(5)].ravel()
    return exact_function(
        energy, start, best=[0.735, -0.8597, 1.609, -1.54, 2.675, -1.327, 3.664, -0.8582, 4.396, 0.004689]
    )
