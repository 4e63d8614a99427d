"""Six problems with set targets: four after the L-GSO paper, a network to fit and a beam to focus."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from simwise.bench.suite.problem import SuiteProblem, orthonormal_rows
from simwise.types import Array

_TRUTH_SAMPLES = 20_000


def hump_2() -> SuiteProblem:
    """A noisy three-hump camel under a saturating loss."""
    return _hump(2, lambda x: x)


def hump_40() -> SuiteProblem:
    """The same behind a nonlinear map from 40 parameters to 2."""
    inner, outer = orthonormal_rows(0, 16, 40), orthonormal_rows(1, 2, 16)
    return _hump(40, lambda x: outer @ np.tanh(inner @ x))


def rosenbrock_10() -> SuiteProblem:
    """A curved valley under additive noise."""
    return _rosenbrock(np.eye(10), budget=500)


def rosenbrock_100() -> SuiteProblem:
    """The same in 10 directions among 100."""
    return _rosenbrock(orthonormal_rows(0, 10, 100), budget=1500)


def network_43() -> SuiteProblem:
    """Fit a 5-6-1 tanh network to another."""
    teacher, student = np.random.default_rng(3).normal(size=(2, 43)) * [[0.8], [0.3]]

    def respond(weights: Array, features: Array) -> Array:
        first, biases, second, offset = np.split(weights, [30, 36, 42])
        return np.tanh(features @ first.reshape(5, 6) + biases) @ second + offset

    return SuiteProblem(
        lambda x, inputs, rng: respond(x, inputs) + 0.05 * rng.normal(size=len(inputs)),
        student,
        [(-3, 3)] * 43,
        inputs=lambda rng, n: rng.normal(size=(n, 5)),
        residuals=lambda outputs, inputs: outputs - respond(teacher, inputs),
        samples=1000,
        target=0.1,
        budget=1500,
        truth_samples=_TRUTH_SAMPLES,
    )


def beamline_8() -> SuiteProblem:
    """Focus a beam with 8 thin quadrupoles."""

    def track(strengths: Array, particles: Array, rng: Generator) -> Array:
        place, slope = particles[:, 0:2], particles[:, 2:4]
        bend = np.array([-1.0, 1.0]) / (1 + particles[:, 4:5])
        for strength in strengths:
            slope = slope + strength * bend * place + 0.004 * rng.normal(size=place.shape)
            place = place + slope
        return place

    return SuiteProblem(
        track,
        np.zeros(8),
        [(-1, 1)] * 8,
        inputs=lambda rng, n: rng.normal(size=(n, 5)) * [1, 1, 0.1, 0.1, 0.01],
        residuals=lambda outputs, inputs: outputs,
        samples=500,
        target=0.15,
        budget=600,
        truth_samples=_TRUTH_SAMPLES,
    )


def _hump(dim: int, plane: Callable[[Array], Array]) -> SuiteProblem:
    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        p, q = plane(x)
        camel = p**2 * (2 - 1.05 * p**2 + p**4 / 6) + q * (p + q)
        takes_second = rng.random(len(inputs)) * (abs(p) + abs(q)) > abs(p)
        factor = np.where(takes_second, inputs[:, 1], inputs[:, 0])
        return camel * factor + np.sqrt(2) * rng.normal(size=len(inputs))

    return SuiteProblem(
        simulate,
        2 * np.eye(dim)[0],
        [(-3, 3)] * dim,
        inputs=lambda rng, n: rng.uniform((-2, 0), (2, 5), size=(n, 2)),
        loss=lambda outputs, inputs: expit(outputs - 10) - expit(outputs),
        samples=3000,
        target=-0.8,
        budget=400,
        truth_samples=_TRUTH_SAMPLES,
    )


def _rosenbrock(directions: Array, budget: int) -> SuiteProblem:
    def valley(x: Array) -> float:
        z = directions @ x
        return float(np.sum(np.square(z[1:] - np.square(z[:-1]))) + np.sum(np.square(1 - z[:-1])))

    dim = directions.shape[1]
    return SuiteProblem(
        lambda x, inputs, rng: valley(x) + inputs[:, 0] + rng.normal(size=len(inputs)),
        [2.0] * dim,
        [(-3, 5)] * dim,
        inputs=lambda rng, n: rng.normal(rng.uniform(-10, 10, size=n)),
        samples=3000,
        truth=valley,
        target=3.0,
        budget=budget,
    )
