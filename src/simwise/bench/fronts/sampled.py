"""Small design problems whose runs have samples: tolerances, loads or particles, and objectives of their outputs."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from simwise.bench.fronts.case import Case, Goal
from simwise.core.statistics import CVaR, Quantile
from simwise.types import Array

_SAMPLES = 300


def beamline() -> Case:
    """Six thin quadrupoles: the beam's size at the target against its divergence."""

    def track(strengths: Array, particles: Array, rng: Generator) -> Array:
        place, slope = particles[:, 0:2], particles[:, 2:4]
        bend = np.array([-1.0, 1.0]) / (1 + particles[:, 4:5])
        for strength in strengths:
            slope = slope + strength * bend * place + 0.004 * rng.normal(size=place.shape)
            place = place + slope
        return np.c_[place, slope]

    size = Goal(lambda outputs, _: np.sum(outputs[:, :2] ** 2, axis=1), 3.0)
    divergence = Goal(lambda outputs, _: np.sum(outputs[:, 2:] ** 2, axis=1), 0.3)
    return _case(track, [(-0.4, 0.5)] * 6, [size, divergence], lambda rng, n: rng.normal(size=(n, 5)) * _BEAM)


def low_pass() -> Case:
    """Three second-order sections with 2 % parts: the passband's error against the 90th percentile of the leak."""
    frequencies = np.r_[np.linspace(0.1, 1, 8), 1.5, 1.8, 2.5]

    def gains(x: Array, tolerances: Array, rng: Generator) -> Array:
        corners, qualities = np.split((np.exp(x) * tolerances)[:, :, None], 2, axis=1)
        ratios = frequencies / corners
        return -10 * np.log10((1 - ratios**2) ** 2 + (ratios / qualities) ** 2).sum(axis=1)

    ripple = Goal(lambda decibels, _: np.sqrt(np.mean(decibels[:, :8] ** 2, axis=1)), 3.0)
    leak = Goal(lambda decibels, _: decibels[:, 8:].max(axis=1), -15.0, Quantile(0.9))
    bounds = [(-1.2, 0.2), (-0.8, 0.4), (-0.4, 0.6), (-0.9, 0.5), (-0.5, 1.2), (0.0, 2.0)]
    return _case(gains, bounds, [ripple, leak], lambda rng, n: rng.normal(1, 0.02, (n, 6)))


def cantilever() -> Case:
    """Eight segments under a random load: mass against the worst tenth of the sag. 5 % may be overstressed."""
    arms = np.linspace(1, 0, 9)

    def bend(depths: Array, inputs: Array, rng: Generator) -> Array:
        load, made = inputs[:, :1], depths * inputs[:, 1:]
        sag = np.sum(load * -np.diff(arms**3) / made**3, axis=1)
        return np.c_[made.mean(axis=1), sag, load * arms[:-1] / made**2]

    def draw(rng: Generator, count: int) -> Array:
        return np.c_[rng.lognormal(0, 0.2, count), rng.normal(1, 0.02, (count, 8))]

    goals = [Goal(lambda outputs, _: outputs[:, 0], 1.2), Goal(lambda outputs, _: outputs[:, 1], 4.0, CVaR(0.9))]
    overstressed = [lambda outputs, _: (outputs[:, 2:].max(axis=1) > 2.0) - 0.05]
    return Case(bend, [(0.3, 1.6)] * 8, goals, overstressed, draw, _SAMPLES)


def dose() -> Case:
    """Ten pencil beams and a patient who shifts: the error of the tumour's dose against the dose to an organ."""
    beams, tumour, organ = np.linspace(-1.2, 1.2, 10), np.linspace(-1, 1, 12), np.linspace(1.05, 1.5, 4)

    def irradiate(weights: Array, shifts: Array, rng: Generator) -> Array:
        offsets = (np.r_[tumour, organ] + shifts)[:, :, None] - beams
        doses = np.exp(-0.5 * (offsets / 0.2) ** 2) @ weights
        return doses * (1 + 0.01 * rng.normal(size=doses.shape))

    error = Goal(lambda doses, _: np.sqrt(np.mean((doses[:, :12] - 1) ** 2, axis=1)), 0.3)
    harm = Goal(lambda doses, _: doses[:, 12:].max(axis=1), 1.0, CVaR(0.8))
    return _case(irradiate, [(0.0, 1.5)] * 10, [error, harm], lambda rng, n: rng.normal(0, 0.06, (n, 1)))


def array() -> Case:
    """The taper of 16 antennas with errors of gain and phase: the beam's width against the highest sidelobe."""
    sines, places = np.r_[0, 0.07, np.linspace(0.2, 0.95, 14)], np.arange(16) - 7.5
    steering = np.exp(1j * np.pi * places[:, None] * sines)

    def radiate(taper: Array, errors: Array, rng: Generator) -> Array:
        field = (np.r_[taper[::-1], taper] * (1 + errors[:, :16] + 1j * errors[:, 16:])) @ steering
        return np.c_[field.real, field.imag]

    def pattern(fields: Array) -> Array:
        amplitudes = np.hypot(fields[:, :16], fields[:, 16:])
        return 20 * np.log10(amplitudes[:, 1:] / amplitudes[:, :1])

    width = Goal(lambda fields, _: pattern(fields)[:, 0], -2.0)
    sidelobe = Goal(lambda fields, _: pattern(fields)[:, 1:].max(axis=1), -12.0)
    return _case(radiate, [(0.05, 1.0)] * 8, [width, sidelobe], lambda rng, n: rng.normal(0, 0.03, (n, 32)))


