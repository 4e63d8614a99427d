"""A wide mix of synthetic problems, on which the general policy trains. It holds none of the papers' benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.types import Array

_DIMENSIONS = (2, 3, 6, 12)


def _bowl(v: Array) -> float:
    return float(v @ v)


def _cone(v: Array) -> float:
    return float(np.abs(v).sum())


def _well(v: Array) -> float:
    return float(1 - np.exp(-2 * v @ v))


def _wall(v: Array) -> float:
    return float(np.sum(np.exp(np.minimum(2 * v, 30)) - 2 * v - 1))


def _winding_valley(v: Array) -> float:
    return float(v[0] ** 2 + 4 * np.sum((v[1:] - 0.4 * np.sin(3 * v[:-1])) ** 2))


def _terraces(v: Array) -> float:
    distance = np.linalg.norm(v)
    return float(distance - 0.8 * np.sin(10 * distance) / 10)


def _funnel(v: Array) -> float:
    return float(np.log1p(20 * v @ v))


_SHAPES = (_bowl, _cone, _well, _wall, _winding_valley, _terraces, _funnel)


def landscape_family() -> Family:
    """Seven shapes in 2 to 12 dimensions, with random rotation, conditioning, distance, noise, loss and target."""
    return Family(_draw)


@dataclass(frozen=True, eq=False)
class _Landscape:
    """Its height is 1 at the start and 0 at the optimum, and is the expected loss."""

    shape: Callable[[Array], float]
    frame: Array
    optimum: Array
    start_height: float
    noise: float
    squared: bool
    """Whether the output is a residual that the loss squares."""

    def truth(self, x: Array) -> float:
        return self.shape(self.frame @ (x - self.optimum)) / self.start_height

    def simulate(self, x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        chance = self.noise * (0.6 * inputs[:, 0] + 0.8 * rng.standard_normal(len(inputs)))
        return (np.sqrt(self.truth(x)) if self.squared else self.truth(x)) + chance

    def loss(self, outputs: Array, inputs: Array) -> Array:
        return outputs**2 - self.noise**2


def _draw(rng: np.random.Generator) -> KnownProblem:
    def log_uniform(low: float, high: float, size: int | None = None) -> Array:
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    dim, shape = int(rng.choice(_DIMENSIONS)), _SHAPES[rng.integers(len(_SHAPES))]
    active = dim if rng.random() < 0.6 else max(2, dim // 4)
    frame = log_uniform(1, 4, active)[:, None] * np.linalg.qr(rng.normal(size=(dim, dim)))[0][:active]
    # A start of zero without bounds has a normalised unit of 4.
    optimum = rng.normal(size=dim)
    optimum *= 4 * log_uniform(0.15, 0.8) * dim**0.25 / np.linalg.norm(optimum)
    frame /= np.linalg.norm(frame @ optimum)
    noise, squared = float(log_uniform(0.02, 1.0)), bool(rng.random() < 0.3)
    landscape = _Landscape(shape, frame, optimum, shape(-frame @ optimum), noise, squared)
    return KnownProblem(
        landscape.simulate,
        np.zeros(dim),
        inputs=lambda rng, count: rng.standard_normal((count, 1)),
        loss=landscape.loss if squared else None,
        samples=512,
        truth=landscape.truth,
        target=float(log_uniform(0.03, 0.2)) ** (0.6 if shape in (_cone, _funnel) else 1),
    )