def absorbers() -> Case:
    """Two tuned dampers on a mast of uncertain stiffness: its peak sway, their stroke and their mass."""
    frequencies = np.linspace(0.7, 1.3, 13)

    def shake(x: Array, stiffness: Array, rng: Generator) -> Array:
        masses, tunings, dampings = x.reshape(3, 2, 1)
        springs = tunings**2 + 2j * dampings * tunings * frequencies
        followed = springs / (springs - frequencies**2)
        sway = 1 / (stiffness + 0.04j * frequencies - frequencies**2 * (1 + np.sum(masses * followed, axis=0)))
        stroke = np.abs(sway) * np.abs(followed - 1).max(axis=0)
        return np.c_[np.abs(sway), stroke, np.full(len(sway), masses.sum())]

    goals = [
        Goal(lambda outputs, _: outputs[:, :13].max(axis=1), 10.0),
        Goal(lambda outputs, _: outputs[:, 13:26].max(axis=1), 35.0),
        Goal(lambda outputs, _: outputs[:, 26], 0.15),
    ]
    bounds = [(0.005, 0.1)] * 2 + [(0.6, 1.1), (0.8, 1.4)] + [(0.03, 0.4)] * 2
    return _case(shake, bounds, goals, lambda rng, n: rng.normal(1, 0.05, (n, 1)))


def coating() -> Case:
    """Six layers with errors of thickness: what they let through in one band against what they reflect in another."""
    wavelengths = np.r_[np.linspace(0.95, 1.05, 4), np.linspace(0.6, 0.7, 4)]

    def reflect(thicknesses: Array, errors: Array, rng: Generator) -> Array:
        admittance = np.full((len(errors), len(wavelengths)), 1.5 + 0j)
        for thickness, index in zip((thicknesses + errors).T, [1.4, 2.2] * 3, strict=True):
            tangent = np.tan(2 * np.pi * thickness[:, None] / wavelengths)
            admittance = index * (admittance + 1j * index * tangent) / (index + 1j * admittance * tangent)
        amplitude = (1 - admittance) / (1 + admittance)
        return np.c_[amplitude.real, amplitude.imag]

    def reflectance(amplitudes: Array) -> Array:
        return amplitudes[:, :8] ** 2 + amplitudes[:, 8:] ** 2

    through = Goal(lambda amplitudes, _: 1 - reflectance(amplitudes)[:, :4].mean(axis=1), 0.8)
    back = Goal(lambda amplitudes, _: reflectance(amplitudes)[:, 4:].mean(axis=1), 0.2)
    return _case(reflect, [(0.05, 0.35)] * 6, [through, back], lambda rng, n: rng.normal(0, 0.005, (n, 6)))


def arm() -> Case:
    """Seven joints with play: the share of grasps that miss, against the torque that holds the arm."""

    def reach(angles: Array, play: Array, rng: Generator) -> Array:
        joints = np.cumsum(np.exp(1j * np.cumsum(angles + play, axis=1)), axis=1) / 7
        return np.c_[joints.real, joints.imag[:, -1]]

    missed = Goal(lambda outputs, _: np.hypot(outputs[:, 6] - 0.6, outputs[:, 7] - 0.5) > 0.08, 0.9)
    torque = Goal(lambda outputs, _: np.abs(outputs[:, :7].mean(axis=1)), 0.5)
    return _case(reach, [(-0.8, 1.2)] * 7, [missed, torque], lambda rng, n: rng.normal(0, 0.03, (n, 7)))


def stock() -> Case:
    """Six products: the worst tenth of the waste against the demand that is not met. The outputs have kinks."""
    usual = np.linspace(0.5, 1.5, 6)

    def sell(orders: Array, demand: Array, rng: Generator) -> Array:
        return np.c_[np.maximum(orders - demand, 0), np.maximum(demand - orders, 0)]

    waste = Goal(lambda outputs, _: outputs[:, :6] @ usual[::-1], 5.0, CVaR(0.9))
    unmet = Goal(lambda outputs, _: outputs[:, 6:].sum(axis=1), 2.0)
    return _case(sell, [(0.0, 3.0)] * 6, [waste, unmet], lambda rng, n: usual * rng.lognormal(0, 0.3, (n, 6)))


def _case(
    simulate: Callable[[Array, Array, Generator], Array],
    bounds: list[tuple[float, float]],
    goals: list[Goal],
    inputs: Callable[[Generator, int], Array],
) -> Case:
    return Case(simulate, bounds, goals, inputs=inputs, samples=_SAMPLES)


_BEAM = np.array([1, 1, 0.1, 0.1, 0.01])

TUNING = {case.__name__: case for case in (coating, arm, stock, absorbers)}
MEASURED = {case.__name__.replace("_", "-"): case for case in (beamline, low_pass, cantilever, dose, array)}
SAMPLED = TUNING | MEASURED
